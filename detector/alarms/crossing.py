"""What becomes of the chart's crossings."""

import math
from typing import Any

from detector import describe
from detector.alarms import Alarms
from detector.arrays import Complexes
from detector.chart import Chart
from detector.disturbances import Disturbances
from detector.events import Candidate
from detector.grid import Grid

AFTER_EVENT_S = 15.0  # the swings after an event would cross again and again
WAIT_FOR_STEP_S = 0.4


class Crossings:
    """Alone, the chart raises an outage. Beside the step test it raises a disturbance, if no step explains it."""

    def __init__(self, chart: Chart, grid: Grid, alarms: Alarms, disturbances: Disturbances, alone: bool) -> None:
        self.chart = chart
        self._grid, self._alarms, self._disturbances, self._alone = grid, alarms, disturbances, alone
        self._hushed_until_s = -math.inf
        self._waiting: tuple[float, float, dict[str, Any]] | None = None

    def hush(self, until_s: float) -> None:
        self._hushed_until_s, self._waiting = max(self._hushed_until_s, until_s), None

    def update(self, time_s: float, volts: Complexes, deciding: bool) -> None:
        chart = self.chart
        crossed = chart.update(time_s, volts, learn=not deciding)
        if crossed and time_s > self._hushed_until_s and self._waiting is None and (ranked := self._ranked()):
            statistics = (("chart", round(chart.statistic, 2), round(chart.threshold, 2)),)
            self._waiting = time_s, chart.onset_s, {"candidates": tuple(ranked.values()), "statistics": statistics}
            if self._alone:
                for branch in chart.ranking(1)[0][0]:
                    own = (ranked[branch], *(each for other, each in ranked.items() if other != branch))
                    fields = {"candidates": own, "message": describe.outage_sentence(own), "statistics": statistics}
                    self._alarms.crossed(branch, chart.onset_s, **fields)
                self.hush(time_s + AFTER_EVENT_S)
        elif self._hushed_until_s > time_s and chart.statistic > 0:
            # The sums stay on show for a moment, and start again from zero.
            shown = crossed and time_s - chart.onset_s > 1.0
            if shown or self._hushed_until_s - time_s < 0.3:
                chart.reset()
        if self._waiting is not None and not deciding and time_s - self._waiting[0] > WAIT_FOR_STEP_S:
            _, onset_s, fields = self._waiting
            message = "The angles move more than usual, with no step to say why."
            self._disturbances.notice(onset_s, kind="chart", message=message, **fields)
            self.hush(time_s + AFTER_EVENT_S)

    def _ranked(self) -> dict[int, Candidate]:
        found: dict[int, Candidate] = {}
        for branches, share in self.chart.ranking(3):
            for branch in branches:
                found.setdefault(branch, describe.candidate(self._grid, branch, share))
        return found
