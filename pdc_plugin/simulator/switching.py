"""Events in which a circuit's breakers act apart. `first` is the number of the bus whose breaker acts first."""

from dataclasses import dataclass
from functools import partial

from detector.grid.equipment import Equipment
from pdc_plugin.simulator.circuits import Circuit
from pdc_plugin.simulator.events import FAULT_S, Action, Opening, bus_position, circuit_of, require
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.two_ports import ShortCircuit

ARC_PU = 0.001  # 1.2 Ω at 345 kV on 100 MVA
BREAKER_FAILURE_S = 10 / 60  # a breaker-failure timer and the backup breakers take about ten cycles


@dataclass(frozen=True)
class Open(Opening):
    """A circuit is switched out by hand: one terminal at the onset, and each other `lag_s` after the one before."""

    first: int | None = None  # None for the from bus
    lag_s: float | None = None  # None leaves the others closed

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit = self.circuit(system.equipment)
        require(self.lag_s is None or self.lag_s >= 0, "the second end cannot open before the first")
        actions = self._openings(system, circuit, circuit.in_turn(self.first, self.lag_s or 0.0))
        return actions[:1] if self.lag_s is None else actions


@dataclass(frozen=True)
class LineFault(Opening):
    """A short circuit along a branch. One terminal clears it after `clear_s`, and each other `lag_s` later in turn.

    With `stuck`, the breaker at the bus that the two circuits share fails. That end opens `backup_s` late, and `stuck`
    opens with it, at all its ends. With `stuck_at`, the breaker at that bus fails, and the whole bus is cleared.
    """

    position: float = 0.5  # from the from bus, as a fraction of the length
    three_phase: bool = False  # otherwise one phase to ground
    clear_s: float = FAULT_S
    first: int | None = None  # None for the from bus
    lag_s: float = 0.0
    reclose_s: float | None = None  # the dead time, until the first end closes; None leaves the line open
    reclose_lag_s: float = 0.0  # until the next end closes too
    stuck: int | None = None
    backup_s: float = BREAKER_FAILURE_S
    fault_pu: complex = ARC_PU  # of the arc and the ground, for each phase
    zero_sequence: float = 2.0  # Z₀ / Z₁ at the fault: near 1 at a grounded substation, near 3 far along a line
    stuck_at: int | None = None

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit, opens_s = self.circuit(system.equipment), self.opens_s(system.equipment)
        require(0 < self.position < 1, "a fault's position must lie between 0 and 1")
        fault = short_circuit(self.position, self.three_phase, self.fault_pu, self.zero_sequence)
        actions: list[Action] = [(0, partial(system.line_faults.__setitem__, self.branch, fault))]
        actions += self._openings(system, circuit, opens_s)
        if (failing := self.failing_bus(system.equipment)) is not None:
            require(self.reclose_s is None, "a stuck breaker locks its line out, so it cannot reclose")
            if self.stuck is None:
                actions.append((opens_s[failing], partial(system.clear_bus, bus_position(system.grid, failing))))
            else:
                actions.append((opens_s[failing], partial(circuit_of(system.equipment, self.stuck).open, system)))
        if self.reclose_s is not None:
            require(self.reclose_s > 0 and self.reclose_lag_s >= 0, "a reclosure must come after the trip")
            back_s = max(opens_s.values()) + self.reclose_s
            for bus, after_s in circuit.in_turn(self.first, self.reclose_lag_s).items():
                actions.append((back_s + after_s, partial(circuit.close, system, bus)))
        return actions

    def opens_s(self, equipment: Equipment) -> dict[int, float]:
        """By terminal, how long after the onset it opens."""
        require(self.clear_s > 0 and self.backup_s > 0, "a fault must last some time before it is cleared")
        require(self.lag_s >= 0, "the second end cannot open before the first")
        turns, failing = self.circuit(equipment).in_turn(self.first, self.lag_s), self.failing_bus(equipment)
        return {bus: self.clear_s + after_s + self.backup_s * (bus == failing) for bus, after_s in turns.items()}

    def failing_bus(self, equipment: Equipment) -> int | None:
        """The terminal whose breaker sticks. Where `stuck` shares several, it is the one that clears last."""
        circuit = self.circuit(equipment)
        if self.stuck is None:
            return None if self.stuck_at is None else circuit.order(self.stuck_at)[0]
        require(self.stuck_at is None, "a stuck breaker opens a second line or clears a bus: give stuck or stuck_at")
        return self._shared_terminal(circuit, circuit_of(equipment, self.stuck))

    def _shared_terminal(self, circuit: Circuit, other: Circuit) -> int:
        require(self.stuck not in circuit.branches, "a stuck breaker opens another branch than the one with the fault")
        shared = [bus for bus in circuit.order(self.first) if bus in other.terminals]
        problem = f"branches {circuit.label} and {other.label} share no bus, so no stuck breaker opens both"
        require(len(shared) > 0, problem)
        return shared[-1]


def short_circuit(position: float, three_phase: bool, fault_pu: complex, zero_sequence: float) -> ShortCircuit:
    """From one phase to ground the sequence networks are in series, and Z₂ = Z₁."""
    require(fault_pu != 0, "a fault's impedance cannot be zero")
    require(zero_sequence > 0, "the ratio of zero- to positive-sequence impedance must be above zero")
    return ShortCircuit(position, fault_pu) if three_phase else ShortCircuit(position, 3 * fault_pu, 1 + zero_sequence)
