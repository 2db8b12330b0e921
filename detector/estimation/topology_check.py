"""Slow checks of the angles themselves against the model: does it fit, and are the alarmed lines still open?"""

import numpy as np

from detector.alarms import Alarm, Alarms
from detector.arrays import Bools, Ints
from detector.step.history import PRESENT
from detector.step.lens import Lens
from detector.step.regions import Regions
from detector.step.steptest import StepTest

EVERY_S = 10.0
MISFIT_SHARE = 0.3  # of a region's sensors
SETTLED_S = 8.0
# In log-likelihood: the angles show that a line is open, and that it is closed.
SHOWN_OPEN, SHOWN_CLOSED = 2.0, -5.0
LOCKED_S, LOCKED_RAD = 2.0, np.radians(1.0)


class Survey:
    def __init__(self, test: StepTest, regions: Regions, buses: Ints, alarms: Alarms) -> None:
        self._test, self._regions, self._buses, self._alarms = test, regions, buses, alarms
        self._misfitting: set[int] = set()
        self._next = self._turn = 0

    @property
    def mismatch(self) -> bool:
        return bool(self._misfitting)

    def check(self, time_s: float, usable: Bools, cut_off: Bools) -> None:
        history = self._test.history
        if np.count_nonzero(cut_off):
            self._look_beyond(time_s, cut_off)
        if history.slot < self._next:
            return
        self._next, self._turn = history.slot + history.frames(EVERY_S), self._turn + 1
        live = usable & (history.state == PRESENT)
        region = self._turn % len(self._regions)
        if self._misfitting and self._turn % 2:
            region = min(self._misfitting)
        sensors = self._regions.sensors(region)
        if len(sensors := sensors[live[sensors]]) > 2:
            misfits = Lens(self._test.network, self._buses[sensors], history.at(history.slot)[sensors].imag).misfits
            self._misfitting -= {region}
            if misfits.sum() >= max(2, MISFIT_SHARE * len(sensors)):
                self._misfitting.add(region)
        settled = [alarm for alarm in self._alarms.open.values() if abs(time_s - alarm.outage.opened_s) > SETTLED_S]
        if settled := [alarm for alarm in settled if alarm.followed and alarm.returned_s is None]:
            self._verify(settled[self._turn % len(settled)], live)

    def _verify(self, alarm: Alarm, live: Bools) -> None:
        """A line may return unseen: while the monitor is stopped, or in a long gap."""
        history, network, branch = self._test.history, self._test.network, alarm.outage.branch
        ends = network.grid.branches.ends[branch]
        if network.island[ends[0]] != network.island[ends[1]]:
            return
        effect = np.abs((network.columns(ends) @ network.series_direction[branch])[self._buses])
        sensors = np.flatnonzero(live & (network.island[self._buses] == network.island[ends[0]]))
        sensors = sensors[np.argsort(-effect[sensors], kind="stable")[:32]]
        if len(sensors) < 3:
            return
        angles = history.at(history.slot)[sensors].imag
        fits = [Lens(each, self._buses[sensors], angles).log_fit for each in (network, network.switched(branch, True))]
        margin = fits[0] - fits[1]
        if alarm.static_margin is None:
            alarm.static_margin = margin
        elif alarm.static_margin > SHOWN_OPEN and margin < SHOWN_CLOSED:
            self._alarms.clear(branch, "is back in service, as the angles show")

    def _look_beyond(self, time_s: float, cut_off: Bools) -> None:
        """What was cut off is connected again when it has a voltage that keeps in step with the rest."""
        history, network = self._test.history, self._test.network
        for branch, alarm in list(self._alarms.open.items()):
            sides = network.island[network.grid.branches.ends[branch]]
            sensors = np.flatnonzero(cut_off & np.isin(network.island[self._buses], sides))
            if sides[0] == sides[1] or not len(sensors) or abs(time_s - alarm.outage.opened_s) < LOCKED_S + 0.5:
                continue
            slots = np.arange(max(history.oldest, history.slot - history.frames(LOCKED_S)), history.slot + 1)
            angles = history.at(slots)[:, sensors].imag
            angles = angles[:, np.isfinite(angles).mean(axis=0) > 0.8]
            if angles.size and (np.nanmax(angles, axis=0) - np.nanmin(angles, axis=0)).min() < LOCKED_RAD:
                self._alarms.closed(branch, time_s - LOCKED_S)
