"""Slow checks of the angles themselves against the model: does it fit, and are the alarmed lines still open?"""

import numpy as np

from detector.alarms.outages import Alarm, Alarms
from detector.arrays import Bools, Ints, largest_first
from detector.measurements.buffer import PRESENT, PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS
from detector.network.operating_point import estimate_operating_point
from detector.network.regions import Regions
from detector.network.state import NetworkState
from detector.parameters import Ranking
from detector.parameters import TopologyChecks as Checks


class TopologyCheck:
    def __init__(
        self, network: NetworkState, buffer: PhasorBuffer, regions: Regions, buses: Ints, alarms: Alarms
    ) -> None:
        self._network, self._buffer, self._regions, self._buses, self._alarms = network, buffer, regions, buses, alarms
        self._misfitting: set[int] = set()
        self._next = self._turn = 0

    @property
    def mismatch(self) -> bool:
        return bool(self._misfitting)

    def check(self, time_s: float, usable: Bools, cut_off: Bools, settled: bool) -> None:
        """Until it is `settled` what has switched unseen, a misfit may only be that."""
        buffer = self._buffer
        if np.count_nonzero(cut_off):
            self._look_beyond(time_s, cut_off)
        if buffer.slot < self._next or not settled:
            return
        self._next, self._turn = buffer.slot + buffer.frames(Checks.every_s), self._turn + 1
        live = usable & (buffer.state == PRESENT) & (np.arange(len(usable)) < buffer.voltages)
        region = self._turn % len(self._regions)
        if self._misfitting and self._turn % 2:
            region = min(self._misfitting)
        sensors = self._regions.sensors(region)
        if len(sensors := sensors[live[sensors]]) >= FEWEST_CHANNELS:
            angles = buffer.at(buffer.slot)[sensors].imag
            misfits = estimate_operating_point(self._network.model, self._buses[sensors], angles).outliers
            self._misfitting -= {region}
            if misfits.sum() >= max(2, Checks.misfit_share * len(sensors)):
                self._misfitting.add(region)
        alarms = [
            alarm
            for alarm in self._alarms.modelled.values()
            if abs(time_s - alarm.outage.opened_s) > Checks.settled_s and alarm.followed and alarm.returned_s is None
        ]
        if alarms:
            self._verify(alarms[self._turn % len(alarms)], live)

    def _verify(self, alarm: Alarm, live: Bools) -> None:
        """For a line that may have closed unseen, where no comparison has settled it.

        Angles that once showed it open, and not by one PMU alone, must show it closed whichever PMU is left out.
        """
        doubted = alarm.outage.closed_chance > Ranking.possible
        if (alarm.static_margin or 0.0) <= Checks.shown_open if doubted else alarm.static_margin is not None:
            return
        buffer, network, branch = self._buffer, self._network.untracked(), alarm.element.first
        ends, island = network.grid.branches.ends[branch], network.topology.island
        if island[ends[0]] != island[ends[1]]:
            return
        effect = np.abs((network.columns(ends) @ network.series_direction[branch])[self._buses])
        sensors = np.flatnonzero(live & (island[self._buses] == island[ends[0]]))
        sensors = sensors[largest_first(effect[sensors], Checks.sensors)]
        if len(sensors) < FEWEST_CHANNELS:
            return
        both = network, network.switched(branch, True)

        def margin(some: Ints) -> float:
            angles = buffer.at(buffer.slot)[some].imag
            opened, closed = (estimate_operating_point(each, self._buses[some], angles).log_likelihood for each in both)
            return opened - closed

        if not doubted:
            alarm.static_margin = min(margin(sensors), margin(sensors[1:]))  # the first sees it best
        elif margin(sensors) < Checks.shown_closed and all(
            margin(sensors[sensors != each]) < -Checks.shown_open for each in sensors
        ):
            self._alarms.clear(alarm.element, "is back in service, as the angles show")

    def _look_beyond(self, time_s: float, cut_off: Bools) -> None:
        """What was cut off is connected again when it has a voltage that keeps in step with the rest."""
        buffer, island, ends = self._buffer, self._network.topology.island, self._network.model.grid.branches.ends
        for element, alarm in self._alarms.modelled.items():
            sides = island[ends[element.first]]
            sensors = np.flatnonzero((cut_off & np.isin(island[self._buses], sides))[: buffer.voltages])
            too_soon = abs(time_s - alarm.outage.opened_s) < Checks.locked_s + Checks.locked_after_s
            if sides[0] == sides[1] or not len(sensors) or too_soon:
                continue
            angles = buffer.of_channels(buffer.window(Checks.locked_s), sensors).imag
            angles = angles[:, np.isfinite(angles).mean(axis=0) > Checks.locked_readings]
            if angles.size and (np.nanmax(angles, axis=0) - np.nanmin(angles, axis=0)).min() < Checks.locked_rad:
                self._alarms.closed(element, time_s - Checks.locked_s)
