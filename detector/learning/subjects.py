"""What a learned quantity belongs to, in words that find it again in another model of the same grid."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from detector.arrays import Floats, Ints
from detector.grid import Grid
from detector.grid.corrections import Quantity
from detector.grid.identity import COMMON_BASE_MVA, SAME_IMPEDANCE, Identities, Identity, alike_sizes
from detector.measurements.channels import Channels
from detector.network.impedance import USUAL_INERTIA_S, USUAL_REACTANCE_PU, ratings

SAME_MACHINES = 0.1  # the share by which a plant's mean data may move as units are left out of a case
EVERY = -1  # the position of what all buses, or all branches, have in common


class Rival(StrEnum):
    """What else can bend the readings. Each is in units of a gross change, and is never kept."""

    POWER = "power"  # at a bus
    VOLTAGE_CONTROL = "voltage_control"  # a shunt, or a set point
    STATUS = "status"  # of a branch
    TAP = "tap"
    OPENED = "opened"  # in an event, a branch that is taken to be closed
    CLOSED = "closed"  # or one that is taken to be open


class Machines(NamedTuple):
    """The mean data of some, each on its own rating. What was learned against other data does not hold."""

    reactance_pu: float
    inertia_s: float


@dataclass(frozen=True)
class Bus:
    number: int
    name: str  # with its kV; empty where the model has none
    impedances_pu: tuple[float, ...]  # of its branches, as in `Identity`
    machines: Machines | None = None  # for a plant's quantities


@dataclass(frozen=True)
class Channel:
    name: str
    bus: Bus
    is_current: bool


@dataclass(frozen=True)
class LineSide:
    voltage: Channel
    branch: Identity


@dataclass(frozen=True)
class Everything:
    machines: Machines | None = None


Subject = Bus | Identity | Channel | LineSide | Everything
LINE_SIDE = "line_side"  # the one quantity of a `LineSide`: the log-likelihood ratio that it is so
OF_PLANTS = frozenset(each for each in Quantity if "plant" in each or each is Quantity.INERTIA)
OF_BRANCHES = frozenset(
    {Quantity.REACTANCE, Quantity.RESISTANCE, Quantity.ZERO_BRANCH, Rival.STATUS, Rival.TAP, Rival.OPENED, Rival.CLOSED}
)
OF_CHANNELS = frozenset({Quantity.RATIO, Quantity.ANGLE, Quantity.DELAY, Quantity.SLOW_FILTER})
EVIDENCE = frozenset({Quantity.SLOW_FILTER, Quantity.NO_BREAKERS, LINE_SIDE})  # those that are so or not so


def belongs(quantity: str, subject: Subject) -> bool:
    """Whether such a subject has that quantity."""
    if quantity == LINE_SIDE or quantity in OF_CHANNELS:
        return isinstance(subject, LineSide if quantity == LINE_SIDE else Channel)
    if isinstance(subject, Everything):
        return quantity not in EVIDENCE
    return isinstance(subject, Identity if quantity in OF_BRANCHES else Bus)


class Key(NamedTuple):
    quantity: str  # a `Quantity`, a `Rival` or `LINE_SIDE`
    subject: Subject


Known = TypeVar("Known")


class Catalogue:
    """Between one model's positions and the keys. `channels` has no corrections."""

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self.grid = channels.grid
        self._branches = Identities(self.grid)
        self._buses: dict[int, Bus] = {}
        self._found: dict[Subject, int | None] = {}

    def count(self, quantity: str) -> int:
        """Of its positions."""
        if quantity in OF_CHANNELS:
            return len(self.channels)
        return len(self.grid.branches if quantity in OF_BRANCHES else self.grid.buses)

    def key(self, quantity: str, position: int) -> Key:
        if position == EVERY:
            return Key(quantity, Everything(self._typical_machines if quantity in OF_PLANTS else None))
        if quantity in OF_CHANNELS:
            return Key(quantity, self.channel(position))
        if quantity in OF_BRANCHES:
            return Key(quantity, self._branches.of(position))
        bus = self._bus(position)
        if quantity in OF_PLANTS:
            bus = Bus(bus.number, bus.name, bus.impedances_pu, self._machines.get(position))
        return Key(quantity, bus)

    def channel(self, position: int) -> Channel:
        channels = self.channels
        bus = self._bus(int(channels.bus[position]))
        return Channel(channels.names[position], bus, bool(channels.is_current[position]))

    def line_side(self, voltage: int, branch: int) -> Key:
        return Key(LINE_SIDE, LineSide(self.channel(voltage), self._branches.of(branch)))

    def current(self, key: Key) -> Key:
        """As this model says it, or unchanged if it has no such equipment."""
        if isinstance(key.subject, LineSide):
            voltage, branch = self.find(key.subject.voltage), self.find(key.subject.branch)
            return key if voltage is None or branch is None else self.line_side(voltage, branch)
        position = self.find(key.subject)
        return key if position is None else self.key(key.quantity, position)

    def rekeyed(self, known: Mapping[Key, Known]) -> dict[Key, Known]:
        """Each under its `current` key."""
        return {self.current(key): each for key, each in known.items()}

    def find(self, subject: Subject) -> int | None:
        """None too if the model's own data for it has changed, as when an engineer has corrected it."""
        if subject not in self._found:
            self._found[subject] = self._search(subject)
        return self._found[subject]

    def _search(self, subject: Subject) -> int | None:
        match subject:
            case Identity():
                at = self._branches.find(subject)
                same = at is not None and bool(alike_sizes(self._branches.of(at).impedance_pu, subject.impedance_pu))
            case Bus():
                at = self._find_bus(subject)
                same = at is not None and _same_machines(subject.machines, self._machines.get(at))
            case Channel():
                at = self._channel_positions.get(_folded(subject.name))
                same = at is not None and self.channels.is_current[at] == subject.is_current
                same = same and self.channels.bus[at] == self.find(subject.bus)
            case Everything():
                at, same = EVERY, _same_machines(subject.machines, self._typical_machines)
            case LineSide():
                at, same = None, False
        return at if same else None

    def _find_bus(self, bus: Bus) -> int | None:
        """By its name, or by its number and most of its branches, or by all its branches."""
        named = self._named.get(_folded(bus.name), [])
        if len(named) == 1:
            return named[0]
        numbered = self.grid.bus_positions.get(bus.number)
        if numbered is not None and (numbered in named or not (bus.name and self._named)):
            common = sum(alike_sizes(self._impedances(numbered), size).any() for size in bus.impedances_pu)
            if 2 * common >= len(bus.impedances_pu):
                return numbered
        alike = [at for at in self._beside(bus) if _same_impedances(self._bus(at), bus)]
        return alike[0] if len(alike) == 1 else None

    def _beside(self, bus: Bus) -> Iterator[int]:
        for size in bus.impedances_pu[:1]:
            yield from np.unique(self.grid.branches.ends[alike_sizes(self._sizes_pu, size)]).tolist()

    def _bus(self, position: int) -> Bus:
        if position not in self._buses:
            number = int(self.grid.buses.number[position])
            self._buses[position] = Bus(number, self._name(position), tuple(self._impedances(position).tolist()))
        return self._buses[position]

    def _name(self, position: int) -> str:
        name = self.grid.buses.name[position]
        return name and f"{name} {self.grid.buses.base_kv[position]:g}"

    def _impedances(self, position: int) -> Floats:
        at: Ints = self.channels.equipment.at_bus(position)
        return np.sort(self._sizes_pu[at[~self.grid.branches.is_equivalent[at]]])

    @cached_property
    def _sizes_pu(self) -> Floats:
        return np.abs(self.grid.branches.impedance_pu) * COMMON_BASE_MVA / self.grid.base_mva

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position in range(len(self.grid.buses)):
            if name := self._name(position):
                found.setdefault(_folded(name), []).append(position)
        return found

    @cached_property
    def _channel_positions(self) -> dict[str, int]:
        return {_folded(name): position for position, name in enumerate(self.channels.names)}

    @cached_property
    def _machines(self) -> dict[int, Machines]:
        """By bus, of those that are off too."""
        at, data = _machine_data(self.grid)
        return {bus: Machines(*data[at == bus].mean(axis=0).tolist()) for bus in np.unique(at).tolist()}

    @cached_property
    def _typical_machines(self) -> Machines | None:
        data = _machine_data(self.grid)[1]
        return Machines(*np.median(data, axis=0).tolist()) if len(data) else None


def _machine_data(grid: Grid) -> tuple[Ints, Floats]:
    """The bus of each synchronous machine, and its `Machines` as a row."""
    units = grid.generators
    stated_pu = np.where(
        np.isnan(units.transient_reactance_pu), np.abs(units.impedance_pu), units.transient_reactance_pu
    )
    reactance_pu = np.where(stated_pu > 0, stated_pu * ratings(grid), USUAL_REACTANCE_PU)
    inertia_s = np.where(np.isfinite(units.inertia_s), units.inertia_s, USUAL_INERTIA_S)
    return units.bus[~units.is_inverter], np.column_stack([reactance_pu, inertia_s])[~units.is_inverter]


def _folded(name: str) -> str:
    """As it is however it was typed."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _same_impedances(one: Bus, other: Bus) -> bool:
    if len(one.impedances_pu) != len(other.impedances_pu):
        return False
    return bool(np.allclose(one.impedances_pu, other.impedances_pu, rtol=SAME_IMPEDANCE, atol=0))


def _same_machines(learned: Machines | None, now: Machines | None) -> bool:
    return learned is None or (now is not None and bool(np.allclose(now, learned, rtol=SAME_MACHINES, atol=0)))
