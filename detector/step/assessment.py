"""Takes a transient through observation, posterior and decision."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.measurements.buffer import DEAD, PhasorBuffer
from detector.measurements.currents import Currents
from detector.measurements.log_voltage import mean_of_readings
from detector.network.impedance import ImpedanceModel
from detector.network.operating_point import estimate_operating_point
from detector.network.regions import Regions
from detector.network.sensitivity import Sensitivity
from detector.parameters import Corrections, Measuring, SensorHealth, Timing
from detector.step.context import Context, Switching
from detector.step.decision import Decision, Stage, decide
from detector.step.hypothesis import Kind
from detector.step.observation import observe, raw_change, windows
from detector.step.post_fault import FirstStage
from detector.step.posterior import classify
from detector.step.transient import Transient
from detector.step.trigger import Trigger


@dataclass(frozen=True)
class Assessment:
    decision: Decision
    first_stage: FirstStage | None = None  # after a fault: what the post-fault stage builds on


@dataclass
class Assessor:
    buffer: PhasorBuffer
    trigger: Trigger
    currents: Currents
    regions: Regions
    buses: Ints  # of each sensor
    devices: Ints
    event_odds: float
    last_suspect: Decision | None = None  # the last decision in which a line may have opened

    def remember(self, decision: Decision) -> None:
        """A line that may have opened with no alarm is expected back."""
        if decision.fault or decision.kind is Kind.LINE:
            self.last_suspect = decision

    def assess(self, transient: Transient, stage: Stage, switching: Switching, usable: Bools) -> Assessment:
        buffer, network, times_s = self.buffer, switching.network, transient.times_s()
        unscored = Decision(Kind.UNEXPLAINED if transient.announced else Kind.NOTHING, *times_s, stage)
        change, furthest = raw_change(buffer, transient)
        sensors = self._choose_sensors(transient, change, usable, network)
        if len(sensors) < SensorHealth.fewest:
            return Assessment(unscored)
        observation = observe(buffer, transient, sensors)
        if stage is Stage.EARLY and observation.fault_sag is not None:
            return Assessment(unscored)
        estimate = estimate_operating_point(network, self.buses[sensors], observation.angles_rad)
        sensitivity = Sensitivity(network, self.buses[sensors], estimate.impedance, estimate.volts)
        context = self._context(transient, switching, sensors, usable & np.isfinite(change), usable)
        try:
            posterior = classify(observation, sensitivity, context)
        except np.linalg.LinAlgError:
            return Assessment(unscored)
        decision = decide(posterior, observation, sensitivity, times_s, stage)
        if decision.kind is Kind.NOTHING:
            return Assessment(self._spike(decision, np.where(usable, np.nan_to_num(furthest), 0)) or decision)
        if posterior.fault is None:
            return Assessment(decision)
        ahead, after = windows(buffer, transient)
        before = mean_of_readings(buffer.of_sensors(ahead, sensors))
        first = FirstStage(observation, sensitivity, context, posterior, decision, before, int(after[0]))
        return Assessment(decision, first)

    def _context(
        self, transient: Transient, switching: Switching, sensors: Ints, read: Bools, usable: Bools
    ) -> Context:
        buffer, time_s, suspect = self.buffer, transient.times_s()[1], self.last_suspect
        dead = usable & (buffer.state == DEAD) & (buffer.run <= buffer.slot - transient.before)
        return Context(
            time_s,
            self.event_odds,
            devices=self.devices[sensors],
            watched_buses=self.buses[dead | read],
            de_energised_buses=self.buses[dead],
            outages=switching.outages,
            expected=switching.expected,
            suspected=suspect.suspected if suspect and time_s - suspect.switched_s < Timing.suspected_s else {},
            current_likelihood_ratios=self.currents.likelihood_ratios(buffer.time_s(transient.before)),
        )

    def _spike(self, decision: Decision, furthest: Floats) -> Decision | None:
        """Nothing stayed, but one device may have gone far and come back."""
        sigmas = furthest / self.trigger.noise()
        device = int(self.devices[sigmas.argmax()])
        others = furthest[self.devices != device].max(initial=0.0)
        if sigmas.max() <= Corrections.spike_sigmas or others >= Corrections.spike_others * furthest[sigmas.argmax()]:
            return None
        times_s = decision.onset_s, decision.switched_s
        return Decision(Kind.SENSOR, *times_s, decision.stage, {Kind.SENSOR: 1.0}, device=device)

    def _choose_sensors(self, transient: Transient, change: Complexes, usable: Bools, network: ImpedanceModel) -> Ints:
        """Those that moved most, and their neighbours, whose keeping still says as much."""
        regions, island = self.regions, network.topology.island[self.buses]
        near = regions.sensors(transient.region)
        known = usable & np.isfinite(change) & (island == np.bincount(island[near]).argmax())
        if known.sum() <= Measuring.sensors:
            return np.flatnonzero(known)
        moved = np.where(known, np.abs(change - 1j * np.median(change[known].imag)), 0)
        most, (first, later) = largest_first(moved / np.sqrt(self.trigger.noise())), Measuring.moved_sensors
        ranked = np.concatenate([most[:first], near, most[:later], regions.sensors(regions.home[most[0]]), most])
        ranked = ranked[known[ranked]]
        return np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][: Measuring.sensors])
