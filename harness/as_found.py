"""A stretch of an ordinary day, in which the only outages are lines that go out for maintenance and come back."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from detector import Detector, Event
from detector.grid import Grid, radial_branches
from harness import quiet_day
from pdc_plugin.simulator import Close, Day, Open, Oscillation, draw_day
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.simulator.today import lines
from pdc_plugin.study.day_trials import arc_furnace, either_end, feeder_fault
from pdc_plugin.study.losses import outage_of
from pdc_plugin.study.outcomes import DayOutcome
from pdc_plugin.study.scoring import Truth, score

KINDS = ("maintenance", "feeder_fault", "furnace", "return", *quiet_day.KINDS)
BETWEEN_ENDS_S = (0.5, 15.0)
OSCILLATION_SHARE = (0.02, 0.1)  # of a plant's output


def stretch(grid: Grid, seed: int, length_s: float, apart_s: float = quiet_day.APART_S) -> list[DayOutcome]:
    """An outcome for each event. The detector has `grid`, the planning case, and is told of no switching."""
    day = draw_day(grid, seed)
    simulator, diary = day.simulator(), Diary(day, np.random.default_rng(seed))
    detector = Detector(grid, day.sensors, currents=day.currents)
    raised_in: dict[str, int] = {}
    reports: dict[int, list[Event]] = defaultdict(list)  # by the turn in which their event was raised
    for turn in range(round(length_s / apart_s)):
        for event in diary.next_events(KINDS[turn % len(KINDS)], turn * apart_s + 5):
            simulator.schedule(event)
        frames = simulator.run(apart_s)
        for report in detector.process(frames.time_s, frames.volts, frames.currents):
            reports[raised_in.setdefault(report.id, turn)].append(report)
    return [
        replace(outcome, day=seed)
        for turn, truth in enumerate(diary.truths)
        for outcome in score(reports[turn], truth, turn)
    ]


class Diary:
    """Draws each turn's events, and keeps its truth."""

    def __init__(self, day: Day, rng: np.random.Generator) -> None:
        self.truths: list[Truth] = []
        self._day, self._grid, self._rng = day, day.truth, rng
        self._out: dict[int, int | None] = dict.fromkeys(day.maintenance)  # by branch, the turn in which it went out

    def next_events(self, kind: str, from_s: float) -> list:
        grid, rng, at_s = self._grid, self._rng, from_s + self._rng.random()
        names = map(grid.branch_name, self._out)
        self.truths.append(Truth(kind, START_S + at_s, (), [(name.from_bus, name.to_bus) for name in names]))
        if kind == "maintenance":
            return [self._take_out(at_s)]
        if kind == "return":
            return [self._bring_back(at_s)]
        if kind == "feeder_fault":
            return [feeder_fault(grid, at_s, rng)]
        if kind == "furnace":
            return [replace(arc_furnace(grid, at_s, rng), duration_s=rng.uniform(10, 20))]
        if kind == "oscillation":
            units = grid.generators
            unit = rng.choice(np.flatnonzero(units.in_service & ~units.is_inverter & (units.power_pu.real > 0)))
            mw = rng.uniform(*OSCILLATION_SHARE) * units.power_pu[unit].real * grid.base_mva
            return [Oscillation(at_s, int(grid.buses.number[units.bus[unit]]), 8, rng.uniform(0.2, 2), mw)]
        return quiet_day.events_of(grid, self._day.buses, kind, at_s, rng)

    def _take_out(self, at_s: float) -> Open:
        in_service = self._day.model.branches.in_service.copy()
        in_service[list(self._out)] = False
        now = self._grid.with_service(in_service)
        branch = int(
            self._rng.choice(np.flatnonzero(lines(now) & ~radial_branches(now) & (self._day.equipment.alone == 1)))
        )
        lag_s, self._out[branch] = self._rng.uniform(*BETWEEN_ENDS_S), len(self.truths) - 1
        self.truths[-1] = replace(self.truths[-1], outages=[outage_of(self._day, branch, at_s, at_s + lag_s)])
        return Open(at_s, branch, either_end(self._day.equipment, branch, self._rng), lag_s)

    def _bring_back(self, at_s: float) -> Close:
        branch = int(self._rng.choice(list(self._out)))
        self.truths[-1] = replace(self.truths[-1], place=self._grid.branch_name(branch).label)
        if (turn := self._out.pop(branch)) is not None:
            ended = replace(self.truths[turn].outages[0], returned_s=START_S + at_s)
            self.truths[turn] = replace(self.truths[turn], outages=[ended])
        first = either_end(self._day.equipment, branch, self._rng)
        return Close(at_s, branch, first, self._rng.uniform(*BETWEEN_ENDS_S))
