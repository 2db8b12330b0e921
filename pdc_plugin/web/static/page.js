// Asks the monitor for its state a few times a second, and says so plainly when there is no answer.
import { steadily } from "./aim.js";
import { card, showCards } from "./cards.js";
import { acknowledgeAll, shelve } from "./desk.js";
import { Diagram } from "./diagram.js";
import { button, byId, html, svg } from "./dom.js";
import { showPmus, showSources } from "./health.js";
import { History } from "./history.js";
import { Plot } from "./plots.js";
import { busText, lineText, Search } from "./search.js";
import { ask, forget, holder, isRefusal, PATIENCE_MS } from "./server.js";
import { signIn } from "./signin.js";
import { counted, countedEquipment, isAboutLine, isOpenLine, isUnseen } from "./stories.js";
import { showWall } from "./wall.js";

const EVERY_MS = 250;
const HEAP = 3; // so many ended alarms can be acknowledged together
const REASONS = {
  stopped: "Not running",
  no_data: "No data",
  overload: "Overloaded: frames are skipped",
  warming_up: "Learning the noise",
  too_few_pmus: "Blind: too few healthy PMUs",
  model_mismatch: "The model does not fit the measurements",
  storage: "Events are not being recorded",
};

const wall = new URLSearchParams(location.search).has("wall");
const ownOnly = byId("scope").firstElementChild;
const diagram = new Diagram(byId("diagram"), describe);
const search = new Search((thing) => diagram.select(thing, true));
const history = new History((story) => card(story, writable && story.ended, locate)); // what is open has its buttons above
const atLeast = (_, low, high) => [Math.min(1.1 * low, -0.2), Math.max(1.1 * high, 0.2)];
const angles = new Plot(byId("angles").lastElementChild, { range: atLeast }, { space: 22 });
const decades = { distr: 3, range: (_, __, high) => [0.01, 10 ** Math.ceil(Math.log10(Math.max(high, 10)))] };
const ticks = [0.01, 1, 100, 1e4, 1e6];
const everyOther = { splits: (_, __, ___, high) => ticks.filter((tick) => tick <= high), filter: (_, splits) => splits, values: () => ["0.01", "1", "100", "10⁴", "10⁶"] };
const statistics = new Plot(byId("statistics").lastElementChild, decades, everyOther);
const scoped = () => Boolean(grid.scope) && ownOnly.checked;
let grid = null;
let writable = false;
let ended = []; // the alarms that ended unacknowledged, as now listed

async function toggle(branch) {
  const [phases, percent] = [byId("phases").value, byId("position").valueAsNumber];
  const fault = phases ? { phases, position: percent / 100 || 0 } : {};
  const answer = await ask("api/switch", { body: { branch, ...fault } }).catch((error) => ({ error: error.message }));
  const opening = phases ? `You put a fault (${phases}) at ${percent}% of $, which tripped.` : "You opened $.";
  const done = answer.closed ? "You closed $ again." : `${opening} The monitor was not told. Click it again to close it.`;
  byId("hint").textContent = answer.error ?? done.replace("$", () => grid.branches[branch].label);
}

function locate(story) {
  const [line] = diagram.linesOf(story);
  const fault = diagram.faultOf(story);
  const thing = fault && story.type === "disturbance" ? fault.thing : line?.branches.length && { line };
  if (thing) diagram.select({ ...thing, fault }, true);
  else byId("hint").textContent = `${line?.title ?? story.fault_record.place} is not in today's model.`;
  steadily(() => byId("network").scrollIntoView({ block: "nearest" }));
}

function stateOf({ branches: [branch] }) {
  const named = diagram.markedOpen.get(branch);
  if (named) return ` · ${[named.poles ?? (!named.open_at.length && "open"), ...named.consequences].filter(Boolean).join(", ")}`;
  if (diagram.foundClosed.has(branch.label)) return " · in service, though the model has it out";
  if (!branch.in_service) return " · open in the model";
  return grid.blind?.includes(grid.branches.indexOf(branch)) ? " · these PMUs would not see it open" : "";
}

