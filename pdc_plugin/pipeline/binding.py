"""Where the mapping's channels are in one stream's configuration. A new configuration gets a new binding."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from detector.arrays import Complexes
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_SEQUENCES, ZERO
from pdc_plugin.mapping import Mapping
from pdc_plugin.problems import Problem
from pdc_plugin.site.model import SiteModel
from pdc_plugin.site.schema import BreakerSection
from pdc_plugin.text import did_you_mean, name_key
from protocol import Configuration, DataBatch, Stat, TimeQuality

NAME_BYTES = 16  # CFG-2 cuts longer names
OPEN, CLOSED = 1.0, 2.0  # a breaker's state rides with the phasors, where zero would mean a dead channel
_PHASES, _SEQUENCES = ("a", "b", "c"), ("zero", "positive", "negative")  # as a stream states its components
DOUBTFUL_TIME = "flagged with a clock fault, as sorted by arrival, or as unlocked for over 1000 s"


@dataclass(frozen=True)
class ChannelSpec:
    """A column of the aligned frame, and the names that it is known by in a stream."""

    name: str
    kind: Literal["voltage", "current", "breaker"]
    station: str
    channels: tuple[str, ...]  # one, or three phases, or none for a zero sequence that is not sent
    source: str | None
    idcode: int | None
    place: str
    closed_when: int = 1
    sequence: int = POSITIVE
    beside: int | None = None  # for a zero or negative sequence, the column of its positive one

    @cached_property
    def station_keys(self) -> tuple[str, str, str]:
        """Whole, as CFG-2 cuts it, and as openPDC writes it. Every stream is searched for every station."""
        return name_key(self.station), name_key(self.station[:NAME_BYTES]), _as_acronym(self.station)


def channel_specs(mapping: Mapping, breakers: Sequence[tuple[BreakerSection, str]] = ()) -> list[ChannelSpec]:
    """Voltages, currents and breakers, then the zero sequences of those with three phases, then their negative ones.

    Each breaker comes with its place in the site file.
    """
    specs = [
        ChannelSpec(
            entry.sensor.name, "voltage", entry.station, entry.channels, entry.source, entry.idcode, entry.place
        )
        for entry in mapping.voltages
    ]
    specs += [
        ChannelSpec(
            entry.sensor.name, "current", entry.station, entry.channels, entry.source, entry.idcode, entry.place
        )
        for entry in mapping.currents
    ]
    specs += [
        ChannelSpec(
            f"{b.station} {b.channel}", "breaker", b.station, (b.channel,), b.source, b.idcode, place, b.closed_when
        )
        for b, place in breakers
    ]
    return specs + [
        replace(specs[column], channels=entry.channels_of(sequence), sequence=sequence, beside=column)
        for sequence in (ZERO, NEGATIVE)
        for column, entry in enumerate(mapping.entries)
        if entry.sensor.three_phase
    ]


def positive_columns(specs: Sequence[ChannelSpec]) -> list[int]:
    """For each of the zero and negative sequences, which are the last columns."""
    return [item.beside for item in specs if item.beside is not None]


class Frames(NamedTuple):
    """The parts of aligned frames, as views."""

    phasors: Complexes  # (frames, voltages and currents)
    contacts: Complexes  # (frames, breakers)
    unbalance: Complexes  # (frames, 2, three-phase sensors)

    @classmethod
    def of(cls, values: Complexes, model: SiteModel) -> "Frames":
        phasors = len(model.mapping.voltages) + len(model.mapping.currents)
        others = values[:, phasors + len(model.breakers) :]
        unbalance = others.reshape(len(values), 2, others.shape[1] // 2)
        return cls(values[:, :phasors], values[:, phasors : phasors + len(model.breakers)], unbalance)


class Binding:
    """`source` is the stream's name in the site file. With None, rows for any source may match."""

    def __init__(
        self,
        specs: Sequence[ChannelSpec],
        configuration: Configuration,
        source: str | None = None,
        allow_unsynchronised: bool = False,
    ) -> None:
        self.configuration = configuration
        self.refused: dict[int, Problem] = {}  # by column: the station is here, and the channel cannot be used
        self._unusable = Stat.ERROR | (0 if allow_unsynchronised else Stat.UNSYNCHRONISED)
        self._lenient = allow_unsynchronised
        self._stations = defaultdict[str, list[int]](list)
        for position, station in enumerate(configuration.stations):
            self._stations[name_key(station.name)].append(position)
        self._acronyms = _acronyms([station.name for station in configuration.stations])
        self._named: set[int] = set()
        found: dict[int, tuple[int, list[int]]] = {}
        for column, item in enumerate(specs):
            if item.beside is not None and (item.beside not in found or not item.channels):
                continue
            if item.beside is not None and len(item.channels) == 3:
                found[column] = found[item.beside]
            elif source is None or item.source is None or name_key(item.source) == name_key(source):
                match = self._find(item, found[item.beside][1] if item.beside is not None else [])
                if isinstance(match, Problem):
                    self.refused[column] = match
                elif match:
                    found[column] = match
        self.columns = np.array(list(found), np.int64)
        self.stations = np.array([station for station, _ in found.values()], np.int64)
        self._lay_out([specs[column] for column in found], [channels for _, channels in found.values()])

    def _lay_out(self, items: list[ChannelSpec], channels: list[list[int]]) -> None:
        """Where each of `columns` is taken from. `channels` are the places of its own in the stream."""
        first = np.array([each[0] for each in channels], np.int64)
        self._is_breaker = np.array([item.kind == "breaker" for item in items], np.bool_)
        self._words, self._bits = np.divmod(first[self._is_breaker], 16)
        self._closed_when = np.array([item.closed_when for item in items if item.kind == "breaker"], np.int64)
        self._first = first[~self._is_breaker]
        phasors = [pair for pair in zip(items, channels, strict=True) if pair[0].kind != "breaker"]
        three = [at for at, (_, own) in enumerate(phasors) if len(own) == 3]
        # All the zero sequences, then the positive and the negative ones, each in the order of the rows.
        self._three = np.array(sorted(three, key=lambda at: phasors[at][0].sequence), np.int64)
        self._phases = np.array([phasors[at][1] for at in self._three[: len(three) // 3]], np.int64).reshape(-1, 3).T

    def fits(self, configuration: Configuration) -> bool:
        if configuration is not self.configuration and configuration == self.configuration:
            self.configuration = configuration  # so that the next comparison is by identity
        return configuration is self.configuration

    def used(self) -> tuple[frozenset[int], frozenset[int], frozenset[int]]:
        """The stations, the phasor columns and the digital words that the mapping names."""
        phasors = [*self._first.tolist(), *self._phases.ravel().tolist()]
        return frozenset(self._named), frozenset(phasors), frozenset(self._words.tolist())

    def values(self, batch: DataBatch) -> Complexes:
        """(frames, `columns`), with NaN wherever STAT says that a value must not be used."""
        values = batch.phasors.take(self._first, 1)
        if len(self._three):
            values[:, self._three] = (TO_SEQUENCES @ batch.phasors.take(self._phases, 1)).reshape(len(values), -1)
        if len(self._words):
            closed = (batch.digitals[:, self._words] >> self._bits & 1) == self._closed_when
            phasors, values = values, np.empty((len(values), len(self.columns)), np.complex128)
            values[:, ~self._is_breaker], values[:, self._is_breaker] = phasors, np.where(closed, CLOSED, OPEN)
        if np.count_nonzero(flags := batch.stat & self._unusable):
            values[flags.take(self.stations, 1) != 0] = np.nan
        return values

    def unsynchronised(self, batch: DataBatch, row: int = -1) -> list[int]:
        """The columns that are unused in this frame only because their PMU has no time."""
        flags = batch.stat[row].take(self.stations) & self._unusable
        return self.columns[flags == Stat.UNSYNCHRONISED].tolist()  # type: ignore[no-any-return]

    def doubtful_time(self, batch: DataBatch, row: int = -1) -> list[int]:
        """The columns that are used in this frame, though it says that their time cannot be relied on."""
        stat = batch.stat[row].take(self.stations)
        doubtful = (stat & Stat.SORTED_BY_ARRIVAL != 0) | (stat & Stat.UNLOCKED == Stat.UNLOCKED)
        doubtful |= batch.time_quality[row] & TimeQuality.CLOCK == TimeQuality.CLOCK
        columns: list[int] = self.columns[doubtful & (stat & self._unusable == 0)].tolist()
        return [] if self._lenient else columns

    def _find(self, item: ChannelSpec, taken: list[int]) -> tuple[int, list[int]] | Problem | None:
        """Its station and its channels. `taken` are those that the same row has as another sequence."""
        stations, (whole, cut, acronym) = self.configuration.stations, item.station_keys
        named = self._stations.get(whole) or self._stations.get(cut) or self._acronyms.get(acronym)
        if named and item.idcode is not None:
            own = [position for position in named if stations[position].idcode == item.idcode]
            named = own or (named if self.configuration.idcode == item.idcode else None)
        if not named:
            return None
        self._named.update(named)
        offered = [(position, *channel) for position in named for channel in self._channels(position, item)]
        phasors, hits = self.configuration.phasors, list[tuple[int, int, str]]()
        components = _PHASES if len(item.channels) == 3 else (_SEQUENCES[item.sequence],)
        for channel, component in zip(item.channels, components, strict=True):
            for spelling in dict.fromkeys((name_key(channel), name_key(channel[:NAME_BYTES]))):
                if matches := [each for each in offered if name_key(each[2]) == spelling]:
                    break
            if not matches:
                names = [name for _, _, name in offered if name]
                message = f"station {item.station!r} has no channel {channel!r}{did_you_mean(channel, names)}"
                return Problem("error", "unknown_channel", item.place, message, f"it has {_some(names)}")
            if len(matches) > 1 and item.kind != "breaker":  # a PDC may cut labels alike, or give phases one label
                matches = [each for each in matches if phasors[each[1]].kind == item.kind] or matches
                matches = [each for each in matches if phasors[each[1]].component == component] or matches
            if len(matches) > 1:
                message = f"{len(matches)} channels are called {channel!r} at station {item.station!r}"
                remedy = "give the row its PMU's idcode, or rename the channels at their source"
                return Problem("error", "ambiguous_channel", item.place, message, remedy)
            if matches[0] in hits or matches[0][1] in taken:
                message = f"the row names channel {channel!r} of {item.station!r} twice"
                return Problem("error", "mapping", item.place, message, "give each phase or sequence its own channel")
            hits.append(matches[0])
        if item.kind == "voltage" and phasors[hits[0][1]].kind == "current":
            message = f"channel {item.channels[0]!r} of {item.station!r} is a current, and is mapped as a voltage"
            remedy = "map the voltage channel instead, or give this row the to_bus of its line"
            return Problem("error", "current_as_voltage", item.place, message, remedy)
        return hits[0][0], [index for _, index, _ in hits]

    def _channels(self, position: int, item: ChannelSpec) -> list[tuple[int, str]]:
        """A station's phasors by column, or its digital bits counted from the stream's first."""
        station = self.configuration.stations[position]
        if item.kind == "breaker":
            names = [name for word in station.digitals for name in word.names]
            return list(enumerate(names, 16 * self.configuration.digital_starts[position]))
        return list(enumerate((each.name for each in station.phasors), self.configuration.phasor_starts[position]))


def _as_acronym(name: str) -> str:
    return name_key(name).replace(" ", "_")


def _acronyms(names: Sequence[str]) -> dict[str, list[int]]:
    """openPDC writes `BUS 2` as `BUS_2`, and its tags put one company before every device: `ACME_BUS_2`."""
    keys = list(map(_as_acronym, names))
    companies = {key.partition("_")[0] for key in keys}
    bare = [key.partition("_")[2] for key in keys] if len(companies) == 1 < len(set(keys)) else []
    positions = defaultdict[str, list[int]](list)
    for spellings in (keys, bare):
        for position, key in enumerate(spellings):
            if not key.isdecimal() or spellings is keys:  # `BUS` is no company
                positions[key].append(position)
    return positions


def unbound(specs: Sequence[ChannelSpec], bindings: Sequence[Binding]) -> dict[int, Problem]:
    """Why each column that no stream supplies is missing."""
    bound = {column for binding in bindings for column in binding.columns.tolist()}
    refused = {column: problem for binding in bindings for column, problem in binding.refused.items()}
    names = [station.name for binding in bindings for station in binding.configuration.stations]
    keys = set(map(name_key, names))
    problems: dict[int, Problem] = {}
    for column, item in enumerate(specs):
        if column in bound or (item.beside is not None and column not in refused):
            continue
        origin = [f"{key} {value!r}" for key, value in (("source", item.source), ("idcode", item.idcode)) if value]
        if name_key(item.station) in keys and origin:
            message = f"station {item.station!r} is in the data, but not with {' and '.join(origin)}"
        else:
            hint = did_you_mean(item.station, names) if len(problems) < 10 else ""  # it is slow among thousands
            message = f"the data has no station {item.station!r}{hint}"
        absent = Problem("error", "unknown_station", item.place, message, f"its stations are {_some(names)}")
        problems[column] = refused.get(column, absent)
    return problems


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (f" and {len(names) - 8} more" if len(names) > 8 else "") or "none"
