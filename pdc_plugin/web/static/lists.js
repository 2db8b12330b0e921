// The events, and the health of the sources and PMUs.
import { html, table, update } from "./dom.js";

const LISTED_PMUS = 60;
const TITLES = { line_outage: "Line outage", disturbance: "Disturbance", data_quality: "Data quality" };
const TWO_DECIMALS = { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "exceptZero" };
const percent = (share) => `${Math.round(100 * share)}%`;
const signed = (value) => (value === undefined ? "" : value.toLocaleString("en", TWO_DECIMALS));
const opened = new Map(); // whether the reader has each event's evidence unfolded

export function showEvents(parent, events) {
  update(parent, events, () => (events.length ? events.map(card) : [html("p", { class: "when" }, "Nothing has happened.")]));
}

function card(event, position) {
  const live = event.state !== "cleared";
  const state = `${event.planned ? ", planned" : ""}${live ? "" : ", cleared"}`;
  const candidates = event.candidates.slice(0, 3).map((each) => [
    each.label + (each.indistinguishable ? " (looks like another)" : ""),
    percent(each.probability),
    each.flow_mw === null ? "" : `${Math.abs(each.flow_mw).toFixed(0)} MW`,
  ]);
  return html("article", { class: `${event.type} ${event.state}` },
    html("p", { class: "when" }, `${TITLES[event.type]}${state} · ${event.event_time.slice(0, 23).replace("T", " ")} UTC`),
    html("p", { class: "message" }, event.message),
    live && candidates.length ? table(["candidate", "probability", "carried"], candidates) : null,
    event.measured.length ? evidence(event, live && position === 0 && event.type === "line_outage") : null);
}

function evidence(event, unfolded) {
  const best = event.candidates[0];
  const rows = event.measured.slice(0, 5).map(([size, angle], at) => {
    const [sizeDue, angleDue] = best?.predicted[at] ?? [];
    return [event.pmus[at], signed(angle), signed(angleDue), signed(size), signed(sizeDue)];
  });
  const peaks = event.statistics.map(([name, value, limit]) => `${name} ${Math.round(value).toLocaleString("en")} against ${limit}`);
  const summary = html("summary", {}, "Evidence");
  const details = html("details", (opened.get(event.id) ?? unfolded) ? { open: "" } : {}, summary,
    table(["PMU", "angle, °", "predicted", "voltage, %", "predicted"], rows),
    html("p", { class: "when" }, peaks.join("; ")));
  summary.addEventListener("click", () => opened.set(event.id, !details.open));
  return details;
}

export function showSources(parent, sources) {
  const rows = sources.map((source) => [source.name, source.problem, source.streaming, source.frames, source.late_frames, source.bad_crcs]);
  update(parent, rows, () => [table(["source", "state", "frames", "late", "bad"], rows.map(([name, problem, streaming, ...counts]) =>
    [name, problem ? html("td", { class: "bad" }, `✕ ${problem}`) : streaming ? "✓ streaming" : "connecting", ...counts]))]);
}

export function showPmus(parent, pmus, setAside, loss) {
  const of = (values, name) => (Object.hasOwn(values, name) ? values[name] : undefined);
  const trouble = ({ name }) => of(setAside, name)?.replace("_", " ") ?? (of(loss, name) >= 0.01 ? `${percent(loss[name])} lost` : null);
  update(parent, [pmus.length, pmus[0], setAside, loss], () => {
    const bad = pmus.filter(trouble).map((pmu) => html("span", { class: "bad" }, `✕ ${pmu.name}: ${trouble(pmu)}`));
    const good = pmus.filter((pmu) => !trouble(pmu));
    const listed = good.length > LISTED_PMUS ? [`${good.length} PMUs are healthy`] : good.map((pmu) => pmu.name);
    return [...bad, ...listed.map((text) => html("span", {}, `✓ ${text}`))];
  });
}
