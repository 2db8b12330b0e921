"""What becomes of the chart's crossings."""

import math
from concurrent.futures import Future
from functools import partial
from typing import Any

from detector import sentences
from detector.alarms import describe
from detector.alarms.disturbances import Disturbances
from detector.alarms.outages import Alarms
from detector.arrays import Complexes
from detector.chart import Chart
from detector.chart.areas import AreaCharts
from detector.events import Candidate
from detector.grid import Grid
from detector.grid.elements import Element
from detector.parameters import AlarmTiming, ChartTuning, Ranking
from detector.threads import aside


class Crossings:
    """Alone, the chart raises an outage. Beside the step test it raises a disturbance, if no step explains it."""

    def __init__(
        self, chart: Chart | AreaCharts, grid: Grid, alarms: Alarms, disturbances: Disturbances, alone: bool
    ) -> None:
        self.chart = chart
        self._grid, self._alarms, self._disturbances, self._alone = grid, alarms, disturbances, alone
        self._aside = not alone and chart.buses > ChartTuning.aside_buses
        self._measuring: Future[None] | None = None
        self._blocked_until_s = -math.inf
        self._waiting: tuple[float, float, dict[str, Any]] | None = None

    def block(self, until_s: float) -> None:
        self._blocked_until_s, self._waiting = max(self._blocked_until_s, until_s), None

    def begin(self, time_s: float, volts: Complexes) -> None:
        """Gives the chart its frame. `update` must follow."""
        if self._aside:
            self._measuring = aside(partial(self.chart.measure, time_s, volts))
        else:
            self.chart.measure(time_s, volts)

    def update(self, time_s: float, deciding: bool) -> None:
        if self._measuring is not None:
            self._measuring.result()
        chart = self.chart
        crossed = chart.accumulate(learn=not deciding)
        if crossed and time_s > self._blocked_until_s and self._waiting is None and (ranked := self._ranked()):
            statistics = (("chart", round(chart.statistic, 2), round(chart.threshold, 2)),)
            self._waiting = time_s, chart.onset_s, {"candidates": tuple(ranked.values()), "statistics": statistics}
            if self._alone:
                for branch in chart.ranking(1)[0][0]:
                    own = (ranked[branch], *(each for other, each in ranked.items() if other != branch))
                    fields = {"candidates": own, "message": sentences.outage_sentence(own), "statistics": statistics}
                    self._alarms.crossed(Element.of(branch), chart.onset_s, **fields)
                self.block(time_s + AlarmTiming.chart_blocked_s)
        elif self._blocked_until_s > time_s and chart.statistic > 0:
            # The sums stay on show for a moment, and start again from zero.
            shown = crossed and time_s - chart.onset_s > AlarmTiming.chart_shown_s
            if shown or self._blocked_until_s - time_s < AlarmTiming.chart_reset_s:
                chart.reset()
        if self._waiting is not None and not deciding and time_s - self._waiting[0] > AlarmTiming.chart_wait_s:
            _, onset_s, fields = self._waiting
            message = "The angles move more than usual, with no step to say why."
            self._disturbances.notice(onset_s, kind="chart", message=message, **fields)
            self.block(time_s + AlarmTiming.chart_blocked_s)

    def _ranked(self) -> dict[int, Candidate]:
        found: dict[int, Candidate] = {}
        for branches, share in self.chart.ranking(Ranking.fewest):
            for branch in branches:
                found.setdefault(branch, describe.candidate(self._grid, branch, Ranking.chart_share * share))
        return found
