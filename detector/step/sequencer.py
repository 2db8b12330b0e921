"""The step test's states and transitions. Nothing outside this file changes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from detector.arrays import Bools
from detector.grid.elements import Element
from detector.measurements.buffer import PhasorBuffer
from detector.parameters import Corrections
from detector.step.assessment import Assessment, Assessor
from detector.step.context import Switching
from detector.step.decision import RULES, Decision, Stage
from detector.step.hypothesis import Kind
from detector.step.pickup import NoChange, PickupElement
from detector.step.post_fault import FirstStage, observe_post_fault
from detector.step.transient import Change, Transient
from detector.threads import Result, Steps, aside


class State(Enum):
    WARMING = auto()  # the trigger is learning the noise
    QUIET = auto()
    MOVING = auto()  # the newest frame is part of a transient
    FAULT_ON = auto()  # and the voltages are far down
    SETTLING = auto()  # they have stopped moving, and the stages come due one by one
    CONFIRMING = auto()  # a decision has been acted on, and a later stage will look again


class Signal(Enum):
    LEARNED = auto()
    CHANGE = auto()
    SAG = auto()
    STILL = auto()
    DECIDED = auto()  # the transient is over, and nothing waits to be confirmed
    PROVISIONAL = auto()  # it is over, and something does
    CONFIRMED = auto()  # or no longer worth confirming


_IN_TRANSIENT = {
    Signal.CHANGE: State.MOVING,
    Signal.SAG: State.FAULT_ON,
    Signal.STILL: State.SETTLING,
    Signal.DECIDED: State.QUIET,
    Signal.PROVISIONAL: State.CONFIRMING,
}
TRANSITIONS: dict[State, dict[Signal, State]] = {
    State.WARMING: {Signal.LEARNED: State.QUIET},
    State.QUIET: {Signal.CHANGE: State.MOVING},
    State.MOVING: _IN_TRANSIENT,
    State.FAULT_ON: _IN_TRANSIENT,
    State.SETTLING: _IN_TRANSIENT,
    State.CONFIRMING: {Signal.CHANGE: State.MOVING, Signal.CONFIRMED: State.QUIET},
}
# What a step can pass for once a lost plant's swing has been measured as part of it.
_MAY_BE_SWING = Kind.NOTHING, Kind.SWING, Kind.TAP, Kind.SHUNT, Kind.EXTERNAL, Kind.UNEXPLAINED, Kind.LINE
_NEXT_STAGE = {Stage.EARLY: Stage.FIRST, Stage.FIRST: Stage.SECOND}


@dataclass(frozen=True)
class _SecondStage:
    """An alarm that left its line in doubt gets its second stage too, with the network as it was."""

    transient: Transient
    switching: Switching
    element: Element


class StepTest:
    """On each frame `listen` is called, and then `update`.

    With `paced_frames`, a stage's causes are weighed on another thread, and the result is taken so many frames later.
    A stage looks at the same frames however late it is taken.
    """

    def __init__(self, buffer: PhasorBuffer, pickup: PickupElement, assessor: Assessor, paced_frames: int = 0) -> None:
        self.state = State.WARMING
        self.noticed = False  # the newest frame began a step that no single bad PMU explains
        self._buffer, self._pickup, self._assessor, self._paced_frames = buffer, pickup, assessor, paced_frames
        self._change: Change | NoChange = NoChange.UNREADABLE  # in the newest frame
        self._latest: Transient | None = None  # it outlives its decision, to block what it has left behind
        self._stage = Stage.EARLY  # the next that comes due
        self._confirming: _SecondStage | FirstStage | None = None
        self._stepped_s = -math.inf
        self._work: Steps[Decision | None] | None = None  # begun on an earlier frame
        self._hurried = False

    @property
    def deciding(self) -> bool:
        return TRANSITIONS[self.state] is _IN_TRANSIENT

    def listen(self, usable: Bools) -> Decision | None:
        """Runs the trigger on the buffer's newest frame. Returns a decision on an earlier one, to be acted on first."""
        watched = usable & ~self._latest.lost if self._latest and self.deciding else usable
        self._change = self._pickup.update(watched, self._latest, self.deciding)
        return self._resume(hurried=self._still_until < self._buffer.slot)

    def update(self, usable: Bools, switching: Switching) -> Decision | None:
        """Returns a decision that is to be acted on."""
        self.noticed = False
        if self._work is not None:
            return None
        self._work = self._decide(self._change, usable, switching)
        return self._resume(hurried=False)

    def finish(self) -> Decision | None:
        """Waits for a decision that has been begun."""
        return self._resume(hurried=True)

    def abandon(self) -> None:
        """Ends a transient with no decision, when its frames cannot be compared with those that follow."""
        if self.deciding:
            self._signal(Signal.DECIDED if self._confirming is None else Signal.PROVISIONAL)

    @property
    def _still_until(self) -> int:
        """The last slot that can belong to a step which has settled."""
        return self._buffer.slot - (self._change not in (NoChange.STILL, NoChange.UNREADABLE))

    def _resume(self, hurried: bool) -> Decision | None:
        work, self._work, self._hurried = self._work, None, hurried
        try:
            if work is not None:
                next(work)
                self._work = work
        except StopIteration as end:
            decision: Decision | None = end.value
            return decision
        return None

    def _weighed(self, weigh: Callable[[], Result]) -> Steps[Result]:
        """It cannot be left for later while the voltages move, as each of those frames must be followed."""
        if not self._paced_frames or self._hurried or self.state in (State.MOVING, State.FAULT_ON):
            return weigh()
        future = aside(weigh)
        for _ in range(self._paced_frames):
            if not self._hurried:
                yield
        return future.result()

    def _decide(self, change: Change | NoChange, usable: Bools, switching: Switching) -> Steps[Decision | None]:
        was_deciding, decision = self.deciding, None
        if self.state is State.WARMING and self._pickup.trigger.ready:
            self._signal(Signal.LEARNED)
        if isinstance(change, Change):
            self._move(change, usable)
        if change is NoChange.LONG_GAP:
            self.abandon()
        elif change is not NoChange.UNREADABLE:
            decision = yield from (self._follow if self.deciding else self._second_stage)(usable, switching)
        if decision is None and isinstance(self._confirming, FirstStage):
            begun = self.deciding and not was_deciding
            return (yield from self._post_fault_stage(self._confirming, begun, usable, switching))
        return decision

    def _signal(self, signal: Signal) -> None:
        self.state = TRANSITIONS[self.state][signal]

    def _move(self, change: Change, usable: Bools) -> None:
        buffer, latest = self._buffer, self._latest
        if latest is not None and self.deciding:
            latest.add(change)
        else:
            latest = self._latest = Transient(buffer, change, buffer.oldest if latest is None else latest.last + 1)
        if isinstance(self._confirming, _SecondStage):
            self._confirming = None
        self._signal(Signal.CHANGE)
        if not latest.announced and buffer.time_s(buffer.slot) - self._stepped_s > buffer.watching.quiet_s:
            self.noticed = latest.announced = self._pickup.is_disturbance(change, usable)

    def _follow(self, usable: Bools, switching: Switching) -> Steps[Decision | None]:
        buffer, transient = self._buffer, self._latest
        assert transient is not None
        transient.follow_sag(usable)
        if transient.last < buffer.slot:
            self._signal(Signal.STILL)
            return (yield from self._settle(transient, usable, switching))
        self._signal(Signal.SAG if transient.in_fault else Signal.CHANGE)
        self._stage = Stage.EARLY
        buffer.mark_disturbed(buffer.since(transient.before + 1))
        if not transient.endless:
            return None
        kind = Kind.NOTHING if not transient.announced else Kind.UNEXPLAINED if transient.in_fault else Kind.SWING
        assessment = yield from self._first_jump(transient, usable, switching)
        if assessment is not None:
            self._stepped_s = buffer.time_s(buffer.slot)
        assessment = assessment or Assessment(Decision(kind, *transient.times_s(), Stage.SECOND))
        transient.give_up()
        return self._conclude(assessment, transient, switching)

    def _settle(self, transient: Transient, usable: Bools, switching: Switching) -> Steps[Decision | None]:
        """Takes the stage that is due, and any that come due meanwhile."""
        slot, decision = self._buffer.slot, None
        while self.state is State.SETTLING and (due := self._due_slot(transient, self._stage)) is not None:
            if (slot := max(slot, due)) > self._still_until:
                break
            decision = yield from self._take_stage(transient, slot, usable, switching)
            slot += 1
        return decision

    def _take_stage(
        self, transient: Transient, slot: int, usable: Bools, switching: Switching
    ) -> Steps[Decision | None]:
        stage = self._stage
        self._stage = _NEXT_STAGE.get(stage, stage)
        if stage is Stage.EARLY and (transient.sagged or not transient.announced):
            return None
        weigh = self._assessor.observe(transient.seen_until(slot), stage, switching, usable)
        assessment = yield from self._weighed(weigh)
        if assessment.decision.fault_may_be_on:
            transient.may_be_fault = True
            if assessment.decision.final:
                transient.wait_for_clearing()
                self._signal(Signal.SAG)
                return None
        whole = assessment.decision
        if whole.final and not whole.names_line and whole.fault is None and whole.kind in _MAY_BE_SWING:
            jump = yield from self._first_jump(transient, usable, switching)
            if jump and (whole.kind in (Kind.NOTHING, Kind.SWING) or jump.decision.kind is Kind.GENERATOR):
                assessment = jump
        if assessment.decision.grid_moved and (assessment.decision.final or stage is not Stage.EARLY):
            self._stepped_s = self._buffer.time_s(slot)
        if not assessment.decision.final:
            return None
        self._assessor.remember(assessment.decision, switching)
        return self._conclude(assessment, transient, switching)

    def _first_jump(self, transient: Transient, usable: Bools, switching: Switching) -> Steps[Assessment | None]:
        """A clear step may look like a swing for what follows it, and a heavy outage like a fault that never ends."""
        part = (
            transient.first_jump() if Corrections.first_jump and (transient.announced or transient.in_fault) else None
        )
        if part is None:
            return None
        assessment = yield from self._weighed(self._assessor.observe(part, Stage.SECOND, switching, usable))
        return assessment if assessment.decision.grid_moved else None

    def _conclude(self, assessment: Assessment, transient: Transient, switching: Switching) -> Decision:
        decision = assessment.decision
        if decision.confirming_stage is Stage.SECOND:
            self._confirming = _SecondStage(transient, switching, decision.lines[0][0].element)
        elif decision.confirming_stage is Stage.POST_FAULT:
            waiting, first = self._confirming, assessment.first_stage
            again = (
                isinstance(waiting, FirstStage) and first is not None and waiting.after_reclosure(first, self._buffer)
            )
            self._confirming = again or first
        elif decision.grid_moved:
            self._confirming = None
        self.abandon()
        return decision

    def _due_slot(self, transient: Transient, stage: Stage) -> int | None:
        """None until it has come."""
        needed, settled = self._buffer.frames(RULES[stage].wait_s, RULES[stage].least_frames), transient.settled_slots
        return int(settled[needed - 1]) if len(settled) >= needed else None

    def _confirmed(self) -> None:
        self._confirming = None
        if self.state is State.CONFIRMING:
            self._signal(Signal.CONFIRMED)

    def _second_stage(self, usable: Bools, switching: Switching) -> Steps[Decision | None]:
        waiting, buffer, decision = self._confirming, self._buffer, None
        if not isinstance(waiting, _SecondStage) or (due := self._due_slot(waiting.transient, Stage.SECOND)) is None:
            return None
        if buffer.slot - waiting.transient.before <= buffer.capacity // 2:
            then = replace(waiting.switching, expected=switching.expected)
            weigh = self._assessor.observe(waiting.transient.seen_until(due), Stage.SECOND, then, usable)
            decision = (yield from self._weighed(weigh)).decision
        self._confirmed()
        return replace(decision, revises=waiting.element) if decision and decision.names_line else None

    def _post_fault_stage(
        self, first: FirstStage, begun: bool, usable: Bools, switching: Switching
    ) -> Steps[Decision | None]:
        """A step that has just `begun` may be a reclosure, so the stage is also taken early, up to that step."""
        buffer, named = self._buffer, first.decision.names_line
        if not named and switching.belief.model is not first.sensitivity.network:  # we have been told what switched
            self._confirmed()
            return None
        due = buffer.slot >= first.last_slot(buffer)
        if not due and (named or not begun):
            return None
        last_slot = self._latest.before if begun and self._latest else buffer.slot
        decision = yield from self._weighed(observe_post_fault(first, buffer, last_slot, usable))
        if due:
            self._confirmed()
        if decision is None:
            return None
        if named:
            return replace(decision, revises=first.decision.lines[0][0].element) if decision.names_line else None
        if decision.names_line:
            self._confirmed()
        news = decision.names_line or (due and decision.kind is Kind.FAULT is not first.decision.kind)
        return decision if news else None
