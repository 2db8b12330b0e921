"""Decisions on another thread. The 39-bus grid is made to count as large."""

import threading

import numpy as np
import pytest

from detector.network import pacing
from detector.network.pacing import decision_frames
from detector.step import assessment
from harness.waiting import PATIENCE_S
from pdc_plugin.simulator import Close, FeederFault, LoadStep, Trip
from tests.detector.watching import alarms, line, named, simulated

FRAMES = 6
STORIES = {
    "a trip": [Trip(4.01, line(4, 14))],
    "a trip after a fault": [Trip(4.01, line(15, 16), 0.08)],
    "a load": [LoadStep(4.01, 4, 0.4)],
    "a fault alone": [FeederFault(4.01, 4, 0.08, 300)],
    "a second trip while the first is decided": [Trip(4.01, line(4, 14)), Trip(4.21, line(21, 22))],
    "a reclosure": [Trip(4.01, line(4, 14)), Close(4.51, line(4, 14))],
}


@pytest.fixture(autouse=True)
def large(monkeypatch):
    monkeypatch.setattr(pacing, "INLINE_DECISION_BUSES", 0)
    monkeypatch.setattr(pacing, "DECISION_S", (FRAMES + 0.5) / 30)


def both(events, seconds=7):
    detector, frames = simulated(events, seconds)
    return detector, detector.fresh(paced=True), frames


def said(events):
    told = (each for each in events if each.type != "data_quality" and each.state != "cleared")
    return [(each.type, each.kind, each.event_time, [one.label for one in each.candidates[:1]]) for each in told]


@pytest.mark.parametrize("story", STORIES)
def test_it_says_the_same_as_one_that_decides_at_once(story):
    *detectors, frames = both(STORIES[story])
    at_once, paced = (said(each.process(frames.time_s, frames.volts)) for each in detectors)
    assert paced == at_once and len(paced) > 1


def test_a_decision_holds_up_no_frame_and_comes_on_the_same_one_however_slow(monkeypatch):
    at_once, paced, frames = both(STORIES["a trip"], 5)
    (first,) = alarms(at_once.process(frames.time_s, frames.volts))
    quick = paced.fresh(paced=True).process(frames.time_s, frames.volts)
    (alarm,) = alarms(quick)
    assert (alarm.frame_time - first.frame_time).total_seconds() == pytest.approx(FRAMES / 30, abs=1e-3)
    assert alarm.candidates == first.candidates

    score, released, slow = assessment.score, threading.Event(), []
    monkeypatch.setattr(assessment, "score", lambda *told: released.wait(PATIENCE_S) and score(*told))
    for time_s, volts in zip(frames.time_s, frames.volts, strict=True):
        if time_s > alarm.frame_time.timestamp() - 1e-3:
            released.set()
        slow += paced.update(time_s, volts)
    assert slow == quick


@pytest.mark.parametrize("ending", ["flush", "gap", "new model"])
def test_a_decision_is_not_lost_when_the_frames_stop(ending):
    at_once, paced, frames = both(STORIES["a trip"], 9)
    last = np.searchsorted(frames.time_s, 4.15)
    (expected,) = alarms(at_once.process(frames.time_s[:last], frames.volts[:last]))
    assert not alarms(paced.process(frames.time_s[:last], frames.volts[:last])) and paced.deciding
    if ending == "flush":
        events = paced.flush()
        assert not paced.flush()
    elif ending == "gap":
        events = paced.update(frames.time_s[-1], frames.volts[-1])
    else:
        (successor := paced.fresh(paced=True)).inherit(paced)
        events = successor.update(frames.time_s[last], frames.volts[last])
    (alarm,) = alarms(events)
    assert alarm.frame_time.timestamp() == pytest.approx(frames.time_s[last - 1], abs=1e-3)
    assert (alarm.event_time, alarm.candidates) == (expected.event_time, expected.candidates)
    assert named(events) == ["4-14"]


def test_only_a_large_grid_is_paced_and_never_for_long(monkeypatch):
    monkeypatch.undo()
    assert decision_frames(2500, 30.0) == decision_frames(70_000, 1.0) == 0
    assert 0 < decision_frames(2501, 30.0) < decision_frames(25_000, 30.0) < decision_frames(10**6, 30.0) < 30
