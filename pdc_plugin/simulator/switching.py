"""Events in which a circuit's breakers act apart. `first` is the number of the bus whose breaker acts first."""

from dataclasses import dataclass
from functools import partial

from detector.grid.equipment import Equipment
from pdc_plugin.simulator.circuits import Circuit
from pdc_plugin.simulator.events import (
    ARC_PU,
    FAULT_S,
    Action,
    Opening,
    bus_position,
    circuit_of,
    require,
    there_and_back,
)
from pdc_plugin.simulator.phases import fault_type, some_phases
from pdc_plugin.simulator.system import PowerSystem
from pdc_plugin.simulator.two_ports import ShortCircuit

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
    three_phase: bool = False  # otherwise phase A to ground, unless it has `phases`
    clear_s: float = FAULT_S
    first: int | None = None  # None for the from bus
    lag_s: float = 0.0
    reclose_s: float | None = None  # the dead time, until the first end closes; None leaves the line open
    reclose_lag_s: float = 0.0  # until the next end closes too
    stuck: int | None = None
    backup_s: float = BREAKER_FAILURE_S
    fault_pu: complex = ARC_PU  # of the arc and the ground, for each phase
    zero_sequence: float = 2.0  # Z₀ / Z₁ at the fault, where the sequence networks are not solved
    stuck_at: int | None = None
    phases: str | None = None  # such as "AG", "BC", "BCG" or "ABC"
    single_pole: bool = False  # only the faulted phase opens
    reclose_fails: bool = False  # the first end closes onto the fault, and `clear_s` later all poles open for good

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit, opens_s = self.circuit(system.equipment), self.opens_s(system.equipment)
        require(0 < self.position < 1, "a fault's position must lie between 0 and 1")
        require(self.reclose_s is not None or not self.reclose_fails, "a failed reclosure needs a dead time")
        phases = named_phases(self.phases, self.three_phase, system.phases_seen or self.single_pole)
        fault = short_circuit(self.position, phases, self.fault_pu, self.zero_sequence)
        strike = partial(system.line_faults.__setitem__, self.branch, fault)
        actions: list[Action] = [(0, strike)]
        if self.single_pole:
            require(fault.phases in ("AG", "BG", "CG"), "only a fault from one phase to ground trips a single pole")
            require(self.failing_bus(system.equipment) is None, "a stuck breaker opens all three poles")
            actions += [
                (at_s, partial(circuit.open_poles, system, fault.phases[0], bus)) for bus, at_s in opens_s.items()
            ]
        else:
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
                if after_s < self.clear_s or not self.reclose_fails:
                    actions.append((back_s + after_s, partial(circuit.close, system, bus)))
            if self.reclose_fails:
                lockout = partial(circuit.open, system, None, self.transfer_trip)
                actions += [(back_s, strike), (back_s + self.clear_s, lockout)]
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


@dataclass(frozen=True)
class BrokenConductor(Opening):
    """One or two phases of a branch part, with no short circuit. Times are from the onset."""

    phases: str = "A"
    repair_s: float | None = None  # until they are whole again
    open_s: float | None = None  # until the circuit is switched out at all its ends

    def actions(self, system: PowerSystem) -> list[Action]:
        circuit, phases = self.circuit(system.equipment), some_phases(self.phases, (1, 2), "what breaks is")

        def repair() -> None:
            system.broken.pop(self.branch, None)

        actions = there_and_back(partial(system.broken.__setitem__, self.branch, phases), repair, self.repair_s)
        if self.open_s is not None:
            require(self.open_s > 0, "a line with a broken conductor must open after the break")
            actions.append((self.open_s, partial(circuit.open, system, None, self.transfer_trip)))
        return actions


def named_phases(phases: str | None, three_phase: bool, solved: bool) -> str | None:
    """A fault's type. It is None for one from any phase to ground whose sequence networks need not be `solved`."""
    if phases is None:
        return "ABC" if three_phase else "AG" if solved else None
    require(not three_phase or fault_type(phases) == "ABC", f"a fault cannot be both three_phase and on {phases}")
    return fault_type(phases)


def short_circuit(position: float, phases: str | None, fault_pu: complex, zero_sequence: float) -> ShortCircuit:
    """With no `phases` it is from one phase to ground: the sequence networks are in series, and Z₂ = Z₁."""
    require(fault_pu != 0, "a fault's impedance cannot be zero")
    require(zero_sequence > 0, "the ratio of zero- to positive-sequence impedance must be above zero")
    if phases is None:
        return ShortCircuit(position, 3 * fault_pu, 1 + zero_sequence)
    return ShortCircuit(position, fault_pu, phases=phases)
