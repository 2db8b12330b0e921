// The open lines, to be read across a room.
import { SUSPECT } from "./cards.js";
import { html, percent, update } from "./dom.js";
import { counted, isAboutLine, isOpenLine, isUnseen } from "./stories.js";

const SURE = 0.9;
const LISTED = 4; // more would not fit, and nobody scrolls a wall
const DOUBTS = { closed_in_field: "found in service", breaker_status: "has a breaker status in doubt" };

function stateOf(story) {
  if (story.type !== "line_outage") return "found open";
  if (story.cleared_while_open) return "cleared, still open";
  return story.shelved ? "shelved" : story.planned ? "planned" : story.acknowledged_by && "acknowledged";
}

function entry(story) {
  const [best, ...others] = story.candidates;
  const alarm = story.type === "line_outage";
  const belief = story.wrongly_named ? `${story.wrongly_named} was wrong` : alarm && percent(best.probability);
  const fault = story.fault && `${story.fault_record?.phases ?? ""} fault`.trim();
  const facts = [best.kv && `${best.kv} kV`, alarm && `${story.began.slice(11, 16)} UTC`, fault, ...best.consequences, belief, story.status_unknown && "may be back", stateOf(story)];
  const [, numbers, names] = best.label.match(/^(.*?)(?: \((.*)\))?$/s);
  const suspects = others.filter((each) => each.probability >= SUSPECT).map((each) => each.label.replace(` (${names})`, ""));
  const sameRoute = suspects.length && suspects.every((each) => each.split(" ")[0] === numbers.split(" ")[0]);
  const named = names ? (best.equipment === "bus" ? "bus " : "") + names : numbers;
  const sure = names ? named.replace(/^bus /, "Bus ") : best.title;
  const look = !alarm ? "found" : isUnseen(story) ? "line_outage" : "line_outage seen";
  return html("article", { class: look },
    html("p", { class: "message" }, best.probability < SURE && !sameRoute ? `Perhaps ${named}` : sure),
    story.poles && !story.closed ? html("p", { class: "poles" }, story.poles) : null,
    html("p", {}, [names && numbers, ...facts].filter(Boolean).join(" · ")),
    suspects.length ? html("p", {}, `or ${suspects.join(", ")}`) : null);
}

// `ended` are the alarms that ended unacknowledged.
export function showWall(parent, shown, ended, elsewhere) {
  const lines = shown.filter(isOpenLine);
  const doubts = shown.filter((story) => isAboutLine(story) && !isOpenLine(story));
  const missed = [...new Set(ended.map((story) => story.candidates[0].label))];
  const notices = shown.length - lines.length - Math.min(doubts.length, LISTED);
  const remarks = [
    !lines.length && "No open line",
    lines.length > LISTED && `and ${lines.length - LISTED} more`,
    missed.length && `Ended, not acknowledged: ${missed.slice(0, LISTED).join(", ")}${missed.length > LISTED ? " and others" : ""}`,
    ...doubts.slice(0, LISTED).map((story) => `${story.candidates[0].label} ${DOUBTS[story.kind]}`),
    elsewhere && `${elsewhere} outside the area`,
    notices && counted(notices, "notice"),
  ].filter(Boolean);
  update(parent, [lines, remarks], () => [...lines.slice(0, LISTED).map(entry), html("p", { class: "when" }, remarks.join(" · "))]);
}