// Says what has been chosen on the diagram, or else how to use it.
function describe(thing) {
  const offer = (text, subject) => (writable ? [" ", button(text, () => shelve(subject))] : []);
  if (thing?.bus) {
    const pmus = grid.pmus.filter((pmu) => grid.buses[pmu.bus].number === thing.bus.number);
    byId("hint").replaceChildren(html("b", {}, busText(thing.bus)), diagram.cutOff.has(thing.bus.number) ? " · cut off" : "", ...pmus.flatMap(({ name }) => [` · PMU ${name}`, ...offer("Shelve", { pmu: name })]));
  } else if (thing) {
    byId("hint").replaceChildren(html("b", {}, lineText(thing.line)), stateOf(thing.line), ...offer("Shelve", { line: thing.line.label }));
  } else {
    const working = grid.blind ? "" : " Working out which lines cannot be seen…";
    byId("hint").textContent = (grid.switchable ? "Click a line to trip it." : "Drag to move. Scroll or pinch to zoom.") + working;
  }
}

function drawGrid() {
  diagram.draw(grid, scoped(), toggle);
  byId("strike").hidden = !grid.faultable;
  byId("position").disabled = !byId("phases").value;
  const key = diagram.levels.map((kv, at) => [at, `${kv} kV`]);
  if (grid.branches.some((branch) => diagram.shows(branch) && branch.kv < diagram.levels.at(-1))) key.push([4, "lower"]);
  byId("levels").replaceChildren(...key.map(([level, text]) =>
    html("span", {}, svg("svg", { viewBox: "0 0 30 12" }, svg("path", { class: `branch level-${level}`, d: "M0 6h30" })), text)));
}

function setCondition(kind, text, stale) {
  const condition = byId("condition");
  condition.className = kind;
  if (condition.textContent !== text) condition.textContent = document.title = text;
  document.body.className = kind === "lost" ? "lost stale" : stale ? "stale" : "";
}

function showCondition(view, lines, elsewhere) {
  const alarms = lines.filter((story) => story.type === "line_outage");
  const unseen = alarms.some(isUnseen);
  const [whole, live] = [alarms.filter((story) => !story.open_phases), alarms.filter((story) => story.open_phases)];
  const counts = [whole.length && `${countedEquipment(whole)} open`, live.length && `${countedEquipment(live)} live with a phase open`];
  const open = alarms.length && `✕ ${counts.filter(Boolean).join(", ")}${unseen ? "" : ", known"}`;
  const whollyOut = whole.filter((story) => !story.closed).map((story) => story.candidates[0]).filter((best) => !best.restored.length);
  const lostMw = Math.round(whollyOut.reduce((sum, best) => sum + Math.max(best.lost_mw ?? 0, 0), 0));
  const found = lines.length > alarms.length && `✕ ${countedEquipment(lines.filter((story) => !alarms.includes(story)))} found open`;
  const howMany = view.perhaps_more_ended ? "Many alarms" : ended.length && counted(ended.length, "alarm");
  const missed = howMany && `${howMany} ended unacknowledged`;
  const stale = ["no_data", "stopped"].includes(view.reason);
  const silence = stale && view.silent_s !== null ? ` for ${Math.round(view.silent_s)} s` : "";
  const trouble = view.healthy ? "" : `⚠ ${REASONS[view.reason] ?? view.reason}${silence}`;
  const calm = elsewhere ? `✓ Watching: no alarm in ${grid.scope.words}` : "✓ Watching: no line is open";
  const text = [open, lostMw && `${lostMw} MW of load lost`, found, missed, trouble].filter(Boolean).join(" · ");
  setCondition(unseen ? "alarm" : text ? "doubt" : "good", text || calm, stale);
  byId("clock").textContent = view.frame_time ? `Newest frame ${view.frame_time.slice(0, 19).replace("T", " ")} UTC` : "";
}

