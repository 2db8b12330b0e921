// The network. The grid is drawn once; alarms and bad PMUs go on a small layer above it.
import { svg, update } from "./dom.js";

const LABELLED_BUSES = 300;
const SUSPECT = 0.05;

export class Diagram {
  constructor(root) {
    this.root = root;
    this.alarmed = [];
    root.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    root.addEventListener("pointerdown", () => (this.dragged = 0));
    root.addEventListener("pointermove", (event) => event.buttons && this.pan(event));
    new ResizeObserver(() => this.box && this.look(this.box)).observe(root);
  }

  draw(grid, toggle) {
    const sameGrid = this.grid?.buses.length === grid.buses.length;
    const small = grid.buses.length <= LABELLED_BUSES;
    const blind = new Set(grid.blind ?? []);
    this.grid = grid;
    this.branches = new Map(grid.branches.map((branch) => [branch.label, branch]));
    const lines = grid.branches.map((branch, at) => {
      const kind = !branch.in_service ? "out" : blind.has(at) ? "blind" : "";
      return svg("path", { class: `branch ${kind}`, d: this.line(branch) }, svg("title", {}, branch.label));
    });
    const handles = grid.branches.slice(0, small ? undefined : 0).map((branch, at) => {
      const button = grid.switchable ? { role: "button", tabindex: 0 } : {};
      const attributes = { class: "handle", d: this.line(branch), "data-line": branch.label, ...button };
      const handle = svg("path", attributes, svg("title", {}, branch.label));
      if (grid.switchable) {
        handle.addEventListener("click", () => !(this.dragged > 5) && toggle(at));
        handle.addEventListener("keydown", (event) => event.key === "Enter" && toggle(at));
      }
      return handle;
    });
    const named = small ? grid.buses.filter((bus) => bus.number !== null) : [];
    const buses = named.map((bus) => svg("path", { class: "bus", d: dot(bus) }, svg("title", {}, `${bus.number} ${bus.name}`)));
    const pmus = grid.pmus.map((pmu) => svg("path", { class: "pmu", d: dot(grid.buses[pmu.bus]) }, svg("title", {}, pmu.name)));
    const labels = named.map((bus) => svg("text", { x: bus.x, y: bus.y }, String(bus.number)));
    this.marks = svg("g", { "pointer-events": "none" });
    this.root.classList.toggle("large", !small);
    this.root.classList.toggle("switchable", grid.switchable);
    this.root.replaceChildren(svg("g", {}, lines, handles, buses, pmus, labels), this.marks);
    sameGrid ? this.look(this.box) : this.fit(grid.buses);
  }

  mark(alarms, setAside) {
    const ranked = alarms.flatMap((alarm) =>
      alarm.candidates
        .map((each, rank) => ({ branch: this.branches.get(each.label), rank, probability: each.probability }))
        .filter((each) => each.branch && (each.rank === 0 || each.probability >= SUSPECT)));
    this.alarmed = ranked.flatMap((each) => each.branch.ends.map((end) => this.grid.buses[end]));
    update(this.marks, [ranked, setAside], () => [
      ...ranked.flatMap(({ branch, rank }) => {
        const d = this.line(branch);
        if (rank) return [svg("path", { class: "branch suspect", d })];
        const [a, b] = branch.ends.map((end) => this.grid.buses[end]);
        const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
        const tag = svg("text", { class: "tag", ...middle }, `✕ ${branch.label}`);
        return [svg("path", { class: "halo", d: dot(middle) }), svg("path", { class: "branch open", d }), tag];
      }),
      ...this.grid.pmus.filter((pmu) => Object.hasOwn(setAside, pmu.name)).flatMap((pmu) =>
        ["pmu aside", "hollow"].map((kind) => svg("path", { class: kind, d: dot(this.grid.buses[pmu.bus]) }))),
    ]);
  }

  line(branch) {
    const [a, b] = branch.ends.map((end) => this.grid.buses[end]);
    return `M${a.x} ${a.y}L${b.x} ${b.y}`;
  }

  fit(buses, margin = 0.5) {
    if (!buses.length) return;
    const [xs, ys] = ["x", "y"].map((axis) => buses.map((bus) => bus[axis]).sort((a, b) => a - b));
    const size = (values) => values.at(-1) - values[0] + 2 * margin;
    this.look({ x: xs[0] - margin, y: ys[0] - margin, width: size(xs), height: size(ys) });
  }

  look(box) {
    this.box = box;
    this.pixel = Math.max(box.width / this.root.clientWidth, box.height / this.root.clientHeight);
    this.root.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
    const holder = this.root.classList.contains("large") ? this.marks : this.root;
    holder.style.setProperty("--pixel", this.pixel);
  }

  zoom(event) {
    event.preventDefault();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.root.getScreenCTM().inverse());
    const by = event.deltaY > 0 ? 1.25 : 0.8;
    const { x, y, width, height } = this.box;
    this.look({ x: at.x + (x - at.x) * by, y: at.y + (y - at.y) * by, width: width * by, height: height * by });
  }

  pan({ movementX, movementY }) {
    this.dragged += Math.abs(movementX) + Math.abs(movementY);
    this.look({ ...this.box, x: this.box.x - movementX * this.pixel, y: this.box.y - movementY * this.pixel });
  }
}

const dot = (point) => `M${point.x} ${point.y}h0`;
