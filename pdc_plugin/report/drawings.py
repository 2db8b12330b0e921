"""An event's figures, as data URLs, so that its page needs no other file."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from detector.arrays import Floats
from detector.events import Event, FaultRecord, Shot
from pdc_plugin.plotting import plots
from pdc_plugin.plotting.phases import AFTER_S, Phases
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.neighbourhood import Sketch
from pdc_plugin.report.sketch import draw_sketch
from pdc_plugin.text import safe

SHOWN_CANDIDATES = 3
LABEL_LETTERS = 44  # two of them fit side by side
SHORTEST_S = 1.0  # of the phases after the onset
BREAK_S = 1.5  # the time axis is broken where it has no frames for longer
DWARFS = 10.0  # times the current before
MOST_SPANS = 4  # a fault and three late reclosures
_PHASES = {"A": (plots.RED, "-"), "B": (plots.GREEN, "--"), "C": (plots.BLUE, ":")}


def draw_neighbourhood(sketch: Sketch) -> str:
    with plots.figure(9, 3.8) as figure:
        draw_sketch(figure, sketch)
        return plots.embedded(figure)


def draw_step(event: Event) -> str:
    """The measured step at each PMU, beside what each candidate would have made."""
    candidates = [each for each in event.candidates[:SHOWN_CANDIDATES] if len(each.predicted) == len(event.measured)]
    places = np.arange(len(event.measured))
    with plots.figure(9, 4.2) as figure:
        for part, (axes, label) in enumerate(
            zip(figure.subplots(2, sharex=True), ("magnitude, %", "angle, °"), strict=True)
        ):
            axes.bar(places, [step[part] for step in event.measured], 0.7, color="#c9ced4", label="measured")
            for at, each in enumerate(candidates):
                beside, name = places + 0.2 * (at - (len(candidates) - 1) / 2), safe(each.label)[:LABEL_LETTERS]
                steps = [step[part] for step in each.predicted]
                axes.plot(beside, steps, "oD^"[at], label=f" {name}: {each.probability:.0%}")
            axes.axhline(0, color="black", linewidth=0.6)
            axes.set_ylabel(label)
        axes.set_xticks(places, [safe(name)[:24] for name in event.pmus[: len(places)]], rotation=25, ha="right")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
        return plots.embedded(figure)


def draw_traces(curves: Curves, event: Event) -> str:
    time_s = curves.time_s - event.event_time.timestamp()
    with plots.figure(9, 5.6) as figure:
        angles, magnitudes, ratios = figure.subplots(3, sharex=True)
        for at, name in enumerate(curves.names):
            dashes = ["-", "--", "-.", ":"][at % 4]
            angles.plot(time_s, curves.angle_deg[:, at], dashes, linewidth=1.2, label=f" {safe(name)[:24]}")
            magnitudes.plot(time_s, curves.magnitude_pct[:, at], dashes, linewidth=1.2)
        for (method, (values, limits)), dashes in zip(curves.statistics.items(), ("-", "--"), strict=False):
            ratios.plot(time_s, np.maximum(values / limits, 1e-2), dashes, label=method)
        ratios.axhline(1, color="black", linewidth=0.8, linestyle=":", label="threshold")
        angles.set_ylabel("angle, °")
        magnitudes.set_ylabel("magnitude, %")
        ratios.set(ylabel="statistic / threshold", yscale="log", xlabel="seconds from the onset")
        plots.plain_ticks(ratios.yaxis)
        for axes in (angles, ratios):
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return plots.embedded(figure)


def draw_phases(phases: Phases, began_s: float, fault: FaultRecord | None) -> str:
    """A row for each channel, and a column for each span of frames."""
    time_s, shots = phases.time_s - began_s, fault.shots if fault else ()
    until_s = max([SHORTEST_S, *(each.after_s + AFTER_S for each in shots)])
    frames = np.flatnonzero(time_s <= until_s)
    spans = np.split(frames, np.flatnonzero(np.diff(time_s[frames]) > BREAK_S) + 1)[:MOST_SPANS]
    count, widths = len(phases.names), list(map(len, spans))
    with plots.figure(9, 0.9 + 1.35 * count) as figure:
        rows = figure.subplots(count, len(spans), sharex="col", sharey="row", squeeze=False, width_ratios=widths)
        for at, row in enumerate(rows):
            for axes, span in zip(row, spans, strict=True):
                _draw_span(axes, time_s[span], phases.sizes[span, at], shots)
            title = f"{phases.names[at][:LABEL_LETTERS]}: {phases.remarks[at]}"
            row[0].set_title(safe(title), loc="left", fontsize="medium")
            row[0].set_ylabel(safe(phases.units[at]))
            _scale(row[0], phases.sizes[frames, at], phases.units[at])
        key = {label: line for axes in rows[0] for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(key.values(), key, loc="outside upper center", ncols=len(key), frameon=False)
        figure.supxlabel(f"seconds from the {'start of the fault' if fault else 'onset'}", fontsize="medium")
        return plots.embedded(figure)


def _draw_span(axes: Axes, time_s: Floats, sizes: Floats, shots: Sequence[Shot]) -> None:
    for (letter, (colour, dashes)), size in zip(_PHASES.items(), sizes.T, strict=True):
        axes.plot(time_s, size, dashes, color=colour, linewidth=1.4, label=f"phase {letter}")
    for shot in shots:
        if time_s[0] <= shot.after_s <= time_s[-1]:
            axes.axvline(shot.after_s, color=plots.GREY, linewidth=0.8, label="reclosure")
    axes.margins(x=0)


def _scale(axes: Axes, sizes: Floats, unit: str) -> None:
    """A fault current would flatten the load current, in which an open pole shows, so the top is then logarithmic."""
    peak, before = np.nanmax(sizes), sizes[np.isfinite(sizes)][0]
    if peak > DWARFS * before:
        linear = 10.0 ** round(math.log10(max(before, peak / DWARFS**3)))
        axes.set_yscale("symlog", linthresh=linear, linscale=1)
        plots.plain_ticks(axes.yaxis)
        axes.set_ylim(-0.1 * linear, 10.0 ** math.ceil(math.log10(peak)))
        axes.set_title(f"peak {peak:.3g}, logarithmic above {linear:g}", loc="right", fontsize="medium")
    elif unit == "kA":  # or a phase that carries less would look open
        axes.set_ylim(-0.05 * peak, 1.1 * peak)
