"""Takes a transient through its window and its posterior to a decision."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from detector.arrays import Bools
from detector.grid.elements import Element, branches_of
from detector.inference.posterior import Posterior, score
from detector.inference.sag import shows_fault
from detector.inference.window import Window
from detector.measurements.buffer import DEAD
from detector.model.context import Hypotheses
from detector.model.hypothesis import Cause, Kind
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters
from detector.step.decision import Decision, Stage, decide
from detector.step.switching import Switching
from detector.step.transient import Transient
from detector.step.windows import Windows


@dataclass(frozen=True)
class Look:
    """One stage of one transient, with what was known when it came due."""

    transient: Transient
    stage: Stage
    until: int  # the last slot that it sees
    switching: Switching
    usable: Bools


@dataclass
class Assessor:
    windows: Windows
    event_odds: float
    parameters: Parameters
    suspected: dict[Element, float] = field(default_factory=dict)  # as `Hypotheses.suspected`
    suspected_s: float = -math.inf  # the time of the step that it comes from

    def remember(self, decision: Decision, switching: Switching) -> None:
        """A line that may have opened with no alarm is expected back.

        So are an alarm's other candidates when its line seems to close, as that may be the first end of one of them.
        """
        if decision.fault or decision.kind in (Kind.LINE, Kind.CLOSING, Kind.ENERGISING):
            returned = (each for each in switching.outages if each.element == decision.element)
            others = {other: chance for each in returned for other, (chance, _) in each.others.items()}
            self.suspected = others | decision.suspected
            self.suspected_s = decision.switched_s

    def prepare(self, look: Look) -> Callable[[], Decision]:
        """Copies the frames. Returns the slow part, which weighs the causes and reads nothing that a frame changes."""
        buffer = self.windows.buffer
        channels = self.windows.channels
        transient = look.transient
        unscored = Decision(Kind.UNEXPLAINED if transient.announced else Kind.NOTHING, *transient.times_s(), look.stage)
        died = (buffer.state == DEAD) & (buffer.run <= buffer.slot - transient.before)
        lost = look.usable & (transient.lost | died)
        window = self.windows.take(transient, look.until, look.usable & ~lost, look.switching.belief)
        window = window or self._with_lost(look, lost)
        if window is None:
            return lambda: unscored
        if (whole := transient.with_previous()) is not None:
            longer = self.windows.take(whole, look.until, look.usable & ~lost, look.switching.belief)
            window = longer if longer is not None and shows_fault(longer) else window
        line_sides = {at: channels.line_side_chances(at) for at in np.flatnonzero(lost).tolist()}
        recent = 0 < window.onset_s - self.suspected_s < self.parameters.policy.reclosure_s
        hypotheses = Hypotheses(
            self.event_odds,
            watched_buses=channels.bus[np.union1d(np.flatnonzero(lost), window.channels.index)],
            lost_voltages=[(int(channels.bus[at]), chances) for at, chances in line_sides.items()],
            may_be_fault=not (transient.cut_short and transient.sagged) and look.stage is not Stage.POST_FAULT,
            open_poles=look.switching.open_poles,
            phases=look.switching.phases,
            expected=look.switching.expected,
            suspected=self.suspected if recent else {},
        )

        def weigh() -> Decision:
            try:
                posterior = self._over_switchings(window, look.switching, hypotheses)
            except np.linalg.LinAlgError:
                return unscored
            decision = decide(posterior, window.channels, look.stage, self.parameters)
            if decision.kind is Kind.SWING and unscored.kind is Kind.NOTHING:  # too small a one to have been announced
                return replace(decision, kind=Kind.NOTHING)
            if decision.names_line and line_sides:
                opened = sorted(branches_of(ranking[0].element for ranking in decision.lines))
                model = look.switching.belief.model
                dead = model.topology.cut_off(np.array([opened]), model.grid.branches.from_bus[opened[0]])[0]
                left = (at for at in line_sides if not dead[channels.bus[at]])  # the others died with their bus
                decision.left_with_line.update({at: each for at in left for each in opened if each in line_sides[at]})
            return decision

        return weigh

    def _with_lost(self, look: Look, lost: Bools) -> Window | None:
        """For a fleet that is too small without them. Voltages that went with a fault's clearing still saw it."""
        window = self.windows.take(look.transient, look.until, look.usable, look.switching.belief)
        if window is None:
            return None
        gone = (np.arange(len(window.values)) > window.last)[:, None] & lost[window.channels.index]
        window = replace(window, values=np.where(gone, np.nan, window.values))
        return window if shows_fault(window) else None

    def _over_switchings(self, window: Window, switching: Switching, hypotheses: Hypotheses) -> Posterior:
        """Summed over all the switchings that may hold."""
        causes: list[Cause] = []
        found = []
        for odds, each in switching.alternatives(self.parameters):
            network = Sensitivity(
                each.with_doubts(), self.windows.channels, window.channels, window.start, self.parameters
            )
            posterior = score(window, network, replace(hypotheses, outages=each.outages), self.parameters)
            causes += [cause.times(math.log(odds)) for cause in posterior.causes]
            found.append((posterior.causes[0].log_weight + math.log(odds), posterior))
        return max(found, key=lambda each: each[0])[1].with_causes(causes)
