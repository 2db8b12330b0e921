"""Events in which a line's two breakers act apart. `first` is the number of the bus whose breaker acts first."""

from dataclasses import dataclass
from functools import partial

from detector.grid import Grid
from pdc_plugin.simulator.events import FAULT_S, Action, GridEvent, branch_ends, require, require_branch
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.two_ports import ShortCircuit

ARC_PU = 0.001  # 1.2 Ω at 345 kV on 100 MVA
BREAKER_FAILURE_S = 10 / 60  # a breaker-failure timer and the backup breakers take about ten cycles


@dataclass(frozen=True)
class Open(GridEvent):
    """A branch is switched out by hand: one end at the onset, and the other `lag_s` later."""

    branch: int
    first: int | None = None  # None for the from bus
    lag_s: float | None = None  # None leaves the other end closed

    def actions(self, system: PowerSystem) -> list[Action]:
        first, second = branch_ends(system.grid, self.branch, self.first)
        actions: list[Action] = [(0, partial(system.open, self.branch, first))]
        if self.lag_s is not None:
            require(self.lag_s >= 0, "the second end cannot open before the first")
            actions.append((self.lag_s, partial(system.open, self.branch, second)))
        return actions


@dataclass(frozen=True)
class LineFault(GridEvent):
    """A short circuit along a line. One end clears it after `clear_s`, and the other feeds it for `lag_s` more.

    With `stuck`, the breaker at the bus that the two branches share fails. That end opens `backup_s` late, and `stuck`
    opens with it, at both ends.
    """

    branch: int
    position: float = 0.5  # from the from bus, as a fraction of the length
    three_phase: bool = False  # otherwise one phase to ground
    clear_s: float = FAULT_S
    first: int | None = None  # None for the from bus
    lag_s: float = 0.0
    reclose_s: float | None = None  # the dead time, until the first end closes; None leaves the line open
    reclose_lag_s: float = 0.0  # until the other end closes too
    stuck: int | None = None
    backup_s: float = BREAKER_FAILURE_S
    fault_pu: complex = ARC_PU  # of the arc and the ground, for each phase
    zero_sequence: float = 2.0  # Z₀ / Z₁ at the fault: near 1 at a grounded substation, near 3 far along a line

    def actions(self, system: PowerSystem) -> list[Action]:
        opens_s = self.opens_s(system.grid)
        require(0 < self.position < 1, "a fault's position must lie between 0 and 1")
        require(self.fault_pu != 0, "a fault's impedance cannot be zero")
        require(self.zero_sequence > 0, "the ratio of zero- to positive-sequence impedance must be above zero")
        if self.three_phase:
            fault = ShortCircuit(self.position, self.fault_pu)
        else:  # the sequence networks are in series, and Z₂ = Z₁
            fault = ShortCircuit(self.position, 3 * self.fault_pu, 1 + self.zero_sequence)
        actions: list[Action] = [(0, partial(system.line_faults.__setitem__, self.branch, fault))]
        actions += [(after_s, partial(system.open, self.branch, end)) for end, after_s in enumerate(opens_s)]
        if self.stuck is not None:
            stuck_s = opens_s[self._stuck_end(system.grid, self.stuck)]
            actions += [(stuck_s, partial(system.open, self.stuck, end)) for end in (0, 1)]
        if self.reclose_s is not None:
            require(self.stuck is None, "a stuck breaker locks its line out, so it cannot reclose")
            require(self.reclose_s > 0 and self.reclose_lag_s >= 0, "a reclosure must come after the trip")
            first, second = branch_ends(system.grid, self.branch, self.first)
            back_s = max(opens_s) + self.reclose_s
            actions.append((back_s, partial(system.close, self.branch, first)))
            actions.append((back_s + self.reclose_lag_s, partial(system.close, self.branch, second)))
        return actions

    def opens_s(self, grid: Grid) -> list[float]:
        """How long after the onset the from end and the to end open."""
        require(self.clear_s > 0 and self.backup_s > 0, "a fault must last some time before it is cleared")
        require(self.lag_s >= 0, "the second end cannot open before the first")
        times_s = [self.clear_s, self.clear_s]
        times_s[branch_ends(grid, self.branch, self.first)[1]] += self.lag_s
        if self.stuck is not None:
            times_s[self._stuck_end(grid, self.stuck)] += self.backup_s
        return times_s

    def stuck_opens_s(self, grid: Grid) -> float | None:
        """How long after the onset the second branch opens, if there is one."""
        return None if self.stuck is None else self.opens_s(grid)[self._stuck_end(grid, self.stuck)]

    def _stuck_end(self, grid: Grid, stuck: int) -> int:
        """A parallel circuit shares both buses; then it is the end that clears second."""
        require_branch(grid, stuck)
        require(stuck != self.branch, "a stuck breaker opens another branch than the one with the fault")
        ends = grid.branches.ends
        shared = [end for end in branch_ends(grid, self.branch, self.first) if ends[self.branch, end] in ends[stuck]]
        one, other = (grid.branch_name(branch).label for branch in (self.branch, stuck))
        require(len(shared) > 0, f"branches {one} and {other} share no bus, so no stuck breaker opens both")
        return shared[-1]
