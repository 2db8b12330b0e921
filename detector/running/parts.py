"""All that the frames of one run change, wired together."""

import math

from detector.alarms.breakers import Breakers
from detector.alarms.catch_up import CatchUp
from detector.alarms.crossing import Crossings
from detector.alarms.disturbances import Disturbances
from detector.alarms.outages import Alarms
from detector.alarms.poles import PoleWatch
from detector.alarms.shelves import Shelves
from detector.alarms.tracker import Tracker
from detector.errors import ModelError
from detector.events import Event, Statistic, Status
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import Units
from detector.measurements.health import Health
from detector.measurements.oscillation import Oscillations
from detector.measurements.phasing.guard import Phasing
from detector.network.idle_meters import carries_load
from detector.network.pacing import decision_frames
from detector.network.state import NetworkState
from detector.reporter import Reporter
from detector.running.prepared import Prepared
from detector.running.sightings import Sightings
from detector.step.assessment import Assessor
from detector.step.pickup import PickupElement
from detector.step.sequencer import State, StepTest
from detector.step.windows import Windows

RATES_HZ = (1.0, 1000.0)  # the slowest and the fastest frame rates that are supported


class Parts:
    def __init__(self, prepared: Prepared, rate_hz: float, paced: bool, learning: bool = False) -> None:
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise ModelError(f"the rate must be {RATES_HZ[0]:g} to {RATES_HZ[1]:g} frames/s, not {rate_hz:g}")
        self.prepared = prepared
        self.parameters = parameters = prepared.parameters
        self.rate_hz = rate_hz
        self.time_s = -math.inf  # of the newest frame
        self.longest_period_s = parameters.watching.longest_period_s(rate_hz)
        self.unbroken = False  # the frames from the saved state to the first of this run are known to show no step
        self.withdrawn: list[Event] = []  # restored ones that do not hold in this model, and are yet to be cleared
        self.renamed: set[str] = set()  # the ids of the alarms that are yet to be told under this model's names
        self.peaks: dict[str, tuple[str, float, float]] = {}  # as `Event.statistics`, since the last decision
        self.stepping = prepared.settings.method != "chart"
        self.reporter = reporter = Reporter()
        self.channels = channels = prepared.channels
        equipment = prepared.equipment
        self.network = network = NetworkState(prepared.model, channels, parameters.staleness, equipment)

        self.units = Units(channels)
        islands = prepared.model.topology.island[channels.bus]
        currents = len(channels) - channels.voltages
        self.buffer = buffer = PhasorBuffer(islands, rate_hz, currents, parameters.watching, channels.three_phase)
        self.health = Health(channels.names, ~channels.is_current, buffer, reporter, channels.device)
        self.phasing = Phasing(channels, reporter)
        self.oscillations = Oscillations(channels.names, buffer, reporter)

        frames = prepared.settings.frames_to_false_alarm(rate_hz)
        self.pickup = PickupElement(prepared.regions, buffer, channels.device, frames)
        if prepared.areas:  # the standing readings are compared instead
            self.pickup.longest_gap_s = max(parameters.staleness.swing_s, self.longest_period_s)
        assessor = Assessor(Windows(buffer, self.pickup.trigger, prepared.regions, channels), 1 / frames, parameters)
        paced_frames = decision_frames(len(channels.grid.buses), rate_hz) if paced else 0
        self.step_test = StepTest(buffer, self.pickup, assessor, parameters, paced_frames)

        self.alarms = alarms = Alarms(network, reporter, parameters)
        self.poles = PoleWatch(alarms, buffer, channels)
        self.disturbances = Disturbances(reporter, parameters.policy)
        self.tracker = Tracker(network, channels, prepared.areas, self.units, buffer, alarms, reporter, parameters)
        self.health.on_clocks_changed = self.tracker.search_soon
        self.catch_up = CatchUp(
            network, channels, prepared.areas, self.units, buffer, alarms, self.disturbances, parameters
        )
        self.breakers = Breakers(network, alarms, self.tracker, self.catch_up, reporter, self._carries_load, parameters)
        self.shelves = Shelves(equipment, channels.names, alarms, self.health, reporter)
        self.sightings = Sightings(prepared.basis, network, self.tracker, buffer, self.units) if learning else None
        self.crossings: Crossings | None = None
        if prepared.chart is not None:
            chart = prepared.chart.fresh(rate_hz)
            self.crossings = Crossings(
                chart, equipment, alarms, self.disturbances, parameters.policy, not self.stepping
            )

    def _carries_load(self, branch: int) -> bool:
        return carries_load(
            self.buffer, self.channels, self.units, self.health.usable, branch, self.parameters.instruments
        )

    @property
    def step_pending(self) -> bool:
        """Whether the step test has a decision to make or to confirm."""
        return self.step_test.state not in (State.WARMING, State.QUIET)

    def follow_switching(self) -> None:
        """Works what has been switched into the model, and tells the parts that depend on it."""
        if self.network.pending:
            self.network.apply()
            if self.crossings is not None:
                self.crossings.chart.follow(self.network.topology)
            self.health.set_cut_off(self.network.cut_off())
            self.tracker.follow_switching()

    def take_events(self) -> list[Event]:
        return list(map(self.shelves.marked, self.reporter.take())) if self.reporter.outbox else []

    def passing_events(self) -> list[Event]:
        events = [
            self.disturbances.event,
            self.oscillations.event,
            self.phasing.event,
            *self.health.open_events(),
            *self.tracker.events.values(),
            *self.breakers.disputes,
        ]
        return [event for event in events if event is not None]

    def status(self) -> Status:
        chart = self.crossings and self.crossings.chart
        alarms = self.alarms.open.values()
        return Status(
            self.time_s if math.isfinite(self.time_s) else None,
            self.health.blind,
            Statistic(chart.statistic, chart.threshold) if chart else None,
            Statistic(self.pickup.trigger.ratio, self.pickup.disturbance_threshold) if self.stepping else None,
            self.health.set_aside,
            tuple(self.shelves.marked(alarm.event) for alarm in alarms if not alarm.dismissed),
            tuple(shelf.event for shelf in self.shelves.open.values()),
            tuple(self.shelves.marked(alarm.event) for alarm in alarms if alarm.dismissed and alarm.followed),
            self.phasing.letters,
        )
