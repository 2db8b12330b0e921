"""Sorts recordings into time lines. Within one, a frame that several files have is read once."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from detector.parameters import SHIPPED
from pdc_plugin.analysis.batch import evidence_state
from pdc_plugin.backtest.archive import NEAR_S, Part
from pdc_plugin.backtest.learning_plan import DataTime
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.span import Handover
from pdc_plugin.backtest.stage import data_time, first_minute
from pdc_plugin.backtest.survey import in_time_order
from pdc_plugin.backtest.timeline import BLOCK_S
from pdc_plugin.backtest.workers import Workers
from pdc_plugin.errors import InputError
from pdc_plugin.journal.evidence import STATE_FILE
from pdc_plugin.learn.overlaps import compared
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


@dataclass(frozen=True)
class TimeLine:
    parts: Sequence[Part]  # in order of their first frames
    data: DataTime

    @classmethod
    def of(cls, setup: Setup, parts: Sequence[Part]) -> "TimeLine":
        return cls(parts, data_time(setup, parts))

    def start(self, setup: Setup) -> Handover:
        """An alarm's evidence begins with the lines open that the monitor then had open."""
        time_s, first = first_minute(setup, self.parts), self.parts[0]
        if not _is_evidence(first) or first.first_s < setup.since_s:
            return Handover(time_s)
        try:
            state = evidence_state(Path(first.file.name).with_name(STATE_FILE))
            Pipeline(setup.model_at(first.first_s), lambda _: None).restore(state)
        except InputError as error:
            log.warning("The evidence is used without its saved state", recording=first.file.name, reason=str(error))
            return Handover(time_s)
        return Handover(time_s, state, after_gap=True)


def time_lines(setup: Setup, parts: Sequence[Part], workers: Workers) -> list[TimeLine]:
    """In order of their first frames, as `parts` are."""
    pieces = (piece for run in _runs(setup, parts, workers) for piece in _between_gaps(run))
    lines = (TimeLine.of(setup, each) for each in sorted(pieces, key=lambda each: each[0].first_s))
    return [each for each in lines if each.data.total_s]


def _runs(setup: Setup, parts: Sequence[Part], workers: Workers) -> list[list[Part]]:
    """No two parts of a run disagree. Each joins a copy of its frames, or else the part before it by name."""
    copies, rivals = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for one, other, agree in compared(setup, parts, workers):
        (copies if agree else rivals)[one].append(other)
        (copies if agree else rivals)[other].append(one)
    runs = defaultdict[int, list[Part]](list)
    run_of: dict[int, int] = {}
    last = 0
    for at in sorted(range(len(parts)), key=lambda each: (parts[each].file, parts[each].skipped)):
        barred = {run_of.get(each) for each in rivals[at]}
        with_copy = (run_of[each] for each in copies[at] if each in run_of)
        last = run_of[at] = next(each for each in (*with_copy, last, *range(len(runs) + 1)) if each not in barred)
        runs[last].append(parts[at])
    return [in_time_order(each) for each in runs.values()]


def _between_gaps(parts: Sequence[Part]) -> Iterator[list[Part]]:
    """A long gap ends a time line. So does any gap before evidence, or after too few frames to hand over from."""
    piece, last_s = list[Part](), -math.inf
    for part in parts:
        if piece and (gap_s := part.first_s - last_s) > NEAR_S:
            is_short = last_s - piece[0].first_s < 2 * BLOCK_S
            if is_short or gap_s > SHIPPED.staleness.news_s or _is_evidence(part):
                yield piece
                piece = []
        piece.append(part)
        last_s = max(last_s, part.last_s)
    yield piece


def _is_evidence(part: Part) -> bool:
    return Path(part.file.name).with_name(STATE_FILE).is_file()
