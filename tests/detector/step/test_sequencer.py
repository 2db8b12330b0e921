"""Each transition of the step test, with a scripted trigger and scripted decisions."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.measurements.buffer import PhasorBuffer
from detector.model.hypothesis import Kind
from detector.parameters import SHIPPED
from detector.step.decision import Decision, Stage
from detector.step.pickup import NoChange
from detector.step.sequencer import TRANSITIONS, State, StepTest
from detector.step.switching import Switching
from detector.step.transient import Change

# The stories count frames, so they have times of their own.
TIMING = replace(SHIPPED.transients, second_s=5 / 30, post_fault_s=1.3, longest_step_s=8 / 30, longest_fault_s=0.6)
PARAMETERS = replace(SHIPPED, transients=TIMING)
USABLE, SWITCHING = np.ones(3, bool), Switching(SimpleNamespace(model="the network"), [], set())
TOLD = Switching(SimpleNamespace(model="another network"), [], set())
LETTERS = dict(zip(State, "WQMFSC", strict=True))
HERE, ELSEWHERE = (SimpleNamespace(opens=opens) for opens in np.eye(2))
# What the assessor answers: the kind, the best line's probability, and the fault if there was one.
SURE = Kind.LINE, 0.9999, None
DOUBTFUL = Kind.LINE, 0.6, None
LOAD = Kind.LOAD, 0, None
FAULT = Kind.FAULT, 0, HERE
DOUBTFUL_AFTER_FAULT = Kind.LINE, 0.6, HERE


class Script:
    """Stands in for the pickup element and the assessor.

    Frames are letters: `w` while warming, `.` still, `x` a change, `f` a change with the voltage far down, `_` the
    voltage still down, and `g` a frame after a long gap. The post-fault stage gives the `last_answer`.
    """

    def __init__(self, answer, announced=False, paced_frames=0, last_answer=SURE):
        self.buffer, self.trigger = (
            PhasorBuffer(np.zeros(3, np.int64), 30.0, 0, SHIPPED.watching),
            SimpleNamespace(ready=False),
        )
        self.answer, self.announced, self.stages, self.decisions = answer, announced, [], []
        self.last_answer = last_answer
        self.looks, self.seen, self.decided_at = [], [], []
        self.test = StepTest(self.buffer, self, self, PARAMETERS, paced_frames)

    def play(self, frames, switching=SWITCHING):
        states = ""
        for self.frame in frames:
            slot = self.buffer.slot + 1
            self.buffer.add(slot / 30, np.full(3, (0.5 if self.frame in "f_" else 1) + 1e-9j * slot), USABLE)
            for decision in filter(None, [self.test.listen(USABLE), self.test.update(USABLE, switching)]):
                self.decisions.append(decision)
                self.decided_at.append(slot)
            states += LETTERS[self.test.state]
        return states

    def update(self, usable, latest, deciding):
        self.trigger.ready |= self.frame != "w"
        other = {"w": NoChange.UNREADABLE, "g": NoChange.LONG_GAP}.get(self.frame, NoChange.STILL)
        return Change(self.buffer.slot, 1, 100.0, 0) if self.frame in "xf" else other

    def is_disturbance(self, change, usable):
        return self.announced

    def decision(self, stage):
        kind, chance, fault = self.last_answer if stage is Stage.POST_FAULT else self.answer
        named = chance > (0.99 if stage is Stage.EARLY else 0.5)
        review = Stage.POST_FAULT if fault else Stage.SECOND if named else None
        return Decision(
            kind,
            0.0,
            0.0,
            stage,
            names_line=named,
            final=named or stage in (Stage.SECOND, Stage.POST_FAULT),
            fault_may_be_on=kind is Kind.FAULT_ON,
            review=None if chance > 0.99 or review is stage else review,
            lines=[[SimpleNamespace(element=Element.of(7), probability=chance)]],
            fault=fault,
        )

    def prepare(self, look):
        self.looks.append(look)
        self.stages.append(look.stage)
        self.seen.append((look.transient.before, look.until))
        decision = self.decision(look.stage)
        return lambda: decision

    def remember(self, decision, switching):
        pass


STORIES = {
    "a load waits for the second stage": (LOAD, "w.xx......", "WQMMSSSSQQ"),
    "a sure line is decided at the first": (SURE, "w.x...", "WQMSQQ"),
    "a doubtful one is reviewed at the second": (DOUBTFUL, "w.x......", "WQMSCCCQQ"),
    "a change while settling starts the wait again": (SURE, "w.x.x..", "WQMSMSQ"),
    "a fault is reviewed 1.3 s after it clears": (FAULT, "w.f_x" + 40 * ".", "WQFFMSSSS" + 34 * "C" + "QQ"),
    "a fault may clear with no change seen": (FAULT, "w.f_.....", "WQFFSSSSC"),
    "a sag may follow a still frame": (FAULT, "w.x._", "WQMSF"),
    "endless motion is given up": (LOAD, "w." + 10 * "x" + ".", "WQ" + 9 * "M" + "QQ"),
    "so is an endless sag": (LOAD, "w.f" + 19 * "_", "WQ" + 19 * "F" + "Q"),
    "a long gap ends a transient": (LOAD, "w.xg.fg.x.g", "WQMQQFQQMSQ"),
}
CLEARED = "w.f_x....."  # a fault, up to its second stage
ABANDONED = {"xg": "MQ", "fg": "FQ", "x.g": "MSQ"}


@pytest.mark.parametrize("story", STORIES)
def test_the_states_follow_the_frames(story):
    answer, frames, states = STORIES[story]
    assert Script(answer).play(frames) == states


@pytest.mark.parametrize("frames", ABANDONED)
def test_a_long_gap_ends_a_faults_review_too(frames):
    script = Script(DOUBTFUL_AFTER_FAULT)
    assert script.play("w.f_x..")[-1] == "C" and script.play(frames) == ABANDONED[frames]


def test_these_tests_take_every_transition(monkeypatch):
    taken, signal = set(), StepTest._signal
    monkeypatch.setattr(StepTest, "_signal", lambda test, sent: taken.add((test.state, sent)) or signal(test, sent))
    for answer, frames, _ in STORIES.values():
        Script(answer).play(frames)
    for frames in ABANDONED:
        Script(DOUBTFUL_AFTER_FAULT).play("w.f_x.." + frames)
    for frames in ("..x", "..f", ".." + 10 * "x", "..f" + 19 * "_"):
        Script(FAULT, last_answer=FAULT).play(CLEARED + frames)
        Script(FAULT).play(CLEARED + frames)
    script = Script(FAULT)
    script.play(CLEARED + "x")
    script.play(".", TOLD)
    assert taken == {(state, sent) for state, table in TRANSITIONS.items() for sent in table}


@pytest.mark.parametrize(
    ("answer", "announced", "frames", "stages"),
    [
        (SURE, True, "x......", [Stage.EARLY]),
        (SURE, False, "x......", [Stage.FIRST]),
        (SURE, True, "f_x......", [Stage.FIRST]),
        (LOAD, True, "x......", [Stage.EARLY, Stage.FIRST, Stage.SECOND]),
    ],
)
def test_the_early_stage_is_only_for_an_announced_step_with_no_sag(answer, announced, frames, stages):
    script = Script(answer, announced)
    script.play("w." + frames)
    assert script.stages == stages and [each.stage for each in script.decisions] == stages[-1:]


def test_a_review_revises_the_alarm_that_it_follows():
    script = Script(DOUBTFUL)
    script.play("w.x......")
    assert [(each.stage, each.revises) for each in script.decisions] == [
        (Stage.FIRST, None),
        (Stage.SECOND, Element.of(7)),
    ]


@pytest.mark.parametrize("then", ["x.....", "xg....."], ids=["decided", "abandoned"])
def test_the_review_of_a_doubtful_line_sees_nothing_of_the_next_step(then):
    script = Script(DOUBTFUL)
    script.play("w.x..")
    first, last_slot = script.looks[0].transient, script.buffer.slot
    script.answer = SURE
    assert script.play(then).endswith("Q")
    assert max(look.until for look in script.looks if look.transient is first) == last_slot


@pytest.mark.parametrize(("frame", "state"), [("x", "M"), ("f", "F")])
def test_the_next_step_brings_the_post_fault_stage_forward(frame, state):
    script = Script(FAULT)
    assert script.play(CLEARED + "..." + frame).endswith("C" + state)
    assert [each.stage for each in script.decisions] == [Stage.SECOND, Stage.POST_FAULT]
    assert script.looks[-1].until == script.buffer.slot - 1


@pytest.mark.parametrize(
    ("first", "last", "said"),
    [
        (FAULT, FAULT, [Kind.FAULT]),
        (FAULT, SURE, [Kind.FAULT, Kind.LINE]),
        ((Kind.LINE, 0.4, HERE), FAULT, [Kind.LINE, Kind.FAULT]),
        (DOUBTFUL_AFTER_FAULT, FAULT, [Kind.LINE, Kind.FAULT]),
    ],
    ids=["the same", "a line after all", "only a fault after all", "an alarm is refuted"],
)
def test_a_review_speaks_only_if_it_has_news(first, last, said):
    script = Script(first, last_answer=last)
    assert script.play(CLEARED + 40 * ".").endswith("Q") and script.stages[-1] is Stage.POST_FAULT
    assert [each.kind for each in script.decisions] == said


def test_a_review_that_would_raise_no_alarm_still_ranks_again_one_that_was_raised():
    script = Script(DOUBTFUL_AFTER_FAULT, last_answer=(Kind.LINE, 0.4, HERE))
    script.play(CLEARED + 40 * ".")
    first, last = script.decisions
    assert (last.names_line, last.revises, last.lines[0][0].probability) == (True, first.lines[0][0].element, 0.4)


@pytest.mark.parametrize(("place", "reviewed"), [(HERE, 0), (ELSEWHERE, 1)], ids=["the same place", "another"])
def test_a_reclosure_onto_a_fault_leaves_the_first_step_to_be_reviewed(place, reviewed):
    script = Script(FAULT, last_answer=FAULT)
    script.play(CLEARED)
    script.answer = Kind.FAULT, 0, place
    assert script.play("f_x" + 45 * ".").endswith("Q") and script.stages[-1] is Stage.POST_FAULT
    assert script.looks[-1].transient is list(dict.fromkeys(look.transient for look in script.looks))[reviewed]


@pytest.mark.parametrize(("answer", "joined"), [(LOAD, True), (SURE, False), ((Kind.CLOSING, 0, None), False)])
def test_a_step_may_clear_a_slow_fault_unless_the_one_before_switched_a_line(answer, joined):
    script = Script(answer)
    script.play("w.x........x.....")
    assert len(script.decisions) == 2 and (script.looks[-1].transient.with_previous() is not None) == joined


class ShallowFault(Script):
    """The first step fits a fault that is still on. Frame `s` is a change that is small beside an `x`."""

    def __init__(self, paced_frames=0):
        super().__init__((Kind.FAULT_ON, 0, None), True, paced_frames)

    def update(self, usable, latest, deciding):
        if self.frame == "x" and self.stages:
            self.answer = FAULT
        change = super().update(usable, latest, deciding)
        return Change(self.buffer.slot, 1, 1.0, 0) if self.frame == "s" else change


@pytest.mark.parametrize("during", ["....", ".s..", "........."])
def test_a_shallow_fault_is_not_decided_until_it_clears(during):
    script = ShallowFault()
    assert script.play("w.x......" + during).endswith("F" * len(during)) and not script.decisions
    assert script.play("x.....") == "MSSSSC"
    (decision,) = script.decisions
    assert (decision.kind, decision.stage) == (Kind.FAULT, Stage.SECOND)


def test_a_shallow_fault_that_never_clears_is_decided_on_its_first_step():
    script = ShallowFault()
    assert script.play("w.x......")[-1] == "F"
    script.answer = LOAD
    assert set(script.play(30 * ".").lstrip("F")) == {"Q"}
    assert [each.kind for each in script.decisions] == [Kind.LOAD]


def test_a_breakers_word_ends_the_wait_after_a_fault():
    script = Script(FAULT)
    assert script.play(CLEARED)[-1] == "C"
    assert script.play(".", TOLD) == "Q" and len(script.decisions) == 1


@pytest.mark.parametrize("paced_frames", [1, 3, 12])
@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize(
    ("answer", "frames"),
    [
        (SURE, "x"),
        (LOAD, "x"),
        (DOUBTFUL, "x"),
        (FAULT, "f_x"),
        (SURE, "x..x"),
        (LOAD, "x..x"),
        (LOAD, "x.....x"),
        (LOAD, "x.....g"),
        (FAULT, "f_x........x"),
    ],
)
def test_paced_stages_look_at_the_same_frames_and_decide_the_same(answer, frames, announced, paced_frames):
    at_once, paced = Script(answer, announced), Script(answer, announced, paced_frames)
    for script in (at_once, paced):
        assert script.play("w." + frames + 80 * ".").endswith("Q")
    assert at_once.decisions and (paced.stages, paced.seen) == (at_once.stages, at_once.seen)
    said = [[(each.stage, each.kind, each.revises) for each in script.decisions] for script in (at_once, paced)]
    assert said[0] == said[1]


@pytest.mark.parametrize(
    ("answer", "frames", "decided_at"),
    [(SURE, "x" + 30 * ".", [3 + 6]), (LOAD, "x" + 30 * ".", [3 + 3 * 6]), (SURE, "x...x", [6])],
)
def test_each_paced_stage_takes_its_frames_unless_another_step_begins(answer, frames, decided_at):
    script = Script(answer, announced=True, paced_frames=6)
    script.play("w." + frames)
    assert script.decided_at == decided_at


def test_a_paced_decision_can_be_finished_when_the_frames_stop():
    script = Script(LOAD, announced=True, paced_frames=6)
    assert script.play("w.x.....")[-1] == "S" and not script.decisions
    assert script.test.finish().stage is Stage.SECOND and script.test.state is State.QUIET
    assert script.test.finish() is None


def test_a_shallow_fault_that_clears_during_its_paced_decision_is_one_transient():
    script = ShallowFault(paced_frames=12)
    script.play("w.x.......")
    script.update = lambda *told: Script.update(script, *told)
    script.play("x")
    script.answer = FAULT
    script.play(30 * ".")
    assert [each.kind for each in script.decisions] == [Kind.FAULT] and len({before for before, _ in script.seen}) == 1
