"""Frames of phasors in, events out."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from detector import describe
from detector.alarms import Alarms
from detector.arrays import Complexes
from detector.chart import Chart
from detector.crossing import AFTER_EVENT_S, Crossings
from detector.currents import Currents
from detector.disturbances import Disturbances
from detector.errors import ModelError
from detector.events import Event
from detector.grid import Grid
from detector.health import Health
from detector.oscillation import Oscillations
from detector.reporter import Reporter
from detector.sensors import CurrentSensor, VoltageSensor
from detector.settings import Settings
from detector.snapshot import read_snapshot, write_snapshot
from detector.status import Statistic, Status
from detector.step.network import Network
from detector.step.regions import Regions
from detector.step.steptest import FEWEST_SENSORS, StepTest
from detector.step.verdict import Verdict
from detector.survey import Survey

INHERITED_S = 4.0
RATES_HZ = (1.0, 1000.0)


class Detector:
    """Watches one grid. It has no clock and does no I/O, so the same frames always give the same events.

    Voltages may be in any unit and have any fixed angle offset. A missing value is NaN.
    """

    def __init__(
        self,
        grid: Grid,
        sensors: Sequence[VoltageSensor],
        settings: Settings | None = None,
        *,
        rate_hz: float = 30.0,
        currents: Sequence[CurrentSensor] = (),
    ) -> None:
        if not sensors:
            raise ModelError("the detector needs at least one voltage sensor")
        if unknown := [sensor for sensor in sensors if sensor.bus not in grid.bus_positions]:
            raise ModelError(f"sensor {unknown[0].name!r} is on bus {unknown[0].bus}, which the model does not have")
        self.grid, self.sensors, self.settings = grid, tuple(sensors), settings or Settings()
        self._currents = Currents(grid, currents, sensors)
        every = [*sensors, *self._currents.far_ends]
        self._names = [sensor.name for sensor in every]
        self._buses = np.array([grid.bus_positions[sensor.bus] for sensor in every])
        self._devices = np.unique([each.device or each.name for each in every], return_inverse=True)[1].astype(np.int64)
        self._base = Network(grid).prepared()
        self._regions = Regions(self._base, self._buses)
        self._chart = None if self.settings.method == "step" else Chart(grid, self._buses, self.settings, rate_hz)
        self._start(rate_hz)

    def fresh(self, rate_hz: float | None = None) -> "Detector":
        """A detector that has seen nothing, made at once from this one's prepared grid."""
        other = copy.copy(self)
        other._start(rate_hz or self.rate_hz)
        return other

    def _start(self, rate_hz: float) -> None:
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise ModelError(f"the rate must be {RATES_HZ[0]:g} to {RATES_HZ[1]:g} frames/s, not {rate_hz:g}")
        self.rate_hz, self._time_s = rate_hz, -math.inf
        self._in_service, self._switched = self._base.in_service.copy(), False
        self._stepping = self.settings.method != "chart"
        self._reporter = reporter = Reporter()
        self._test = test = StepTest(self._base, self._regions, self._buses, self._devices, self.settings, rate_hz)
        self._currents = self._currents.fresh()
        test.witness = self._currents.witness
        self._alarms = Alarms(self.grid, reporter, self._switch)
        test.outages, test.expected = self._alarms.outages, self._alarms.expected
        self._disturbances = Disturbances(self._names, reporter)
        self._health = Health(self._names, np.arange(len(self._names)) < len(self.sensors), test.history, reporter)
        self._oscillations = Oscillations(self._names, test.history, reporter)
        self._survey = Survey(test, self._regions, self._buses, self._alarms)
        self._crossings: Crossings | None = None
        if self._chart is not None:
            chart = self._chart.fresh(rate_hz)
            self._crossings = Crossings(chart, self.grid, self._alarms, self._disturbances, alone=not self._stepping)
        self._peaks: dict[str, tuple[str, float, float]] = {}
        self._orphans: list[Event] = []

    def update(self, time_s: float, volts: ArrayLike, currents: ArrayLike | None = None) -> list[Event]:
        """Takes one frame, with its time in seconds since 1970. A frame no newer than the last is ignored."""
        values = self._checked(volts, len(self.sensors), "voltages")
        gap_s = time_s - self._time_s
        if not 0.5 / self.rate_hz < gap_s or not math.isfinite(time_s):
            return []
        if count := len(self._currents.branches):
            amps = np.full(count, np.nan, np.complex128) if currents is None else currents
            values = self._currents.extend(time_s, values, self._checked(amps, count, "currents"))
        self._time_s = self._reporter.time_s = time_s
        self._follow_switching()
        test, health = self._test, self._health
        if gap_s > 0.3 and gap_s < math.inf:
            health.gap(time_s - gap_s, gap_s)
        verdict = None
        if self._stepping:
            verdict = test.update(time_s, values, health.usable)
        else:
            test.history.add(time_s, values, health.usable)
        deciding = test.episode is not None
        if self._crossings is not None:
            whole = test.history.present == len(values)
            clean = values if whole else np.where(health.usable & (test.history.state == 0), values, np.nan)
            self._crossings.update(time_s, clean, deciding)
        if deciding:
            self._note_peaks()
            if test.noticed:
                self._disturbances.notice(time_s - 0.5 / self.rate_hz, statistics=tuple(self._peaks.values()))
        if verdict is not None:
            self._act_on(verdict)
        if not self._switched and health.due():
            self._look_around(deciding)
        return self._reporter.take() if self._reporter.outbox else []

    def process(self, times_s: ArrayLike, volts: ArrayLike, currents: ArrayLike | None = None) -> list[Event]:
        """`update` for each row."""
        times = np.asarray(times_s, np.float64).tolist()
        rows = np.ascontiguousarray(volts, np.complex128)
        amps = [None] * len(times) if currents is None else np.ascontiguousarray(currents, np.complex128)
        if not len(times) == len(rows) == len(amps):
            raise ModelError(f"there are {len(times)} times for {len(rows)} frames")
        return [event for frame in zip(times, rows, amps, strict=True) for event in self.update(*frame)]

    def status(self) -> Status:
        chart, trigger = self._crossings and self._crossings.chart, self._test.trigger
        return Status(
            self._time_s if math.isfinite(self._time_s) else None,
            self._health.blind,
            Statistic(chart.statistic, chart.threshold) if chart else None,
            Statistic(trigger.ratio, self._test.threshold) if self._stepping else None,
            self._health.set_aside,
            tuple(alarm.event for alarm in self._alarms.open.values()),
        )

    def set_branch_status(self, branch: int, closed: bool, *, planned: bool = False) -> None:
        """Tells what a breaker says of a branch, given by `Grid.find_branch`. It takes effect within half a second."""
        self._alarms.report(self._known_branch(branch), closed, planned)

    def plan_switching(self, branch: int, until_s: float) -> None:
        """If the branch opens before this time, it is reported as planned."""
        self._alarms.plans[self._known_branch(branch)] = until_s

    def snapshot(self) -> dict[str, Any]:
        """The open alarms and the switching that the model has followed, for `json.dumps`."""
        return write_snapshot(self.grid, self._in_service, list(self._alarms.open.values()))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Takes up a `snapshot`, on a fresh detector. Its alarms are then checked against the measurements."""
        switched, alarms, self._orphans = read_snapshot(self.grid, snapshot)
        self._alarms.open = {alarm.outage.branch: alarm for alarm in alarms}
        for branch, closed in switched.items():
            self._switch(branch, closed)
        self._follow_switching()

    def inherit(self, previous: "Detector", shift_s: float = 0.0) -> None:
        """Takes over from a detector of another model, mapping or rate. Sensors of the same name need no warm-up.

        `shift_s` is how far the clock has been moved since the other's last frame.
        """
        self.restore(previous.snapshot())
        self._orphans += previous._orphans
        for alarm in self._alarms.open.values():
            alarm.outage = replace(alarm.outage, opened_s=alarm.outage.opened_s + shift_s)
            alarm.returned_s = None if alarm.returned_s is None else alarm.returned_s + shift_s
        history, old = previous._test.history, {name: position for position, name in enumerate(previous._names)}
        columns = np.array([old.get(name, -1) for name in self._names])
        slots = np.arange(max(history.oldest, history.slot - history.frames(INHERITED_S)), history.slot + 1)
        for slot in slots[history.calm[slots % history.capacity]].tolist():
            time_s = history.time_s(slot) + shift_s
            volts = np.where(columns >= 0, np.exp(history.at(slot)[columns]), np.nan)
            if time_s - self._time_s > 0.9 / self.rate_hz:
                self._time_s = time_s
                self._test.update(time_s, volts, self._health.usable)
                if self._crossings is not None:
                    self._crossings.chart.update(time_s, volts)
                    self._crossings.chart.reset()
        self._test.episode = None
        self._orphans += previous.passing_events()

    def passing_events(self) -> list[Event]:
        """The events other than line outages that are raised and not yet cleared."""
        events = [self._disturbances.event, self._oscillations.event, *self._health.open_events()]
        return [event for event in events if event is not None]

    def _checked(self, values: ArrayLike, count: int, what: str) -> Complexes:
        array = np.ascontiguousarray(values, np.complex128)
        if array.shape != (count,):
            raise ModelError(f"a frame must have {count} {what}, one for each sensor, not shape {array.shape}")
        return array if array.flags.writeable else array.copy()

    def _known_branch(self, branch: int) -> int:
        if not 0 <= branch < len(self.grid.branches):
            raise ModelError(f"there is no branch {branch} among the model's {len(self.grid.branches)}")
        return branch

    def _note_peaks(self) -> None:
        status = self.status()
        for name, statistic in (("step", status.step), ("chart", status.chart)):
            if statistic is not None and statistic.value >= self._peaks.get(name, ("", 0.0))[1]:
                self._peaks[name] = name, round(statistic.value, 1), round(statistic.threshold, 1)

    def _act_on(self, verdict: Verdict) -> None:
        if verdict.revises is not None:
            self._alarms.revise(verdict.revises, verdict.lines[0], **describe.evidence(verdict, self._names))
        if not verdict.final or verdict.revises is not None:
            return
        statistics, self._peaks = tuple(self._peaks.values()), {}
        if verdict.late and self._disturbances.event is not None:
            statistics = self._disturbances.event.statistics
        if self._crossings is not None:
            self._crossings.hush(self._time_s + (AFTER_EVENT_S if verdict.grid_moved else 1.0))
        if not verdict.grid_moved:
            self._disturbances.withdraw(verdict.kind)
            if verdict.device is not None:
                self._health.jumped(np.flatnonzero(self._devices == verdict.device), verdict.kind, verdict.onset_s)
            return
        cause = self._disturbances.explain(verdict, self._test.network, statistics=statistics)
        if verdict.names_line:
            fields = describe.evidence(verdict, self._names) | {"explains": cause.id, "statistics": statistics}
            for suspects in verdict.lines:
                self._alarms.opened(suspects, verdict, **fields)
        elif verdict.kind == "closing" and verdict.branch is not None and verdict.kinds["closing"] > 0.8:
            self._alarms.closed(verdict.branch, verdict.switched_s)
        elif verdict.kind == "reopening" and verdict.branch is not None:
            self._alarms.opened_further(verdict.branch)
        elif verdict.fault is not None and not verdict.late:
            self._alarms.faulted(verdict)

    def _look_around(self, deciding: bool) -> None:
        """What need not be done on every frame."""
        test, health, alarms = self._test, self._health, self._alarms
        while self._orphans:
            self._reporter.cleared(self._orphans.pop(), message="Closed because the model or the mapping changed.")
        self._disturbances.tick(deciding)
        if alarms.busy:
            alarms.tick(deciding, lambda branch: bool(self._in_service[branch]))
            self._follow_switching()
        if deciding:
            return
        health.check(test.trigger.noise() if health.waiting_for_steady else None)
        ready = test.trigger.ready if self._crossings is None or self._stepping else self._crossings.chart.ready
        if ready and self._disturbances.event is None:
            self._survey.check(self._time_s, health.usable, health.cut_off)
        self._oscillations.check(health.usable)
        too_few = health.healthy_count + len(self._currents.far_ends) < (FEWEST_SENSORS if self._stepping else 2)
        mismatch = "model_mismatch" if self._survey.mismatch else None
        health.set_blind("too_few_pmus" if too_few else mismatch if ready else "warming_up")

    def _switch(self, branch: int, closed: bool) -> None:
        """The model is rebuilt on the next frame, so that the alarm does not wait for it."""
        self._switched |= bool(self._in_service[branch] != closed)
        self._in_service[branch] = closed

    def _follow_switching(self) -> None:
        if not self._switched:
            return
        self._switched, network = False, self._test.network
        if (self._in_service == self._base.in_service).all():
            network = self._base
        changed = np.flatnonzero(self._in_service != network.in_service).tolist()
        for branch in sorted(changed, key=lambda branch: not self._in_service[branch]):  # closings make no island
            network = network.switched(branch, bool(self._in_service[branch]))
        self._test.network = network.prepared()
        if self._crossings is not None:
            self._crossings.chart.set_in_service(network.in_service)
        # Each island goes on in its largest part. Sensors elsewhere turn at their own speed, or are dark.
        parts, sizes = network.island, np.bincount(network.island)
        largest = np.zeros(self._base.island.max() + 1, np.int64)
        order = np.argsort(sizes[parts], kind="stable")
        largest[self._base.island[order]] = parts[order]
        self._health.set_cut_off(parts[self._buses] != largest[self._base.island[self._buses]])
