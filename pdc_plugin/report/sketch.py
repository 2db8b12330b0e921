"""A drawing of the few buses around an event."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdc_plugin.plotting import plots
from pdc_plugin.report.neighbourhood import FaultMark, Sketch
from pdc_plugin.text import safe

NAME_LETTERS = 14
KEY_COLUMNS = 5
_BOLT = [(3, 11), (-6, -2), (-1, -2), (-3, -11), (6, 2), (1, 2), (3, 11)]
_LINES: dict[str, dict[str, Any]] = {
    "named": {"color": plots.RED, "linewidth": 3.5, "linestyle": (0, (3, 1))},
    "live": {"color": plots.RED, "linewidth": 2.5, "linestyle": "-"},
    "suspect": {"color": plots.ORANGE, "linewidth": 2.5, "linestyle": (0, (1, 1))},
    "open": {"color": "#c9ced4", "linewidth": 1.2, "linestyle": "--"},
    "closed": {"color": "#7d8894", "linewidth": 1.2, "linestyle": "-"},
}
_MEANINGS = {
    "named": "named as open",
    "live": "named, and still live",
    "suspect": "another suspect",
    "open": "open in the model",
}


def draw_sketch(figure: Figure, sketch: Sketch) -> None:
    axes, places = figure.subplots(), sketch.places
    for first, second, role in sorted(sketch.branches, key=lambda each: -list(_LINES).index(each[2])):
        axes.add_line(Line2D(places[[first, second]].real, places[[first, second]].imag, **_LINES[role]))
    measured = places[np.array(list(sketch.pmus), int)]
    axes.plot(places.real, places.imag, "o", color="#1b222a", markersize=4)
    key = axes.plot(measured.real, measured.imag, "s", color=plots.BLUE, markersize=9, label="PMU, with its step")
    if sketch.marked:
        at = places[sketch.marked]
        key += axes.plot(
            at.real, at.imag, "o", color=plots.ORANGE, markersize=18, fillstyle="none", label="likely place"
        )
    if sketch.cut_off:
        at = places[sketch.cut_off]
        key += axes.plot(at.real, at.imag, "X", color=plots.RED, markersize=11, label="cut off")
    if sketch.fault:
        key += _draw_fault(axes, sketch.fault)
    for bus, (number, name) in enumerate(sketch.labels):
        step = sketch.pmus.get(bus)
        text = f"{number} {safe(name)[:NAME_LETTERS]}".strip() + ("" if step is None else f"\n{step:+.2f}°")
        colour, paper = plots.BLUE if bus in sketch.pmus else "black", {"color": "white", "alpha": 0.7, "pad": 0.5}
        axes.annotate(
            text, (places[bus].real, places[bus].imag), (7, 5), textcoords="offset points", color=colour, bbox=paper
        )
    roles = {role for *_, role in sketch.branches}
    key += [Line2D([], [], label=words, **_LINES[role]) for role, words in _MEANINGS.items() if role in roles]
    figure.legend(handles=key, loc="outside lower center", ncols=min(len(key), KEY_COLUMNS), frameon=False)
    axes.margins(0.16, 0.14)
    axes.set_axis_off()


def _draw_fault(axes: Axes, fault: FaultMark) -> list[Line2D]:
    """A bolt, which is hollow if the place is unsure, on a band as long as its interval."""
    interval = np.array(fault.interval)
    axes.plot(
        interval.real, interval.imag, color=plots.ORANGE, alpha=0.4, linewidth=13, solid_capstyle="butt", zorder=1
    )
    label, fill = ("fault", "#ffd500") if fault.sure else ("fault, place unsure", "white")
    look: dict[str, Any] = {"marker": _BOLT, "markersize": 20, "markerfacecolor": fill, "markeredgecolor": "black"}
    return axes.plot(fault.place.real, fault.place.imag, linestyle="", zorder=4, label=label, **look)
