"""The step test's states and transitions. Nothing outside this file changes them.

The trigger's changes make a transient. Once the voltages are still, its stages come due one by one, each with more
frames, until one is final. A final decision that leaves its line in doubt is reviewed at a later stage, with the
network as it was, even if another transient has begun by then.
"""

import math
from concurrent.futures import Future
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from detector.arrays import Bools
from detector.measurements.buffer import PhasorBuffer
from detector.model.hypothesis import Kind
from detector.parameters import Parameters
from detector.parameters.watching import LEAST_FRAMES
from detector.step.assessment import Assessor, Look
from detector.step.decision import Decision, Stage
from detector.step.pickup import NoChange, PickupElement
from detector.step.switching import Switching
from detector.step.transient import Change, Transient
from detector.threads import aside

SAME_PLACE = 0.5  # two faults whose places have so much probability in common are one, and its reclosure


class State(Enum):
    WARMING = auto()  # the trigger is learning the noise
    QUIET = auto()
    MOVING = auto()  # the newest frame is part of a transient
    FAULT_ON = auto()  # and the voltages are far down
    SETTLING = auto()  # they have stopped moving, and the stages come due one by one
    CONFIRMING = auto()  # a decision has been acted on, and a later stage will review it


class Signal(Enum):
    LEARNED = auto()
    CHANGE = auto()
    SAG = auto()
    STILL = auto()
    DECIDED = auto()  # the transient is over, and nothing waits to be reviewed
    PROVISIONAL = auto()  # it is over, and something does
    CONFIRMED = auto()  # or no longer worth reviewing


IN_TRANSIENT = State.MOVING, State.FAULT_ON, State.SETTLING
TRANSITIONS: dict[State, dict[Signal, State]] = {
    State.WARMING: {Signal.LEARNED: State.QUIET},
    State.QUIET: {Signal.CHANGE: State.MOVING},
    State.CONFIRMING: {Signal.CHANGE: State.MOVING, Signal.CONFIRMED: State.QUIET},
} | {
    state: {
        Signal.CHANGE: State.MOVING,
        Signal.SAG: State.FAULT_ON,
        Signal.STILL: State.SETTLING,
        Signal.DECIDED: State.QUIET,
        Signal.PROVISIONAL: State.CONFIRMING,
        Signal.CONFIRMED: state,
    }
    for state in IN_TRANSIENT
}
_NEXT_STAGE = {Stage.EARLY: Stage.FIRST, Stage.FIRST: Stage.SECOND}


@dataclass(frozen=True)
class _Review:
    look: Look  # the latest at its transient
    decision: Decision  # that was acted on
    stage: Stage


@dataclass(frozen=True)
class _Weighing:
    look: Look
    decision: Future[Decision]
    due: int  # the slot at which it is taken


