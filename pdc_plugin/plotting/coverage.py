"""The network, with each line drawn by what the PMUs would make of its outage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from detector.grid import Grid
from detector.planning import LineCoverage
from pdc_plugin.plotting import plots
from pdc_plugin.plotting.layout import layout

LABELLED_BUSES = 200
_LOOKS = {
    "located": (plots.BLUE, "solid", 1.0),
    "confused": (plots.ORANGE, (0, (4, 1.5)), 1.8),
    "unseen": (plots.RED, (0, (1, 1.2)), 1.8),
    "radial": (plots.GREY, "solid", 0.5),
}


def draw_coverage(
    path: Path, grid: Grid, lines: Sequence[LineCoverage], pmus: Sequence[int], added: Sequence[int] = ()
) -> None:
    spots = layout(grid)
    points, small = np.column_stack([spots.real, spots.imag]), len(spots) <= LABELLED_BUSES
    with plots.saved_figure(path, *((9, 7) if small else (15, 12))) as figure:
        axes = figure.subplots()
        for verdict, (colour, dashes, width) in _LOOKS.items():
            some = [line for line in lines if line.verdict == verdict]
            ends = grid.branches.ends[[branch for line in some for branch in line.branches]]
            style = {"colors": colour, "linestyles": [dashes], "linewidths": width * (1.4 if small else 0.6)}
            axes.add_collection(LineCollection(list(points[ends]), label=f"{verdict} ({len(some)})", **style))  # type: ignore[arg-type]
        axes.scatter(points[:, 0], points[:, 1], s=8 if small else 0.5, color="#444444", zorder=2)
        for buses, label, marker, size, colour in (
            (pmus, "PMU", "s", 45 if small else 5, "black"),
            (added, "new PMU", "*", 220, plots.GREEN),
        ):
            if buses:
                at = points[[grid.bus_positions[bus] for bus in buses]]
                axes.scatter(
                    at[:, 0], at[:, 1], s=size, marker=marker, color=colour, label=f"{label} ({len(buses)})", zorder=3
                )
        for bus in [bus for bus in grid.bus_positions if bus not in grid.stars] if small else added:
            axes.annotate(
                str(bus), tuple(points[grid.bus_positions[bus]]), (5, 5), textcoords="offset points", fontsize=8
            )
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=6, frameon=False)
