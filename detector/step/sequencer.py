"""The step test's states and transitions. Nothing outside this file changes them."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from detector.arrays import Bools
from detector.measurements.buffer import PhasorBuffer
from detector.parameters import Corrections, Pickup
from detector.step.assessment import Assessment, Assessor
from detector.step.context import Switching
from detector.step.decision import RULES, Decision, Stage
from detector.step.hypothesis import Kind
from detector.step.pickup import NoChange, PickupElement
from detector.step.post_fault import FirstStage, decide_post_fault
from detector.step.transient import Change, Transient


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
    branch: int


class StepTest:
    def __init__(self, buffer: PhasorBuffer, pickup: PickupElement, assessor: Assessor) -> None:
        self.state = State.WARMING
        self.noticed = False  # the newest frame began a step that no single bad PMU explains
        self._buffer, self._pickup, self._assessor = buffer, pickup, assessor
        self._latest: Transient | None = None  # it outlives its decision, to block what it has left behind
        self._stage = Stage.EARLY  # the next that comes due
        self._confirming: _SecondStage | FirstStage | None = None
        self._stepped_s = -math.inf

    @property
    def deciding(self) -> bool:
        return TRANSITIONS[self.state] is _IN_TRANSIENT

    def update(self, usable: Bools, switching: Switching) -> Decision | None:
        """Takes the buffer's newest frame. Returns a decision that is to be acted on."""
        self.noticed, was_deciding, decision = False, self.deciding, None
        watched = usable & ~self._latest.lost if self._latest and was_deciding else usable
        change = self._pickup.update(watched, self._latest, was_deciding)
        if self.state is State.WARMING and self._pickup.trigger.ready:
            self._signal(Signal.LEARNED)
        if isinstance(change, Change):
            self._move(change, usable)
        if change is NoChange.LONG_GAP:
            self.abandon()
        elif change is not NoChange.UNREADABLE:
            decision = self._follow(usable, switching) if self.deciding else self._second_stage(usable, switching)
        if decision is None and isinstance(self._confirming, FirstStage):
            return self._post_fault_stage(self._confirming, self.deciding and not was_deciding, usable, switching)
        return decision

    def abandon(self) -> None:
        """Ends a transient with no decision, when its frames cannot be compared with those that follow."""
        if self.deciding:
            self._signal(Signal.DECIDED if self._confirming is None else Signal.PROVISIONAL)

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
        if not latest.announced and buffer.time_s(buffer.slot) - self._stepped_s > Pickup.quiet_s:
            self.noticed = latest.announced = self._pickup.is_disturbance(change, usable)

    def _follow(self, usable: Bools, switching: Switching) -> Decision | None:
        buffer, transient = self._buffer, self._latest
        assert transient is not None
        transient.follow_sag(usable)
        if transient.last < buffer.slot:
            self._signal(Signal.STILL)
            return self._settle(transient, usable, switching)
        self._signal(Signal.SAG if transient.in_fault else Signal.CHANGE)
        self._stage = Stage.EARLY
        buffer.mark_disturbed(buffer.since(transient.before + 1))
        if not transient.endless:
            return None
        kind = Kind.NOTHING if not transient.announced else Kind.UNEXPLAINED if transient.in_fault else Kind.SWING
        assessment = self._first_jump(transient, usable, switching)
        if assessment is not None:
            self._stepped_s = buffer.time_s(buffer.slot)
        assessment = assessment or Assessment(Decision(kind, *transient.times_s(), Stage.SECOND))
        transient.give_up()
        return self._conclude(assessment, transient, switching)

    def _settle(self, transient: Transient, usable: Bools, switching: Switching) -> Decision | None:
        stage = self._stage
        if not self._is_due(transient, stage):
            return None
        self._stage = _NEXT_STAGE.get(stage, stage)
        if stage is Stage.EARLY and (transient.sagged or not transient.announced):
            return None
        assessment = self._assessor.assess(transient, stage, switching, usable)
        if assessment.decision.fault_may_be_on:
            transient.may_be_fault = True
            if assessment.decision.final:
                transient.wait_for_clearing()
                self._signal(Signal.SAG)
                return None
        whole = assessment.decision
        if whole.final and not whole.names_line and whole.fault is None and whole.kind in _MAY_BE_SWING:
            jump = self._first_jump(transient, usable, switching)
            if jump and (whole.kind in (Kind.NOTHING, Kind.SWING) or jump.decision.kind is Kind.GENERATOR):
                assessment = jump
        if assessment.decision.grid_moved and (assessment.decision.final or stage is not Stage.EARLY):
            self._stepped_s = self._buffer.time_s(self._buffer.slot)
        if not assessment.decision.final:
            return None
        self._assessor.remember(assessment.decision, switching)
        return self._conclude(assessment, transient, switching)

    def _first_jump(self, transient: Transient, usable: Bools, switching: Switching) -> Assessment | None:
        """A clear step may look like a swing for what follows it, and a heavy outage like a fault that never ends."""
        part = (
            transient.first_jump() if Corrections.first_jump and (transient.announced or transient.in_fault) else None
        )
        assessment = part and self._assessor.assess(part, Stage.SECOND, switching, usable)
        return assessment if assessment and assessment.decision.grid_moved else None

    def _conclude(self, assessment: Assessment, transient: Transient, switching: Switching) -> Decision:
        decision = assessment.decision
        if decision.confirming_stage is Stage.SECOND:
            self._confirming = _SecondStage(transient, switching, decision.lines[0][0].branch)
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

    def _is_due(self, transient: Transient, stage: Stage) -> bool:
        return transient.settled_frames >= self._buffer.frames(RULES[stage].wait_s, RULES[stage].least_frames)

    def _confirmed(self) -> None:
        self._confirming = None
        if self.state is State.CONFIRMING:
            self._signal(Signal.CONFIRMED)

    def _second_stage(self, usable: Bools, switching: Switching) -> Decision | None:
        waiting, buffer = self._confirming, self._buffer
        if not isinstance(waiting, _SecondStage) or not self._is_due(waiting.transient, Stage.SECOND):
            return None
        self._confirmed()
        if buffer.slot - waiting.transient.before > buffer.capacity // 2:
            return None
        then = replace(waiting.switching, expected=switching.expected)
        decision = self._assessor.assess(waiting.transient, Stage.SECOND, then, usable).decision
        return replace(decision, revises=waiting.branch) if decision.names_line else None

    def _post_fault_stage(self, first: FirstStage, begun: bool, usable: Bools, switching: Switching) -> Decision | None:
        """A step that has just `begun` may be a reclosure, so the stage is also taken early, up to that step."""
        buffer, named = self._buffer, first.decision.names_line
        if not named and switching.belief.model is not first.sensitivity.network:  # we have been told what switched
            self._confirmed()
            return None
        if due := buffer.slot >= first.last_slot(buffer):
            self._confirmed()
        elif named or not begun:
            return None
        decision = decide_post_fault(
            first, buffer, self._latest.before if begun and self._latest else buffer.slot, usable
        )
        if decision is None:
            return None
        if named:
            return replace(decision, revises=first.decision.lines[0][0].branch) if decision.names_line else None
        if decision.names_line:
            self._confirmed()
        news = decision.names_line or (due and decision.kind is Kind.FAULT is not first.decision.kind)
        return decision if news else None
