"""An event's page. Every name and message is escaped, and the page may run no script."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from detector.events import Event
from pdc_plugin.candidates import consequences
from pdc_plugin.faults import began_s, fault_facts, pole_words
from pdc_plugin.journal.story import story_of
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.drawings import draw_neighbourhood, draw_phases, draw_step, draw_traces
from pdc_plugin.report.neighbourhood import Sketch
from pdc_plugin.report.reasons import why_this_line
from pdc_plugin.report.templating import TEMPLATES
from pdc_plugin.system.files import replacing


def render_page(
    reports: Sequence[Event], context: Sequence[Event], curves: Curves | None, sketch: Sketch | None = None
) -> str:
    """`reports` are the event's own, in order. `context` are those of the disturbance that it explains."""
    first, last = reports[0], reports[-1]
    story, phases = story_of(reports), curves and curves.phases
    return TEMPLATES.get_template("event.html").render(
        first=first,
        last=last,
        story=story,
        poles=last.open_phases and pole_words(last.open_phases),
        fault_facts=fault_facts(story.fault_record, last.candidates),
        consequences=consequences,
        why=why_this_line(reports) if first.type == "line_outage" and first.candidates else None,
        timeline=sorted(
            [*(each for each in context if each.state != "cleared"), *reports], key=lambda each: each.frame_time
        ),
        statistics=_statistics(last, curves),
        sketch_image=draw_neighbourhood(sketch) if sketch else None,
        phases_image=draw_phases(phases, began_s(last), story.fault_record) if phases else None,
        step_image=draw_step(last) if last.measured else None,
        traces_image=draw_traces(curves, first) if curves else None,
    )


def write_page(
    folder: Path,
    stem: str,
    reports: Sequence[Event],
    context: Sequence[Event],
    curves: Curves | None,
    sketch: Sketch | None = None,
) -> Path:
    path = folder / (re.sub(r"^\.|[^\w.-]", "_", stem)[-150:] + ".html")
    with replacing(path) as partial:
        partial.write_text(render_page(reports, context, curves, sketch), encoding="utf-8")
    return path


def _statistics(event: Event, curves: Curves | None) -> list[tuple[str, str, str]]:
    """Each over its threshold, as in the plot: the peak until the decision, and in the plot. The chart is slower."""
    peaks = (
        {method: np.nanmax(values / limits) for method, (values, limits) in curves.statistics.items()} if curves else {}
    )
    return [
        (method, _rounded(value / limit), _rounded(peaks[method]) if method in peaks else "")
        for method, value, limit in event.statistics
        if limit > 0
    ]


def _rounded(ratio: float) -> str:
    """To two figures, which the plot and the event's rounded threshold agree on."""
    return f"{float(f'{ratio:.2g}'):,.10g}"
