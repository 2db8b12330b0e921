"""An event's page. Every name and message is escaped, and the page may run no script."""

import re
from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup

from detector.events import Event, iso_time
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.drawings import draw_step, draw_traces
from pdc_plugin.system.files import replacing
from pdc_plugin.text import safe


def _printable(value: object) -> str:
    """Control characters in a value are written as their escapes. What a macro has rendered is left alone."""
    return value if isinstance(value, Markup) else safe(value)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pdc_plugin.report"),
    autoescape=True,
    finalize=_printable,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


def write_page(
    folder: Path, stem: str, reports: Sequence[Event], context: Sequence[Event], curves: Curves | None
) -> Path:
    """`reports` are the event's own, in order. `context` are those of the disturbance that it explains."""
    first = reports[0]
    best = next((each for each in reversed(reports) if each.state != "cleared"), first)
    headline = next((each for each in reversed(reports) if each.kind == first.kind and each.state != "cleared"), first)
    headline = headline if first.type == "line_outage" else best
    page = _TEMPLATES.get_template("event.html").render(
        first=first,
        best=best,
        headline=headline.message,
        onset=iso_time(first.event_time),
        cleared=reports[-1].state == "cleared",
        timeline=sorted([*context, *reports], key=lambda each: each.frame_time),
        step_image=draw_step(best) if best.measured else None,
        traces_image=draw_traces(curves, first) if curves else None,
    )
    path = folder / (re.sub(r"^\.|[^\w.-]", "_", stem)[-150:] + ".html")
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return path
