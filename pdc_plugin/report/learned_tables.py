"""What has been learned of one model's equipment, as tables of text."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.arrays import with_evidence
from detector.grid.corrections import Quantity, plant_factor
from detector.learning.basis import Basis, slope
from detector.learning.fitting import UNTOLD
from detector.learning.learned import Estimate, Learned
from detector.learning.subjects import EVERY, Key
from detector.measurements.channels import Channels
from pdc_plugin.report.measures import channel_words, with_sigma
from pdc_plugin.site.model import SiteModel

WEAK_PLANT = 0.35  # of the model's admittance. An inverter, held to its rated current, gives about a fifth
STRONG_PLANT = 3.0
LIKELY = 0.8  # the probability from which a thing that is so or not so is said in words
NOT_CHECKED = "not checked"
Row = tuple[str, ...]


class Table(NamedTuple):
    title: str
    note: str
    headers: Row
    rows: list[Row]


class LearnedTables:
    """Equipment that the model no longer has is left out."""

    def __init__(self, learned: Learned, model: SiteModel) -> None:
        self._mapping = model.mapping
        own = model.detector.basis
        self._basis = Basis(own.catalogue.channels, learned, own.parameters)
        self._catalogue, self._grid = own.catalogue, own.catalogue.grid
        voltages = [entry.sensor for entry in model.mapping.voltages]
        self._voltages = Channels(self._grid, voltages, (), own.parameters, self._basis.corrections)
        self._entries = model.mapping.entries

    def all(self) -> list[Table]:
        return [
            Table(
                "Channels",
                "How far each reads over the truth, and by how much it leads. An error that all have in common "
                f"cannot be seen. “{NOT_CHECKED}” means that the data adds nothing to its accuracy class.",
                ("channel", "in the mapping", "ratio, %", "angle, °"),
                list(map(self._channel, range(len(self._entries)))),
            ),
            Table(
                "Branches",
                "Each over the model's.",
                ("branch", "reactance, %", "resistance, %"),
                list(map(self._branch, self._told(Quantity.REACTANCE, Quantity.RESISTANCE))),
            ),
            Table(
                "Plants",
                "How each responds in the first cycles of an event, as a factor on the model's.",
                ("bus", "admittance", "inertia", "remark"),
                list(map(self._plant, self._told(Quantity.PLANT, Quantity.INERTIA))),
            ),
            Table(
                "Loads",
                "How each responds to a step in its voltage, as a factor on the model's admittance.",
                ("bus", "in phase", "in quadrature"),
                list(map(self._load, self._told(Quantity.LOAD, Quantity.LOAD_PHASE))),
            ),
            Table(
                "PMUs",
                "The delay is from the earliest PMU's showing a step.",
                ("station", "filter", "delay, ms"),
                list(map(self._pmu, self._told(Quantity.SLOW_FILTER, Quantity.DELAY))),
            ),
            Table(
                "Line-side voltages",
                "One that is taken from a line's side of the breaker leaves with that line. "
                "The mapping's line_side can say so.",
                ("voltage", "line", "taken from"),
                sorted(self._line_sides()),
            ),
            Table(
                "Breakers",
                "The branches at a bus that has none trip as one.",
                ("bus", "it has"),
                list(map(self._breakers, self._told(Quantity.NO_BREAKERS))),
            ),
        ]

    def _told(self, *quantities: Quantity) -> list[int]:
        """The positions at which any of these has been learned, after `EVERY` if that is one."""
        keys = [key for key in self._basis.estimates if self._is_told(key)]
        keys += self._basis.learned.evidence
        positions = {self._catalogue.find(key.subject) for key in keys if key.quantity in quantities}
        return sorted(at for at in positions if at is not None)

    def _is_told(self, key: Key) -> bool:
        known = self._basis.estimates.get(key)
        return known is not None and (known.gross > 0 or known.sigma < UNTOLD * self._basis.priors.of(key).sigma)

    def _estimate(self, quantity: Quantity, at: int) -> Estimate | None:
        """With what all of its kind have in common."""
        key = self._catalogue.key(quantity, at)
        if not self._is_told(key):
            return None
        own = self._basis.estimates[key]
        return own if at == EVERY else own._replace(value=float(self._basis.corrections.value(quantity)[at]))

    def _cell(self, quantity: Quantity, at: int, scale: float = 1.0) -> str:
        known = self._estimate(quantity, at)
        return with_sigma(scale * known.value, scale * known.sigma, "+") if known else ""

    def _channel(self, at: int) -> Row:
        entry = self._entries[at]
        size, angle_rad = cmath.polar(self._basis.corrections.factors(np.array([at]))[0] or 1e-9)
        ratio, angle = self._estimate(Quantity.RATIO, at), self._estimate(Quantity.ANGLE, at)
        return (
            channel_words(entry, self._mapping),
            entry.cell,
            with_sigma(100 / size - 100, 100 * ratio.sigma / size**2, "+") if ratio else NOT_CHECKED,
            with_sigma(-math.degrees(angle_rad), math.degrees(angle.sigma / size), "+") if angle else NOT_CHECKED,
        )

    def _branch(self, at: int) -> Row:
        name = "all, in common" if at == EVERY else self._grid.branch_name(at).label
        return name, self._cell(Quantity.REACTANCE, at, 100), self._cell(Quantity.RESISTANCE, at, 100)

    def _plant(self, at: int) -> Row:
        admittance = inertia = remark = ""
        if known := self._estimate(Quantity.PLANT, at):
            u = np.array(known.value)
            factor, sigma = float(abs(plant_factor(u))), float(abs(slope(u))) * known.sigma
            admittance = with_sigma(factor, sigma)
            if factor + sigma < WEAK_PLANT:
                remark = "it behaves as if it were off, or an inverter"
            elif factor - sigma > STRONG_PLANT:
                remark = "it behaves as far more machines than the model has here"
        if known := self._estimate(Quantity.INERTIA, at):
            inertia = with_sigma(math.exp(known.value), math.exp(known.value) * known.sigma)
        return self._bus(at), admittance, inertia, remark

    def _load(self, at: int) -> Row:
        known = self._estimate(Quantity.LOAD, at)
        in_phase = with_sigma(1 + known.value, known.sigma) if known else ""
        return self._bus(at), in_phase, self._cell(Quantity.LOAD_PHASE, at)

    def _pmu(self, at: int) -> Row:
        """`at` is its first channel."""
        ratio = float(self._basis.corrections.value(Quantity.SLOW_FILTER, np.array(at)))
        slow = float(with_evidence(self._basis.parameters.errors.late, ratio))
        in_words = _either(slow, "class M, or slower", "class P") if ratio else ""
        return self._entries[at].station, in_words, self._cell(Quantity.DELAY, at, 1000)

    def _line_sides(self) -> Iterator[Row]:
        for voltage, branch in self._basis.corrections.line_side:
            chance = self._voltages.line_side_chances(voltage).get(branch, 0.0)
            yield (
                channel_words(self._entries[voltage], self._mapping),
                self._grid.branch_name(branch).label,
                _either(chance, "this line's side", "elsewhere"),
            )

    def _breakers(self, at: int) -> Row:
        return self._bus(at), _either(self._voltages.equipment.no_breakers[at], "no breakers", "breakers")

    def _bus(self, at: int) -> str:
        if at == EVERY:
            return "all, in common"
        number = int(self._grid.buses.number[at])
        return f"{number} {self._grid.bus_name(number)}".strip()


def _either(chance: float, so: str, otherwise: str) -> str:
    words, chance = (so, chance) if chance > 0.5 else (otherwise, 1 - chance)
    return f"{'' if chance > LIKELY else 'perhaps '}{words} ({min(chance, 0.99):.0%})"
