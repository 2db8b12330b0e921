// The health of the sources and PMUs.
import { html, percent, table, update } from "./dom.js";

const LISTED_PMUS = 60;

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
