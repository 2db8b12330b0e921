"""An event's figures, as data URLs, so that its page needs no other file."""

import base64
import io
import warnings

import numpy as np
from matplotlib.figure import Figure

from detector.events import Event
from pdc_plugin.plotting import plots
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.neighbourhood import Sketch
from pdc_plugin.report.sketch import draw_sketch
from pdc_plugin.text import safe

SHOWN_CANDIDATES = 3
LABEL_LETTERS = 44  # two of them fit side by side


def draw_neighbourhood(sketch: Sketch) -> str:
    with plots.figure(9, 3.8) as figure:
        draw_sketch(figure, sketch)
        return _embedded(figure)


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
        return _embedded(figure)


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
        return _embedded(figure)


def _embedded(figure: Figure) -> str:
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
