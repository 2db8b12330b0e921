// Asks the monitor for its state a few times a second, and says so plainly when there is no answer.
import { Diagram } from "./diagram.js";
import { showEvents, showPmus, showSources } from "./lists.js";
import { Plot } from "./plots.js";

const EVERY_MS = 250;
const PATIENCE_MS = 3000;
const REASONS = {
  stopped: "Not running",
  no_data: "No data",
  overload: "Overloaded: frames are skipped",
  warming_up: "Learning the noise",
  too_few_pmus: "Blind: too few healthy PMUs",
  model_mismatch: "The model does not fit the measurements",
};

const byId = (id) => document.getElementById(id);
const diagram = new Diagram(byId("diagram"));
const atLeast = (_, low, high) => [Math.min(1.1 * low, -0.2), Math.max(1.1 * high, 0.2)];
const angles = new Plot(byId("angles").lastElementChild, { range: atLeast }, { space: 22 });
const decades = { distr: 3, range: (_, __, high) => [0.01, 10 ** Math.ceil(Math.log10(Math.max(high, 10)))] };
const ticks = [0.01, 1, 100, 1e4, 1e6];
const everyOther = { splits: (_, __, ___, high) => ticks.filter((tick) => tick <= high), filter: (_, splits) => splits, size: 66 };
const statistics = new Plot(byId("statistics").lastElementChild, decades, everyOther);
let grid = null;

async function get(path, patience = PATIENCE_MS) {
  const answer = await fetch(path, { signal: AbortSignal.timeout(patience) });
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function toggle(branch) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ branch }) };
  const answer = await fetch("api/switch", request).then((reply) => reply.json(), () => ({ error: "No answer." }));
  const done = answer.closed ? "You closed $ again." : "You opened $. The monitor was not told. Click it again to close it.";
  byId("hint").textContent = answer.error ?? done.replace("$", () => grid.branches[branch].label);
}

function setCondition(kind, text, stale) {
  const condition = byId("condition");
  condition.className = kind;
  if (condition.textContent !== text) condition.textContent = document.title = text;
  document.body.className = kind === "lost" ? "lost stale" : stale ? "stale" : "";
}

function show(state) {
  const alarms = state.events.filter((event) => event.type === "line_outage" && event.state !== "cleared");
  const open = alarms.length ? `✕ ${alarms.length} line${alarms.length > 1 ? "s" : ""} open` : "";
  const stale = ["no_data", "stopped"].includes(state.reason);
  const silence = stale && state.silent_s !== null ? ` for ${Math.round(state.silent_s)} s` : "";
  const trouble = state.healthy ? "" : `⚠ ${REASONS[state.reason] ?? state.reason}${silence}`;
  setCondition(open ? "alarm" : trouble ? "doubt" : "good", [open, trouble].filter(Boolean).join(" · ") || "✓ Watching: no line is open", stale);
  byId("clock").textContent = state.frame_time ? `Newest frame ${state.frame_time.slice(0, 21).replace("T", " ")} UTC` : "";
  diagram.mark(alarms, state.set_aside);
  showEvents(byId("events"), state.events);
  showSources(byId("sources"), state.sources);
  showPmus(byId("pmus"), grid.pmus, state.set_aside, state.loss);
  if (state.curves) {
    const { time_s: times, names, ratios } = state.curves;
    angles.show(times, names, state.curves.angles);
    statistics.show(times, [...Object.keys(ratios), "threshold"], [...Object.values(ratios), times.map(() => 1)]);
  }
}

async function poll() {
  try {
    const state = await get("api/state");
    if (state.grid_version !== grid?.version) {
      grid = await get("api/grid", 20 * PATIENCE_MS);
      diagram.draw(grid, toggle);
      const working = grid.blind ? "" : " Working out which lines cannot be seen…";
      byId("hint").textContent = (grid.switchable ? "Click a line to trip it." : "Scroll to zoom, drag to move.") + working;
    }
    show(state);
  } catch (error) {
    console.warn(error);
    setCondition("lost", "✕ Connection to the monitor lost: what you see is old");
  }
  setTimeout(poll, EVERY_MS);
}

byId("fit").addEventListener("click", () => diagram.fit(grid?.buses ?? []));
byId("find").addEventListener("click", () => diagram.fit(diagram.alarmed, 2.5));
poll();
