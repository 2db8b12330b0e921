// The curves, drawn by uPlot. Each has its own dashes as well as its own colour.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b07800", "#333"];
const DASHES = [[], [7, 3], [2, 3], [10, 3, 2, 3], [4, 4], [14, 4]];
const WINDOW_S = 20;
const LEGEND_PIXELS = 34;

export class Plot {
  constructor(parent, scale, axis) {
    Object.assign(this, { parent, scale, axis });
    new ResizeObserver(() => this.plot?.setSize(this.size())).observe(parent);
  }

  size() {
    return { width: this.parent.clientWidth, height: this.parent.clientHeight - LEGEND_PIXELS };
  }

  show(times, names, columns) {
    const data = [times, ...columns];
    if (JSON.stringify(names) === this.names) return this.plot.setData(data);
    this.names = JSON.stringify(names);
    this.plot?.destroy();
    const series = names.map((label, at) => ({ label, stroke: COLOURS[at], dash: DASHES[at], width: 1.5, points: { show: false } }));
    const clock = (_, ticks) => ticks.map((tick) => new Date(tick * 1000).toISOString().slice(11, 19));
    const options = {
      ...this.size(),
      series: [{}, ...series],
      legend: { live: false, markers: { dash: (_, at) => ["solid", "dashed", "dotted"][(at - 1) % 3] } },
      cursor: { show: false },
      scales: { x: { range: (_, __, newest) => [newest - WINDOW_S, newest] }, y: this.scale },
      axes: [{ values: clock, space: 80, size: 26 }, { size: 46, ...this.axis }],
    };
    this.plot = new uPlot(options, data, this.parent);
  }
}
