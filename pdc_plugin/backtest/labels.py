"""What an outage log, and operators' corrections in a journal, say of an archive's events."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from detector import Candidate
from detector.learning.sightings import Label, Line
from pdc_plugin.backtest.learning_plan import DataTime, TimedLabel
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.verdicts import resolved, windows_of
from pdc_plugin.errors import InputError
from pdc_plugin.journal.query import Selection, read_journal

SAME_ONSET_S = 1.0  # a live run and a replay put an alarm's onset no further apart


def logged_labels(setup: Setup, logged: Sequence[Logged], slack_s: float, data: DataTime) -> list[TimedLabel]:
    """Of the rows that are from a time with data, and whose line the model has."""
    labels = []
    for row in sorted(logged, key=lambda each: each.times_s):
        windows = [each for each in windows_of(row, slack_s) if data.has_frames(*each)]
        if windows and (named := resolved(setup.model_at(row.times_s[0]), row, slack_s).named):
            labels += [TimedLabel(*each, Label(opened=_lines(named))) for each in windows]
    return labels


def corrections(setup: Setup, journal: Path, data: DataTime) -> list[TimedLabel]:
    """One for each alarm that was marked wrong. The last line that was given in its place counts."""
    named: dict[str, tuple[Line, ...]] = {}
    labels: dict[str, TimedLabel] = {}
    for event in (entry.event for entry in read_journal(journal, Selection(types=("line_outage",)))):
        onset_s = event.event_time.timestamp()
        window = onset_s - SAME_ONSET_S, onset_s + SAME_ONSET_S
        if not event.candidates or not data.has_frames(*window):
            continue
        best = _lines(event.candidates[0])
        if event.action and event.action.name == "wrong":
            earlier = labels[event.id].label.not_opened if event.id in labels else ()
            right = _typed(setup, onset_s, event.action.line) if event.action.line else ()
            wrong = tuple(line for line in (*earlier, *named.get(event.id, best)) if line not in right)
            labels[event.id] = TimedLabel(*window, Label(right, wrong))
        named[event.id] = best
    return list(labels.values())


def _typed(setup: Setup, time_s: float, label: str) -> tuple[Line, ...]:
    finder = setup.model_at(time_s).finder
    with suppress(InputError):  # the model no longer has it
        return _lines(finder.described(finder.typed(label)))
    return ()


def _lines(candidate: Candidate) -> tuple[Line, ...]:
    return tuple((each.from_bus, each.to_bus, each.circuit) for each in candidate.branches)
