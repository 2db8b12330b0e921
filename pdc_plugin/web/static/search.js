// Finds a bus, a line or a PMU by its number or by words of its name.
import { button, byId, html } from "./dom.js";

const LISTED = 8;
const words = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().split(/[^\p{L}\p{N}]+/u).filter(Boolean);

export const busText = (bus) => `Bus ${bus.number} ${bus.name}`.trim() + (bus.kv ? `, ${bus.kv} kV` : "");
export const lineText = (line) => line.title + (line.kv ? `, ${line.kv} kV` : "");

export class Search {
  constructor(found) {
    const [form, list] = [byId("search"), byId("matches")];
    const input = form.querySelector("input");
    this.things = [];
    const pick = (thing) => () => {
      list.replaceChildren();
      found(thing);
      byId("diagram").focus();
    };
    input.addEventListener("input", () => {
      const matches = this.matches(words(input.value)).map(({ text, thing }) => button(text, pick(thing)));
      list.replaceChildren(...(matches.length || !input.value.trim() ? matches : [html("p", {}, "Nothing in the model matches.")]));
    });
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      list.querySelector("button")?.click();
    });
    form.addEventListener("keydown", (event) => {
      const stops = [input, ...list.querySelectorAll("button")];
      const way = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (way) stops[stops.indexOf(event.target) + way]?.focus();
      if (way) event.preventDefault();
      if (event.key === "Escape") list.replaceChildren();
    });
    addEventListener("pointerdown", (event) => form.contains(event.target) || list.replaceChildren());
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target.closest("input, textarea, dialog")) return;
      event.preventDefault();
      input.select();
    });
  }

  // A section is listed by its own name, and finds its whole circuit.
  index(diagram) {
    const { grid } = diagram;
    const entry = (text, name, thing) => ({ text, thing, words: words(name) });
    this.things = [
      ...grid.buses.filter((bus) => bus.number !== null).map((bus) => entry(busText(bus), `bus ${bus.number} ${bus.name}`, { bus })),
      ...grid.pmus.map((pmu) => entry(`PMU ${pmu.name}`, `pmu ${pmu.name}`, { bus: grid.buses[pmu.bus] })),
      ...diagram.circuits.map((line) => entry(lineText(line), line.title, { line })),
      ...grid.branches.map((branch) => entry(lineText({ ...branch, title: `Line ${branch.label}` }), `line ${branch.label}`, { line: diagram.lineOf(branch) })),
    ];
  }

  // Each word typed must begin a word of the thing's. Whole words count for more, and so do the utility's own buses.
  matches(typed) {
    const score = (thing) => typed.filter((word) => thing.words.includes(word)).length + (thing.thing.bus?.own ? 0.5 : 0);
    const fitting = this.things.filter((thing) => typed.length && typed.every((word) => thing.words.some((own) => own.startsWith(word))));
    return fitting.sort((a, b) => score(b) - score(a)).slice(0, LISTED);
  }
}
