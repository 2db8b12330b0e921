// What an entry of the lists means for its line, and for the operator.
const OF_A_LINE = ["open_in_field", "closed_in_field", "breaker_status"];

const isAlarm = (story) => story.type === "line_outage";

export const isAboutLine = (story) => isAlarm(story) || (OF_A_LINE.includes(story.kind) && story.candidates.length > 0);

// Whether the monitor has the line open now. Clearing its alarm does not close it.
export const isOpenLine = (story) => Boolean(story.cleared_while_open) || (!story.ended && (isAlarm(story) || story.kind === "open_in_field"));

// An alarm, open or ended, that waits to be acknowledged.
export const isUnseen = (story) => isAlarm(story) && !story.acknowledged_by && !story.planned && !story.shelved;

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;

// What these entries name, as "1 bus and 2 lines".
export function countedEquipment(stories) {
  const counts = ["bus", "transformer", "line"].map((kind) => [stories.filter((story) => story.candidates[0].equipment === kind).length, kind]);
  return counts.filter(([count]) => count).map((each) => counted(...each)).join(" and ");
}
