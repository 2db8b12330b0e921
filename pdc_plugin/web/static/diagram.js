// The network. Lines of one look are one path, so a large grid is a few dozen elements. Marks go on a layer above.
import { Camera } from "./camera.js";
import { SUSPECT } from "./cards.js";
import { svg, update } from "./dom.js";
import { labels } from "./labels.js";

const LEVELS = 5; // the colours in diagram.css; the last is for all lower voltages
const NEAR_PIXELS = 16;
const CLOSE_PIXELS = 60; // in a large grid, buses get their dots once a typical line is this long
const SMALL_GRID = 150; // buses
const GAP = 0.2; // how far along a branch an open breaker is drawn
const AROUND = 2; // lines' lengths shown around a thing that is looked for
const BOLT = "M3-11L-6 2h5L-3 11L6-2h-5z"; // in pixels, at a font of 12

const dot = (point) => `M${point.x} ${point.y}h0`;
const along = ([a, b], share) => ({ x: a.x + share * (b.x - a.x), y: a.y + share * (b.y - a.y) });
const band = ({ interval: [a, b] }) => svg("path", { class: "interval", d: `M${a.x} ${a.y}L${b.x} ${b.y}` });

// A line that is open at some terminals is drawn whole, as live. Otherwise a branch that is back is drawn as ever.
const withoutRestored = (line) => (line.open_at.length ? line : { ...line, branches: line.branches.filter(({ label }) => !line.restored.includes(label)) });

export class Diagram {
  // `chosen` is called with { bus }, or with { line } that has a label, a title, a kV and branches, or with null.
  constructor(root, chosen) {
    Object.assign(this, { root, chosen, open: [], tags: [], faults: [], selection: null, foundClosed: new Set(), markedOpen: new Map(), cutOff: new Set() });
    const layers = ["lines", "base", "ring", "marks", "words"];
    for (const name of layers) root.append((this[name] = svg("g", { class: name })));
    this.camera = new Camera(root, { moved: () => this.label(), tapped: (at, target) => this.tap(at, target), overview: () => this.overview() });
  }

  draw(grid, scoped, toggle) {
    const keepView = this.grid && scoped === this.scoped && !this.camera.fitted;
    const measured = new Set(grid.pmus.map((pmu) => grid.buses[pmu.bus]));
    Object.assign(this, { grid, scoped, toggle, byLabel: new Map(grid.branches.map((branch) => [branch.label, branch])) });
    this.circuits = grid.circuits.map((each) => ({ ...each, branches: each.branches.map((at) => grid.branches[at]) }));
    this.circuitOf = new Map(this.circuits.flatMap((circuit) => circuit.branches.map((branch) => [branch, circuit])));
    this.levels = levels(grid.branches.filter((branch) => !scoped || this.ends(branch).every((bus) => bus.own)));
    this.buses = grid.buses.filter((bus) => bus.number !== null && (bus.own || !scoped || measured.has(bus)));
    this.buses.sort((a, b) => measured.has(b) - measured.has(a) || b.kv - a.kv);
    this.drawLines();
    this.base.replaceChildren(
      ...(grid.switchable ? grid.branches.map((branch, at) => this.handle(branch, at)) : []),
      svg("path", { class: "bus", d: this.buses.map(dot).join("") }),
      svg("path", { class: "pmu", d: [...measured].map(dot).join("") }));
    this.marks.drawn = null;
    if (!this.selection || !keepView) this.select(null);
    keepView ? this.label() : this.overview();
  }

  drawLines() {
    const blind = new Set(this.grid.blind ?? []);
    update(this.lines, [this.grid.version, this.scoped, [...this.foundClosed]], () => {
      const paths = new Map();
      this.grid.branches.forEach((branch, at) => {
        const level = branch.kv < this.levels.at(-1) ? LEVELS - 1 : this.levels.filter((kv) => kv > branch.kv).length;
        const out = !branch.in_service && !this.foundClosed.has(branch.label);
        const look = !this.shows(branch) ? "z beyond" : out ? "y out" : `level-${Math.min(level, LEVELS - 1)}${blind.has(at) ? " blind" : ""}`;
        paths.set(look, (paths.get(look) ?? "") + this.line(branch));
      });
      return [...paths].sort().reverse().map(([look, d]) => svg("path", { class: `branch ${look}`, d }));
    });
  }

