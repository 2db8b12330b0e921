"""Takes a transient through observation, posterior and decision."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.grid.elements import branches_of
from detector.measurements.buffer import DEAD, PhasorBuffer
from detector.measurements.channels import CURRENT_SCALE_PU, FEWEST_CHANNELS, Channels
from detector.measurements.holes import mean_of_readings
from detector.network.regions import Regions
from detector.network.sensitivity import Sensitivity
from detector.network.state import Belief
from detector.parameters import Corrections, FaultModel, Measuring, Priors, Timing, Tracking
from detector.step.context import Context, Switching
from detector.step.decision import Decision, Stage, decide
from detector.step.hypothesis import Kind, scaled
from detector.step.observation import Observation, observe, raw_change, windows
from detector.step.post_fault import FirstStage
from detector.step.posterior import Posterior, classify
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
    regions: Regions
    channels: Channels
    event_odds: float
    suspected: dict[int, float] = field(default_factory=dict)  # as `Context.suspected`
    suspected_s: float = -math.inf  # the time of the step that it comes from

    def remember(self, decision: Decision, switching: Switching) -> None:
        """A line that may have opened with no alarm is expected back.

        So are an alarm's other candidates when its line seems to close, as that may be the first end of one of them.
        """
        if decision.fault or decision.kind in (Kind.LINE, Kind.CLOSING, Kind.ENERGISING):
            returned = (each for each in switching.outages if each.element == decision.element)
            others = {other: chance for each in returned for other, (chance, _) in each.others.items()}
            self.suspected = {each.first: chance for each, chance in (others | decision.suspected).items()}
            self.suspected_s = decision.switched_s

    def observe(
        self, transient: Transient, stage: Stage, switching: Switching, usable: Bools
    ) -> Callable[[], Assessment]:
        """Measures the step. Returns the slow part, which weighs its causes and reads nothing that a frame changes."""
        buffer, channels, times_s = self.buffer, self.channels, transient.times_s()
        unscored = Assessment(Decision(Kind.UNEXPLAINED if transient.announced else Kind.NOTHING, *times_s, stage))
        change, furthest = raw_change(buffer, transient)
        lost = usable & (transient.lost | ((buffer.state == DEAD) & (buffer.run <= buffer.slot - transient.before)))
        read = usable & np.isfinite(change) & ~lost
        index = self._choose_channels(transient, change, furthest, read, switching.belief)
        if len(index) < FEWEST_CHANNELS or channels.is_current[index[0]]:
            return lambda: unscored
        observation = observe(buffer, transient, index, channels)
        if stage is Stage.EARLY and observation.fault is not None:
            return lambda: unscored
        lost_at = np.flatnonzero(lost).tolist()
        metered, live_ends = self._metered(observation, transient)
        context = Context(
            times_s[1],
            self.event_odds,
            devices=channels.device[index],
            watched_buses=channels.bus[lost | read],
            lost_voltages=[(int(channels.bus[at]), channels.line_side_chances(at)) for at in lost_at],
            metered=metered,
            live_ends=live_ends,
            may_be_fault=not transient.cut_short and observation.fault_left > FaultModel.still_on,
            outages=switching.outages,
            expected=branches_of(switching.expected),
            suspected=self.suspected if times_s[1] - self.suspected_s < Timing.suspected_s else {},
        )
        spiked = self._spiked_device(np.where(usable, np.nan_to_num(furthest), 0))
        ahead, after = windows(buffer, transient)
        before, slot = mean_of_readings(buffer.of_channels(ahead, index)), int(after[0])
        wait_s = min(Timing.post_fault_s, Timing.post_fault_latest_s - (buffer.time_s(slot - 1) - times_s[1]))

        def weigh() -> Assessment:
            try:
                posterior, sensitivity, own = self._classify(observation, switching, context)
            except np.linalg.LinAlgError:
                return unscored
            decision = decide(posterior, observation, sensitivity, times_s, stage)
            if decision.kind is Kind.NOTHING and spiked is not None:
                return Assessment(Decision(Kind.SENSOR, *times_s, stage, {Kind.SENSOR: 1.0}, device=spiked))
            if decision.kind is Kind.NOTHING:
                return Assessment(decision)
            for branch in (ranking[0].element.first for ranking in decision.lines if decision.names_line):
                decision.left_with_line.update(
                    {at: branch for at in lost_at if branch in channels.line_side_chances(at)}
                )
            first = FirstStage(observation, sensitivity, own, posterior, decision, before, slot, wait_s)
            return Assessment(decision, None if posterior.fault is None else first)

        return weigh

    def _classify(
        self, observation: Observation, switching: Switching, context: Context
    ) -> tuple[Posterior, Sensitivity, Context]:
        """Over all the switchings that may hold, with the sensitivity and the context of the likeliest."""
        found = []
        for odds, each in switching.alternatives():
            sensitivity = Sensitivity(each.with_doubts(), self.channels, observation.channels, observation.angles_rad)
            posterior = classify(observation, sensitivity, own := replace(context, outages=each.outages))
            found.append((replace(posterior, hypotheses=scaled(posterior.hypotheses, odds)), sensitivity, own))
        if len(found) == 1:
            return found[0]
        best, sensitivity, context = max(found, key=lambda each: each[0].hypotheses[0].log_weight)
        scored = [hypothesis for posterior, _, _ in found for hypothesis in posterior.hypotheses]
        return Posterior.of(scored, best.fault), sensitivity, context

    def _metered(
        self, observation: Observation, transient: Transient
    ) -> tuple[dict[int, float], tuple[tuple[int, int], ...]]:
        """`Context.metered` and `Context.live_ends`.

        An open end carries nothing, and the other end of its line the charging current. After a fault, any other
        current may swing by its own size.
        """
        seen, branches, scale = observation.channels, self.channels.grid.branches, CURRENT_SCALE_PU
        index, before = seen.index[seen.voltages :], np.abs(seen.standing[seen.voltages :])
        at, idle = self.channels.branch[index], Tracking.idle_current_pu * scale
        after = np.abs(self.buffer.of_channels(windows(self.buffer, transient)[1], index))
        now, idle_frames = np.fmin.reduce(after, axis=0), np.clip((after < idle).sum(axis=0), 1, Measuring.idle_frames)
        variance = observation.covariance.diagonal() + (observation.trend_errors**2).sum(axis=0)
        sigma = np.sqrt(variance.reshape(-1, 2).sum(axis=1))[seen.voltages :]
        charging = Measuring.charging_margin * scale * np.abs(branches.admittance_pu[at].sum(axis=(1, 2)))
        least = Measuring.interrupted_share * before + Measuring.response_sigmas * sigma + idle
        live = tuple(zip(at[now > least].tolist(), self.channels.end[index[now > least]].tolist(), strict=True))
        fell = (now < Measuring.interrupted_share * before) & (observation.fault is not None)
        ratios = np.clip((before / np.maximum(now, idle)) ** 2, 1, 1 / Priors.lost_by_chance) ** idle_frames
        cut = dict(zip(at[fell].tolist(), ratios[fell].tolist(), strict=True))
        return cut | dict.fromkeys(at[now > least + charging].tolist(), Priors.flows_though_open), live

    def _spiked_device(self, furthest: Floats) -> int | None:
        """The one that went far and came back, if it turns out that nothing stayed."""
        sigmas = furthest / self.trigger.noise()
        device = int(self.channels.device[sigmas.argmax()])
        others = furthest[self.channels.device != device].max(initial=0.0)
        if sigmas.max() <= Corrections.spike_sigmas or others >= Corrections.spike_others * furthest[sigmas.argmax()]:
            return None
        return device

    def _choose_channels(
        self, transient: Transient, change: Complexes, furthest: Floats, read: Bools, belief: Belief
    ) -> Ints:
        """Of each kind, those that moved most, and their neighbours, whose keeping still says as much."""
        regions, channels, network = self.regions, self.channels, belief.model
        island, near = network.topology.island[channels.bus], regions.sensors(transient.region)
        # A voltage that does not fit, beside an open line, is taken to be that line's.
        astray = (
            belief.outliers
            & ~channels.is_current
            & np.isin(channels.bus, network.grid.branches.ends[~network.in_service])
        )
        known, chosen = read & ~astray & (island == np.bincount(island[near]).argmax()), []
        for kind, limit in (
            (known & ~channels.is_current, Measuring.voltages),
            (known & channels.is_current, Measuring.currents),
        ):
            moved = np.where(kind, np.maximum(np.abs(change), Measuring.passing_share * np.nan_to_num(furthest)), 0)
            most, (first, later) = largest_first(moved / np.sqrt(self.trigger.noise())), Measuring.moved_sensors
            ranked = np.concatenate([most[:first], near, most[:later], regions.sensors(regions.home[most[0]]), most])
            ranked = ranked[kind[ranked]]
            chosen.append(np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:limit]))
        return np.concatenate(chosen)
