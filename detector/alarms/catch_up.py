"""Finds what switched while the step test could not see it: in a gap, during a stop, or in a step left in doubt."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from detector.alarms import describe
from detector.alarms.disturbances import Disturbances
from detector.alarms.outages import Alarms
from detector.arrays import Bools, Floats, Ints
from detector.events import MOST_CANDIDATES
from detector.grid.elements import Element, branches_of
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Channels, Units
from detector.measurements.standing import standing_readings
from detector.network.comparison import Comparison, Flips, Standing, compare
from detector.network.idle_meters import METERED_S, IdleMeters
from detector.network.islanding import Separation, separation
from detector.network.pacing import EVERY_S, LOOK_S, paced
from detector.network.regions import area_of
from detector.network.state import NetworkState
from detector.parameters.whole import Parameters
from detector.step.decision import Decision
from detector.step.hypothesis import Kind
from detector.step.ranking import RankedElement
from detector.threads import Steps

_UNSURE = Kind.UNEXPLAINED, Kind.EXTERNAL, Kind.SWING, Kind.FAULT, Kind.FAULT_ON


@dataclass
class Unseen:
    """What may have been missed since the reference was taken."""

    opening: float = 0.0  # the factor on each line's usual prior
    closing: float = 0.0  # the chance that a step closed some line
    blind_s: tuple[float, float] | None = None  # from when to when the step test saw nothing
    # Of the steps that raised no alarm, the likeliest to have been an outage: its time, and whether a fault led to it.
    step: tuple[float, bool] | None = None
    suspects: set[int] = field(default_factory=set)  # the lines that those steps may have opened
    asked: dict[int, float] = field(default_factory=dict)  # the chance that each has switched, by its breakers


class CatchUp:
    """It keeps the standing readings of the last quiet time, and compares later ones with them when there is cause.

    A comparison is spread over many calls of `work`.
    """

    def __init__(
        self,
        network: NetworkState,
        channels: Channels,
        areas: list[Ints],
        units: Units,
        buffer: PhasorBuffer,
        alarms: Alarms,
        disturbances: Disturbances,
        parameters: Parameters,
    ) -> None:
        self.reference: Standing | None = None  # in the channels' own units, which a successor may read otherwise
        self.unseen: Unseen | None = None
        self.answers: dict[int, float] = {}  # for each branch that was asked about, the chance that it has switched
        self._network = network
        self._channels = channels
        self._areas = areas
        self._units = units
        self._buffer = buffer
        self._alarms = alarms
        self._disturbances = disturbances
        self._parameters = parameters
        self._policy = parameters.policy
        self._staleness = parameters.staleness
        self._after_step_s = parameters.staleness.settling_s + parameters.staleness.swing_s  # until a set is taken
        self._work: Steps[None] | None = None
        self._since = 0  # the first slot that is quiet
        self._due = buffer.frames(LOOK_S)  # the slot of the next look
        self._watched_since_s: float | None = None  # as `Standing.watched_s` counts
        self._settled = 0  # the slot by which the swings of the last step have died down

    @property
    def working(self) -> bool:
        return self._work is not None

    @property
    def watched_s(self) -> float:
        return self.reference.watched_s if self.reference else 0.0

    @property
    def owed(self) -> bool:
        """Whether a line that seems open may yet turn out to be a new outage."""
        return self.unseen is not None and self.unseen.opening > self._policy.possible and self.reference is not None

    @property
    def alarms_in_doubt(self) -> bool:
        """Whether their lines may have closed unseen, which a comparison is about to tell."""
        return bool(self._alarms.open and self.reference and self.unseen and self.unseen.blind_s)

    def restore(self, reference: Standing | None) -> None:
        """Its switching may go on to branches that a reduction has left out."""
        count = len(self._network.in_service)
        self.reference = reference and replace(reference, in_service=reference.in_service[:count])

    def inherit(self, previous: "CatchUp", find: Callable[[int], int | None], shift_s: float) -> None:
        """What a snapshot leaves out. `find` gives the other's branches in this model."""
        self.reference = self.reference and replace(self.reference, time_s=self.reference.time_s + shift_s)
        wait_s = max(previous._due - previous._buffer.slot, 0) / previous._buffer.rate_hz
        self._wait(max(wait_s, LOOK_S) if self.reference or previous.unseen else LOOK_S)
        if unseen := previous.unseen:
            blind_s = unseen.blind_s and (unseen.blind_s[0] + shift_s, unseen.blind_s[1] + shift_s)
            step = unseen.step and (unseen.step[0] + shift_s, unseen.step[1])
            suspects = {new for old in unseen.suspects if (new := find(old)) is not None}
            self.unseen = replace(unseen, blind_s=blind_s, step=step, suspects=suspects, asked={})

    def blind(self, from_s: float, to_s: float, gap: bool = True) -> None:
        """The step test has seen nothing between these times. Without a `gap` it had frames, and was warming up."""
        if (self.reference is None and not self._alarms.open) or not (gap or self.unseen):
            return
        unseen = self._postpone(self._staleness.swing_s)
        from_s = max(from_s, self.reference.time_s if self.reference else from_s)
        unseen.opening = 1.0
        unseen.blind_s = (unseen.blind_s[0] if unseen.blind_s else from_s, to_s)
        self._alarms.doubt(self._staleness.unseen_switching)

    def watch_radials(self) -> None:
        """After a gap, a PMU that is out of step beyond a radial branch is set aside until the comparison."""
        if self.reference is not None and self.unseen is not None and self.unseen.blind_s:
            slots = self._buffer.window(METERED_S)
            slots = slots[self._buffer.times_s(slots) >= self.unseen.blind_s[1]]
            self._network.set_adrift(self._network.adrift | self._separation(slots).adrift)

    def _separation(self, slots: Ints) -> Separation:
        return separation(self._buffer, slots, self._channels, self._units, self._network.topology, self._parameters)

    def stepped(self, decision: Decision) -> None:
        self._settled = self._buffer.slot + self._buffer.frames(self._after_step_s)
        if decision.names_line:
            line = 1 - sum(each.probability for each in decision.lines[0][:1])
        else:
            line = decision.kinds.get(Kind.LINE, 0.0) + self._staleness.unseen_switching * (decision.kind in _UNSURE)
        closing = decision.kinds.get(Kind.CLOSING, 0.0) + decision.kinds.get(Kind.ENERGISING, 0.0)
        closing += self._staleness.unseen_switching * (decision.kind in _UNSURE and bool(self._alarms.open))
        if self.unseen is None and max(line, closing) < self._policy.possible:
            self._wait(self._after_step_s)
            return
        unseen = self._postpone(self._after_step_s)
        if not decision.names_line:  # a step that has its alarm may be corrected, but is no ground for a second
            unseen.suspects |= self._suspects(decision)
            if line > unseen.opening:
                unseen.step = decision.switched_s, decision.fault is not None
        unseen.opening = min(unseen.opening + line, 1.0)
        unseen.closing = max(unseen.closing, closing)

    def _suspects(self, decision: Decision) -> set[int]:
        """A comparison knows nothing of lines that are out unknown to us, so it cannot rule out that one has closed."""
        if sum(decision.kinds.get(kind, 0.0) for kind in (Kind.CLOSING, Kind.ENERGISING)) > 1 - self._policy.alarm:
            return set()
        lines = branches_of(
            each.element for ranking in decision.lines for each in ranking if each.probability >= self._policy.mentioned
        )
        if decision.fault is not None:
            near = decision.fault.near(self._channels.grid.branches.ends)
            lines.update(np.flatnonzero(near > self._policy.possible).tolist())
        return lines

    def ask(self, branch: int, chance: float) -> bool:
        """A breaker says that it has switched. Returns whether there will be an answer."""
        if self.reference is None or not self._network.has(branch):
            return False
        swinging_s = (self._settled - self._buffer.slot) / self._buffer.rate_hz
        self._postpone(max(swinging_s, METERED_S)).asked[branch] = chance
        self.answers.pop(branch, None)
        return True

    def told(self, closed: bool) -> None:
        """A branch has been switched on a breaker's word, so the reference may have had it wrong all along.

        A comparison would then take the correction for a switching the other way. If one is owed, it is still made
        after an opening: all that it can do is to find that the line is closed.
        """
        if closed or self.unseen is None:
            self.reference = None
            self._wait(LOOK_S)

    def was_closed(self, branch: int) -> None:
        """A branch that the model had open has been seen to trip, so the reference was taken with it in service."""
        if self.reference is not None and branch not in self._network.switches:
            in_service = self.reference.in_service.copy()
            in_service[branch] = True
            self.reference = replace(self.reference, in_service=in_service)

    def corrected(self, wrong: Element, right: Element | None) -> None:
        """An operator says that `wrong` never opened, and `right` did. No comparison must find that step again."""
        self._wait(self._after_step_s)
        branches = branches_of([wrong, right or wrong])
        modelled = all(map(self._network.has, branches))
        # The last is a reference from before the step.
        if self.reference is None or not modelled or self.reference.in_service[wrong.first]:
            self.reference = None
            return
        in_service = self.reference.in_service.copy()
        for branch in branches & self._network.switches.keys():
            in_service[branch] = self._network.switches.pop(branch)
        self.reference = replace(self.reference, in_service=in_service)

    def _postpone(self, wait_s: float) -> Unseen:
        self._wait(wait_s)
        self.unseen = self.unseen or Unseen()
        return self.unseen

    def _wait(self, wait_s: float) -> None:
        slot = self._buffer.slot
        earliest = self._due if self.unseen is not None else 0
        self._work = None
        self._since = slot + 1
        self._due = max(earliest, slot + self._buffer.frames(wait_s))

    def work(self, usable: Bools) -> None:
        if self._work is None and self._buffer.slot >= self._due:
            self._work = self._look(usable)
        if self._work is not None and next(self._work, True):
            self._work = None
            self._due = self._buffer.slot + self._buffer.frames(EVERY_S)

    def _look(self, usable: Bools) -> Steps[None]:
        network, buffer, base = self._network, self._buffer, self._units.base
        if not self._areas and self.unseen is None:  # the grid is too large to compare
            return
        slots = buffer.since(max(self._since, buffer.slot - buffer.frames(self._staleness.swing_s)))
        readings = standing_readings(buffer, slots, np.arange(len(base)), self._units, usable)
        now = Standing(buffer.time_s(buffer.slot), readings, buffer.frequency_hz(slots), network.in_service.copy())
        if self.unseen is not None:
            apart = self._separation(slots)
            readings[apart.adrift] = np.nan
            examined: set[int] = set()
            if self.reference is not None and now.time_s > self.reference.time_s:
                with np.errstate(invalid="ignore"):
                    before = replace(self.reference, readings=self.reference.readings / base)
                cut_off = network.cut_off() & ~network.adrift
                apart = apart.since(np.isfinite(self.reference.readings), cut_off, self._parameters.instruments)
                for area in self._worth_comparing(before, now, self.unseen):
                    index = self._areas[area]
                    after = replace(now, in_service=network.switched_from(before.in_service))
                    odds = self._odds(before, after, apart, self.unseen, examined)
                    steps = compare(self._channels, index, before, after, odds, apart.log_odds, self._parameters)
                    size = len(self._channels.grid.buses)
                    found = (yield from paced(steps, size, len(index), buffer.rate_hz)) if odds.any() else None
                    if found is not None and (after.in_service == network.switched_from(before.in_service)).all():
                        examined |= self._act_on(found, area, after, before.time_s, self.unseen)
                now = replace(now, in_service=network.switched_from(before.in_service))
            self.answers = self.unseen.asked | self.answers
            network.set_adrift(np.zeros_like(network.adrift))
            self.unseen = None
        if self._areas and np.isfinite(readings).sum() >= FEWEST_CHANNELS:
            self.reference = replace(now, readings=readings * base, watched_s=self._watched_until(now.time_s))
            network.switches.clear()

    def _watched_until(self, time_s: float) -> float:
        if self.reference is not None:
            bridged = 0 <= time_s - self.reference.time_s < self._staleness.news_s
            self._watched_since_s = self.reference.time_s - self.reference.watched_s if bridged else None
        if self._watched_since_s is None:
            self._watched_since_s = time_s
        return time_s - self._watched_since_s

    def _worth_comparing(self, before: Standing, after: Standing, unseen: Unseen) -> list[int]:
        """The areas, those that changed most first. One step is in one area."""

        def spread(index: Ints) -> float:
            ratios = (after.readings / np.where(before.readings == 0, np.nan, before.readings))[index]
            ratios = ratios[np.isfinite(ratios) & ~self._channels.is_current[index]]
            return float(np.abs(ratios / np.sign(ratios.sum() + 1e-300) - 1).max(initial=0.0))

        with np.errstate(invalid="ignore"):
            areas = sorted(range(len(self._areas)), key=lambda area: -spread(self._areas[area]))
        asked = (area_of(self._channels, self._areas, branch) for branch in unseen.asked)
        return list(dict.fromkeys([*areas[: None if unseen.blind_s else 1], *asked]))

    def _odds(self, before: Standing, after: Standing, apart: Separation, unseen: Unseen, examined: set[int]) -> Floats:
        """Of each branch not being as believed."""
        table, closed, since_s = self._channels.grid.branches, after.in_service, before.time_s
        rates = self._parameters.rates
        shares = (closed & ~table.is_equivalent) * np.where(table.is_transformer, rates.transformer, 1.0)
        opening = unseen.opening * (unseen.opening >= self._policy.possible)
        odds = shares * rates.line * opening / max(int(closed.sum()), 1)
        returning = max(unseen.closing, self._staleness.unseen_switching * bool(unseen.blind_s))
        odds[~closed] = returning * rates.closing / rates.returning / max(int((~closed).sum()), 1)
        planned = filter(self._network.has, branches_of(self._alarms.plans))
        odds[[branch for branch in planned if closed[branch]]] = opening
        odds *= self._radial_evidence(before, after, apart)
        for branch, alarm in self._alarms.by_branch.items():
            if alarm.element not in self._alarms.modelled or closed[branch] or branch in examined:
                continue
            others = alarm.outage.others if alarm.outage.opened_s > since_s else {}
            for other, (chance, _) in others.items():
                odds[other.first] += chance * closed[other.first]
            doubt = alarm.outage.closed_chance
            odds[branch] = max(doubt / (1 - doubt), unseen.closing, sum(chance for chance, _ in others.values()))
        for branch, chance in unseen.asked.items():
            if closed[branch] == self._network.in_service[branch]:
                odds[branch] = chance / (1 - chance)
        return np.asarray(odds)

    def _radial_evidence(self, before: Standing, after: Standing, apart: Separation) -> Floats:
        """(branches,): a factor on the odds of each, which is 1 in the mesh.

        The loss of a radial branch looks like that of the load or plant beyond it, so it needs a sign of its own. One
        is a meter that has fallen to nothing, which a fit tells only to within its misfit.
        """
        channels, tree = self._channels, self._network.topology.radial_tree
        factors = (~tree.radial | tree.leading_to(channels.bus[apart.log_odds > 0])).astype(np.float64)
        every = np.arange(len(channels))
        instruments = self._parameters.instruments
        first, second = (IdleMeters(channels, every, each.readings, instruments) for each in (before, after))
        emptied = first.loaded & second.among & tree.radial[channels.branch]
        leeway = 1 + self._staleness.impedance_sigma * np.abs(before.readings[emptied]) / instruments.idle_current_pu
        factors[channels.branch[emptied]] = np.minimum(leeway**2, 1 / instruments.dead_meter_share)
        return factors

    def _act_on(self, found: Comparison, area: int, after: Standing, since_s: float, unseen: Unseen) -> set[int]:
        """Returns the branches that are open by an alarm, and have been weighed."""
        alarms, closed, best = self._alarms, after.in_service, next(iter(found.probabilities))
        chances: dict[int, float] = defaultdict(float)
        for flips, probability in found.probabilities.items():
            for branch in flips:
                chances[branch] += probability
        for branch in unseen.asked.keys() & chances.keys():
            if area_of(self._channels, self._areas, branch) == area:
                self.answers[branch] = chances[branch]
        opened = sorted((branch for branch in best if closed[branch]), key=lambda branch: -chances[branch])
        needed = self._policy.alarm
        possible = [_ranking(found, branch, best, closed, self._channels.grid.base_mva) for branch in opened]
        rankings = [ranking for ranking in possible if sum(each.probability for each in ranking) >= needed]
        for branch in [branch for branch in chances if not closed[branch]]:
            alarm = alarms.by_branch.get(branch)
            rivals = alarm.outage.others if alarm and alarm.outage.opened_s > since_s else {}
            instead = next((each for each in rankings if each[0].element in rivals), None)
            if alarm and instead and chances[branch] >= needed:
                rankings.remove(instead)
                alarms.correct(alarm.element, instead)
            elif chances[branch] >= needed:
                alarms.closed_unseen(Element.of(branch))
            elif alarm and (unseen.blind_s or chances[branch] > alarm.outage.closed_chance):  # or an old doubt stays
                alarms.weighed(alarm.element, chances[branch])
        if unseen.blind_s is None:
            # The step test saw all that happened. Where the two disagree, something has switched that the model lacks.
            rankings = [ranking for ranking in rankings if ranking[0].element.first in unseen.suspects]
        between_s = unseen.blind_s or (since_s, after.time_s)
        if unseen.step is not None and unseen.blind_s is None:
            for ranking in rankings:
                alarms.raise_alarm(ranking, *unseen.step)
        elif between_s[1] - between_s[0] < self._staleness.news_s:
            for ranking in rankings:
                alarms.raise_alarm(ranking, sum(between_s) / 2, False, between_s)
            if not rankings and unseen.blind_s:
                self._mention_likeliest(found, closed, between_s)
        return {branch for branch in alarms.by_branch if branch in chances}

    def _mention_likeliest(self, found: Comparison, closed: Bools, between_s: tuple[float, float]) -> None:
        """A line that carries little may have opened, even if it is likelier that none did."""
        grid = self._channels.grid
        for flips in found.probabilities:
            if opened := [branch for branch in flips if closed[branch]]:
                ranking = _ranking(found, opened[0], flips, closed, grid.base_mva)
                if ranking[0].probability >= self._policy.mentioned:
                    self._disturbances.maybe_opened(describe.candidates(grid, ranking), between_s)
                return


def _ranking(found: Comparison, branch: int, best: Flips, closed: Bools, base_mva: float) -> list[RankedElement]:
    """The branches that may have opened in its place, itself among them."""
    shares: dict[int, float] = defaultdict(float)
    for flips, probability in found.probabilities.items():
        if opened := [each for each in flips - (best - {branch}) if closed[each]]:
            shares[branch if branch in opened else min(opened)] += probability
    return [
        RankedElement(
            Element.of(each),
            shares[each],
            float(found.flows_pu[each]) * base_mva,
            complex(found.currents[each]),
            found.injections[each],
            np.zeros(0, np.complex128),
        )
        for each in sorted(shares, key=lambda each: -shares[each])[:MOST_CANDIDATES]
    ]
