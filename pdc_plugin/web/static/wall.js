// The open lines, to be read across a room.
import { SUSPECT } from "./cards.js";
import { html, percent, update } from "./dom.js";

const SURE = 0.9;
const LISTED = 4; // more would not fit, and nobody scrolls a wall

function entry(story) {
  const [best, ...others] = story.candidates;
  const alarm = story.type === "line_outage";
  const known = story.acknowledged_by || story.planned || story.shelved;
  const state = !alarm ? "found open" : story.shelved ? "shelved" : story.planned ? "planned" : known ? "acknowledged" : null;
  const facts = [best.kv && `${best.kv} kV`, alarm && `${story.began.slice(11, 16)} UTC`, story.fault && "fault", alarm && percent(best.probability), state];
  const [, numbers, names] = best.label.match(/^(.*?)(?: \((.*)\))?$/s);
  const suspects = others.filter((each) => each.probability >= SUSPECT).map((each) => each.label.replace(` (${names})`, ""));
  const sameRoute = suspects.length && suspects.every((each) => each.split(" ")[0] === numbers.split(" ")[0]);
  const opening = best.probability < SURE && !sameRoute ? "Perhaps " : names ? "" : "Line ";
  return html("article", { class: `${alarm ? "line_outage" : "found"} ${known ? "seen" : ""}` },
    html("p", { class: "message" }, opening + (names ?? numbers)),
    html("p", {}, [names && numbers, ...facts].filter(Boolean).join(" · ")),
    suspects.length ? html("p", {}, `or ${suspects.join(", ")}`) : null);
}

export function showWall(parent, lines, notices, elsewhere) {
  const remarks = [
    !lines.length && "No open line",
    lines.length > LISTED && `and ${lines.length - LISTED} more`,
    elsewhere && `${elsewhere} outside the area`,
    notices && `${notices} notice${notices > 1 ? "s" : ""}`,
  ].filter(Boolean);
  update(parent, [lines, remarks], () => [...lines.slice(0, LISTED).map(entry), html("p", { class: "when" }, remarks.join(" · "))]);
}
