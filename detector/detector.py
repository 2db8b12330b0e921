"""Frames of phasors in, events out."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from detector.alarms import breakers, describe
from detector.alarms.breakers import Breakers, StatusReport, When
from detector.alarms.catch_up import CatchUp
from detector.alarms.crossing import Crossings
from detector.alarms.desk import Desk
from detector.alarms.disturbances import Disturbances
from detector.alarms.outages import Alarms
from detector.alarms.shelves import Shelves
from detector.alarms.snapshot import Knowledge, read_snapshot, write_snapshot
from detector.alarms.topology_check import TopologyCheck
from detector.alarms.tracker import IN_FIELD, Tracker
from detector.arrays import Complexes
from detector.chart.areas import chart_for
from detector.errors import ModelError
from detector.events import Action, Event
from detector.grid import Grid
from detector.grid.elements import Element
from detector.grid.identity import Identities
from detector.measurements.buffer import PRESENT, PhasorBuffer
from detector.measurements.channels import CURRENT_SCALE_PU, FEWEST_CHANNELS, Channels, Units
from detector.measurements.health import Health
from detector.measurements.oscillation import Oscillations
from detector.network.idle_meters import carries_load
from detector.network.impedance import ImpedanceModel
from detector.network.pacing import decision_frames, prepare_first_search
from detector.network.reduction import reduce_network
from detector.network.regions import Regions, areas, neighbourhoods
from detector.network.state import NetworkState
from detector.parameters import SHIPPED, AlarmTiming, Buffering, Comparing, Parameters, Pickup, SensorHealth, Thresholds
from detector.reporter import Reporter
from detector.screen import Screen
from detector.sensors import CurrentSensor, VoltageSensor
from detector.settings import Settings
from detector.status import Statistic, Status
from detector.step.assessment import Assessor
from detector.step.decision import Decision, Stage
from detector.step.hypothesis import Kind
from detector.step.pickup import PickupElement
from detector.step.sequencer import State, StepTest

RATES_HZ = (1.0, 1000.0)
NEXT_FRAME = 0.9  # of a period: a frame at least this much later than the last is the next, whatever its rounding
_SUPERSEDED = "Superseded, as the model or the mapping has changed."
_WITHDRAWN = "Withdrawn, as the new model has no such branch. The line may still be open."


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
        parameters: Parameters = SHIPPED,
    ) -> None:
        if not sensors:
            raise ModelError("the detector needs at least one voltage sensor")
        self.grid, self.sensors, self.settings = grid, tuple(sensors), settings or Settings()
        self.parameters = parameters
        channels, groups = Channels(grid, sensors, currents), self.settings.combinations
        watched = [branch for group in groups for branch in group if 0 <= branch < len(grid.branches)]
        self._reduction = reduction = reduce_network(grid, channels.buses, grid.branches.ends[watched])
        if reduction.grid is not grid:
            groups = tuple(tuple(map(self._listed_branch, group)) for group in groups)
            channels = Channels(reduction.grid, sensors, currents)
        self._channels, self._names, self._identities = (
            channels,
            channels.names,
            Identities(reduction.listed).prepared(),
        )
        self._base = ImpedanceModel(reduction.grid).prepared()
        self._regions, self._areas = Regions(self._base, channels), areas(channels)
        if self.settings.method != "chart":
            prepare_first_search(channels, self._areas)
        self._chart = (
            None
            if self.settings.method == "step"
            else chart_for(
                reduction.grid, channels.bus[: len(sensors)], replace(self.settings, combinations=groups), rate_hz
            )
        )
        self._start(rate_hz, paced=False)

    @property
    def modelled_buses(self) -> int:
        """How many of the grid's it solves for. A large grid is reduced to what the sensors can tell apart."""
        return len(self._reduction.grid.buses)

    def fresh(self, rate_hz: float | None = None, *, paced: bool = False) -> "Detector":
        """A detector that has seen nothing, made at once from this one's prepared grid.

        One that is `paced` decides on another thread if it solves over 2,500 buses, so that `update` is not held up.
        Each decision then comes a fixed number of frames later, and `flush` is to be called when the frames stop.
        """
        other = copy.copy(self)
        other._start(rate_hz or self.rate_hz, paced)
        return other

    def _start(self, rate_hz: float, paced: bool) -> None:
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise ModelError(f"the rate must be {RATES_HZ[0]:g} to {RATES_HZ[1]:g} frames/s, not {rate_hz:g}")
        self.rate_hz, self._time_s = rate_hz, -math.inf
        self._longest_period_s = max(Pickup.gap_s, Pickup.gap_frames / rate_hz)
        self._stepping = self.settings.method != "chart"
        self._reporter = reporter = Reporter()
        channels, regions, listed = self._channels, self._regions, self._reduction.listed
        self._network, self._units = NetworkState(self._base, channels, listed), Units(channels)
        currents = len(channels) - channels.voltages
        self._buffer = buffer = PhasorBuffer(self._base.topology.island[channels.bus], rate_hz, currents)
        frames = self.settings.frames_to_false_alarm(rate_hz)
        self._pickup = pickup = PickupElement(regions, buffer, channels.device, frames)
        if self._areas:  # the standing readings are compared instead
            pickup.longest_gap_s = max(Comparing.shortest_gap_s, self._longest_period_s)
        assessor = Assessor(buffer, pickup.trigger, regions, channels, 1 / frames)
        self._test = StepTest(buffer, pickup, assessor, decision_frames(self.modelled_buses, rate_hz) if paced else 0)
        self._alarms, self._disturbances = Alarms(self._network, reporter), Disturbances(self._names, reporter)
        self._health = Health(self._names, ~channels.is_current, buffer, reporter, channels.device)
        self._oscillations = Oscillations(self._names, buffer, reporter)
        self._topology_check = TopologyCheck(self._network, buffer, regions, channels.bus, self._alarms)
        self._tracker = Tracker(self._network, channels, self._areas, self._units, buffer, reporter)
        self._health.on_clocks_changed = self._tracker.hurry
        self._catch_up = CatchUp(
            self._network, channels, self._areas, self._units, buffer, self._alarms, self._disturbances
        )
        self._breakers = Breakers(
            self._network, self._alarms, self._tracker, self._catch_up, reporter, self._carries_load
        )
        self._desk = Desk(self._network, self._alarms, self._tracker, self._catch_up, reporter)
        self._shelves = Shelves(listed, self._names, self._alarms, self._health, reporter)
        self._crossings: Crossings | None = None
        if self._chart is not None:
            chart = self._chart.fresh(rate_hz)
            self._crossings = Crossings(chart, listed, self._alarms, self._disturbances, alone=not self._stepping)
        self._peaks: dict[str, tuple[str, float, float]] = {}
        self._orphans: list[Event] = []
        self._unbroken = False
        self._renamed: list[Element] = []  # alarms that are to be told again, under a new model's names

    def update(self, time_s: float, volts: ArrayLike, currents: ArrayLike | None = None) -> list[Event]:
        """Takes one frame, with its time in seconds since 1970. A frame no newer than the last is ignored."""
        values = self._checked(volts, len(self.sensors), "voltages")
        gap_s = time_s - self._time_s
        if not 0.5 / self.rate_hz < gap_s or not math.isfinite(time_s):
            return []
        self._units.learn(values)
        phasors, channels = values, self._channels
        if count := len(channels) - channels.voltages:
            amps = np.full(count, np.nan, np.complex128) if currents is None else currents
            scale = CURRENT_SCALE_PU / self._units.base[channels.voltages :]
            phasors = np.concatenate([values, self._checked(amps, count, "currents") * scale])
            phasors = phasors if values.all() else channels.without_zero_fill(phasors)
        if gap_s > self._longest_period_s:  # as `flush` would have, in the gap
            self._act_on(self._test.finish())
        self._time_s = self._reporter.time_s = time_s
        self._follow_switching()
        test, buffer, health = self._test, self._buffer, self._health
        if SensorHealth.gap_s < gap_s < math.inf:
            health.gap(time_s - gap_s, gap_s)
        buffer.add(time_s, phasors, health.usable)
        if gap_s > self._longest_period_s and not (self._unbroken and gap_s == math.inf):
            self._after_gap(time_s - gap_s)
        if self._crossings is not None:
            whole = buffer.present == len(phasors)
            present = True if whole else (health.usable & (buffer.state == PRESENT))[: len(values)]
            self._crossings.begin(time_s, values if whole else np.where(present, values, np.nan))
        if self._stepping:
            self._act_on(test.listen(health.usable))
        decision = test.update(health.usable, self._alarms.switching()) if self._stepping else None
        deciding = test.deciding
        if self._crossings is not None:
            self._crossings.update(time_s, deciding)
        if deciding:
            self._note_peaks()
            if test.noticed:
                self._disturbances.notice(time_s - 0.5 / self.rate_hz, statistics=tuple(self._peaks.values()))
        self._act_on(decision)
        if due := not self._network.pending and health.due():
            self._periodic_checks(deciding)
        at_rest = self._stepping and test.state in (State.WARMING, State.QUIET) and not self._network.pending
        if at_rest and (due or self._tracker.searching or self._catch_up.working):
            self._follow_standing_readings()
        return self._take() if self._reporter.outbox else []

    def process(self, times_s: ArrayLike, volts: ArrayLike, currents: ArrayLike | None = None) -> list[Event]:
        """`update` for each row."""
        times = np.asarray(times_s, np.float64).tolist()
        rows = np.ascontiguousarray(volts, np.complex128)
        amps = [None] * len(times) if currents is None else np.ascontiguousarray(currents, np.complex128)
        if not len(times) == len(rows) == len(amps):
            raise ModelError(f"there are {len(times)} times for {len(rows)} frames")
        return [event for frame in zip(times, rows, amps, strict=True) for event in self.update(*frame)]

    def flush(self) -> list[Event]:
        """Waits for a decision that a paced detector has begun, and gives its events."""
        self._act_on(self._test.finish())
        return self._take() if self._reporter.outbox else []

    def status(self) -> Status:
        chart, trigger = self._crossings and self._crossings.chart, self._pickup.trigger
        return Status(
            self._time_s if math.isfinite(self._time_s) else None,
            self._health.blind,
            Statistic(chart.statistic, chart.threshold) if chart else None,
            Statistic(trigger.ratio, self._pickup.disturbance_threshold) if self._stepping else None,
            self._health.set_aside,
            tuple(self.marked(alarm.event) for alarm in self._alarms.open.values() if not alarm.dismissed),
            tuple(shelf.event for shelf in self._shelves.open.values()),
            tuple(
                self.marked(alarm.event) for alarm in self._alarms.open.values() if alarm.dismissed and alarm.followed
            ),
        )

    def closed_since_model(self) -> tuple[str, ...]:
        """The labels of the branches that the model has out, and that have been seen to close or told to be closed."""
        switched = self._network.reported_switching.items()
        return tuple(self._network.listed.branch_name(branch).label for branch, closed in switched if closed)

    @property
    def deciding(self) -> bool:
        """Whether a decision is under way, which `inherit` would lose. None lasts more than a few seconds."""
        return self._test.state not in (State.WARMING, State.QUIET)

    @property
    def at_rest(self) -> bool:
        """Whether it has nothing more to say of the last step: no decision, comparison or reclosure is pending."""
        on_trial = any(alarm.returned_s is not None for alarm in self._alarms.open.values())
        waiting = self._catch_up.unseen or self._breakers.waiting
        return not (self.deciding or on_trial or self._disturbances.event or waiting)

    def screen(self) -> Screen:
        """What tells the frames of an archive that this detector must see from those that it may skip."""
        regions = [self._regions.sensors(each) for each in range(len(self._regions))]
        return Screen(self._areas or neighbourhoods(self._channels), regions, len(self.sensors))

    def set_branch_status(
        self,
        branch: int,
        closed: bool,
        *,
        planned: bool = False,
        one_end: bool = False,
        in_doubt: bool = False,
        when: When = "lately",
        source: str = "",
    ) -> None:
        """Tells what a breaker says of a branch, given by `Grid.find_branch`. The measurements may overrule it.

        With `one_end`, nothing is known of the breaker at the other end, so a closed one does not show a closed line.
        With `in_doubt`, an open one may not open the line. `when` it moved is "now", "lately" or "unknown".
        `source` names what goes on giving this status until it changes, such as a table.
        """
        report = StatusReport(closed, planned, in_doubt and not closed, source)
        self._breakers.take(self._listed_branch(branch), report, one_end, when)

    def withdraw_status(self, source: str, keeping: Iterable[int] | None = None) -> None:
        """Forgets a source, or what it has said of all but these branches, in this run or before the `snapshot`."""
        self._breakers.withdraw(source, None if keeping is None else set(map(self._listed_branch, keeping)))

    @property
    def status_sources(self) -> frozenset[str]:
        """Those for which `withdraw_status` has been told what to keep."""
        return frozenset(self._breakers.sources)

    def plan_switching(self, branch: int, until_s: float) -> None:
        """If the branch opens before this time, it is reported as planned."""
        self._alarms.plans[Element.of(self._listed_branch(branch))] = until_s

    def act(self, event_id: str, action: Action, right_branch: int | None = None) -> list[Event]:
        """An operator's word on an open alarm, a line found open or a shelving. It gives no event for any other id.

        `right_branch` goes with `wrong`, and is the one that did open.
        """
        right = None if right_branch is None else Element.of(self._listed_branch(right_branch))
        self._before_action(action.time)
        if event_id in self._shelves.open and action.name in ("clear", "unshelve"):
            self._shelves.end(event_id, replace(action, name="unshelve"))
        elif action.name not in ("shelve", "unshelve"):
            self._desk.act(event_id, action, right)
        self._follow_switching()
        return self._take()

    def shelve(self, action: Action, *, pmu: str | None = None, branch: int | None = None) -> list[Event]:
        """Sets aside a sensor with the others of its device, or marks a branch's alarms, until `action.until`."""
        if (pmu is None) == (branch is None) or action.until is None:
            raise ModelError("a shelving needs either a PMU or a branch, and a time at which it ends")
        if pmu is not None and pmu not in self._names:
            raise ModelError(f"there is no sensor called {pmu!r}")
        device = self._channels.device
        together = np.flatnonzero(device == device[self._names.index(pmu)]).tolist() if pmu is not None else []
        line = None if branch is None else Element.of(self._listed_branch(branch))
        if line and (alarm := self._alarms.by_branch.get(line.first)):
            line = alarm.element
        self._before_action(action.time)
        self._shelves.add(action, tuple(self._names[at] for at in together), line)
        return self._take()

    def end_shelves(self, now: datetime) -> list[Event]:
        """Those whose time is up. Nothing else ends them, as the detector has no clock."""
        for event in [shelf.event for shelf in self._shelves.open.values()]:
            if event.action and event.action.until and event.action.until <= now:
                self._before_action(now)
                self._shelves.end(event.id)
        return self._take() if self._reporter.outbox else []

    def marked(self, event: Event) -> Event:
        """With `shelved` set, if it is about a line or PMUs that are."""
        return self._shelves.marked(event) if self._shelves.open else event

    def snapshot(self) -> dict[str, Any]:
        """The open alarms, the switching that it has followed and the last standing readings, for `json.dumps`."""
        switched, alarms = self._network.reported_switching, list(self._alarms.open.values())
        shelves = list(self._shelves.open.values())
        reference, switches = self._catch_up.reference, self._network.switches
        knowledge = Knowledge(
            switched, alarms, reference, switches, shelves, self._breakers.reports, self._breakers.sources
        )
        return write_snapshot(knowledge, self._identities, self._names)

    def restore(self, snapshot: Mapping[str, Any], *, unbroken: bool = False) -> None:
        """Takes up a `snapshot`, on a fresh detector. What has switched since is then found from the measurements.

        With `unbroken`, the frames since then are known to show no step, so nothing has.
        """
        known = read_snapshot(snapshot, self._identities, self._names)
        self._alarms.restore(known.alarms)
        self._catch_up.restore(known.reference)
        self._orphans, self._renamed = known.withdrawn, known.renamed
        for branch, closed in known.switched.items():
            self._network.switch(branch, closed)
        self._network.switches = {each: closed for each, closed in known.switches.items() if self._network.has(each)}
        if reference := self._catch_up.reference:
            was_closed = self._network.switched_from(reference.in_service)
            self._tracker.assume_closed(np.flatnonzero(was_closed & ~self._network.in_service).tolist())
        self._unbroken = unbroken
        self._shelves.restore(known.shelves)
        self._breakers.restore(known.breakers, known.sources)
        self._follow_switching()

    def inherit(self, previous: "Detector", shift_s: float = 0.0) -> None:
        """Takes over from a detector of another model, mapping or rate. Sensors of the same name need no warm-up.

        `shift_s` is how far the clock has been moved since the other's last frame.
        """
        previous._act_on(previous._test.finish())
        self.restore(previous.snapshot())
        self._orphans += previous._orphans
        self._reporter.outbox += previous._reporter.outbox
        self._reporter.time_s = previous._reporter.time_s + shift_s

        def find(branch: int) -> int | None:
            return self._identities.find(previous._identities.of(branch))

        def find_modelled(branch: int) -> int | None:
            return found if (found := find(branch)) is not None and self._network.has(found) else None

        self._health.inherit(previous._health, shift_s)
        self._alarms.inherit(previous._alarms, find, shift_s)
        found = (self._alarms.by_branch.get(new) for old in previous._renamed if (new := find(old.first)) is not None)
        self._renamed += [alarm.element for alarm in found if alarm]
        self._orphans += self._tracker.inherit(previous._tracker, find_modelled)
        self._orphans += self._breakers.inherit(previous._breakers, find)
        self._follow_switching()
        buffer, old = previous._buffer, {name: position for position, name in enumerate(previous._names)}
        columns = np.array([old.get(name, -1) for name in self._names])
        slots = buffer.window(Buffering.inherited_s)
        for slot in slots[buffer.ambient(slots)].tolist():
            time_s = buffer.time_s(slot) + shift_s
            kept = np.where(columns >= 0, buffer.at(slot)[columns], np.nan)
            phasors = np.concatenate([volts := np.exp(kept[: len(self.sensors)]), kept[len(self.sensors) :]])
            if time_s - self._time_s > NEXT_FRAME / self.rate_hz:
                self._time_s = time_s
                self._buffer.add(time_s, phasors, self._health.usable)
                self._test.listen(self._health.usable)
                self._test.update(self._health.usable, self._alarms.switching())
                if self._crossings is not None:
                    self._crossings.chart.update(time_s, volts)
                    self._crossings.chart.reset()
        self._test.finish()
        self._test.abandon()
        self._catch_up.inherit(previous._catch_up, find, shift_s)
        self._orphans += [event for event in previous.passing_events() if event.kind not in (*IN_FIELD, breakers.KIND)]

    def passing_events(self) -> list[Event]:
        """The events other than line outages that are raised and not yet cleared."""
        events = [
            self._disturbances.event,
            self._oscillations.event,
            *self._health.open_events(),
            *self._tracker.events.values(),
            *self._breakers.disputes,
        ]
        return [event for event in events if event is not None]

    def _take(self) -> list[Event]:
        return list(map(self.marked, self._reporter.take()))

    def _before_action(self, now: datetime) -> None:
        """Before the first frame, reports carry the host's time. The state may be saved with no frame to follow."""
        if not math.isfinite(self._time_s):
            self._reporter.time_s = now.timestamp()
        self._tell_of_new_model()

    def _tell_of_new_model(self) -> None:
        while self._orphans:
            orphan = self._orphans.pop()
            self._reporter.cleared(orphan, message=_WITHDRAWN if orphan.type == "line_outage" else _SUPERSEDED)
        while self._renamed:
            if alarm := self._alarms.open.get(self._renamed.pop()):
                alarm.event = self._reporter.updated(alarm.event)

    def _checked(self, values: ArrayLike, count: int, what: str) -> Complexes:
        array = np.ascontiguousarray(values, np.complex128)
        if array.shape != (count,):
            raise ModelError(f"a frame must have {count} {what}, one for each sensor, not shape {array.shape}")
        return array if array.flags.writeable else array.copy()

    def _listed_branch(self, branch: int) -> int:
        if not 0 <= branch < len(self.grid.branches):
            raise ModelError(f"there is no branch {branch} among the model's {len(self.grid.branches)}")
        return int(self._reduction.position[branch])

    def _after_gap(self, last_s: float) -> None:
        """`last_s` is the time of the frame before it. At the first frame, the gap is the time spent stopped."""
        if math.isfinite(last_s):
            self._reporter.gap_s = last_s, self._time_s
        if self._time_s - last_s > SensorHealth.gap_s:
            self._tracker.hurry()
            self._catch_up.blind(last_s, self._time_s)

    def _follow_standing_readings(self) -> None:
        catch_up, owed = self._catch_up, self._catch_up.owed
        seeing = self._health.blind in (None, "model_mismatch")
        ready = seeing or (catch_up.reference is None and catch_up.unseen is None)
        if ready and not self._tracker.searching and not self._health.clocks.in_doubt:
            catch_up.work(self._health.usable)
        if (owed and not catch_up.owed) or self._network.pending:
            self._tracker.hurry()
        elif not (catch_up.working or catch_up.alarms_in_doubt or (owed and self._tracker.assuming)):
            self._tracker.work(self._health.usable, self._alarms.known, not owed, self._test.state is State.WARMING)

    def _carries_load(self, branch: int) -> bool:
        return carries_load(self._buffer, self._channels, self._units, self._health.usable, branch)

    def _note_peaks(self) -> None:
        status = self.status()
        for name, statistic in (("step", status.step), ("chart", status.chart)):
            if statistic is not None and statistic.value >= self._peaks.get(name, ("", 0.0))[1]:
                self._peaks[name] = name, round(statistic.value, 1), round(statistic.threshold, 1)

    def _act_on(self, decision: Decision | None) -> None:
        if decision is None:
            return
        if decision.revises is not None:
            self._alarms.revise(decision.revises, decision.lines[0], **describe.evidence(decision, self._names))
            for ranking in decision.lines[1:]:  # a second line has come to light
                self._alarms.opened(ranking, decision, **describe.evidence(decision, self._names))
            return
        statistics, self._peaks = tuple(self._peaks.values()), {}
        if decision.stage is Stage.POST_FAULT and self._disturbances.event is not None:
            statistics = self._disturbances.event.statistics
        if self._crossings is not None:
            blocked_s = AlarmTiming.chart_blocked_s if decision.grid_moved else AlarmTiming.chart_blocked_by_data_s
            self._crossings.block(self._time_s + blocked_s)
        if not decision.grid_moved:
            self._disturbances.withdraw(decision.kind)
            if decision.device is not None:
                self._health.jumped(
                    np.flatnonzero(self._channels.device == decision.device), decision.kind.value, decision.onset_s
                )
            return
        self._tracker.interrupt()
        self._catch_up.stepped(decision)
        self._breakers.stepped(decision)
        self._network.line_side |= decision.left_with_line
        cause = self._disturbances.explain(decision, self._network.topology, statistics=statistics)
        if decision.names_line:
            fields = describe.evidence(decision, self._names) | {"explains": cause.id, "statistics": statistics}
            for ranking in decision.lines:
                for branch in ranking[0].element.branches:
                    if not self._network.is_closed(branch) and branch not in self._alarms.by_branch:
                        self._catch_up.was_closed(branch)
                self._alarms.opened(ranking, decision, **fields)
        elif (
            decision.kind is Kind.CLOSING
            and decision.element is not None
            and decision.kinds[Kind.CLOSING] > Thresholds.closing
            and not (self._catch_up.alarms_in_doubt and decision.element in self._alarms.open)
        ):
            self._alarms.closed(decision.element, decision.switched_s)
        elif decision.kind is Kind.REOPENING and decision.element is not None:
            self._alarms.opened_further(decision.element)
        elif decision.fault is not None and decision.stage is not Stage.POST_FAULT:
            self._alarms.faulted(decision)

    def _periodic_checks(self, deciding: bool) -> None:
        """What need not be done on every frame."""
        trigger, health, alarms = self._pickup.trigger, self._health, self._alarms
        self._tell_of_new_model()
        self._disturbances.tick(deciding)
        self._catch_up.watch_radials()
        if not deciding:
            self._breakers.tick(measuring=self._stepping and health.blind != "too_few_pmus")
        if alarms.busy:
            alarms.tick(deciding)
        self._follow_switching()
        if deciding:
            return
        health.check(trigger.noise() if health.waiting_for_steady else None)
        ready = trigger.ready if self._crossings is None or self._stepping else self._crossings.chart.ready
        if ready and self._disturbances.event is None and not health.clocks.in_doubt:
            self._topology_check.check(self._time_s, health.usable, health.cut_off, self._catch_up.unseen is None)
        self._oscillations.check(health.usable)
        too_few = health.healthy_count < 2
        if self._stepping:
            too_few = not health.healthy_count or health.healthy_count + health.healthy_currents < FEWEST_CHANNELS
        mismatch = "model_mismatch" if self._topology_check.mismatch else None
        health.set_blind("too_few_pmus" if too_few else mismatch if ready else "warming_up")
        if too_few or not ready:
            self._catch_up.blind(self._time_s - SensorHealth.missing_s, self._time_s, gap=too_few)

    def _follow_switching(self) -> None:
        if self._network.pending:
            self._network.apply()
            if self._crossings is not None:
                self._crossings.chart.follow(self._network.topology)
            self._health.set_cut_off(self._network.cut_off())
            self._tracker.follow_switching()
