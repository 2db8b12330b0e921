"""A backtest's folder: the report, its tables as CSV, and a page for each alarm."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from detector import Event
from pdc_plugin.backtest.alarms import Alarm
from pdc_plugin.backtest.figures import Figures, Row
from pdc_plugin.backtest.progress import digest
from pdc_plugin.backtest.running import Outcome
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.span import ALONE
from pdc_plugin.backtest.survey import Bar
from pdc_plugin.backtest.workers import Workers, in_order
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.neighbourhood import neighbourhood
from pdc_plugin.report.templating import TEMPLATES
from pdc_plugin.site.learned import write_learned
from pdc_plugin.system.files import replacing
from pdc_plugin.text import formula_safe, safe

REPORT, PAGES, LEARNED = "report.html", "events", "learned.json"
WORST_PMUS = 10


def write_report(folder: Path, found: Figures, notes: Sequence[str], outcome: Outcome, has_log: bool) -> Path:
    for name in ("outages", "alarms", "levels", "months", "pmus"):
        _write_csv(folder / f"{name}.csv", getattr(found, name))
    _write_csv(folder / "summary.csv", [found.summary | {"passed_over": len(found.summary["passed_over"])}])
    _write_learning(folder, found, outcome)
    troubled = [each for each in found.pmus if each["share_unusable"] or each["jumps"]][:WORST_PMUS]
    with replacing(folder / REPORT) as partial:
        page = TEMPLATES.get_template("backtest.html").render(
            vars(found),
            scored=found.scored,
            left_out=found.left_out,
            worst=troubled,
            notes=notes,
            warnings=outcome.warnings,
            shares_image=_shares_image(found),
            learned=outcome.learned and LEARNED,
            has_log=has_log,
        )
        partial.write_text(page, encoding="utf-8")
    return folder / REPORT


def _write_learning(folder: Path, found: Figures, outcome: Outcome) -> None:
    if found.states:
        _write_csv(folder / "states.csv", [row | {"findings": "; ".join(row["findings"])} for row in found.states])
        _write_csv(folder / "shares.csv", found.shares)
    if outcome.learned:
        write_learned(folder / LEARNED, outcome.learned)


def _shares_image(found: Figures) -> str | None:
    if not found.shares:
        return None
    from pdc_plugin.plotting.shares import draw_shares  # matplotlib is slow to import

    return draw_shares(found.shares, found.states, found.summary["to"])


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    """With a byte-order mark, without which Excel misreads accented names."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerows(rows[:1])
        writer.writerows(
            [formula_safe(safe(cell)) if isinstance(cell, str) else cell for cell in row.values()] for row in rows
        )


def write_pages(
    folder: Path,
    setup: Setup,
    settings: str,
    alarms: Sequence[Alarm],
    events: Sequence[Event],
    curves: Iterable[tuple[str, Curves]],
    workers: Workers,
    bar: Bar,
) -> dict[str, str]:
    """Returns each page's path in the folder, by its alarm's id.

    A page ends with a digest of all that it was drawn from, `settings` among it, and is kept while that is the same.
    """
    disturbances = {each.id: each for each in events if each.type == "disturbance"}
    paths = {each.id: f"{PAGES}/{each.id}-{digest(each.reports)[:6]}.html" for each in alarms}
    by_id = {each.id: each for each in alarms}
    due: list[tuple[Path, str]] = []  # each page that is being drawn, and its ending

    def jobs(advance: Callable[[float], None]) -> Iterator[tuple[Any, ...]]:
        for event_id, drawn in _with_or_without(curves, by_id):
            reports = by_id[event_id].reports
            context = [each for each in [disturbances.get(reports[0].explains or "")] if each]
            case = setup.cases[setup.case_at(reports[0].event_time.timestamp())]
            ending = f"<!-- {digest(settings, case, reports, context, drawn and drawn.to_json())} -->\n"
            page = folder / paths[event_id]
            if page.exists() and page.read_text("utf-8", "replace").endswith(ending):
                advance(1)
            else:
                due.append((page, ending))
                yield setup, reports, context, drawn

    with bar("Drawing the alarms' pages", len(alarms)) as advance:
        for at, text in enumerate(in_order(workers, _draw, jobs(advance))):
            page, ending = due[at]
            with replacing(page) as partial:
                partial.write_text(text + ending, encoding="utf-8")
            advance(1)
    return paths


def _with_or_without(
    curves: Iterable[tuple[str, Curves]], due: Mapping[str, Alarm]
) -> Iterator[tuple[str, Curves | None]]:
    left = dict.fromkeys(due)
    for event_id, drawn in curves if due else ():
        if event_id in left:
            del left[event_id]
            yield event_id, drawn
    yield from left.items()


def _draw(setup: Setup, reports: list[Event], context: list[Event], curves: Curves | None) -> str:
    from pdc_plugin.report.page import render_page  # matplotlib is slow to import

    with ALONE:
        sketch = neighbourhood(setup.model_at(reports[0].event_time.timestamp()), reports[0])
        return render_page(reports, context, curves, sketch)
