"""A backtest from its arguments to its report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from detector import Event
from detector.events import utc
from detector.measurements.phasing import guard
from pdc_plugin.backtest.alarms import alarms_in
from pdc_plugin.backtest.archive import list_archive
from pdc_plugin.backtest.figures import Figures, figures
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.outputs import check_learned_output
from pdc_plugin.backtest.running import Backtest, Outcome
from pdc_plugin.backtest.scoring import score
from pdc_plugin.backtest.setup import Setup, Taught
from pdc_plugin.backtest.survey import Bar
from pdc_plugin.backtest.verdicts import SCORED
from pdc_plugin.backtest.workers import Workers
from pdc_plugin.backtest.writing import LEARNED, PAGES, write_pages, write_report
from pdc_plugin.errors import InputError
from pdc_plugin.site.learned import read_learned
from pdc_plugin.system.logs import get_logger
from pdc_plugin.text import quoted

log = get_logger(__name__)

PROGRESS = ".progress"
ROUNDED_S = 0.5  # a learned file has its time to the second
_TABLES = "summary", "outages", "alarms", "levels", "months", "pmus", "states", "shares"


@dataclass(frozen=True)
class Request:
    paths: Sequence[str]
    folder: Path
    logged: Sequence[Logged] | None = None
    not_recordings: Sequence[Path] = ()  # the user's other files, in case they are in the archive's folder
    slack_s: float = 30.0  # by which a logged time may be off
    span_s: float = 3600.0
    pages: bool = True
    learning: bool = False  # as it goes, from nothing


@dataclass(frozen=True)
class Result:
    events: list[Event]  # every report of an alarm, or of wrong clocks
    figures: Figures
    notes: list[str]
    report: Path
    learned: Path | None


def backtest(setup: Setup, request: Request, workers: Workers, bar: Bar) -> Result:
    folder = request.folder
    written = [folder / PAGES, folder / PROGRESS, *(folder / f"{name}.csv" for name in _TABLES)]
    files, others = list_archive(request.paths, [*written, *request.not_recordings])
    if clash := {each.resolve() for each in written} & {each.resolve() for each in request.not_recordings}:
        raise InputError(
            f"{clash.pop()} would be overwritten by the report's table of that name: give another --output"
        )
    if others:
        log.info("These are not taken for recordings", files=quoted(others))
    if not files:
        raise InputError(f"there is no recording in {quoted(request.paths)}")
    if request.learning:
        _check_learning(setup, folder)
    elif learned := setup.site.grid.learned:
        setup = replace(setup, taught=Taught.of(read_learned(learned)))
    folder.mkdir(parents=True, exist_ok=True)
    run = Backtest(setup, files, request.span_s, folder / PROGRESS, workers, bar)
    outcome = run.run_learning(request.logged or (), request.slack_s) if request.learning else run.run()
    alarms = alarms_in(outcome.events)
    found = score(setup.for_spans(), request.logged or (), alarms, outcome.events, outcome.quality, request.slack_s)
    miswired = [each for each in outcome.events if each.kind == guard.KIND and each.state != "cleared"]
    notes = list(dict.fromkeys(each.message for each in miswired))
    if found.shift_s:
        side = "later" if found.shift_s > 0 else "earlier"
        notes.append(
            f"More of the log would match if its times were {abs(found.shift_s) / 3600:g} h {side}. "
            "Check --timezone and --log-timezone."
        )
    elif found.verdicts and all(each.result not in SCORED for each in found.verdicts):
        first, last = (utc(found.verdicts[at].logged.times_s[0]) for at in (0, -1))
        notes.append(
            f"No row of the log is from a time with data: they are from {first:%Y-%m-%d %H:%M} to "
            f"{last:%Y-%m-%d %H:%M} UTC. Check --log-timezone and --date-order."
        )
    notes += _on_learning(request, outcome) if request.learning else _on_learned_file(setup, outcome.quality.data[0][0])
    for note in notes:
        log.warning(note)
    pages = {}
    if request.pages:
        pages = write_pages(folder, setup.for_spans(), run.settings, alarms, outcome.events, run.curves(), workers, bar)
    names = [entry.sensor.name for entry in setup.for_spans().model_at(0.0).mapping.voltages]
    tables = figures(outcome, found, alarms, names, pages)
    report = write_report(folder, tables, notes, outcome, request.logged is not None)
    events = [each for each in outcome.events if each.type != "disturbance" and each.kind != guard.KIND]
    return Result(events, tables, notes, report, folder / LEARNED if outcome.learned else None)


def _check_learning(setup: Setup, folder: Path) -> None:
    if setup.site.detector.method == "chart":
        raise InputError('--learn needs the step test, and the site file has method = "chart"')
    check_learned_output(folder / LEARNED, setup.site)


def _on_learning(request: Request, outcome: Outcome) -> list[str]:
    if outcome.learned is None:
        return ["Nothing could be learned: the archive has no event, and no quiet seconds that fit the model."]
    return ["The share named is plotted only against an outage log: give --log."] if request.logged is None else []


def _on_learned_file(setup: Setup, first_s: float) -> list[str]:
    """`first_s` is the time of the first frame that is scored."""
    if (path := setup.site.grid.learned) is None:
        return []
    learned = setup.taught.learned
    notes = replace(setup.for_spans().model_at(first_s), site=setup.site, learned=learned).learned_warnings()
    if learned.time_s > first_s + ROUNDED_S:
        notes.append(
            f"{path} was learned from frames up to {utc(learned.time_s):%Y-%m-%d %H:%M:%S} UTC, so it may have seen "
            "these outages, and the results may be too good. Give a later --since, or --learn."
        )
    return notes