  handle(branch, at) {
    const handle = svg("path", { class: "handle", d: this.line(branch), "data-line": branch.label, role: "button", tabindex: 0 }, svg("title", {}, branch.label));
    handle.addEventListener("keydown", (event) => event.key === "Enter" && this.toggle(at));
    return Object.assign(handle, { branch: at });
  }

  ends(branch) {
    return branch.ends.map((end) => this.grid.buses[end]);
  }

  shows(branch) {
    return !this.scoped || this.ends(branch).some((bus) => bus.own);
  }

  line(branch) {
    const [a, b] = this.ends(branch);
    return `M${a.x} ${a.y}L${b.x} ${b.y}`;
  }

  route(line) {
    return line.branches.map((branch) => this.line(branch)).join("");
  }

  points(line) {
    return line.branches.flatMap((branch) => this.ends(branch));
  }

  // The circuit that a branch is known to be part of, or else the branch alone.
  lineOf(branch) {
    return this.circuitOf.get(branch) ?? { label: branch.label, title: `Line ${branch.label}`, kv: branch.kv, branches: [branch] };
  }

  // What an entry names or suspects, each with those of its branches that this model has.
  linesOf(story) {
    const likely = story.candidates.filter((each, rank) => !rank || each.probability >= SUSPECT);
    return likely.map((each) => ({ ...each, branches: each.branches.map(({ label }) => this.byLabel.get(label)).filter(Boolean) }));
  }

  // Where its tag goes: on a bus, or in the middle of a circuit's first section.
  anchor(line) {
    const ends = this.ends(line.branches[0]);
    return (line.equipment === "bus" && ends.find((bus) => bus.number === line.terminals[0])) || along(ends, 0.5);
  }

  // The breakers of a line that is open at some terminals only.
  gaps(line) {
    const ways = line.branches.flatMap((branch) => [this.ends(branch), this.ends(branch).reverse()]);
    return ways.filter(([near]) => line.open_at.includes(near.number)).map((ends) => along(ends, GAP));
  }

  // Where an entry's fault was, with the ends of its interval and the `thing` to select. Null if this model lacks the place.
  faultOf({ fault_record: fault }) {
    const bus = fault && this.buses.find((each) => each.number === fault.bus);
    const branch = fault && this.byLabel.get(fault.place);
    if (!bus && !branch) return null;
    const ends = bus ? [bus, bus] : this.ends(branch);
    if (ends[1].number === fault.from_bus) ends.reverse();
    const interval = (fault.fraction_range ?? [0, 1]).map((share) => along(ends, share));
    return { ...along(ends, fault.fraction ?? 0.5), interval, sure: fault.sure, thing: bus ? { bus } : { line: this.lineOf(branch) } };
  }

  // `stories` are those of the open lines. `view` says which branches are in service though the model has them out,
  // which buses are cut off, and which PMUs are set aside.
  mark(stories, { in_service: foundClosed, cut_off: cutOff, set_aside: setAside }) {
    this.foundClosed = new Set(foundClosed);
    this.cutOff = new Set(cutOff);
    this.drawLines();
    const marked = stories.flatMap((story) => {
      const kind = story.type === "line_outage" ? "open" : "found";
      const lines = this.linesOf(story).map((line, rank) => ({ line: { ...withoutRestored(line), poles: story.poles }, kind: rank ? "suspect" : kind }));
      return lines.filter(({ line }) => line.branches.length);
    }).reverse();
    const named = marked.filter((each) => each.kind !== "suspect");
    this.markedOpen = new Map(named.flatMap(({ line }) => line.branches.map((branch) => [branch, line])));
    const faults = stories.map((story) => this.faultOf(story)).filter(Boolean);
    update(this.marks, [marked, faults, cutOff, setAside], () => {
      const dead = this.buses.filter((bus) => this.cutOff.has(bus.number)).map(dot).join("");
      const gaps = named.flatMap(({ line }) => this.gaps(line)).map(dot).join("");
      const aside = this.grid.pmus.filter((pmu) => Object.hasOwn(setAside, pmu.name)).map((pmu) => dot(this.grid.buses[pmu.bus])).join("");
      const look = ({ line, kind }) => `branch ${kind}${kind !== "suspect" && (line.open_at.length || line.poles) ? " live" : ""}`;
      this.open = marked.flatMap(({ line }) => this.points(line));
      this.tags = named.map(({ line, kind }) => ({ ...this.anchor(line), text: line.poles ? `${line.label} live, ${line.poles.split(",")[0]}` : `✕ ${line.label}`, kind: `tag ${kind}` }));
      this.faults = faults;
      this.label();
      return [
        ...named.map(({ line, kind }) => svg("path", { class: `halo ${kind}`, d: dot(this.anchor(line)) })),
        ...faults.map(band),
        ...marked.map((each) => svg("path", { class: look(each), d: this.route(each.line) })),
        svg("path", { class: "pole", d: named.filter(({ line }) => line.poles).map(({ line }) => this.route(line)).join("") }),
        ...["gap", "gap inside"].map((kind) => svg("path", { class: kind, d: gaps })),
        ...["dead", "dead inside"].map((kind) => svg("path", { class: kind, d: dead })),
        ...["pmu aside", "hollow"].map((kind) => svg("path", { class: kind, d: aside })),
      ];
    });
  }

