"""Finding the equipment that a person names: a branch, a circuit from breaker to breaker, a transformer or a bus."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from detector.alarms import describe
from detector.events import Candidate
from detector.grid import Grid
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.parameters import SHIPPED
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import Branch, BusFinder, first_found, whole_number
from pdc_plugin.mapping.spellings import MAX_TYPED, Spelling, spellings, without_kind
from pdc_plugin.text import did_you_mean, line_key, name_key, quoted

_BUS = re.compile(r"bus(?:bar)? +(?P<after>.+)|(?P<before>.+?) +bus(?:bar)?", re.IGNORECASE)
_BUS_LABEL = re.compile(r"bus (\d+) \(.*\)", re.IGNORECASE | re.ASCII)


class CircuitFinder:
    """Two buses that a branch joins mean that branch alone, though it be a section of a circuit.

    Other terminals mean the circuit that joins them, which may be one that is only inferred.
    """

    def __init__(self, grid: Grid, pmu_buses: Sequence[int] = (), any_circuit: bool = False) -> None:
        """`any_circuit` is for a log: the circuit need not be given or known, and a parallel one stands for it."""
        self.grid = grid
        self.buses = BusFinder(grid, any_circuit)
        self._any_circuit = any_circuit
        sensors = np.array([grid.bus_positions[bus] for bus in pmu_buses], np.int64)
        self.equipment = Equipment(grid, sensors, SHIPPED.rates.no_breakers)

    def find(
        self, from_bus: int | str | None, to_bus: int | str | None, circuit: str | None, line: str | None
    ) -> Element:
        """By two buses, or else by a `line` as it is typed. Raises `InputError` unless just one thing is meant."""
        if from_bus is None or to_bus is None:
            return self.typed(line or "", circuit)
        return self._spelled(Spelling((from_bus, to_bus), circuit))

    def in_row(self, cells: Mapping[str, str]) -> Element:
        """By a table's columns `from_bus` and `to_bus`, or where those do not tell, by its `line`."""
        circuit, kv = cells.get("circuit"), cells.get("kv", "")
        try:
            if absent := [key for key in ("from_bus", "to_bus") if key not in cells]:
                raise InputError(f"the row has no {absent[0]}")
            return self._spelled(Spelling((cells["from_bus"], cells["to_bus"]), circuit, kv))
        except InputError:
            if "line" not in cells:
                raise
        return self.typed(cells["line"], circuit, kv)

    def typed(self, text: str, circuit: str | None = None, kv: str = "") -> Element:
        """As `BusFinder.typed_branch`, or the utility's name, a circuit's terminals, an event's label, or `bus 5`."""
        text = text.strip()[:MAX_TYPED]
        for key in map(line_key, (text, without_kind(text))):
            whole = self.equipment.holding(self._named[key]) if key in self._named else None
            if whole and (not circuit or self._has_circuit(whole, circuit)):
                return whole
        if (branch := self.buses.branch_called(text)) is not None:
            return Element.of(branch)
        try:
            found = first_found(spellings(text, circuit, kv), self._spelled)
        except InputError:
            with suppress(InputError):  # a bus's name may hold a dash
                if bus := self._bus(text, kv):
                    return bus
            raise
        if found := found or self._bus(text, kv):
            return found
        raise InputError(
            f"{text!r} is not a line of the model{self._suggestion(text)}: write its own name, "
            "its terminals as in 17-27 or ALDER-BIRCH, or 17-27/2 for circuit 2"
        )

    def described(self, element: Element) -> Candidate:
        """The whole that it is known to be part of, as an event would name it."""
        return describe.candidate(self.equipment, element, 1.0)

    def sections(self, element: Element) -> list[Branch]:
        return [self.buses.of(branch) for branch in element.branches]

    def breaker_ends(self, name: str) -> list[tuple[int, int]]:
        """The branch and the bus of each end that the model's breaker of this name helps to make."""
        return self._breakers.get(name_key(name), [])

    def no_breaker(self, name: str) -> str:
        """Why it has no `breaker_ends`."""
        if not self._breakers:
            return f"the model has no breakers, so name the line of {name!r}"
        names = (each for breakers in self.grid.end_breakers.values() for each in breakers)
        suggestion = did_you_mean(name, names) if self.buses.may_suggest() else ""
        return f"no branch of the model ends at a breaker {name!r}{suggestion}"

    @cached_property
    def _breakers(self) -> dict[str, list[tuple[int, int]]]:
        found: dict[str, list[tuple[int, int]]] = {}
        for branch, bus, names in self.grid.switched_ends():
            for name in names:
                found.setdefault(name_key(name), []).append((branch, bus))
        return found

    def _spelled(self, spelling: Spelling) -> Element:
        buses, circuit, kv, via = spelling
        if len(buses) > 2 or via:
            refusal = InputError(f"the model has no circuit {spelling}")
        else:
            try:
                return Element.of(self.grid.find_branch(*self.buses.branch(buses[0], buses[1], circuit, kv)))
            except InputError as error:
                refusal = error
        ends = [set(self.buses.choices(bus, kv)) for bus in buses]
        joining = self._joining(ends, via)
        numbered = [each for each in joining if circuit and self._has_circuit(each, circuit)]
        if len(buses) == 2 and not via and any(self.grid.circuits_between(a, b) for a in ends[0] for b in ends[1]):
            joining = numbered  # only its circuit can tell it from the branches between the same buses
        if not joining:
            raise refusal
        meant = numbered or joining
        if self._any_circuit or (len(meant) == 1 and (numbered or not circuit)):
            return meant[0]
        problem = f"has no circuit {circuit!r}" if circuit and not numbered else "may be one of several circuits"
        labels = quoted([self.described(each).label for each in meant])
        raise InputError(f"{spelling} {problem}: write {labels}")

    def _joining(self, ends: Sequence[set[int]], via: Sequence[int]) -> list[Element]:
        """The circuits with a terminal of their own among each of `ends`. Known ones go before those inferred.

        An order must give all the terminals of one that is inferred, or a slip of the hand would open a guess.
        A log may give any two buses of one that is known, such as the end of a spur.
        """
        equipment = self.equipment
        starts = [self.grid.bus_positions[bus] for bus in ends[0] if bus in self.grid.bus_positions]
        leaving = [branch for bus in starts for branch in equipment.at_bus(bus).tolist()]
        found = []
        for element in dict.fromkeys(each.element for branch in leaving for each in equipment.circuits(branch)):
            on_route = self._any_circuit and element == equipment.holding(element.first)
            buses = self.grid.branches.ends[list(element.branches)].ravel().tolist()
            met = [self._numbers(buses if on_route else equipment.terminals(element)) & each for each in ends]
            has_all = all(met) and len(set().union(*met)) >= len(ends)
            if has_all and self._numbers(equipment.inner_buses(element)).issuperset(via):
                found.append(element)
        least = [each for each in found if not any(set(other.ends) < set(each.ends) for other in found)]
        known = [each for each in least if each == equipment.holding(each.first)]
        return known or [each for each in least if self._any_circuit or len(equipment.terminals(each)) == len(ends)]

    def _numbers(self, buses: list[int]) -> set[int]:
        return set(self.grid.buses.number[buses].tolist())

    def _has_circuit(self, element: Element, circuit: str) -> bool:
        """PSS/E puts `&` before the id of a line of several sections."""
        typed = circuit.strip("'\" &")
        ids = {name_key(self.grid.branches.circuit[branch]) for branch in element.branches}
        return bool(ids & {name_key(typed), str(whole_number(typed))})

    def _bus(self, text: str, kv: str) -> Element | None:
        """None unless the text says that it is a bus."""
        if not (words := _BUS.fullmatch(text)):
            return None
        label = _BUS_LABEL.fullmatch(text)
        try:
            number = self.buses.number(label[1] if label else text, kv)  # `Bus 5` may be the name of another
        except InputError:
            number = self.buses.number(words["after"] or words["before"], kv)
        at = self.grid.bus_positions.get(number)
        if at is None or not (bus := self.equipment.bus(at, self.grid.branches.in_service)).ends:
            raise InputError(f"bus {number} has no branch in service in the model")
        return bus

    def _suggestion(self, text: str) -> str:
        if not self.buses.may_suggest():
            return ""
        table = self.grid.branches
        return did_you_mean(text, filter(None, {*table.equipment.tolist(), *table.name.tolist()}))

    @cached_property
    def _named(self) -> dict[str, int]:
        """By the utility's name, one branch that has it. It is one in service, if any is."""
        table = self.grid.branches
        named = sorted(np.flatnonzero(table.equipment != "").tolist(), key=table.in_service.__getitem__)
        return {line_key(table.equipment[branch]): branch for branch in named}
