// One event, as both lists show it.
import { actions } from "./desk.js";
import { button, html, percent } from "./dom.js";
import { eventPath } from "./server.js";
import { isOpenLine, isUnseen } from "./stories.js";

const TITLES = {
  data_quality: "Data quality",
  open_in_field: "Found open",
  closed_in_field: "Found in service",
  breaker_status: "Breaker status in doubt",
  shelved: "Shelved",
  learned: "Learned",
};
const OUTAGES = { line: "Line outage", transformer: "Transformer outage", bus: "Bus outage" };
const DISTURBANCES = { bypass: "Capacitor bypassed", reinsertion: "Capacitor reinserted", bus_split: "Bus split", bus_join: "Bus joined" };
const DEEDS = { acknowledge: "acknowledged", clear: "cleared", wrong: "marked wrong", note: "noted", shelve: "shelved", unshelve: "unshelved" };
export const SUSPECT = 0.05;

// Without its date, if that is the same as `beside`'s.
const when = (time, beside = "") => time.slice(time.slice(0, 10) === beside.slice(0, 10) ? 11 : 0, 19).replace("T", " ");

function lasted(from, to) {
  const seconds = (Date.parse(to) - Date.parse(from)) / 1000;
  const [size, unit] = seconds < 120 ? [1, "s"] : seconds < 7200 ? [60, "min"] : seconds < 172800 ? [3600, "h"] : [86400, "days"];
  return `${(seconds / size).toFixed(seconds < 10 ? 1 : 0)} ${unit}`;
}

function outageFacts(story) {
  const [best] = story.candidates;
  const seen = !story.onset_after;
  const closed = story.ended && story.closed;
  if (story.refuted) return [["Alarm for", when(story.began)], ["Alarm ended", when(story.ended, story.began)]];
  return [
    ["Opened", seen ? when(story.began) : `between ${when(story.onset_after)} and ${when(story.onset_before, story.onset_after)}`],
    closed && ["Closed", when(closed, story.began) + (seen ? `, after ${lasted(story.began, closed)}` : "")],
    story.ended && !closed && [story.cleared_while_open ? "Alarm cleared" : "Alarm ended", when(story.ended, story.began)],
    !story.fault_record && ["Fault", story.fault === null ? "not known" : story.fault ? "yes" : "no"],
    best && best.flow_mw !== null && ["Carried", `${Math.abs(best.flow_mw).toFixed(0)} MW`],
    best?.consequences.length > 0 && ["Effect", best.consequences.join(", ")],
    best && !story.wrongly_named && ["Probability", percent(best.probability)],
    best?.branches.length > 1 && ["Branches", best.branches.map((each) => each.label).join("; ")],
  ];
}

function noticeFacts(story) {
  const often = story.times > 1;
  return [
    [often ? "First" : story.type === "disturbance" ? "At" : "Since", when(story.began)],
    often && ["Last", when(story.latest, story.began)],
    often && ["Times", String(story.times)],
    story.ended && story.type !== "disturbance" && ["Ended", story.end_unknown ? "at an unknown time" : when(story.ended, story.began)],
  ];
}

function deed({ name, by, time, note, line }) {
  const text = `${when(time)} ${by} ${DEEDS[name]}${line ? `: it was ${line}` : ""}`;
  return html("li", {}, text, note ? [": ", html("q", {}, note)] : null);
}

function titleOf({ type, kind, candidates: [best], open_phases: poles, fault_record: fault }) {
  if (type === "line_outage") return poles ? "Open phase" : OUTAGES[best?.equipment ?? "line"];
  if (fault) return "Fault";
  return type === "disturbance" ? DISTURBANCES[kind] ?? "Disturbance" : TITLES[kind] ?? TITLES[type];
}

// `locate` shows the event's lines and its fault on the diagram.
export function card(story, writable, locate) {
  const alarm = story.type === "line_outage";
  const [best, ...others] = story.candidates;
  const badges = [
    titleOf(story),
    alarm && best?.kv && `${best.kv} kV`,
    story.cleared_while_open && `cleared, and the ${story.open_phases ? "phase" : best.equipment} is still open`,
    story.status_unknown && isOpenLine(story) && "may be back in service",
    isUnseen(story) && (story.ended ? "ended, not acknowledged" : "not acknowledged"),
    story.planned && "planned",
    story.shelved && "shelved",
    story.wrongly_named && `${story.wrongly_named} was wrong`,
  ];
  const facts = (alarm ? outageFacts(story) : noticeFacts(story)).filter(Boolean);
  const listed = (rows, attributes = {}) => html("dl", attributes, rows.map(([name, value]) => html("div", {}, html("dt", {}, name), " ", html("dd", {}, value), " ")));
  const suspects = alarm && !story.refuted ? others.filter((each) => each.probability >= 0.01 && !story.headline.includes(`${each.label} (`)) : [];
  const news = story.closed && story.ended ? "" : story.news;
  const states = [
    story.type,
    story.ended && !isOpenLine(story) && "cleared",
    alarm && (isUnseen(story) ? "unseen" : "seen"),
    story.kind === "open_in_field" && "found",
  ];
  return html("article", { class: states.filter(Boolean).join(" "), "data-id": story.id, "data-named": best?.label ?? "" },
    story.type === "data_quality" ? null : html("a", { href: eventPath(story.id, "report"), target: "_blank" }, "Evidence"),
    html("p", { class: "when" }, badges.filter(Boolean).join(" · ")),
    html("p", { class: "message" }, story.headline),
    story.poles && isOpenLine(story) && !story.closed ? html("p", { class: "poles" }, story.poles) : null,
    news && story.type !== "disturbance" ? html("p", { class: "news" }, news) : null,
    listed(facts),
    story.fault_record ? listed(story.fault_record.facts, { class: "fault" }) : null,
    suspects.length ? html("p", { class: "when suspects" }, `Or ${suspects.map((each) => `${each.label} (${percent(each.probability)})`).join(", ")}`) : null,
    story.actions.length && (story.kind !== "shelved" || story.ended) ? html("ul", { class: "deeds" }, story.actions.map(deed)) : null,
    html("div", { class: "buttons" },
      writable ? actions(story) : null,
      best || story.fault_record ? button("Show", () => locate(story), { title: "On the diagram" }) : null));
}

// Keeps each card that has not changed, and with it the keyboard's focus and a finger's aim.
// `remark` goes under the cards, with the buttons that `offer` makes.
export function showCards(parent, stories, make, key, remark, offer = () => []) {
  const old = parent.cards ?? new Map();
  const keys = stories.map((story) => JSON.stringify([story, key]));
  parent.cards = new Map(keys.map((each, at) => [each, old.get(each) ?? make(stories[at])]));
  const last = JSON.stringify([remark, key]);
  if (remark) parent.cards.set(last, old.get(last) ?? html("p", { class: "when remark" }, remark, offer()));
  const wanted = [...parent.cards.values()];
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach((node, at) => parent.children[at] !== node && parent.insertBefore(node, parent.children[at] ?? null));
}