// No number of ended alarms pushes an open line out of sight.
function showList(view, shown, elsewhere) {
  const stories = [...shown.filter(isOpenLine), ...ended, ...shown.filter((story) => !isOpenLine(story))];
  const heap = writable && ended.length >= HEAP;
  const remarks = [
    !shown.length && !elsewhere && "Nothing is open.",
    elsewhere && `${elsewhere} more outside ${grid.scope.words}.`,
    heap && `${ended.length} ended alarms are listed.`,
    view.perhaps_more_ended && "Older ones follow as these are acknowledged.",
    !writable && ended.length && "This page cannot acknowledge an alarm: that takes an operator's token, or the command “alarm acknowledge”.",
  ];
  const offer = () => (heap ? [" ", button("Acknowledge them…", () => acknowledgeAll(ended))] : []);
  showCards(byId("events"), stories, (story) => card(story, writable, locate), writable, remarks.filter(Boolean).join(" "), offer);
}

function show(view) {
  const inScope = (story) => !isAboutLine(story) || diagram.linesOf(story).some(({ branches }) => !branches.length || branches.some((branch) => diagram.shows(branch)));
  const shown = view.open.filter(inScope);
  const lines = shown.filter(isOpenLine);
  ended = view.ended_unacknowledged.filter(inScope);
  const elsewhere = view.open.length - shown.length + view.ended_unacknowledged.length - ended.length;
  showCondition(view, lines, elsewhere);
  diagram.mark(lines, view);
  if (wall) return showWall(byId("events"), shown, ended, elsewhere);
  showList(view, shown, elsewhere);
  history.follow(view.revision, scoped() ? grid.scope : null, writable);
  showSources(byId("sources"), view.sources);
  showPmus(byId("pmus"), grid.pmus, view.set_aside, view.loss);
  if (view.curves) {
    const { time_s: times, names, ratios } = view.curves;
    angles.show(times, names, view.curves.angles);
    statistics.show(times, [...Object.keys(ratios), "threshold"], [...Object.values(ratios), times.map(() => 1)]);
  }
}

// The header's button, which is hidden while it has no words.
function setSignInButton(words) {
  const node = byId("operator");
  node.hidden = !words;
  if (words && node.textContent !== words) node.textContent = words;
}

async function askForToken() {
  forget();
  setCondition("lost", "✕ Not signed in: nothing is shown");
  setSignInButton("Sign in");
  if (!(await signIn(wall))) return;
  setSignInButton(null);
  poll();
}

// The page is loaded again, so that nothing of the grid stays on it.
function signOut() {
  forget();
  location.reload();
}

async function poll() {
  try {
    let view = await ask("api/view");
    const who = view.writable ? holder() : null;
    writable = Boolean(who?.roles.includes("operate"));
    setSignInButton(who && `${who.name}: sign out`);
    if (view.grid_version !== grid?.version) {
      grid = await ask("api/grid", { patience: 20 * PATIENCE_MS });
      byId("scope").hidden = !grid.scope;
      byId("scope").lastElementChild.textContent = grid.scope ? `Only ${grid.scope.words}` : "";
      drawGrid();
      search.index(diagram);
      view = await ask("api/view"); // the grid may have taken long
    }
    steadily(() => show(view));
  } catch (error) {
    if (isRefusal(error)) return grid ? signOut() : askForToken();
    console.warn(error);
    setCondition("lost", "✕ Connection to the monitor lost: what you see is old");
  }
  setTimeout(poll, EVERY_MS);
}

document.documentElement.classList.toggle("wall", wall);
if (wall) Object.assign(byId("view"), { href: ".", textContent: "Desk view" });
byId("operator").addEventListener("click", () => (holder() ? signOut() : askForToken()));
ownOnly.addEventListener("change", drawGrid);
byId("phases").addEventListener("change", ({ target }) => (byId("position").disabled = !target.value));
byId("in").addEventListener("click", () => diagram.camera.zoom(1));
byId("out").addEventListener("click", () => diagram.camera.zoom(-1));
byId("fit").addEventListener("click", () => diagram.overview());
byId("find").addEventListener("click", () => diagram.show(diagram.open));
poll();
