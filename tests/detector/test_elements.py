"""The life of an alarm on several branches. Its decisions are written out, and its frames show nothing."""

import json
import sqlite3
from contextlib import closing
from dataclasses import fields, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from detector import Action, Detector, Settings
from detector.events import Event, utc
from detector.grid.elements import FROM, TO, Element
from detector.model.hypothesis import Kind
from detector.running.decisions import act_on
from detector.step.decision import Decision, Stage
from detector.step.ranking import RankedElement
from tests.detector.watching import GRID, Shift, alarms, line, named

LEG, OTHER_LEG = line(4, 5), line(4, 14)
TAPPED, RIVAL = Element.of(LEG, OTHER_LEG), Element.of(line(15, 16), line(16, 17))
RELEASED = Path(__file__).parents[2] / "fixtures/release_0_2_0/journal.sqlite"
NOW = utc(1.8e9)


@pytest.fixture
def shift():
    """With the chart alone, no measurement disputes what the detector is told."""
    shift = Shift([], 8)
    shift.detector = Detector(GRID, shift.detector.sensors, Settings(method="chart"))
    shift.until(1)
    return shift


def decide(shift, kind, **fields):
    time_s = shift.detector.status().time_s
    act_on(shift.detector._parts, Decision(kind, time_s, time_s, Stage.FIRST, {kind: 1.0}, **fields))
    return shift.detector.flush()


def trip(shift, *elements, **fields):
    ranking = [
        RankedElement(each, chance, 100.0, 1 + 0j, np.arange(len(each.ends)) + 0j, np.zeros(0, complex))
        for each, chance in zip(elements, (0.8, 0.2), strict=False)
    ]
    return decide(shift, Kind.LINE, names_line=True, lines=[ranking], **fields)


def test_one_alarm_opens_all_its_branches_and_clears_when_they_close(shift):
    (alarm,) = alarms(trip(shift, TAPPED))
    shift.restart()
    assert shift.open_in_model() == {(4, 5), (4, 14)} and shift.detector.status().alarms == (alarm,)
    shift.until(2)
    decide(shift, Kind.CLOSING, element=TAPPED)
    assert shift.open_in_model() == set() and [each.id for each in alarms(shift.until(4), "cleared")] == [alarm.id]


def test_the_status_of_any_branch_confirms_it_and_it_clears_with_the_last_to_close(shift):
    (alarm,) = alarms(trip(shift, TAPPED))
    shift.detector.set_branch_status(OTHER_LEG, False)
    (confirmed,) = [each for each in shift.until(2) if each.type == "line_outage"]
    assert (confirmed.id, confirmed.candidates[0].probability) == (alarm.id, 1.0)
    shift.detector.set_branch_status(OTHER_LEG, True)
    assert not alarms(shift.until(4), "cleared")
    shift.restart()
    assert shift.open_in_model() == {(4, 5)}
    shift.detector.set_branch_status(LEG, True)
    assert [each.id for each in alarms(shift.until(7), "cleared")] == [alarm.id]


@pytest.mark.parametrize("by", ["a later stage", "a breaker"])
def test_a_correction_switches_both_elements_whole(shift, by):
    (alarm,) = alarms(trip(shift, TAPPED, RIVAL))
    if by == "a breaker":
        shift.detector.set_branch_status(line(16, 17), False)
    events = shift.until(2) if by == "a breaker" else trip(shift, RIVAL, revises=TAPPED)
    assert [each.id for each in alarms(events, "updated")] == [alarm.id]
    assert shift.open_in_model() == {(15, 16), (16, 17)}


def test_the_alarm_on_a_section_becomes_that_of_its_circuit_when_the_rest_opens(shift):
    (first,) = alarms(trip(shift, Element.of(OTHER_LEG)))
    events = trip(shift, TAPPED)
    assert not alarms(events) and [each.id for each in alarms(events, "updated")] == [first.id]
    assert named(events, "updated") == ["5-14 via 4"]
    shift.until(2)
    assert shift.open_in_model() == {(4, 5), (4, 14)}


def test_a_line_with_an_alarm_of_its_own_stays_open_when_its_bus_returns(shift):
    (own,) = alarms(trip(shift, Element.of(OTHER_LEG)))
    bus = Element.of_ends([line(3, 4), LEG, OTHER_LEG], [TO, FROM, FROM])
    assert named(trip(shift, bus)) == ["bus 4"]
    decide(shift, Kind.CLOSING, element=bus)
    shift.until(3)
    assert shift.open_in_model() == {(4, 14)} and shift.detector.status().alarms == (own,)


def test_it_is_planned_only_if_each_branch_is(shift):
    for branch in (LEG, OTHER_LEG, line(15, 16)):
        shift.detector.plan_switching(branch, 100.0)
    assert [alarms(trip(shift, each))[0].planned for each in (TAPPED, RIVAL)] == [True, False]


def test_an_operator_shelves_it_by_any_branch_and_may_say_that_just_one_opened(shift):
    (alarm,) = alarms(trip(shift, TAPPED))
    shift.detector.shelve(Action("shelve", "A", NOW, until=NOW + timedelta(hours=1)), branch=OTHER_LEG)
    shift.restart()
    assert shift.detector.status().alarms[0].shelved
    assert named(shift.detector.act(alarm.id, Action("wrong", "A", NOW), OTHER_LEG), "updated") == ["4-14"]
    assert shift.open_in_model() == {(4, 14)}


def test_a_model_that_lists_the_branches_in_another_order_takes_it_over(shift):
    (alarm,) = alarms(trip(shift, TAPPED, RIVAL))
    columns = {each.name: getattr(GRID.branches, each.name)[::-1] for each in fields(GRID.branches)}
    previous = shift.detector
    shift.detector = Detector(replace(GRID, branches=replace(GRID.branches, **columns)), previous.sensors)
    shift.detector.inherit(previous)
    assert shift.open_in_model() == {(4, 5), (4, 14)} and shift.detector.status().alarms == (alarm,)
    (rival,) = shift.detector.snapshot()["alarms"][0]["others"]
    currents = [(end["branch"][:2], real) for end, (real, _) in zip(rival["ends"], rival["currents"], strict=True)]
    assert currents == [([16, 17], 2), ([16, 17], 3), ([15, 16], 0), ([15, 16], 1)]


def test_the_released_state_of_version_1_opens_whole():
    with closing(sqlite3.connect(f"{RELEASED.as_uri()}?immutable=1", uri=True)) as journal:
        with_two_alarms = json.loads(journal.execute("select * from detector").fetchone()[1])
    with_a_shelf = json.loads(RELEASED.with_suffix(".sqlite.unwritten.json").read_text())["state"]
    for old in (with_two_alarms, with_a_shelf):
        detector = Shift([], 1).detector
        detector.restore(old)
        new = detector.snapshot()
        assert old["version"] == 1 and new["switched"] == old["switched"]
        for key in ("alarms", "shelves"):
            for was, now in zip(old.get(key, ()), new.get(key, ()), strict=True):
                assert_same(was, now)
    assert len(new["alarms"]) == 2 and len(new["shelves"]) == 1


def assert_same(was, now):
    assert now["ends"] == [{"branch": was["branch"], "side": side} for side in (0, 1)]
    if "event" in was:
        assert Event.from_json(now["event"]) == Event.from_json(was["event"])
    for key in was.keys() & {"opened_s", "current_pu", "returned_s", "followed", "probability", "currents"}:
        assert now[key] == was[key]
    for pair in zip(was.get("others", ()), now.get("others", ()), strict=True):
        assert_same(*pair)
