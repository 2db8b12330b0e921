"""An event's page. Every name and message is escaped, and the page may run no script."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from detector.events import Event, iso_time
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.drawings import draw_step, draw_traces
from pdc_plugin.system.files import replacing
from pdc_plugin.text import safe

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1b222a; max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin-top: 2rem } img { width: 100% }
table { border-collapse: collapse; width: 100% } th { text-align: left; color: #56616d; font-weight: 600 }
td, th { padding: .3rem .8rem .3rem 0; border-bottom: 1px solid #dde2e7; vertical-align: top }
</style>"""
_AFTER_FAULT = """<p>A fault also disturbs the machines, which shifts the measured step, most of all its magnitudes.
The predictions are for the line alone. The decision allowed for that shift.</p>"""


def write_page(
    folder: Path, stem: str, reports: Sequence[Event], context: Sequence[Event], curves: Curves | None
) -> Path:
    """`reports` are the event's own, in order. `context` are those of the disturbance that it explains."""
    first = reports[0]
    best = next((each for each in reversed(reports) if each.state != "cleared"), first)
    headline = next((each for each in reversed(reports) if each.kind == first.kind and each.state != "cleared"), first)
    headline = headline if first.type == "line_outage" else best
    state = "cleared" if reports[-1].state == "cleared" else "still open"
    origin = f" in {first.recording}" if first.recording else ""
    timeline = [
        (f"{(each.frame_time - first.event_time).total_seconds():+.3f} s", f"{each.type} {each.state}", each.message)
        for each in sorted([*context, *reports], key=lambda each: each.frame_time)
    ]
    parts = [
        _HEAD,
        f"<title>{_text(first.id)}</title><h1>{_text(headline.message)}</h1>",
        f"<p>Onset {iso_time(first.event_time)}{_text(origin)}. Event {_text(first.id)}, {state}.</p>",
        _table("Time line", ["from the onset", "report", "message"], timeline),
    ]
    if best.candidates:
        rows = [
            (
                each.label,
                f"{each.probability:.1%}",
                "" if each.flow_mw is None else f"{each.flow_mw:.0f}",
                "cannot be told from another" * each.indistinguishable,
            )
            for each in best.candidates
        ]
        parts.append(_table("Candidates", ["line", "probability", "flow, MW", ""], rows))
    if best.measured:
        parts += ["<h2>The step, measured and predicted</h2>", draw_step(best)]
        if first.kind == "trip_after_fault":
            parts.append(_AFTER_FAULT)
    if best.statistics:
        parts.append(
            _table(
                "Statistics",
                ["method", "peak", "threshold"],
                [(name, f"{a:,.1f}", f"{b:,.1f}") for name, a, b in best.statistics],
            )
        )
    if curves:
        parts += ["<h2>Around the event</h2>", draw_traces(curves, first)]
    path = folder / (re.sub(r"^\.|[^\w.-]", "_", stem)[-150:] + ".html")
    with replacing(path) as partial:
        partial.write_text("\n".join([*parts, "</html>\n"]), encoding="utf-8")
    return path


def _text(value: object) -> str:
    return escape(safe(value))


def _table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{name}</th>" for name in headers)
    body = "".join("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<h2>{title}</h2><table><tr>{head}</tr>{body}</table>"
