"""The part of a model that one utility watches."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Ints
from detector.encoding import encoding_hint
from detector.errors import ModelError, listing
from detector.grid.model import Grid


@dataclass(frozen=True)
class Scope:
    """A bus must meet every condition that is given. An area, a zone or an owner is its number or its name."""

    areas: tuple[int | str, ...] = ()
    min_kv: float | None = None
    zones: tuple[int | str, ...] = ()
    owners: tuple[int | str, ...] = ()

    def __bool__(self) -> bool:
        """False for the whole model."""
        return bool(self.areas or self.min_kv or self.zones or self.owners)

    def __str__(self) -> str:
        groups = ("area", self.areas), ("zone", self.zones), ("owner", self.owners)
        parts = [f"{word} {', '.join(map(str, chosen))}" for word, chosen in groups if chosen]
        return ", ".join([*parts, f"{self.min_kv:g} kV and above"] if self.min_kv else parts) or "the whole model"

    def buses(self, grid: Grid) -> Bools:
        """(buses,). Raises `ModelError` if the model lacks what is named, or if no bus is left."""
        buses = grid.buses
        inside = ~np.isin(buses.number, list(grid.stars))
        for word, chosen, column, names in (
            ("area", self.areas, buses.area, grid.area_names),
            ("zone", self.zones, buses.zone, grid.zone_names),
            ("owner", self.owners, buses.owner, grid.owner_names),
        ):
            if chosen:
                inside &= np.isin(column, [_number(word, each, column, dict(names)) for each in chosen])
        if self.min_kv:
            inside &= buses.base_kv >= self.min_kv
        if not inside.any():
            levels = listing([f"{kv:g}" for kv in np.unique(buses.base_kv)[::-1] if kv]) or "none"
            raise ModelError(f"no bus is in {self}: the model's base voltages in kV are {levels}")
        return inside

    def branches(self, grid: Grid) -> Bools:
        """(branches,): those with an end inside, so that tie lines and step-down transformers count."""
        return np.asarray(self.buses(grid)[grid.branches.ends].any(axis=1))


def _number(word: str, chosen: int | str, column: Ints, names: dict[int, str]) -> int:
    known = np.unique(column[column != 0]).tolist()
    for number in known:
        if _folded(str(chosen)) in (str(number), _folded(names.get(number, ""))):
            return int(number)
    choices = listing([f"{number} ({names[number]})" if names.get(number) else str(number) for number in known])
    hint = encoding_hint(str(chosen), names.values())
    raise ModelError(f"{word} {chosen!r} is not in the model, which has {choices or f'no {word}s'}{hint}")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
