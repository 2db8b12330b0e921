"""A count of the lines that would be named, which is quick enough for `place` to make with a PMU at each bus in turn.

It stands in for `score`, and needs only the inner products of voltage patterns over the PMUs, less their mean. With p
a line's pattern, q a rival's, v the variance of noise and model error, and s how well the rival's size is known,

    D² = min over c of ‖p − c q‖² / v + |c − 1|² / s²

and the rival takes the share odds · exp(−D²/2) of the probability. An injection at a bus may have any size.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from detector.arrays import Bools, Complex64s, Complexes, Float32s, Ints, largest_first
from detector.grid import Grid
from detector.grid.elements import Element, padded
from detector.grid.equipment import Equipment
from detector.model.hypothesis import times
from detector.model.openings import joint_gain, switching_gain
from detector.network.impedance import ImpedanceModel
from detector.parameters.whole import Parameters

CELLS_AT_ONCE = 2_000_000  # of a temporary array
MOST_TRIED = 300  # buses for one PMU. Of more, those that see most of what is missed
FEWEST_RIVALS = 12  # of each line, that are followed while buses are compared. On a small grid there is time for more
MAX_SQUARES = 60  # of D², beyond which exp(−D²/2) is nothing, and slow in single precision


class Patterns:
    """`values` is (branches + buses, `at`): ΔV/V over the noise for each opening, then for a current into each bus.

    A circuit of several branches has the pattern of the whole at one of them, which `stands_for` gives for each.
    `meshed` are the branches that have a pattern.
    """

    def __init__(self, grid: Grid, at: Ints, noise_deg: float, parameters: Parameters, existing: int = 0) -> None:
        """The first `existing` of the buses `at` have PMUs already, and so have breakers."""
        model = ImpedanceModel(grid)
        table = grid.branches
        self.planning = parameters.planning
        meshed = table.in_service & ~model.topology.radial_tree.radial & ~table.is_equivalent
        equipment = Equipment(grid, at[:existing], parameters.rates.no_breakers)
        circuits = {each for each in map(equipment.holding, np.flatnonzero(meshed).tolist()) if len(each.branches) > 1}
        self.stands_for = np.arange(len(table))
        for each in circuits:
            self.stands_for[list(each.branches)] = next(branch for branch in each.branches if meshed[branch])
        self.meshed: Bools = meshed & (self.stands_for == np.arange(len(table)))
        currents = model.end_currents(model.voltage_pu)
        at_ends = times(switching_gain(model, np.arange(len(table))), currents) * self.meshed[:, None]
        for each in circuits:
            at_ends[list(each.branches)] = _injected_together(model, each, currents)
        where = np.repeat(self.stands_for, 2), table.ends.ravel()
        injected = sparse.csr_array((at_ends.ravel(), where), (len(table), len(grid.buses)))
        self.values: Complex64s = np.empty((len(table) + len(grid.buses), len(at)), np.complex64)
        for some in _blocks(np.arange(len(at)), len(self.values)):
            rows = model.rows(at[some]).T / (model.voltage_pu[at[some]] * np.radians(noise_deg))
            self.values[:, some] = np.vstack([injected @ rows, rows])
        flows = np.abs(currents[:, 0])
        firmness = (flows / (parameters.sizes.opening * np.hypot(flows, model.typical_flow_pu))) ** 2  # 1/s²
        self._firmness = np.append(firmness, np.zeros(len(grid.buses))).astype(np.float32) + np.finfo(np.float32).eps
        self._odds = np.append(self.meshed, np.full(len(grid.buses), self.planning.other_odds)).astype(np.float32)

    def rivalry(self, own: Float32s, theirs: Float32s, inner: Complex64s, rivals: Ints) -> Float32s:
        """odds · exp(−D²/2), from ‖p‖², ‖q‖² and qᴴp. `rivals` says whose q it is. All four broadcast."""
        variance = 2 + self.planning.likeness**2 * own  # a step is the difference of two readings
        firmness = self._firmness[rivals]
        explained = _squared(inner / variance + firmness) / (theirs / variance + firmness)
        squares = np.clip(own / variance + firmness - explained, 0, MAX_SQUARES)
        return np.asarray(self._odds[rivals] * np.exp(-squares / 2))

    def chances(self, own: Float32s, rivalry: Float32s) -> Float32s:
        """That each step is seen, and its line then named."""
        odds = (own / self.planning.needed_sigmas**2) ** 2
        return np.asarray(odds / (1 + odds) / (1 + rivalry))


class Sums:
    """Inner products of the patterns over the `chosen` buses. Any pattern may be taken for one of the `lines`."""

    def __init__(self, patterns: Patterns, lines: Ints, chosen: Sequence[int]) -> None:
        self._patterns = patterns
        self._lines = lines
        self.chosen = list(chosen)
        seen = patterns.values[:, self.chosen]
        self._mean = seen.sum(axis=1, keepdims=True) / max(len(chosen), 1)
        seen -= self._mean
        self._energy = _squared(seen).sum(axis=1)
        self._inner = seen @ seen[lines].conj().T  # (patterns, lines)

    def _news(self, buses: Ints) -> Complex64s:
        """(patterns, buses): with one more PMU, each inner product grows by that of these."""
        count = len(self.chosen)
        return np.asarray((self._patterns.values[:, buses] - self._mean) * (count / (count + 1)) ** 0.5)

    def add(self, bus: int) -> None:
        news = self._news(np.array([bus]))
        self._energy += _squared(news[:, 0])
        self._inner += news * news[self._lines, 0].conj()
        self.chosen.append(bus)
        self._mean += (self._patterns.values[:, [bus]] - self._mean) / len(self.chosen)

    def _rivalry(self) -> Float32s:
        everyone = np.arange(len(self._energy))[:, None]
        rivalry = self._patterns.rivalry(self._energy[self._lines], self._energy[everyone], self._inner, everyone)
        return np.asarray(rivalry * (everyone != self._lines))

    def expected(self) -> float:
        return float(self._patterns.chances(self._energy[self._lines], self._rivalry().sum(axis=0)).sum())

    def best_next(self, allowed: Sequence[int]) -> int:
        patterns = self._patterns
        lines = self._lines
        buses = np.setdiff1d(allowed, self.chosen)
        if not self.chosen:  # one PMU alone sees nothing, so the first goes where the most outages move the voltage
            return int(buses[np.log1p(_squared(patterns.values[np.ix_(lines, buses)])).sum(axis=0).argmax()])
        rivalry = self._rivalry()
        if len(buses) > MOST_TRIED:
            missed = 1 - patterns.chances(self._energy[lines], rivalry.sum(axis=0))
            gained = _squared(self._news(buses)[lines])
            shares = gained / (gained + self._energy[lines, None] + patterns.planning.seen_sigmas**2)
            buses = buses[largest_first(missed @ shares, MOST_TRIED)]

        followed = min(FEWEST_RIVALS + CELLS_AT_ONCE // max(len(lines) * len(buses), 1), len(rivalry))
        rivals = np.argpartition(-rivalry, followed - 1, axis=0)[:followed]
        inner = np.take_along_axis(self._inner, rivals, 0)[..., None]
        np.put_along_axis(rivalry, rivals, 0, 0)
        rest = rivalry.sum(axis=0)[:, None]
        counts = []
        for some in _blocks(buses, rivals.size):
            news = self._news(some)
            energy = self._energy[:, None] + _squared(news)
            after = inner + news[rivals] * news[lines].conj()
            others = patterns.rivalry(energy[lines], energy[rivals], after, rivals[..., None])
            others[rivals == lines] = 0
            counts.append(patterns.chances(energy[lines], others.sum(axis=0) + rest).sum(axis=0, dtype=float))
        return int(buses[np.concatenate(counts).argmax()])


def _injected_together(model: ImpedanceModel, circuit: Element, currents: Complexes) -> Complexes:
    """(its branches, 2): the currents into their ends that act as its opening does. Only live terminals have any."""
    table, at = model.grid.branches, padded([circuit])
    feeds = ~model.topology.cut_off(at, table.from_bus[circuit.first])[0][table.ends[at]]
    gain, _ = joint_gain(model, at, table.admittance_pu[at] * feeds[:, :, None, :])
    return np.asarray(times(gain, (currents[at] * feeds).reshape(1, -1)).reshape(-1, 2))


def _blocks(values: Ints, cells_each: int) -> list[Ints]:
    return np.array_split(values, max(min(len(values) * cells_each // CELLS_AT_ONCE, len(values)), 1))


def _squared(values: Complex64s) -> Float32s:
    return np.asarray(values.real**2 + values.imag**2)
