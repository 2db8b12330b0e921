"""Line currents: direct evidence that a branch has opened, and a voltage at its far end."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from detector.arrays import Complexes, Ints
from detector.errors import ModelError
from detector.grid import Grid
from detector.sensors import CurrentSensor, VoltageSensor

KEPT_S = 2.0
COLLAPSED, FLOWING = 0.15, 0.6  # of the current before
ODDS_IF_COLLAPSED, ODDS_IF_FLOWING = 1e4, 1e-3
PLAUSIBLE_PU = (0.7, 1.3)


class Currents:
    """A far-end voltage needs the model's base kV, and readings in primary volts and amperes or both per unit."""

    def __init__(self, grid: Grid, currents: Sequence[CurrentSensor], voltages: Sequence[VoltageSensor]) -> None:
        try:
            self.branches: Ints = np.array([grid.find_branch(c.bus, c.to_bus, c.circuit) for c in currents], np.int64)
        except ModelError as error:
            raise ModelError(f"a line current is mapped to no branch: {error}") from error
        near = {sensor.bus: position for position, sensor in reversed(list(enumerate(voltages)))}
        reach = {c.to_bus: i for i, c in reversed(list(enumerate(currents))) if c.bus in near and c.to_bus not in near}
        self._sources = np.array(sorted(reach.values()), np.int64)
        used = [currents[index] for index in self._sources]
        self._near = np.array([near[current.bus] for current in used], np.int64)
        self.far_ends = [
            VoltageSensor(f"{current.name} (far end)", current.to_bus, voltages[at].device or voltages[at].name)
            for current, at in zip(used, self._near, strict=True)
        ]
        branch, buses = self.branches[self._sources], [grid.bus_positions[current.bus] for current in used]
        end = (grid.branches.to_bus[branch] == buses).astype(np.int64)
        self._own, self._mutual = (grid.branches.admittance_pu[branch, end, column] for column in (end, 1 - end))
        self._base_volts = np.maximum(grid.buses.base_kv[buses], 1e-9) * 1e3 / math.sqrt(3)
        self._base_amps = grid.base_mva * 1e6 / 3 / self._base_volts
        self._recent: deque[tuple[float, Complexes]] = deque()
        self._usual = np.zeros(len(used))

    def fresh(self) -> "Currents":
        other = object.__new__(Currents)
        vars(other).update(vars(self), _recent=deque(), _usual=np.zeros(len(self._usual)))
        return other

    def extend(self, time_s: float, volts: Complexes, amps: Complexes) -> Complexes:
        """The voltages, followed by those at the far ends."""
        self._recent.append((time_s, amps.copy()))
        while self._recent[0][0] < time_s - KEPT_S and len(self._recent) > 20:
            self._recent.popleft()
        near, current = volts[self._near], amps[self._sources]
        per_unit = np.abs(near) < 2
        near_pu = near / np.where(per_unit, 1, self._base_volts)
        current_pu = current / np.where(per_unit, 1, self._base_amps)
        far = (current_pu - self._own * near_pu) / self._mutual
        # An open line says nothing of its far end.
        size = np.nan_to_num(np.abs(current))
        flowing = size > COLLAPSED * self._usual
        self._usual += 0.01 * flowing * (size - self._usual)
        known = (
            flowing & (np.abs(near_pu) < PLAUSIBLE_PU[1]) & (np.abs(near_pu) > 0.05) & (np.abs(far) < PLAUSIBLE_PU[1])
        )
        return np.concatenate([volts, np.where(known, far, np.nan)])

    def witness(self, since_s: float) -> dict[int, float]:
        """By how much each branch's current, now against then, raises the odds that it opened."""
        before = [np.abs(amps) for time_s, amps in self._recent if time_s <= since_s][-5:]
        if len(before) < 2:
            return {}
        then, now = np.mean(before, axis=0), np.abs(self._recent[-1][1])
        real = then > 10 * np.std(before, axis=0)
        odds = dict.fromkeys(self.branches[real & (now > FLOWING * then)].tolist(), ODDS_IF_FLOWING)
        return odds | dict.fromkeys(self.branches[real & (now < COLLAPSED * then)].tolist(), ODDS_IF_COLLAPSED)
