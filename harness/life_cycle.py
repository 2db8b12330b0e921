"""Random openings, closings, gaps, restarts, reloads and breaker reports, and what the detector then holds open."""

import json
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from detector import Detector, Event
from detector.grid import Grid, radial_branches, solve
from detector.parameters import Ranking
from detector.planning import coverage
from harness.grids import renumbered
from harness.quiet_day import events_of
from pdc_plugin import demo
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.today import lines
from pdc_plugin.study.trials import FAULT_S, OTHERS, USUAL_ERRORS

SETTLE_S = 16.0  # of data after each turn, before the detector is asked
MOST_OPEN = 2
LOWEST_PU, WIDEST_RAD = 0.93, 0.7  # no operator leaves a grid weaker than this
SWITCHINGS = ("open", "open", "fault", "close", "close", "close", "other", "none")
MISHAPS = ("none", "gap", "restart", "reload", "gap after", "restart after")


@dataclass
class Life:
    turns: Counter = field(default_factory=Counter)
    # A sentence for each turn after which the property did not hold: with no word of that, or with a warning.
    wrong: list[str] = field(default_factory=list)
    doubted: list[str] = field(default_factory=list)


class Watch:
    """The grid, the detector, and the reports that a receiver would hold open. Branches go by position."""

    def __init__(self, seed: int, grid: Grid, buses: tuple[int, ...], currents=()) -> None:
        self.rng, self.truth, self.buses, self.currents = np.random.default_rng(seed), grid, buses, currents
        self.simulator = Simulator(grid, buses, currents=currents, errors=USUAL_ERRORS, seed=seed, start_s=0.0)
        self.open: set[int] = set()
        self.held: dict[str, int] = {}  # by id, the line that each open report names
        self.said: list[tuple[Event, int]] = []  # each report of an alarm, and its line
        self.warned: set[int] = set()  # the lines that may have opened or closed unseen, as the last turn was told
        self.detector = self._detector(grid)

    def _detector(self, grid: Grid) -> Detector:
        number = dict(zip(self.truth.buses.number.tolist(), grid.buses.number.tolist(), strict=True))
        sensors = [replace(each, bus=number[each.bus]) for each in self.simulator.sensors]
        currents = [replace(each, bus=number[each.bus], to_bus=number[each.to_bus]) for each in self.currents]
        return Detector(grid, sensors, currents=currents)

    def run(self, seconds: float) -> None:
        frames, grid = self.simulator.run(seconds), self.detector.grid
        for event in self.detector.process(frames.time_s, frames.volts, frames.currents if self.currents else None):
            if "may have closed unseen" in event.message or "may have opened between" in event.message:
                self.warned |= {grid.find_branch(c.from_bus, c.to_bus, c.circuit) for c in event.candidates[:3]}
            if event.type == "line_outage" or event.kind == "open_in_field":
                assert (event.id in self.held) == (event.state != "raised"), event
                best = event.candidates[0]
                if event.state == "cleared":
                    branch = self.held.pop(event.id)
                else:
                    branch = self.held[event.id] = grid.find_branch(best.from_bus, best.to_bus, best.circuit)
                self.said += [(event, branch)] * (event.type == "line_outage")

    def restart(self) -> None:
        """As the monitor does, it ends every report but the alarms."""
        state, alarms = json.loads(json.dumps(self.detector.snapshot())), self.detector.status().alarms
        self.held = {each.id: self.held[each.id] for each in alarms}
        self.detector = self._detector(renumbered(self.truth, self.rng))
        self.detector.restore(state)

    def reload(self) -> None:
        while self.detector.deciding:
            self.run(0.1)
        previous, self.detector = self.detector, self._detector(renumbered(self.truth, self.rng))
        self.detector.inherit(previous)

    def without(self, branches: set[int]) -> Grid:
        return self.truth.with_service(~np.isin(np.arange(len(self.truth.branches)), list(branches)))

    def is_located(self, branch: int, others: set[int]) -> bool:
        return branch in _located(self.truth, self.buses, tuple(self.currents), frozenset(others - {branch}))

    def is_fair(self, switching: set[int]) -> bool:
        """Whether the grid stands it, and `coverage` locates each of these lines with the others open."""
        try:
            volts = solve(self.without(switching)).buses.voltage_pu
        except ValueError:
            return False
        strong = np.abs(volts).min() > LOWEST_PU and np.ptp(np.angle(volts)) < WIDEST_RAD
        return strong and all(self.is_located(each, switching) for each in switching)

    def switch(self, kind: str, at_s: float) -> int | None:
        """Schedules a switching, and returns its line."""
        if kind == "other":
            for event in events_of(self.truth, self.buses, str(self.rng.choice(OTHERS)), at_s, self.rng):
                self.simulator.schedule(event)
        elif kind == "close":
            self.open.remove(branch := int(self.rng.choice(sorted(self.open))))
            self.simulator.schedule(Close(at_s, branch))
            return branch
        elif kind != "none":
            now = self.without(self.open)
            for branch in self.rng.permutation(np.flatnonzero(lines(now) & ~radial_branches(now))).tolist():
                if branch not in self.open and self.is_fair(self.open | {branch}):
                    self.open.add(branch)
                    self.simulator.schedule(Trip(at_s, branch, FAULT_S * (kind == "fault")))
                    return branch
        return None

    def faults(self, before: set[int], excused: set[int]) -> list[str]:
        """Of the last turn, ahead of which the lines `before` were open."""
        held, sure = list(self.held.values()), Ranking.sure
        found = {
            "is not reported": self.open - set(held) - excused,
            "is reported, and closed": set(held) - self.open - excused,
            "is reported twice": {branch for branch in held if held.count(branch) > 1},
            "was cleared while open": {b for e, b in self.said if e.state == "cleared"} & before & self.open,
            "was surely named": {b for e, b in self.said if e.candidates[0].probability >= sure} - before - self.open,
        }
        return [f"{self.truth.branch_name(b).label} {words}" for words, some in found.items() for b in sorted(some)]

    def turn(self) -> str:
        rng = self.rng
        possible = [
            k
            for k in SWITCHINGS
            if (k != "close" or self.open) and (k not in ("open", "fault") or len(self.open) < MOST_OPEN)
        ]
        kind, mishap, told = str(rng.choice(possible)), str(rng.choice(MISHAPS)), rng.random() < 0.2
        away_s = rng.choice([3.0, 10.0, 40.0, 100.0])
        during = mishap in ("gap", "restart")
        branch = self.switch(kind, self.simulator.now_s + (rng.uniform(0.1, away_s - 0.1) if during else 0.5))
        if not during:
            self.run(rng.uniform(0.6, 3.0))
        if mishap == "reload":
            self.reload()
        elif mishap != "none":
            self.simulator.run(away_s)
            if mishap.startswith("restart"):
                self.restart()
        self.run(rng.uniform(0.5, 8.0))
        if told and branch is not None:
            self.detector.set_branch_status(branch, branch not in self.open)
        self.run(SETTLE_S)
        line = "" if branch is None else self.truth.branch_name(branch).label
        return f"{kind} {line}, {mishap} ({away_s:g} s){', told' * bool(told)}"


@cache
def _located(grid: Grid, buses: tuple[int, ...], currents: tuple, out: frozenset[int]) -> set[int]:
    now = solve(grid.with_service(~np.isin(np.arange(len(grid.branches)), list(out))))
    return {each.branch for each in coverage(now, buses, currents=currents) if each.verdict == "located"}


def life(seed: int, turns: int, currents=()) -> Life:
    """It ends at the first turn that goes wrong, as the later ones would count the same fault again."""
    watch, found = Watch(seed, demo.new_england(), demo.PMU_BUSES, currents), Life()
    watch.run(6)
    for turn in range(turns):
        before, watch.said, watch.warned = set(watch.open), [], set()
        what = watch.turn()
        if watch.simulator.lost_generators:  # the grid is no longer the one whose coverage was asked for
            break
        found.turns[what.split()[0]] += 1
        if faults := watch.faults(before, set()):
            sentence = f"seed {seed}, turn {turn}: after {what}, {', '.join(faults)}"
            (found.wrong if watch.faults(before, watch.warned) else found.doubted).append(sentence)
            break
    return found
