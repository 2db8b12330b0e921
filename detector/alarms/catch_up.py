"""Finds what switched while the step test could not see it: in a gap, during a stop, or in a step left in doubt."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from detector.alarms import describe
from detector.alarms.disturbances import Disturbances
from detector.alarms.outages import Alarm, Alarms
from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.events import MOST_CANDIDATES
from detector.grid.elements import Element, branches_of
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Channels, Units
from detector.model.hypothesis import Kind
from detector.network.comparison import Comparison, Standing, compare
from detector.network.flips import Named, by_branch, overlap
from detector.network.idle_meters import METERED_S, IdleMeters
from detector.network.islanding import Separation, separation
from detector.network.moves import CLOSED, OPENED
from detector.network.pacing import EVERY_S, LOOK_S, paced
from detector.network.regions import area_of
from detector.network.state import NetworkState
from detector.network.state_estimate import StateEstimate
from detector.network.switching_search import LIKELY
from detector.parameters.whole import Parameters
from detector.step.decision import Decision
from detector.step.ranking import RankedElement, lost_mw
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
        self._area_of = partial(area_of, channels, areas)
        self._units = units
        self._buffer = buffer
        self._alarms = alarms
        self._disturbances = disturbances
        self._parameters = parameters
        self._policy = parameters.policy
        self._staleness = parameters.staleness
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
    def may_raise(self) -> bool:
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
        apart = separation(self._buffer, slots, self._channels, self._units, self._network.topology, self._parameters)
        return apart.without(self._network.off_bus())

    def stepped(self, decision: Decision) -> None:
        """A step that has its alarm may be corrected by a comparison, but is no ground for a second."""
        after_s = self._staleness.settling_s + self._staleness.swing_s
        self._settled = self._buffer.slot + self._buffer.frames(after_s)
        unsure = self._staleness.unseen_switching * (decision.kind in _UNSURE)
        line = (
            1 - decision.lines[0][0].probability if decision.names_line else decision.kinds.get(Kind.LINE, 0.0) + unsure
        )
        closing = decision.kinds.get(Kind.CLOSING, 0.0) + decision.kinds.get(Kind.ENERGISING, 0.0)
        any_closing = closing + unsure * bool(self._alarms.open)
        if self.unseen is None and max(line, any_closing) < self._policy.possible:
            self._wait(after_s)
            return
        unseen = self._postpone(after_s)
        # A comparison knows nothing of lines that are out unknown to us, so it cannot rule out that one has closed.
        if not decision.names_line and closing < 1 - self._policy.alarm_at_once:
            suspected = decision.suspected.items()
            unseen.suspects |= branches_of(each for each, chance in suspected if chance > self._policy.possible)
            if unseen.step is None or line > unseen.opening:
                unseen.step = decision.switched_s, decision.fault is not None
        unseen.opening = min(unseen.opening + line, 1.0)
        unseen.closing = max(unseen.closing, any_closing)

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

        If a comparison is pending, it is still made after an opening: it can only find that the line is closed.
        """
        if closed or self.unseen is None:
            self.forget()

    def forget(self) -> None:
        """The reference had a status wrong, and a comparison would take its correction for a switching."""
        self.reference = None
        self._wait(max((self._settled - self._buffer.slot) / self._buffer.rate_hz, LOOK_S))

    def _postpone(self, wait_s: float) -> Unseen:
        self._wait(wait_s)
        self.unseen = self.unseen or Unseen()
        return self.unseen

    def _wait(self, wait_s: float) -> None:
        earliest = self._due if self.unseen is not None else 0
        self._work = None
        self._since = self._buffer.slot + 1
        self._due = max(earliest, self._buffer.slot + self._buffer.frames(wait_s))

    def work(self, usable: Bools) -> None:
        if self._work is None and (self._buffer.slot >= self._due or self._is_outdated()):
            self._work = self._look(usable)
        if self._work is not None and next(self._work, True):
            self._work = None
            self._due = self._buffer.slot + self._buffer.frames(EVERY_S)

    def _is_outdated(self) -> bool:
        """Whether a search has since found a status that the reference has wrong, and all has been quiet."""
        if self.reference is None or self.unseen is not None:
            return False
        quiet = self._buffer.slot >= max(self._settled, self._since + self._buffer.frames(LOOK_S))
        return quiet and bool(
            (self._network.switched_from(self.reference.in_service) != self._network.in_service).any()
        )

    def _look(self, usable: Bools) -> Steps[None]:
        network = self._network
        buffer = self._buffer
        base = self._units.base
        if not self._areas and self.unseen is None:  # the grid is too large to compare
            return
        slots = buffer.since(max(self._since, buffer.slot - buffer.frames(self._staleness.swing_s)))
        readings = self._units.standing_readings(buffer, slots, np.arange(len(base)), usable)
        time_s, frequency_hz = buffer.time_s(buffer.slot), buffer.frequency_hz(slots)
        now = Standing(time_s, readings, frequency_hz, network.in_service.copy(), altered_pu=network.belief.altered_pu)
        if self.unseen is not None:
            apart = self._separation(slots)
            readings[apart.adrift] = np.nan
            if self.reference is not None and now.time_s > self.reference.time_s:
                with np.errstate(invalid="ignore"):
                    before = replace(self.reference, readings=self.reference.readings / base)
                cut_off = network.cut_off() & ~network.adrift
                apart = apart.since(np.isfinite(self.reference.readings), cut_off, self._parameters.instruments)
                yield from self._compare(before, now, apart, self.unseen)
                in_service = network.switched_from(before.in_service)
                now = replace(now, in_service=in_service, altered_pu=network.belief.altered_pu)
            self.answers = self.unseen.asked | self.answers
            network.set_adrift(np.zeros_like(network.adrift))
            self.unseen = None
        if self._areas and np.isfinite(readings).sum() >= FEWEST_CHANNELS:
            self.reference = replace(now, readings=readings * base, watched_s=self._watched_until(now.time_s))
            network.switches.clear()

    def _compare(self, before: Standing, now: Standing, apart: Separation, unseen: Unseen) -> Steps[None]:
        for area in self._worth_comparing(before, now, unseen):
            index = self._areas[area]
            after = replace(now, in_service=self._network.switched_from(before.in_service))
            odds = self._odds(before, after, apart, unseen)
            outages = self._alarms.open_parts()
            steps = compare(self._channels, index, before, after, odds, apart.log_odds, outages, self._parameters)
            found = (yield from paced(steps, self._channels, index, self._buffer.rate_hz)) if odds.any() else None
            if found and (after.in_service == self._network.switched_from(before.in_service)).all():
                self._act_on(found, area, (before.time_s, after.time_s), unseen)

    def _watched_until(self, time_s: float) -> float:
        if self.reference is not None:
            bridged = 0 <= time_s - self.reference.time_s < self._staleness.news_s
            self._watched_since_s = self.reference.time_s - self.reference.watched_s if bridged else None
        if self._watched_since_s is None:
            self._watched_since_s = time_s
        return time_s - self._watched_since_s

    def _worth_comparing(self, before: Standing, after: Standing, unseen: Unseen) -> list[int]:
        """The areas, those whose voltages moved furthest apart first. One step is in one area."""
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.where(self._channels.is_current, np.nan, after.readings / before.readings)
        spreads = np.array([_spread(ratios[index]) for index in self._areas])
        asked = map(self._area_of, unseen.asked)
        return list(dict.fromkeys([*largest_first(spreads, None if unseen.blind_s else 1).tolist(), *asked]))

    def _odds(self, before: Standing, after: Standing, apart: Separation, unseen: Unseen) -> Floats:
        """(branches, 2): of each having opened, and of each having closed."""
        table = self._channels.grid.branches
        rates = self._parameters.rates
        closed = after.in_service
        opening = unseen.opening * (unseen.opening >= self._policy.possible)
        was_closed = np.where(closed, 1.0, self._staleness.closed_share * ~(before.in_service | self._alarms.known()))
        opens = was_closed * ~table.is_equivalent * np.where(table.is_transformer, rates.transformer, 1.0)
        opens *= np.maximum(before.altered_pu, after.altered_pu) == 0  # a transfer can pass for an opening
        opens *= opening * rates.line / max(int(closed.sum()), 1)
        opens[[each for each in branches_of(self._alarms.plans) if self._network.has(each) and closed[each]]] = opening
        returning = max(unseen.closing, self._staleness.unseen_switching * bool(unseen.blind_s))
        closes = ~closed * returning * rates.closing / rates.returning / max(int((~closed).sum()), 1)
        odds = np.column_stack([opens, closes]) * self._radial_evidence(before, after, apart)[:, None]
        for branch, alarm in self._alarms.by_branch.items():
            if alarm.element in self._alarms.modelled and not closed[branch]:
                rivals = _rivals(alarm, before.time_s)
                doubt = alarm.outage.closed_chance
                odds[branch, CLOSED] = max(doubt / (1 - doubt), unseen.closing, sum(rivals.values()))
        for alarm in self._alarms.open_parts().values():
            for branch, chance in by_branch(_rivals(alarm, before.time_s)).items():
                odds[branch, OPENED] += closed[branch] * chance
        for branch, chance in unseen.asked.items():
            if closed[branch] == self._network.in_service[branch]:
                odds[branch] = np.eye(2)[OPENED if closed[branch] else CLOSED] * chance / (1 - chance)
        return odds

    def _radial_evidence(self, before: Standing, after: Standing, apart: Separation) -> Floats:
        """(branches,): a factor on the odds of each, which is 1 in the mesh.

        The loss of a radial branch looks like that of the load or plant beyond it, so it needs a sign of its own. One
        is a meter that has fallen to nothing, which a fit tells only to within its misfit.
        """
        channels = self._channels
        tree = self._network.topology.radial_tree
        factors = (~tree.radial | tree.leading_to(channels.bus[apart.log_odds > 0])).astype(np.float64)
        every = np.arange(len(channels))
        instruments = self._parameters.instruments
        first, second = (IdleMeters(channels, every, each.readings, instruments) for each in (before, after))
        emptied = first.loaded & second.among & tree.radial[channels.branch]
        leeway = 1 + self._staleness.impedance_sigma * np.abs(before.readings[emptied]) / instruments.idle_current_pu
        factors[channels.branch[emptied]] = np.minimum(leeway**2, 1 / instruments.dead_meter_share)
        return factors

    def _act_on(self, found: Comparison, area: int, between_s: tuple[float, float], unseen: Unseen) -> None:
        """`between_s` are the times of the two sets."""
        alarms = self._alarms
        needed = self._policy.alarm_at_once
        sure = (each for each in found.openings if sum(named.probability for named in each) >= needed)
        rankings = [self._ranking(found.first, each) for each in sure]
        for chances in map(by_branch, found.chances):
            asked = (each for each in unseen.asked.keys() & chances.keys() if self._area_of(each) == area)
            self.answers |= {branch: chances[branch] for branch in asked}
        closings = found.chances[CLOSED]
        for element, alarm in alarms.open_parts().items():
            parts = {each: chance for each, chance in closings.items() if overlap(each, element)}
            closings = {each: chance for each, chance in closings.items() if each not in parts}
            likelier = parts.get(element, 0.0) > alarm.outage.closed_chance
            if sum(parts.values()) >= needed:
                rivals = Element.of(*branches_of(_rivals(alarm, between_s[0])))
                if instead := next((each for each in rankings if overlap(each[0].element, rivals)), None):
                    rankings.remove(instead)
                    alarms.correct(alarm.element, instead)
                else:
                    alarms.closed_unseen(max(parts, key=parts.__getitem__))
            elif element in parts and self._area_of(element.first) == area and (unseen.blind_s or likelier):
                alarms.weighed(alarm.element, parts[element])
        for branch in (branch for branch, chance in by_branch(closings).items() if chance >= needed):
            alarms.closed_unseen(Element.of(branch))
        altered = sum(found.alterations.values())
        opened = sum(each.probability for ranked in found.openings[:1] for each in ranked)
        if altered > 1 - needed and altered + opened > LIKELY:  # or a search might be sure of a healthy line
            best = max(found.alterations, key=found.alterations.__getitem__)
            self._network.alter(dict(zip(best.branches, best.sizes_pu, strict=True)))
        if unseen.blind_s is None and unseen.step is not None:
            # The step test saw all that happened. Where the two disagree, something has switched that the model lacks.
            for ranking in (each for each in rankings if unseen.suspects.intersection(each[0].element.branches)):
                alarms.raise_alarm(ranking, *unseen.step)
        elif unseen.blind_s and unseen.blind_s[1] - unseen.blind_s[0] < self._staleness.news_s:
            for ranking in rankings:
                alarms.raise_alarm(ranking, sum(unseen.blind_s) / 2, False, unseen.blind_s)
            if not rankings and found.openings and found.openings[0][0].probability >= self._policy.mentioned:
                ranked = describe.candidates(self._network.equipment, self._ranking(found.first, found.openings[0]))
                self._disturbances.maybe_opened(ranked, unseen.blind_s)

    def _ranking(self, estimate: StateEstimate, candidates: list[Named]) -> list[RankedElement]:
        """With what each carried, or would have carried if it was in service."""
        model, grid = estimate.model, estimate.model.grid
        volts, currents = model.volts(estimate.state), estimate.currents()
        then = self._network.model.at(grid.branches.in_service, volts, currents, model.loads(estimate.deviations))
        ranking = []
        for element, probability, open_at in candidates[:MOST_CANDIDATES]:
            at = np.array(element.branches)
            meshed = ~model.topology.radial_tree.radial[at]
            detours = np.where(meshed, model.dc_flow.detours(at), 1.0)
            # Sections in series share the angle that opens across them.
            injection = currents[at] / np.where(meshed, meshed.sum() * np.minimum(detours, 1), 1.0)[:, None]
            lead = self._network.equipment.lead(element)
            near = volts[grid.branches.from_bus[lead]]
            current = complex(currents[lead, 0] / max(detours[element.branches.index(lead)], 1) / np.sign(near))
            flow_mw = float(abs(near) * current.real * grid.base_mva)
            unmeasured = np.zeros(0, np.complex128)
            ranked = RankedElement(element, probability, flow_mw, current, injection.ravel(), unmeasured)
            ranking.append(replace(ranked, lost_mw=lost_mw(then, element), open_at=open_at))
        return ranking


def _spread(ratios: Complexes) -> float:
    ratios = ratios[np.isfinite(ratios)]
    return float(np.abs(ratios / np.sign(ratios.sum() + 1e-300) - 1).max(initial=0.0))


def _rivals(alarm: Alarm, since_s: float) -> dict[Element, float]:
    """Its other candidates, if it is new enough for a comparison to tell them apart."""
    return {other: chance for other, (chance, _) in alarm.outage.others.items() if alarm.outage.opened_s > since_s}
