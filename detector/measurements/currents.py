"""Line currents: direct evidence that a branch has opened, and a voltage at its far end."""

import copy
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from detector.arrays import Complexes, Ints
from detector.errors import ModelError
from detector.grid import Grid
from detector.parameters import Corrections, LineCurrents
from detector.sensors import CurrentSensor, VoltageSensor

PER_UNIT_BELOW = 2.0  # a voltage this small is per unit, not volts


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
        other = copy.copy(self)
        other._recent, other._usual = deque(), np.zeros(len(self._usual))
        return other

    def extend(self, time_s: float, volts: Complexes, amps: Complexes) -> Complexes:
        """The voltages, followed by those at the far ends."""
        self._recent.append((time_s, amps.copy()))
        while self._recent[0][0] < time_s - LineCurrents.kept_s and len(self._recent) > LineCurrents.least_frames:
            self._recent.popleft()
        near, current = volts[self._near], amps[self._sources]
        per_unit = np.abs(near) < PER_UNIT_BELOW
        near_pu = near / np.where(per_unit, 1, self._base_volts)
        current_pu = current / np.where(per_unit, 1, self._base_amps)
        far = (current_pu - self._own * near_pu) / self._mutual
        # An open line says nothing of its far end.
        size = np.nan_to_num(np.abs(current))
        flowing = size > LineCurrents.collapsed * self._usual
        self._usual += LineCurrents.usual_share * flowing * (size - self._usual)
        lowest, highest = LineCurrents.voltage_range_pu
        known = flowing & (np.abs(near_pu) < highest) & (np.abs(near_pu) > lowest) & (np.abs(far) < highest)
        return np.concatenate([volts, np.where(known, far, np.nan)])

    def likelihood_ratios(self, since_s: float) -> dict[int, float]:
        """By how much each branch's current, now against then, raises the odds that it opened."""
        before = [np.abs(amps) for time_s, amps in self._recent if time_s <= since_s][-LineCurrents.frames_before :]
        if len(before) < 2:
            return {}
        then, now = np.mean(before, axis=0), np.abs(self._recent[-1][1])
        real = then > LineCurrents.least_sigmas * np.std(before, axis=0)
        if_collapsed, if_flowing = Corrections.current_odds
        odds = dict.fromkeys(self.branches[real & (now > LineCurrents.flowing * then)].tolist(), if_flowing)
        return odds | dict.fromkeys(self.branches[real & (now < LineCurrents.collapsed * then)].tolist(), if_collapsed)
