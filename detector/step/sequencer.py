"""The step test, frame by frame: cue on a change, wait until it settles, and decide what it was."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.settings import Settings
from detector.step.causes import Outage
from detector.step.episode import Change, Episode
from detector.step.fault import locate
from detector.step.history import DARK, History
from detector.step.lens import Lens
from detector.step.measure import before_and_after, measure, middle, raw_change
from detector.step.network import Network
from detector.step.priors import Context
from detector.step.regions import Regions
from detector.step.sequel import Sequel
from detector.step.trigger import Trigger
from detector.step.verdict import Verdict, conclude
from detector.step.weigh import weigh

CUE_EVERY_S = 600.0  # a needless decision costs a few milliseconds and says nothing, so the cue may be keen
NOTICE_MARGIN = 1.5  # on ln(ARL₀ × patterns), because the covariance is learned and noise is not quite Gaussian
CUE_OVER_USUAL, NOTICE_OVER_USUAL = 3.5, 9.0  # and at least these multiples of the ratio's recent mean
USUAL_S = 0.4
LOOKS_S = (0.033, 0.066, 0.166)  # after the last frame of the step
GLANCE, LAST_LOOK = 0, len(LOOKS_S) - 1  # a glance may name a line that is beyond doubt, and says nothing else
GAP_S, LONGEST_GAP_S = 0.13, 60.0  # the frames on both sides of a gap of such a length are always compared
QUIET_S = 2.0  # after a step, only a decision can announce another
SUSPECTED_S = 60.0  # a line that may have opened with no alarm is expected back for this long
FEWEST_SENSORS = 3
MOVED_SENSORS, DECIDING_SENSORS = 28, 48
SPIKE_SIGMAS = 12.0
SURE = 0.97  # of which line it was


class StepTest:
    def __init__(
        self, network: Network, regions: Regions, buses: Ints, devices: Ints, settings: Settings, rate_hz: float
    ) -> None:
        self.network = network  # whoever follows the switching replaces it
        self.history = History(network.island[buses], rate_hz)
        self.trigger = Trigger(regions, self.history)
        self.outages: Callable[[], list[Outage]] = list
        self.expected: Callable[[], set[int]] = set  # branches that we were told would switch
        # Given a time, by how much each branch's measured current since then raises the odds that it opened.
        self.witness: Callable[[float], dict[int, float]] = lambda _since_s: {}
        self.episode: Episode | None = None
        self.noticed = False  # the newest frame began a step that no single bad PMU explains
        self._regions, self._buses, self._devices = regions, buses, devices
        self._event_odds = 1 / settings.frames_to_false_alarm(rate_hz)
        self._cue = math.log(CUE_EVERY_S * rate_hz * len(regions.patterns))
        self._notice = NOTICE_MARGIN * math.log(max(len(regions.patterns) / self._event_odds, 1e4))
        self._usual = 0.0
        self._previous: Episode | None = None
        self._stepped_s = -math.inf
        self._announced = False
        self._suspected, self._suspected_s = dict[int, float](), -math.inf
        # An alarm that left its line in doubt gets its second look too, with the network as it was.
        self._doubted: tuple[Episode, Network, list[Outage], int] | None = None
        self._sequel: Sequel | None = None  # of the last fault, if its first look left any doubt

    @property
    def threshold(self) -> float:
        return max(self._notice, NOTICE_OVER_USUAL * self._usual)

    def update(self, time_s: float, volts: Complexes, usable: Bools) -> Verdict | None:
        was_quiet = self.episode is None
        verdict = self._watch(time_s, volts, usable)
        if self._sequel is None:
            return verdict
        if verdict is None:
            return self._follow_fault(self._sequel, self.episode if was_quiet else None, usable)
        if verdict.grid_moved and verdict is not self._sequel.verdict:
            self._sequel = None
        return verdict

    def _follow_fault(self, sequel: Sequel, begun: Episode | None, usable: Bools) -> Verdict | None:
        """A step that has just `begun` may be a reclosure, so the look is also taken early, up to that step."""
        first, history = sequel.verdict, self.history
        if not first.names_line and self.network is not sequel.lens.network:  # we have been told what switched
            self._sequel = None
            return None
        if due := sequel.is_due(history):
            self._sequel = None
        elif begun is None or first.names_line:
            return None
        verdict = sequel.look(history, history.slot if begun is None else begun.before, usable)
        if verdict is None:
            return None
        if first.names_line:
            return replace(verdict, revises=first.lines[0][0].branch) if verdict.names_line else None
        if verdict.names_line:
            self._sequel = None
        return verdict if verdict.names_line or (due and verdict.kind == "fault" != first.kind) else None

    def _watch(self, time_s: float, volts: Complexes, usable: Bools) -> Verdict | None:
        history, trigger, episode = self.history, self.trigger, self.episode
        history.add(time_s, volts, usable)
        self.noticed = False
        latest = episode or self._previous
        echo = 0.0 if latest is None else latest.echo()
        held = latest is not None and (latest.in_fault or history.slot - latest.last <= history.lag)
        cue = max(self._cue, CUE_OVER_USUAL * self._usual)
        trigger.update(usable, not held, cue, echo)
        if not trigger.span:  # not ready, or too few sensors
            history.calm[history.slot % history.capacity] = not trigger.ready
            return None
        cued = max(trigger.ratio, trigger.surprise) > cue and trigger.size > echo
        if trigger.span > history.lag:
            gap_s = time_s - history.time_s(history.slot - trigger.span)
            if gap_s > LONGEST_GAP_S:
                self._finish()
                return None
            cued = cued or (episode is None and gap_s > max(GAP_S, 2.5 / history.rate_hz))
        if cued:
            episode = self._move(Change(history.slot, trigger.span, max(trigger.size, 1.0)), usable)
        elif not held:
            self._usual += (min(trigger.ratio, cue) - self._usual) / (USUAL_S * history.rate_hz + 1)
        if episode is None:
            if latest is not None and echo < 1 and history.slot - latest.last > history.capacity:
                self._previous = None
            return self._revise(usable) if self._doubted else None
        self._doubted = None
        return self._follow(episode, usable)

    def _move(self, change: Change, usable: Bools) -> Episode:
        history, trigger = self.history, self.trigger
        if self.episode is None:
            earliest = history.oldest if self._previous is None else self._previous.last + 1
            self.episode, self._announced = Episode(history, change, trigger.region, earliest), False
        else:
            self.episode.add(change, trigger.region)
        quiet = history.time_s(history.slot) - self._stepped_s > QUIET_S
        if quiet and not self._announced and trigger.ratio > self.threshold and change.span <= 3 * history.lag:
            self.noticed = self._announced = self._survives_any_one(change, usable)
        return self.episode

    def _survives_any_one(self, change: Change, usable: Bools) -> bool:
        members = self._regions.sensors(self.trigger.region)
        moved = (self.history.at(change.slot) - self.history.at(change.slot - change.span))[members]
        sigmas = np.nan_to_num(np.abs(moved)) / self.trigger.noise()[members]
        suspects = self._devices[members[np.argsort(-sigmas)[:4]]]
        ratios = (self.trigger.without(usable, np.flatnonzero(self._devices == device)) for device in suspects)
        return all(ratio > self.threshold for ratio in ratios)

    def _follow(self, episode: Episode, usable: Bools) -> Verdict | None:
        history = self.history
        episode.watch_dip(usable)
        if episode.in_fault and episode.last < history.slot:
            episode.add(Change(history.slot, history.lag, 0.0), episode.region)
        if episode.last == history.slot:
            history.calm[np.arange(episode.before + 1, history.slot + 1) % history.capacity] = False
            if not episode.endless:
                return None
            # Voltages that never settle have no step to measure. They are learned as swings from here on.
            kind = "unexplained" if episode.in_fault else "swing"
            verdict = Verdict(kind if self._announced else "nothing", *episode.times_s(), True)
            if first := self._first_jump(episode, usable):
                verdict, self._stepped_s = first, history.time_s(history.slot)
            episode.in_fault, episode.peak, episode.last = False, episode.peak * 30, episode.last - history.lag
            self._finish()
            return verdict
        if not self._is_due(episode):
            return None
        look, episode.looks = episode.looks, episode.looks + 1
        if look == GLANCE and (episode.dipped or not self._announced):
            return None
        verdict = self._decide(episode, usable, look, self.network, self.outages())
        if look == GLANCE and not verdict.beyond_doubt:
            return None
        if verdict.final and verdict.kind in ("nothing", "swing"):
            verdict = self._first_jump(episode, usable) or verdict
        if (
            verdict.names_line
            and verdict.final
            and not (look == LAST_LOOK or verdict.fault)
            and len(verdict.lines) == 1
            and verdict.lines[0][0].probability < SURE
        ):
            episode.looks = LAST_LOOK
            self._doubted = episode, self.network, self.outages(), verdict.lines[0][0].branch
        if verdict.grid_moved:
            self._stepped_s = history.time_s(history.slot)
        if verdict.final:
            self._finish()
            if verdict.fault or verdict.kind == "line":
                self._suspected, self._suspected_s = verdict.suspected, verdict.switched_s
        return verdict

    def _first_jump(self, episode: Episode, usable: Bools) -> Verdict | None:
        """A clear step may look like a swing for what follows it, and a heavy outage like a fault that never ends."""
        part = episode.opening_part() if self._announced or episode.in_fault else None
        verdict = part and self._decide(part, usable, LAST_LOOK, self.network, self.outages())
        return verdict if verdict and verdict.grid_moved else None

    def _is_due(self, episode: Episode) -> bool:
        history = self.history
        settled = int(history.calm[np.arange(episode.last + 1, history.slot + 1) % history.capacity].sum())
        return settled >= history.frames(LOOKS_S[episode.looks], 1 + episode.looks)

    def _revise(self, usable: Bools) -> Verdict | None:
        assert self._doubted is not None
        episode, network, outages, branch = self._doubted
        if not self._is_due(episode):
            return None
        self._doubted = None
        if self.history.slot - episode.before > self.history.capacity // 2:
            return None
        verdict = self._decide(episode, usable, LAST_LOOK, network, outages)
        return replace(verdict, revises=branch) if verdict.names_line else None

    def _finish(self) -> None:
        self._previous, self.episode = self.episode or self._previous, None

    def _decide(self, episode: Episode, usable: Bools, look: int, network: Network, outages: list[Outage]) -> Verdict:
        history, times_s = self.history, episode.times_s()
        change, furthest = raw_change(history, episode)
        sensors = self._choose(episode, change, usable, network)
        if len(sensors) < FEWEST_SENSORS:
            return Verdict("unexplained" if self._announced else "nothing", *times_s, True)
        step = measure(history, episode, sensors)
        if look == GLANCE and step.excursion is not None:
            return Verdict("fault", *times_s, False)
        lens = Lens(network, self._buses[sensors], step.angles_rad)
        located = step.excursion is not None and np.isfinite(step.excursion).sum() >= FEWEST_SENSORS
        dark = usable & (history.state == DARK) & (history.run <= history.slot - episode.before)
        context = Context(
            times_s[1],
            self._event_odds,
            self._devices[sensors],
            self._buses[dark | (usable & np.isfinite(change))],
            self._buses[dark],
            outages,
            self.expected(),
            self._suspected if times_s[1] - self._suspected_s < SUSPECTED_S else {},
            self.witness(history.time_s(episode.before)),
        )
        try:
            fault = locate(lens, step.excursion) if located and step.excursion is not None else None
            found = weigh(lens, step, fault, context)
        except np.linalg.LinAlgError:  # readings that are wild beyond reason
            return Verdict("unexplained" if self._announced else "nothing", *times_s, True)
        verdict = conclude(found, lens, step, fault, times_s, look == LAST_LOOK or fault is not None)
        if verdict.kind == "nothing":
            return self._spike(verdict, np.where(usable, np.nan_to_num(furthest), 0))
        if fault is not None:
            if verdict.kind != "closing" and not (verdict.names_line and verdict.lines[0][0].probability >= SURE):
                levels = before_and_after(history, episode, sensors)
                self._sequel = Sequel(lens, step, fault, context, found, verdict, *levels)
            return verdict
        sure = (verdict.names_line and verdict.grid_moved) or verdict.kinds.get("closing", 0.0) > 0.9
        return replace(verdict, final=True) if sure else verdict

    def _spike(self, verdict: Verdict, furthest: Floats) -> Verdict:
        """Nothing stayed, but one device may have gone far and come back."""
        sigmas = furthest / self.trigger.noise()
        device = int(self._devices[sigmas.argmax()])
        others = furthest[self._devices != device].max(initial=0.0)
        if sigmas.max() > SPIKE_SIGMAS and others < 0.4 * furthest[sigmas.argmax()]:
            return Verdict("sensor", verdict.onset_s, verdict.switched_s, True, {"sensor": 1.0}, device=device)
        return verdict

    def _choose(self, episode: Episode, change: Complexes, usable: Bools, network: Network) -> Ints:
        """The sensors that moved most, and their neighbours, whose keeping still says as much."""
        regions, island = self._regions, network.island[self._buses]
        near = regions.sensors(episode.region)
        known = usable & np.isfinite(change) & (island == np.bincount(island[near]).argmax())
        if known.sum() <= DECIDING_SENSORS:
            return np.flatnonzero(known)
        sigmas = np.where(known, np.abs(change - 1j * middle(change[known].imag)), 0)
        sigmas = sigmas / np.sqrt(self.trigger.noise())
        most = np.argsort(-sigmas, kind="stable")
        ranked = np.concatenate([most[:8], near, most[:MOVED_SENSORS], regions.sensors(regions.home[most[0]]), most])
        ranked = ranked[known[ranked]]
        return np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:DECIDING_SENSORS])