class StepTest:
    """On each frame `listen` is called, and then `update`.

    With `paced_frames`, a stage's causes are weighed on another thread, and the result is taken so many frames later,
    or as soon as the voltages move. A stage looks at the same frames however late it is taken.
    """

    def __init__(
        self, buffer: PhasorBuffer, pickup: PickupElement, assessor: Assessor, parameters: Parameters, paced_frames: int
    ) -> None:
        self.state = State.WARMING
        self.noticed = False  # the newest frame began a step that no single bad PMU explains
        self._buffer = buffer
        self._pickup = pickup
        self._assessor = assessor
        self._parameters = parameters
        self._paced_frames = paced_frames
        self._second_frames = buffer.frames(parameters.transients.second_s, LEAST_FRAMES)
        self._change: Change | NoChange = NoChange.UNREADABLE  # in the newest frame
        self._latest: Transient | None = None  # it outlives its decision, to block what it has left behind
        self._stage = Stage.EARLY  # the next that comes due
        self._stepped_s = -math.inf
        self._review: _Review | None = None
        self._weighing: _Weighing | None = None

    @property
    def deciding(self) -> bool:
        return self.state in IN_TRANSIENT

    def listen(self, usable: Bools) -> Decision | None:
        """Runs the trigger on the buffer's newest frame. Returns a decision on an earlier one, to be acted on first."""
        watched = usable & ~self._latest.lost if self._latest and self.deciding else usable
        self._change = self._pickup.update(watched, self._latest, self.deciding)
        if self._still_until < self._buffer.slot:
            return self.finish()
        if self._weighing is not None and self._buffer.slot >= self._weighing.due:
            return self._collect(self._weighing, self._paced_frames)
        return None

    def update(self, usable: Bools, switching: Switching) -> Decision | None:
        """Returns a decision that is to be acted on."""
        self.noticed = False
        if self._weighing is not None:
            return None
        if self.state is State.WARMING and self._pickup.trigger.ready:
            self._signal(Signal.LEARNED)
        if isinstance(self._change, Change):
            self._move(self._change, usable)
        if self._change is NoChange.LONG_GAP:
            self.abandon()
        elif self._change is not NoChange.UNREADABLE and self._latest is not None and self.deciding:
            self._follow(self._latest, usable)
            if self.state is not State.SETTLING and self._latest.endless:
                return self._give_up(self._latest, usable, switching)
        return self._take_stages(usable, switching, self._paced_frames)

    def finish(self) -> Decision | None:
        """Waits for a decision that has been begun."""
        return None if self._weighing is None else self._collect(self._weighing, 0)

    def abandon(self) -> None:
        """Ends a transient and a review with no decision, when their frames cannot be compared with later ones."""
        if self._review is not None:
            self._end_review()
        self._end_transient()

    def _end_transient(self) -> None:
        if self.deciding:
            self._signal(Signal.DECIDED if self._review is None else Signal.PROVISIONAL)

    def _signal(self, signal: Signal) -> None:
        self.state = TRANSITIONS[self.state][signal]

    @property
    def _still_until(self) -> int:
        """The last slot that can belong to a step which has settled."""
        return self._buffer.slot - (self._change not in (NoChange.STILL, NoChange.UNREADABLE))

    def _move(self, change: Change, usable: Bools) -> None:
        buffer = self._buffer
        latest = self._latest
        if latest is not None and self.deciding:
            latest.add(change)
        else:
            latest = self._latest = Transient(buffer, change, latest, self._parameters.transients)
        self._signal(Signal.CHANGE)
        if not latest.announced and buffer.time_s(buffer.slot) - self._stepped_s > self._parameters.watching.quiet_s:
            self.noticed = latest.announced = self._pickup.is_disturbance(change, usable)

    def _follow(self, transient: Transient, usable: Bools) -> None:
        transient.follow_sag(usable)
        if transient.last < self._buffer.slot:
            self._signal(Signal.STILL)
            return
        self._signal(Signal.SAG if transient.in_fault else Signal.CHANGE)
        self._stage = Stage.EARLY
        self._buffer.mark_disturbed(self._buffer.since(transient.before + 1))

    def _give_up(self, transient: Transient, usable: Bools, switching: Switching) -> Decision | None:
        """Voltages that swing on, or stay down for longer than any fault, are judged by their first jump."""
        kind = Kind.NOTHING if not transient.announced else Kind.UNEXPLAINED if transient.in_fault else Kind.SWING
        decision = Decision(kind, *transient.times_s(), Stage.SECOND)
        jump = transient.first_jump() if transient.announced or transient.in_fault else None
        part = jump or transient
        until = min(part.last + self._second_frames, self._buffer.slot)
        look = Look(part, Stage.SECOND, until, switching, usable)
        judged = decision if jump is None else self._assessor.prepare(look)()
        if judged.fault_may_be_on and not transient.sagged:
            transient.may_be_fault = True  # which gives it longer
            return None
        if jump is not None and judged.grid_moved:
            decision = judged
            self._stepped_s = self._buffer.time_s(self._buffer.slot)
        transient.give_up()
        return self._conclude(look, decision)

    def _take_stages(self, usable: Bools, switching: Switching, paced_frames: int) -> Decision | None:
        """Those that are due, until one gives a decision or is left to another thread."""
        while look := self._due_review(usable, switching) or self._due_stage(usable, switching):
            weigh = self._assessor.prepare(look)
            if paced_frames and self.state not in (State.MOVING, State.FAULT_ON):  # as each such frame must be followed
                self._weighing = _Weighing(look, aside(weigh), self._buffer.slot + paced_frames)
                break
            if decision := self._judge(look, weigh()):
                return decision
        return None

    def _collect(self, weighing: _Weighing, paced_frames: int) -> Decision | None:
        self._weighing = None
        look = weighing.look
        decision = self._judge(look, weighing.decision.result())
        if decision is not None or self.state is not State.SETTLING:
            return decision
        return self._take_stages(look.usable, look.switching, paced_frames)

    def _due_slot(self, transient: Transient, stage: Stage) -> int | None:
        """None until it has come."""
        timing = self._parameters.transients
        if stage is Stage.POST_FAULT:
            slot = self._buffer.slot_at(transient.times_s()[1] + timing.post_fault_s)
            return slot if slot is None else max(slot, transient.last + 1)
        lag = self._buffer.lag
        needed = {Stage.EARLY: lag, Stage.FIRST: 2 * lag, Stage.SECOND: self._second_frames}[stage]
        settled = transient.settled_slots
        return int(settled[needed - 1]) if len(settled) >= needed else None

    def _due_stage(self, usable: Bools, switching: Switching) -> Look | None:
        transient = self._latest
        if transient is None or self.state is not State.SETTLING:
            return None
        if self._stage is Stage.EARLY and (transient.sagged or not transient.announced):
            self._stage = Stage.FIRST
        due = self._due_slot(transient, self._stage)
        return None if due is None or due > self._still_until else Look(transient, self._stage, due, switching, usable)

    def _due_review(self, usable: Bools, switching: Switching) -> Look | None:
        """A step that has begun may be a reclosure, so the review is also taken early, up to that step."""
        review = self._review
        if review is None or self._latest is None:
            return None
        earlier = review.look
        told = not review.decision.names_line and switching.belief.model is not earlier.switching.belief.model
        due = self._due_slot(earlier.transient, review.stage)
        until = min(due or math.inf, self._latest.before if self.deciding else math.inf)
        stale = self._buffer.slot - earlier.transient.before > self._buffer.capacity // 2
        # A sure alarm is not judged again by fewer channels, which following it may itself have cut off.
        is_sure = (
            review.decision.names_line
            and review.decision.lines[0][0].probability >= self._parameters.policy.alarm_at_once
        )
        if (
            told
            or stale
            or (is_sure and (earlier.usable & ~usable).any())
            or (due is not None and until <= earlier.until)
        ):
            self._end_review()
        elif earlier.until < until < math.inf:
            then = replace(earlier.switching, expected=switching.expected)
            return Look(earlier.transient, review.stage, int(until), then, usable)
        return None

    def _end_review(self) -> None:
        self._review = None
        self._signal(Signal.CONFIRMED)

    def _judge(self, look: Look, decision: Decision) -> Decision | None:
        """Returns the decision if it is to be acted on."""
        if self._review is not None and look.transient is self._review.look.transient:
            return self._judge_review(self._review, look, decision)
        self._stage = _NEXT_STAGE.get(look.stage, look.stage)
        look.transient.may_be_fault |= decision.fault_may_be_on
        if decision.fault_may_be_on and decision.final:
            look.transient.wait_for_clearing()
            self._signal(Signal.SAG)
            return None
        if decision.grid_moved and (decision.final or look.stage is not Stage.EARLY):
            self._stepped_s = self._buffer.time_s(look.until)
        return self._conclude(look, decision) if decision.final else None

    def _conclude(self, look: Look, decision: Decision) -> Decision:
        self._assessor.remember(decision, look.switching)
        look.transient.closed |= decision.names_line or decision.kind is Kind.CLOSING
        if decision.grid_moved and not (self._review and _is_same_fault(self._review.decision, decision)):
            self._review = None if decision.review is None else _Review(look, decision, decision.review)
        self._end_transient()
        return decision

    def _judge_review(self, review: _Review, look: Look, decision: Decision) -> Decision | None:
        earlier = review.decision
        on_time = look.until == self._due_slot(look.transient, look.stage)
        self._review = replace(review, look=look)
        if on_time or decision.names_line:
            self._end_review()
        if decision.names_line:
            look.transient.closed = True
            return replace(decision, revises=earlier.lines[0][0].element if earlier.names_line else None)
        if not on_time:
            return None
        if not earlier.names_line:
            return decision if decision.kind is Kind.FAULT and earlier.kind is not Kind.FAULT else None
        named = earlier.lines[0][0].element
        if decision.kind is Kind.LINE and decision.lines:  # too doubtful for a new alarm, but this one is to be true
            return replace(decision, names_line=True, lines=decision.lines[:1], revises=named)
        refuted = decision.kind is Kind.FAULT and decision.kinds.get(Kind.LINE, 0.0) < 1 - self._parameters.policy.alarm
        return replace(decision, revises=named) if refuted else None


def _is_same_fault(first: Decision, second: Decision) -> bool:
    """A line that is closed onto its fault and opens again makes no new step. The first one's is still there."""
    if first.fault is None or second.fault is None or first.names_line or second.names_line:
        return False
    return bool(np.minimum(first.fault.opens, second.fault.opens).sum() > SAME_PLACE)