  label() {
    if (!this.grid || !this.camera.box) return;
    const size = parseFloat(getComputedStyle(this.root).fontSize);
    const bus = this.selection?.bus;
    const tags = bus ? [{ ...bus, text: `${bus.number} ${bus.name}`.trim(), kind: "sought" }, ...this.tags] : this.tags;
    this.root.classList.toggle("far", this.buses.length > SMALL_GRID && 1 / this.camera.pixel < (CLOSE_PIXELS * size) / 12);
    const bolts = [...this.faults, this.selection?.fault].filter(Boolean).map(({ x, y, sure }) =>
      svg("path", { class: sure ? "bolt" : "bolt unsure", d: BOLT, transform: `translate(${x} ${y}) scale(${(this.camera.pixel * size) / 12})` }));
    this.words.replaceChildren(...labels(this.buses.filter((each) => each !== bus), tags, this.camera, size), ...bolts);
  }

  overview() {
    this.camera.fit(this.grid?.buses.filter((bus) => bus.own || !this.scoped) ?? [], 0.2);
  }

  show(points) {
    this.camera.fit(points, AROUND);
  }

  // `thing` is { bus }, { line } or null. It may have a `fault` to mark.
  select(thing, move = false) {
    this.selection = thing;
    this.ring.replaceChildren(...(thing ? [svg("path", { d: thing.bus ? dot(thing.bus) : this.route(thing.line), class: thing.bus ? "at" : "" })] : []));
    if (thing?.fault) this.ring.append(band(thing.fault));
    if (move) this.show(thing.bus ? [thing.bus] : this.points(thing.line));
    this.label();
    this.chosen(thing);
  }

  tap(at, target) {
    if (!this.grid) return;
    if (target.branch !== undefined) return this.toggle(target.branch);
    const nearest = (things, distance) => things.reduce(([best, least], each) => {
      const away = distance(each);
      return away < least ? [each, away] : [best, least];
    }, [null, NEAR_PIXELS * this.camera.pixel])[0];
    const bus = nearest(this.buses, (each) => 1.5 * Math.hypot(each.x - at.x, each.y - at.y));
    const branch = nearest(this.grid.branches.filter((each) => this.shows(each)), (each) => fromSegment(at, ...this.ends(each)));
    this.select(bus ? { bus } : branch ? { line: this.lineOf(branch) } : null);
  }
}

// The voltages that have a colour of their own, highest first. One that hardly any line has shares the next one's.
function levels(branches) {
  const counts = new Map();
  for (const { kv } of branches) if (kv) counts.set(kv, (counts.get(kv) ?? 0) + 1);
  return [...counts].filter(([, count]) => count >= branches.length / 200).map(([kv]) => kv).sort((a, b) => b - a).slice(0, LEVELS - 1);
}

function fromSegment(point, a, b) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const share = Math.min(Math.max(((point.x - a.x) * dx + (point.y - a.y) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(point.x - a.x - share * dx, point.y - a.y - share * dy);
}
