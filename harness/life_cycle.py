"""Random switching, gaps, kills, reloads, and wrong models and statuses, and what the monitor then holds open."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from detector import Candidate, Event
from detector.grid import Grid, radial_branches, solve
from detector.parameters import SHIPPED
from detector.planning.coverage import Survey
from harness.control_room import BAY, ControlRoom
from harness.grids import renumbered
from harness.quiet_day import events_of
from pdc_plugin import demo
from pdc_plugin.orders import BreakerOrder, Order
from pdc_plugin.simulator import Close, Simulator, Trip
from pdc_plugin.simulator.simulator import START_S
from pdc_plugin.simulator.today import lines
from pdc_plugin.study.scoring import branches_in, is_right
from pdc_plugin.study.trials import FAULT_S, OTHERS, USUAL_ERRORS

SETTLE_S = 16.0  # of data after each turn, before the detector is asked
WATCHED_S = 60.0  # before the first turn. Until then a wrong status may be true of a line that was open at the start
MOST_OPEN = 2
LOWEST_PU, WIDEST_RAD = 0.93, 0.7  # no operator leaves a grid weaker than this
SWITCHINGS = ("open", "open", "fault", "close", "close", "close", "other", "none", "bay")
MISHAPS = ("none", "gap", "restart", "reload", "gap after", "restart after")
# What is said after the switching: the truth by the API or the table, or something of a line that is in service.
WORDS = ("nothing", "nothing", "nothing", "told", "row", "wrongly told", "wrong row", "future row", "due row")
BAYS = 4  # lines whose breakers are mapped
WRONG_MODELS = 0.4  # the share of models that have a line out which is in service
FAVOURED = 0.4  # the share of openings that go to a line with a bay, a row or a wrong status in the model
KILLED = 0.3  # the share of answers that a kill follows at once
YEAR_S = 365 * 86_400


@dataclass
class Life:
    turns: Counter = field(default_factory=Counter)
    # A sentence for each turn after which the property did not hold: with no word of that, or with a warning.
    wrong: list[str] = field(default_factory=list)
    doubted: list[str] = field(default_factory=list)


class Watch:
    """The grid, the monitor, and the reports that a receiver would hold open. Branches go by position."""

    def __init__(self, seed: int, folder: Path, grid: Grid, buses: tuple[int, ...], currents=()) -> None:
        self.rng, self.truth, self.buses, self.currents = np.random.default_rng(seed), grid, buses, currents
        self.simulator = Simulator(grid, buses, currents=currents, errors=USUAL_ERRORS, seed=seed)
        self.open: set[int] = set()
        self.held: dict[str, int] = {}  # by id, the line that each open report names
        self.found_closed: dict[str, int] = {}  # the same for the reports of lines in service
        self.said: list[tuple[Event, int]] = []  # each report of an alarm, and its line
        self.warned: set[int] = set()  # the lines that may have opened or closed unseen, as the last turn was told
        self.acknowledged: dict[str, int] = {}  # by id, the line that each such alarm then named
        fair = [each for each in self._meshed_lines(set()) if self.is_fair({each})]
        self.bays = {branch: bool(self.rng.random() < 0.5) for branch in fair[:BAYS]}
        self.spare_open = np.zeros((BAYS, 2, BAY), np.bool_)  # the breakers that are open though their line is not
        self.contacts = [(-np.inf, ~self.spare_open)]  # from each time on
        self.out_in_model = fair[BAYS]
        self.room = ControlRoom(folder, grid, buses, currents, self.bays, self._hear)
        self.room.start(self._model(), None)

    def _model(self) -> Grid:
        """A model that has a line out while it is open would make that no news."""
        wrong = self.rng.random() < WRONG_MODELS and self.out_in_model not in self.open
        return renumbered(_solved_without(self.truth, frozenset([self.out_in_model] * wrong)), self.rng)

    def _branch(self, event: Event) -> int:
        """Of its best candidate's branches: one that was lost if the candidate is right, and otherwise a live one."""
        named, lost = branches_in(self.room.grid, event.candidates[0]), {*self.open, self.held.get(event.id)}
        return min(named & lost if is_right(named, lost) else named - lost)

    def _warn(self, candidates: tuple[Candidate, ...]) -> None:
        self.warned.update(*(branches_in(self.room.grid, each) for each in candidates))

    def _hear(self, events: list[Event]) -> None:
        for event in events:
            if "may have closed unseen" in event.message or "may have opened between" in event.message:
                self._warn(event.candidates[:3])
            elif event.kind in ("line", "fault") and event.state != "cleared":  # "A line may have opened"
                self._warn(event.candidates[:1])
            if event.type == "line_outage" or event.kind in ("open_in_field", "closed_in_field"):
                held = self.found_closed if event.kind == "closed_in_field" else self.held
                assert (event.id in held) == (event.state != "raised"), event
                if event.state == "cleared":
                    branch = held.pop(event.id)
                else:
                    branch = held[event.id] = self._branch(event)
                if event.state == "raised":
                    self.warned.discard(branch)
                self.said += [(event, branch)] * (event.type == "line_outage")

    def run(self, seconds: float) -> None:
        frames = self.simulator.run(seconds)
        times_s, states = zip(*self.contacts, strict=True)
        closed = np.array(states)[np.searchsorted(times_s, frames.time_s - START_S, "right") - 1]
        self.room.detect(frames.time_s, np.hstack([frames.volts, frames.currents]), closed)

    def restart(self, away_s: float) -> None:
        """As the monitor does, it ends every report but the alarms."""
        state, alarms = self.room.saved_state(), self.room.pipeline.detector.status().alarms
        self.held, self.found_closed = {each.id: self.held[each.id] for each in alarms}, {}
        self.simulator.run(away_s)
        self.room.start(self._model(), state)

    def reload(self) -> None:
        while self.room.pipeline.detector.deciding:
            self.run(0.1)
        self.room.reload(self._model())

    def without(self, branches: set[int]) -> Grid:
        return self.truth.with_service(~np.isin(np.arange(len(self.truth.branches)), list(branches)))

    def is_located(self, branch: int, others: set[int]) -> bool:
        return _is_located(branch, self.truth, self.buses, tuple(self.currents), frozenset(others - {branch}))

    def is_fair(self, switching: set[int]) -> bool:
        """Whether the grid stands it, and `coverage` locates each of these lines with the others open."""
        try:
            volts = solve(self.without(switching)).buses.voltage_pu
        except ValueError:
            return False
        strong = np.abs(volts).min() > LOWEST_PU and np.ptp(np.angle(volts)) < WIDEST_RAD
        return strong and all(self.is_located(each, switching) for each in switching)

    def _meshed_lines(self, out: set[int]) -> list[int]:
        now = self.without(out)
        return self.rng.permutation(np.flatnonzero(lines(now) & ~radial_branches(now))).tolist()

    def _fair_line(self, favoured=()) -> int | None:
        """One that is in service, and that the monitor would locate if it opened."""
        closed = sorted(self._meshed_lines(self.open), key=lambda each: each not in favoured)
        return next((each for each in closed if self.is_fair(self.open | {each})), None)

    def switch(self, kind: str, at_s: float) -> int | None:
        """Schedules a switching, and returns its line."""
        branch = None
        if kind == "other":
            for event in events_of(self.truth, self.buses, str(self.rng.choice(OTHERS)), at_s, self.rng):
                self.simulator.schedule(event)
        elif kind == "bay":
            bay, end, breaker = self.rng.integers(self.spare_open.shape)
            self.spare_open[bay, end] = (np.arange(BAY) == breaker) & ~self.spare_open[bay, end].any()
        elif kind == "close":
            self.open.remove(branch := int(self.rng.choice(sorted(self.open))))
            self.simulator.schedule(Close(at_s, branch))
        elif kind != "none":
            special = [*self.bays, self.out_in_model, self.out_in_model, *(row[0] for row in self.room.rows)]
            favoured = [self.rng.choice(special)] if self.rng.random() < FAVOURED else []
            if (branch := self._fair_line(favoured)) is not None:
                self.open.add(branch)
                self.simulator.schedule(Trip(at_s, branch, FAULT_S * (kind == "fault")))
        in_service = np.array([each not in self.open for each in self.bays])
        self.contacts.append((at_s + FAULT_S * (kind == "fault"), ~self.spare_open & in_service[:, None, None]))
        return branch

    def correct_table(self) -> None:
        """Each row that says open of a closed line is changed, or removed."""
        wrong = [row for row in self.room.rows if row[1] == "open" and row[0] not in self.open]
        self.room.rows = [row for row in self.room.rows if row not in wrong]
        self.room.rows += [(row[0], "closed", None, None) for row in wrong if self.rng.random() < 0.5]
        self.room.write_table()

    def say(self, word: str, branch: int | None) -> bool:
        """Returns whether that was an order, which has had its answer."""
        room, now_s = self.room, START_S + self.simulator.now_s
        if (branch := branch if word in ("told", "row") else self._fair_line()) is None or word == "nothing":
            return False
        closed = word in ("told", "row") and branch not in self.open
        if word.endswith("told"):
            room.order(BreakerOrder(*room.numbers(branch), None, closed, False))
            return True
        window = {"future row": (now_s + YEAR_S, now_s + 2 * YEAR_S), "due row": (now_s + 2, now_s + 60)}.get(word)
        row = (branch, "out", *window) if window else (branch, "closed" if closed else "open", None, None)
        room.rows = [*(each for each in room.rows if each[0] != branch), row]
        room.write_table()
        return False

    def acknowledge(self) -> bool:
        for alarm in self.room.pipeline.detector.status().alarms:
            if not alarm.acknowledged_by:
                self.room.order(Order("acknowledge", "operator", alarm.id))
                self.acknowledged[alarm.id] = self.held[alarm.id]
                return True
        return False

    def faults(self, before: set[int], excused: set[int]) -> list[str]:
        """Of the last turn, ahead of which the lines `before` were open."""
        held, sure = list(self.held.values()), SHIPPED.policy.sure
        alarms = self.room.pipeline.detector.status().alarms
        found = {
            "is not reported": self.open - set(held) - excused,
            "is reported, and closed": set(held) - self.open - excused,
            "is reported in service, and open": set(self.found_closed.values()) & self.open,
            "has lost its acknowledgement": {
                self.held[each.id]
                for each in alarms
                if not each.acknowledged_by and self.acknowledged.get(each.id) == self.held[each.id]
            },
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
        kind, mishap, word = (str(rng.choice(each)) for each in (possible, MISHAPS, WORDS))
        away_s = rng.choice([3.0, 10.0, 40.0, 100.0])
        during = mishap in ("gap", "restart")
        branch = self.switch(kind, self.simulator.now_s + (rng.uniform(0.1, away_s - 0.1) if during else 0.5))
        if not during:
            self.run(rng.uniform(0.6, 3.0))
        if corrected := rng.random() < 0.5:
            self.correct_table()
        if mishap == "reload":
            self.reload()
        elif mishap.startswith("restart"):
            self.restart(away_s)
        elif mishap != "none":
            self.simulator.run(away_s)
        self.run(rng.uniform(0.5, 8.0))
        answered = self.say(word, branch) or self.acknowledge()
        if killed := answered and rng.random() < KILLED:
            self.restart(3.0)
        self.run(SETTLE_S)
        line = "" if branch is None else self.truth.branch_name(branch).label
        return f"{kind} {line}, {mishap} ({away_s:g} s), {word}{', corrected' * corrected}{', killed' * bool(killed)}"


@cache
def _solved_without(grid: Grid, out: frozenset[int]) -> Grid:
    return solve(grid.with_service(~np.isin(np.arange(len(grid.branches)), list(out)))) if out else grid


@cache
def _is_located(branch: int, grid: Grid, buses: tuple[int, ...], currents: tuple, out: frozenset[int]) -> bool:
    return Survey(_solved_without(grid, out), buses, currents).judged(branch).verdict == "located"


def life(seed: int, turns: int, currents=()) -> Life:
    """It ends at the first turn that goes wrong, as the later ones would count the same fault again."""
    with TemporaryDirectory() as folder:
        return _lived(Watch(seed, Path(folder), demo.new_england(), demo.PMU_BUSES, currents), seed, turns)


def _lived(watch: Watch, seed: int, turns: int) -> Life:
    found = Life()
    watch.run(6)
    watch.simulator.run(WATCHED_S)
    watch.run(3)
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
