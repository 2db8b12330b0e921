"""Finding the bus or the branch that a person names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import TypeVar

from detector.encoding import encoding_hint
from detector.errors import ModelError
from detector.grid import Grid
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.spellings import MAX_TYPED, spellings
from pdc_plugin.text import did_you_mean, name_key

Reading = TypeVar("Reading")
Found = TypeVar("Found")
Branch = tuple[int, int, str | None]  # its buses' numbers and its circuit
SAME_LEVEL = 0.06  # 220 and 230 kV, or 380 and 400 kV, name one voltage level
MAX_SUGGESTIONS = 25  # each one reads every bus name
_WHOLE = re.compile(r"\+?(\d{1,15}|\d{1,3}(?:[, ']\d{3}){1,3})(?:[.,]0{1,2}|\.0+)?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d{1,15})?[eE]\+?0?\d", re.ASCII)
_LABELLED = re.compile(r"(?:bus|b|#)[ _#-]*(\d{1,15})", re.ASCII)
_WITH_LEVEL = re.compile(r"(.*[^\d.,_ ])[ _]+(\d{1,4}(?:[.,]\d{1,6})?) ?(?:kv)?", re.ASCII)
_NUMBER_AND_NAME = re.compile(r"(\d{1,15})[ :-]+[(\[]?([^()\[\]]+)[)\]]?", re.ASCII)


def whole_number(cell: str) -> int | None:
    """`17`, and what a spreadsheet makes of it: `17.0`, `017`, `'17`, `="17"`, `10,017`, `1.7E+01`."""
    if _SCIENTIFIC.fullmatch(cell) and (number := Decimal(cell.replace(",", "."))) == int(number):
        return int(number)
    found = _WHOLE.fullmatch(name_key(cell).lstrip("'=").strip('"'))
    return int(re.sub(r"\D", "", found[1])) if found else None


def typed_circuit(grid: Grid, bus: int, to_bus: int, cell: str) -> int:
    """The circuit as typed, since `01` may be its id; then in capitals, or as the number that a spreadsheet made."""
    typed, number = cell.strip("'\" "), whole_number(cell)
    for circuit in (typed, typed.upper(), *(() if number is None else (str(number), f"{number:02}"))):
        with suppress(ModelError):
            return grid.find_branch(bus, to_bus, circuit)
    return grid.find_branch(bus, to_bus, typed or None)


def first_found(readings: Iterable[Reading], find: Callable[[Reading], Found]) -> Found | None:
    """None if there is no reading. If all fail, the error is of one whose buses are in the model, if any are."""
    errors = []
    for reading in readings:
        try:
            return find(reading)
        except InputError as error:
            errors.append(error)
    if errors:
        raise min(errors, key=lambda error: str(error).startswith("bus "))
    return None


class BusFinder:
    """Buses by number or by name. Where a name is shared, the voltage level picks one: `ALDER 230`."""

    def __init__(self, grid: Grid, any_circuit: bool = False) -> None:
        """With `any_circuit`, a branch's circuit need not be given or known, and one of its parallels stands for it."""
        self._grid, self._any_circuit = grid, any_circuit
        self._suggestions = 0
        self._named: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(grid.buses.name):
            if name and grid.buses.number[position] not in grid.stars:
                self._named[name_key(name)].append(position)
        self._aliases = {name_key(alias).lstrip("_"): number for alias, number in grid.bus_aliases.items()}
        self._dead = {name_key(name): number for number, name in grid.dead_buses.items() if name}

    def number(self, cell: str, kv: str = "") -> int:
        """The model's number for the bus. Raises `InputError`, without a place, if there is not exactly one."""
        key, number = name_key(cell), whole_number(cell)
        if number is not None and self._has(number):
            return number
        if key in self._named:
            return self._at_level(cell, self._named[key], kv)
        if key in self._dead:
            return self._dead[key]
        if key.lstrip("_") in self._aliases:  # an rdf:ID is an mRID behind an underscore
            return self._aliases[key.lstrip("_")]
        if (found := _LABELLED.fullmatch(key)) and self._has(int(found[1])):
            return int(found[1])
        if (found := _WITH_LEVEL.fullmatch(key)) and found[1] in self._named:
            return self._at_level(cell, self._named[found[1]], found[2])
        if (found := _NUMBER_AND_NAME.fullmatch(key)) and self.is_named(int(found[1]), found[2]):
            return int(found[1])
        shown = repr(cell) if number is None else number
        raise InputError(f"bus {shown} is not in the model{self._suggestion(cell, number)}")

    def branch(self, from_bus: int | str, to_bus: int | str, circuit: int | str | None = None, kv: str = "") -> Branch:
        """One that the model has, with its circuit filled in. Of buses that share a name, those with a branch count."""
        ends = [self.choices(bus, kv) for bus in (from_bus, to_bus)]
        linked = [(a, b) for a in ends[0] for b in ends[1] if self._grid.circuits_between(a, b)]
        if len(linked) != 1:
            linked = [(self._single(from_bus, kv), self._single(to_bus, kv))]
        a, b = linked[0]
        if self._any_circuit and len(circuits := self._grid.circuits_between(a, b)) > 0 and circuit not in circuits:
            return a, b, circuits[0]
        try:
            found = typed_circuit(self._grid, a, b, "" if circuit is None else str(circuit))
        except ModelError as error:
            raise InputError(str(error)) from None
        return a, b, self._grid.branches.circuit[found]

    def _single(self, bus: int | str, kv: str) -> int:
        return bus if isinstance(bus, int) else self.number(str(bus).strip(), kv)

    def choices(self, bus: int | str, kv: str = "") -> list[int]:
        """The numbers of the buses that it may mean."""
        try:
            return [self._single(bus, kv)]
        except InputError:
            if len(positions := self._named.get(name_key(str(bus)), [])) < 2 or kv:
                raise
        return [int(self._grid.buses.number[at]) for at in positions]

    def of(self, branch: int) -> Branch:
        """The way round that the model has it, so that equal branches are equal."""
        from_bus, to_bus = self._grid.buses.number[self._grid.branches.ends[branch]].tolist()
        return from_bus, to_bus, self._grid.branches.circuit[branch]

    def typed_branch(self, text: str) -> Branch:
        """`17-27`, `ALDER-BIRCH`, either with `/2` for circuit 2, a branch's label, or its own name or mRID."""
        text = text.strip()[:MAX_TYPED]
        if (own := self.branch_called(text)) is not None:
            return self.of(own)
        pairs = (each for each in spellings(text) if len(each.buses) == 2 and not each.via)
        if found := first_found(pairs, lambda each: self.branch(each.buses[0], each.buses[1], each.circuit, each.kv)):
            return found
        hint = f"{text!r} is not a branch: write two buses, as in 17-27 or ALDER-BIRCH, or 17-27/2 for circuit 2"
        raise InputError(hint + encoding_hint(text, self._branches_named))

    def branch_called(self, name: str) -> int | None:
        """None unless just one has that name or mRID."""
        own = self._branches_named.get(name_key(name).lstrip("_"), set())
        return min(own) if len(own) == 1 else None

    @cached_property
    def _branches_named(self) -> dict[str, set[int]]:
        found, branches = defaultdict[str, set[int]](set), self._grid.branches
        for branch, own in enumerate(zip(branches.name.tolist(), branches.mrid.tolist(), strict=True)):
            for name in filter(None, own):
                for part in {name, *name.split(" + ")}:  # either half of a tie line
                    found[name_key(part).lstrip("_")].add(branch)
        return found

    def is_named(self, number: int, name: str) -> bool:
        return self._grid.bus_positions.get(number) in self._named.get(name_key(name), ())

    def _has(self, number: int) -> bool:
        return (
            number in self._grid.bus_positions and number not in self._grid.stars
        ) or number in self._grid.dead_buses

    def _at_level(self, cell: str, positions: list[int], kv: str) -> int:
        buses, matching = self._grid.buses, positions
        if level := re.match(r"\d{1,4}(?:[.,]\d{1,6})?", kv, re.ASCII):
            wanted = float(level[0].replace(",", "."))
            matching = [
                at for at in positions if not 0 < SAME_LEVEL * buses.base_kv[at] < abs(buses.base_kv[at] - wanted)
            ]
        if len(matching) == 1:
            return int(buses.number[matching[0]])
        choices = ", ".join(f"{buses.number[at]} ({buses.base_kv[at]:g} kV)" for at in (matching or positions)[:8])
        problem = "is the name of several buses" if matching else f"is not a {kv.removesuffix('kV').strip()} kV bus"
        raise InputError(f"bus {cell!r} {problem}: the model has {choices}")

    def may_suggest(self) -> bool:
        """Counts one more suggestion."""
        self._suggestions += 1
        return self._suggestions <= MAX_SUGGESTIONS

    def _suggestion(self, cell: str, number: int | None) -> str:
        if not self.may_suggest():
            return ""
        if number is None:
            return (
                did_you_mean(cell, filter(None, self._grid.buses.name)) if self._named else ", which has no bus names"
            )
        digits = str(number)
        swapped = [digits[:at] + digits[at + 1] + digits[at] + digits[at + 2 :] for at in range(len(digits) - 1)]
        undoubled = [digits[:at] + digits[at + 1 :] for at in range(1, len(digits)) if digits[at] == digits[at - 1]]
        return next((f" (did you mean {int(slip)}?)" for slip in swapped + undoubled if self._has(int(slip))), "")
