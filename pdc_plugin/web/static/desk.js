// An operator's actions.
import { field, question } from "./dialog.js";
import { button, byId, html } from "./dom.js";
import { ask, eventPath } from "./server.js";
import { isAboutLine, isUnseen } from "./stories.js";

const ORDER_MS = 25000;
const SHELVINGS = { "15 minutes": 15, "1 hour": 60, "8 hours": 480, "1 day": 1440, "1 week": 10080 };

const note = (attributes = {}) => field("Note", html("textarea", { name: "note", maxlength: 2000, rows: 3, ...attributes }));

async function order(path, body) {
  const { kept } = await ask(path, { body, patience: ORDER_MS });
  if (!kept) byId("hint").textContent = "Done. This monitor has no journal, so a restart will forget it.";
}

// The monitor may have moved an alarm to another line while a dialog was open.
async function orderOn(story, action, body) {
  const named = byId("events").querySelector(`[data-id="${CSS.escape(story.id)}"]`)?.dataset.named;
  if (named && named !== story.candidates[0]?.label) throw new Error(`It now names ${named}, so nothing was done. Cancel, and look again.`);
  await order(eventPath(story.id, action), body);
}

// A button that asks nothing. It stays off once it has worked, so a double click acts once.
function atOnce(verb, story, action, attributes = {}) {
  const send = () => orderOn(story, action, {}).then(() => true);
  const node = button(verb, async () => {
    node.disabled = true;
    const done = await send().catch((error) => question(verb, story.headline, [], "Try again", send, error));
    node.disabled = done;
  }, attributes);
  return node;
}

// For a heap of them. It takes only those that its dialog names.
export function acknowledgeAll(stories) {
  const left = [...stories];
  const lines = [...new Set(stories.map((story) => story.candidates[0].label))].join(", ");
  return question(`Acknowledge ${stories.length} alarms that have ended`, `They named ${lines}.`, [note()], "Acknowledge", async (values) => {
    for (; left.length; left.shift()) await orderOn(left[0], "acknowledge", values);
  });
}

export function shelve(subject) {
  const words = subject.line ? "Its alarms will reach neither the sinks nor the status stream." : "Its measurements will not be used.";
  const times = html("select", { name: "minutes" }, Object.entries(SHELVINGS).map(([text, value]) => html("option", { value }, text)));
  times.value = 60;
  return question(`Shelve ${subject.line ?? subject.pmu}`, words, [field("For", times), note()], "Shelve",
    (values) => order("api/v1/shelves", { ...values, ...subject, minutes: Number(values.minutes) }));
}

// The buttons that an entry of either list has.
export function actions(story) {
  const [line, ...others] = story.candidates.map((each) => each.label);
  const kind = story.candidates[0]?.equipment;
  const [alarm, open] = [story.type === "line_outage", !story.ended];
  const on = (action, title, words, fields, verb) => () => question(title, words, fields, verb, (values) => orderOn(story, action, values));
  const rightLine = () => [
    field("The line that did open, if known", html("input", { name: "line", list: "suspects", placeholder: "17-27, ALDER-BIRCH, its own name, or bus 5", autocomplete: "off" })),
    html("datalist", { id: "suspects" }, others.map((value) => html("option", { value }))),
  ];
  const undone = open || story.cleared_while_open
    ? `The monitor will take this ${kind} to be closed again.`
    : `This goes on the record. If the monitor still has the ${kind} open, it will take it to be closed again.`;
  const shelvable = isAboutLine(story) ? alarm || story.kind === "open_in_field" : story.kind !== "shelved" && story.type !== "disturbance";
  const subject = line ? { line } : story.pmus.length === 1 ? { pmu: story.pmus[0] } : null;
  return [
    alarm && !story.acknowledged_by && atOnce("Acknowledge", story, "acknowledge", isUnseen(story) ? { class: "main" } : {}),
    alarm && open && button("Clear", () => on("clear", `Clear the alarm on ${line}`, `The monitor will still take the ${kind} to be open, and it stays listed until it closes.`, [note()], "Clear")()),
    (alarm || story.kind === "open_in_field") && !story.refuted &&
      button("Wrong", () => on("wrong", `It was not ${line}`, undone, [...rightLine(), note()], "Mark as wrong")()),
    story.kind === "shelved" && open && atOnce("Unshelve", story, "unshelve"),
    shelvable && open && !story.shelved && subject && button("Shelve", () => shelve(subject)),
    button("Note", () => on("note", "Add a note", story.headline, [note({ required: "" })], "Add")()),
  ].filter(Boolean);
}
