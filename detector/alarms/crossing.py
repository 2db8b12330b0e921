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
from detector.events import FEWEST_CANDIDATES, Candidate
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.parameters.policy import Policy
from detector.threads import aside

CHART_SHARE = 0.5  # scales the chart's shares, as its first choice is right half the time at best


class Crossings:
    """Alone, the chart raises an outage. Beside the step test it raises a disturbance, if no step explains it."""

    def __init__(
        self,
        chart: Chart | AreaCharts,
        equipment: Equipment,
        alarms: Alarms,
        disturbances: Disturbances,
        policy: Policy,
        alone: bool,
    ) -> None:
        self.chart = chart
        self._equipment = equipment
        self._alarms = alarms
        self._disturbances = disturbances
        self._policy = policy
        self._alone = alone
        self._aside = not alone and chart.is_large
        self._measuring: Future[None] | None = None
        self._blocked_until_s = -math.inf
        self._waiting: tuple[float, float, dict[str, Any]] | None = None

    def block(self, time_s: float, grid_moved: bool = True) -> None:
        """From now until the swings of an event have died down, or a bad reading has passed."""
        length_s = self._policy.chart_blocked_s if grid_moved else self._policy.hold_s
        self._blocked_until_s = max(self._blocked_until_s, time_s + length_s)
        self._waiting = None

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
        if -math.inf < self._blocked_until_s < time_s:  # the sums start again from zero
            self._blocked_until_s = -math.inf
            chart.reset()
        crossed = chart.accumulate(learn=not deciding)
        if crossed and time_s > self._blocked_until_s and self._waiting is None and (ranked := self._ranked()):
            statistics = (("chart", round(chart.statistic, 2), round(chart.threshold, 2)),)
            self._waiting = time_s, chart.onset_s, {"candidates": tuple(ranked.values()), "statistics": statistics}
            if self._alone:
                for branch in chart.ranking(1)[0][0]:
                    own = (ranked[branch], *(each for other, each in ranked.items() if other != branch))
                    fields = {
                        "candidates": own,
                        "message": sentences.outage_sentence(own, self._policy),
                        "statistics": statistics,
                    }
                    self._alarms.crossed(Element.of(branch), chart.onset_s, **fields)
                self.block(time_s)
        elif crossed and self._blocked_until_s > time_s and time_s - chart.onset_s > self._policy.hold_s:
            chart.reset()  # a blocked chart's sums have been on show for a moment
        if self._waiting is not None and not deciding and time_s - self._waiting[0] > self._policy.step_wait_s:
            _, onset_s, fields = self._waiting
            message = "The angles move more than usual, with no step to say why."
            self._disturbances.notice(onset_s, kind="chart", message=message, **fields)
            self.block(time_s)

    def _ranked(self) -> dict[int, Candidate]:
        found: dict[int, Candidate] = {}
        for branches, share in self.chart.ranking(FEWEST_CANDIDATES):
            for branch in branches:
                found.setdefault(branch, describe.candidate(self._equipment, Element.of(branch), CHART_SHARE * share))
        return found
