"""Sorts a station's phasors into the voltages and currents that they describe, each as fully as it is sent."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detector.arrays import Complexes
from detector.measurements.sequences import POSITIVE, TO_SEQUENCES
from pdc_plugin.mapping.phases import phase_sets, sequences_cell, split_phase, split_sequence
from protocol import PhasorChannel

STANDING = 0.2  # of the positive sequence: more than any unbalance that lasts
SAME = 0.002  # of its size: a positive sequence this near that of three phases was made from them
_PHASES = ("a", "b", "c")
_LAST_LETTER = re.compile(r"(?<=[\W\d_])([ABC])$", re.IGNORECASE)  # `LINE 4 A`, which may be a phase or a circuit
_TRIPLED = re.compile(r"(?<![A-Z\d])3[VIU][02](?!\d)", re.IGNORECASE)  # a relay's 3I0 is three times the sequence
_FILLERS = re.compile(r"(?<=\*)(?:[SP][VI]|N)\b|PHASE|SEQ(?:UENCE)?|[\W_]")  # as in `+SV`, `APV` and `VAN`


class Quantity(NamedTuple):
    cell: str  # as a mapping has it
    channels: tuple[int, ...]  # the positive sequence, or the three phases


class StationPhasors:
    """`values` is one frame of them."""

    def __init__(self, channels: Sequence[PhasorChannel], values: Complexes) -> None:
        self._channels, self._values = channels, values
        self._names = [each.name for each in channels]
        numbered = self._numbers_its_sequences()
        self._components: list[str | None] = []
        for each in channels:
            named = split_sequence(each.name, numbered)[1]
            is_default = each.component is None or (each.component == "positive" and named)  # a PDC's, if none is set
            self._components.append(named if is_default else each.component)

    def quantities(self, kind: str) -> list[Quantity]:
        """Three phases are preferred to the same quantity's sequences, and those to its positive sequence alone."""
        own = [at for at, each in enumerate(self._channels) if each.kind == kind and not _TRIPLED.search(each.name)]
        sets = list(self._phase_sets(own))
        sequences = list(self._sequence_sets([at for at in own if not any(at in three for three in sets)]))
        sets = [three for three in sets if not sequences or np.isfinite(self._values[three]).all()]
        found = [each for each in sequences if not any(self._is_made_from(each.channels[0], three) for three in sets)]
        found += [Quantity("|".join(self._names[at] for at in three), tuple(three)) for three in sets]
        return sorted(found, key=lambda each: each.channels) or self._unlabelled(own)

    def _numbers_its_sequences(self) -> bool:
        """Whether `V2` and `I2` are negative sequences here, and not a second bus and a second line."""
        named = {at: split_sequence(each.name)[1] for at, each in enumerate(self._channels) if each.kind == "voltage"}
        sizes = np.abs(self._values[[at for at, component in named.items() if component]])
        return bool({"negative", "zero"} & set(named.values())) and bool(sizes.min() < STANDING * sizes.max())

    def _phase_sets(self, own: list[int]) -> Iterator[list[int]]:
        """By the components that the stream states, by the names, or by a last letter that the values bear out."""
        yield from ([found[each] for each in _PHASES] for found in self._families(own, _PHASES) if len(found) == 3)
        others = [at for at in own if self._channels[at].component is None]
        names = [self._names[at] for at in others]
        yield from ([others[at] for at in three] for three in phase_sets(names))
        for three in phase_sets(["" if split_phase(name) else _LAST_LETTER.sub(r" PHASE \1", name) for name in names]):
            phases = self._values[[others[at] for at in three]]
            if np.abs(TO_SEQUENCES @ phases)[POSITIVE:].max() > (1 - STANDING) * np.abs(phases).max():
                yield [others[at] for at in three]

    def _sequence_sets(self, own: list[int]) -> Iterator[Quantity]:
        for found in self._families(own, ("positive", "negative", "zero")):
            names = {component: self._names[at] for component, at in found.items()}
            cell = sequences_cell(names["positive"], names.get("negative"), names.get("zero"))
            yield Quantity(cell, (found["positive"],))

    def _families(self, own: list[int], components: Sequence[str]) -> Iterator[dict[str, int]]:
        """Each quantity's channels. Where the names do not pair them their order does, if the counts agree."""
        uses = Counter(self._names[at] for at in own)
        families = defaultdict[str | None, dict[str, list[int]]](dict)
        for at in own:
            name, component = self._names[at], self._components[at]
            if component is not None and component in components:
                is_telling = uses[name] > 1 or split_phase(name) or split_sequence(name)[1]
                families[_stem(name) if is_telling else None].setdefault(component, []).append(at)
        for family in families.values():
            count = len(family.get(components[0], ()))
            for index in range(count):
                yield {component: places[index] for component, places in family.items() if len(places) == count}

    def _is_made_from(self, positive: int, phases: list[int]) -> bool:
        made = TO_SEQUENCES[POSITIVE] @ self._values[phases]
        is_equal = abs(self._values[positive] - made) < SAME * abs(made)
        return bool(is_equal) or _stem(self._names[positive]) == _stem(self._names[phases[0]])

    def _unlabelled(self, own: list[int]) -> list[Quantity]:
        """Those that are no known part of a quantity, or else one single phase."""
        single = [at for at in own if self._components[at] not in ("zero", "negative")]
        whole = [at for at in single if not self._components[at] and not split_phase(self._names[at])]
        return [Quantity(self._names[at], (at,)) for at in whole or single[:1]]


def _stem(name: str) -> str:
    """What the names of one quantity's phases and sequences share."""
    starred, _ = split_phase(name) or (name, "")
    return _FILLERS.sub("", split_sequence(starred)[0])
