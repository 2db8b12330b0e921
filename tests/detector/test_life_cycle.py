"""An alarm follows its line through gaps, restarts, reloads and bad clocks."""

import json
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from detector import Detector, Event, VoltageSensor
from detector.grid.elements import Element
from detector.model.hypothesis import Kind
from detector.running import decisions
from harness.grids import renumbered
from harness.life_cycle import life
from pdc_plugin.simulator import Close, DataFault, GeneratorTrip, LoadStep, Open, ShuntSwitch, Trip
from tests.detector.watching import GRID, Shift, alarms, complaints, label, line, meters, named, simulated, watch

LINES = [(2, 25), (12, 13), (4, 14), (5, 6), (16, 17), (21, 22)]


def play(detector, frames, from_s, to_s=np.inf):
    chosen = (from_s <= frames.time_s) & (frames.time_s < to_s)
    return detector.process(frames.time_s[chosen], frames.volts[chosen])


def restarted(detector, leaving_out=()):
    later = detector.fresh()
    later.restore(
        {key: value for key, value in json.loads(json.dumps(detector.snapshot())).items() if key not in leaving_out}
    )
    return later


def in_model(detector, grid):
    number = dict(zip(GRID.buses.number.tolist(), grid.buses.number.tolist(), strict=True))
    return Detector(grid, [replace(each, bus=number[each.bus]) for each in detector.sensors])


@pytest.mark.parametrize("seed", range(2))
def test_the_open_reports_are_the_open_lines_or_their_doubt_is_told(seed):
    found = life(seed + 100, turns=8)
    assert found.wrong == [] and found.turns.total() >= 4


# Until a restart's first search, the flow in the light transformer 12-13 is too little known to tell it from a tap.
AGAIN = [each for each in product(LINES, [False, True], [0.7, 12]) if each != ((12, 13), True, 0.7)]


@pytest.mark.parametrize(("ends", "stopped", "after_s"), AGAIN, ids=str)
def test_a_line_that_closed_unseen_and_trips_again_has_a_new_alarm(ends, stopped, after_s):
    branch, again_s = line(*ends), 110 + after_s + 2 * stopped
    detector, frames = simulated([Trip(4, branch), Close(50, branch), Trip(again_s, branch)], again_s + 9)
    (first,) = alarms(play(detector, frames, 0, 10))
    detector = restarted(detector) if stopped else detector
    events = play(detector, frames, 110)
    (cleared,), (second,) = alarms(events, "cleared"), alarms(events)
    assert cleared.id == first.id != second.id and events.index(cleared) < events.index(second)
    assert second.event_time.timestamp() == pytest.approx(again_s, abs=0.05)
    assert [each.candidates[0].label for each in detector.status().alarms] == [label(*ends)]


@pytest.mark.parametrize("stopped", [False, True], ids=["gap", "stop"])
@pytest.mark.parametrize("ends", [*LINES[2:], (2, 25), (15, 16), (2, 3), (23, 24)], ids=str)
def test_a_trip_that_nobody_saw_is_alarmed_with_its_interval(ends, stopped):
    detector, frames = simulated([Trip(30, line(*ends))], 58)
    play(detector, frames, 0, 12)
    events = play(restarted(detector) if stopped else detector, frames, 52)
    (alarm,) = alarms(events)
    assert alarm.candidates[0].label == label(*ends) and len(alarm.candidates) >= 3
    assert 10 < alarm.onset_after.timestamp() <= 12 and 52 <= alarm.onset_before.timestamp() < 55
    assert " between 00:00:1" in alarm.message and Event.from_json(json.loads(json.dumps(alarm.to_json()))) == alarm
    assert "open_in_field" not in {each.kind for each in events}


@pytest.mark.parametrize(
    "event",
    [LoadStep(30, 16, 0.4), GeneratorTrip(30, 32, 0.4), ShuntSwitch(30, 8, 100), DataFault(30, "clock_jump", 7, 99)],
    ids=lambda each: type(each).__name__,
)
def test_nothing_else_in_a_gap_raises_or_clears_an_alarm(event):
    events = watch([Trip(4, line(21, 22)), DataFault(15, "gap", duration_s=40), event], 70)
    assert named(events) == ["21-22"] and not alarms(events, "cleared")


def test_a_line_that_opened_during_a_long_stop_is_no_new_outage():
    detector, frames = simulated([Trip(14, line(21, 22))], 50)
    play(detector, frames, 0, 12)
    events = restarted(detector).process(frames.time_s[900:] + 7200, frames.volts[900:])
    assert not alarms(events)
    assert [each.candidates[0].label for each in events if each.kind == "open_in_field"] == ["21-22"]


@pytest.mark.parametrize("leaving_out", [None, (), ("reference",)], ids=["watched", "stop", "stop with no readings"])
@pytest.mark.parametrize("drifts", [False, True], ids=["steps", "drifts"])
@pytest.mark.parametrize("degrees", [-3, 3, -8])
@pytest.mark.parametrize(("ends", "sensor"), [((16, 17), 7), ((21, 22), 9), ((4, 14), 5)], ids=str)
def test_one_pmus_clock_clears_no_alarm(ends, sensor, degrees, drifts, leaving_out):
    detector, frames = simulated([Trip(4, line(*ends))], 55)
    share = np.clip((frames.time_s - 25) / (15 if drifts else 1e-9), 0, 1)
    frames.volts[:, sensor] *= np.exp(1j * np.radians(degrees) * share)
    events = play(detector, frames, 0, 24)
    events += play(detector, frames, 24) if leaving_out is None else play(restarted(detector, leaving_out), frames, 40)
    assert named(events) == [label(*ends)] and not alarms(events, "cleared")


def test_with_no_saved_readings_the_angles_of_several_pmus_still_show_a_line_back():
    detector, frames = simulated([Trip(4, line(16, 17)), Close(30, line(16, 17))], 60)
    play(detector, frames, 0, 24)
    assert named(play(restarted(detector, ("reference", "identities")), frames, 45), "cleared") == ["16-17"]


@pytest.mark.parametrize("inherits", [False, True], ids=["restart", "reload"])
def test_a_breaker_that_was_closed_all_along_clears_no_alarm(inherits):
    branch = line(21, 22)
    detector, frames = simulated([Open(4, branch, 22, lag_s=99)], 25)
    detector.set_branch_status(branch, True, one_end=True)
    assert named(play(detector, frames, 0, 10)) == ["21-22"]
    later = detector.fresh() if inherits else restarted(detector)
    if inherits:
        later.inherit(detector)
    later.set_branch_status(branch, True, one_end=True)
    assert not [each for each in play(later, frames, 10) if each.type == "line_outage"]


def test_the_first_end_to_close_clears_no_alarm_and_the_second_does():
    branch = line(21, 22)
    detector, frames = simulated([Trip(4, branch), Close(15, branch, 21, lag_s=15)], 33)
    play(detector, frames, 0, 5)
    detector.set_branch_status(branch, False, one_end=True)
    play(detector, frames, 5, 15)
    detector.set_branch_status(branch, True, one_end=True)
    assert not alarms(play(detector, frames, 15, 30), "cleared")
    assert named(play(detector, frames, 30), "cleared") == ["21-22"]


def test_a_breaker_that_closed_during_a_stop_clears_the_alarm_that_only_it_raised():
    detector, frames = simulated([], 14)
    detector.set_branch_status(line(17, 27), False, one_end=True)
    assert named(play(detector, frames, 0, 5)) == ["17-27"]
    later = restarted(detector)
    later.set_branch_status(line(17, 27), True, one_end=True)
    assert named(play(later, frames, 8), "cleared") == ["17-27"]


@pytest.mark.parametrize("stopped", [False, True], ids=["gap", "stop"])
@pytest.mark.parametrize(
    ("ends", "beyond", "currents"),
    [((16, 19), (19,), []), ((16, 19), (19, 20, 33), []), ((19, 20), (19, 20), []), ((16, 19), (), meters((16, 19)))],
    ids=["one PMU beyond", "three", "the outer of two", "a meter"],
)
def test_a_radial_line_that_opened_unseen_is_alarmed_and_no_pmu_is_blamed(ends, beyond, currents, stopped):
    shift = Shift([Trip(14, line(*ends))], 40, buses=(2, 3, 7, 9, 11, 13, 16, 17, 21, *beyond), currents=currents)
    shift.until(12)
    previous = shift.detector
    shift.restart(away_s=16)
    shift.detector = shift.detector if stopped else previous
    (alarm,) = alarms(events := shift.until(40))
    assert named([alarm]) == [label(*ends)] and alarm.onset_after is not None
    assert {each.kind for each in complaints(events)} <= {"gap"}


def test_a_pmu_beyond_a_radial_line_that_dies_in_a_gap_raises_no_alarm():
    events = watch([DataFault(12, "gap", duration_s=10), DataFault(15, "zeros", 19, 99)], 36)
    assert not alarms(events) and [each.kind for each in complaints(events)] == ["gap", "dead"]


def test_a_radial_line_that_was_open_before_the_start_is_open_in_field():
    detector, frames = simulated([Trip(1, line(16, 19))], 34)
    (found,) = complaints(play(detector, frames, 20))
    assert (found.kind, found.candidates[0].label) == ("open_in_field", "16-19")


def test_an_alarm_is_renamed_when_the_buses_are_renumbered_and_clears_when_its_line_returns():
    detector, frames = simulated([Trip(4, line(4, 14)), Close(14, line(4, 14))], 17)
    (raised,) = alarms(play(detector, frames, 0, 8))
    later = in_model(detector, grid := renumbered(GRID, np.random.default_rng(0)))
    later.inherit(detector)
    (renamed,) = [each for each in play(later, frames, 8, 14) if each.type == "line_outage"]
    assert (renamed.id, renamed.state) == (raised.id, "updated") and "called it 4-14" in renamed.message
    expected = [grid.branch_name(line(each.from_bus, each.to_bus)).label for each in raised.candidates]
    assert [each.label for each in renamed.candidates] == expected
    assert named(play(later, frames, 14), "cleared") == expected[:1]


def test_a_status_does_not_move_an_old_alarm_that_has_just_been_renamed():
    detector, frames = simulated([Trip(4, line(10, 11))], 27)
    (raised,) = alarms(play(detector, frames, 0, 22))
    later = in_model(detector, renumbered(GRID, np.random.default_rng(0)))
    later.inherit(detector)
    play(later, frames, 22, 23)
    later.set_branch_status(line(raised.candidates[1].from_bus, raised.candidates[1].to_bus), False)
    assert raised.id not in {each.id for each in play(later, frames, 23)}


def test_an_alarm_whose_branch_the_new_model_lacks_is_withdrawn_and_says_so():
    detector, frames = simulated([Trip(4, line(4, 14))], 9)
    play(detector, frames, 0, 8)
    circuits = tuple("7" if branch == line(4, 14) else each for branch, each in enumerate(GRID.branches.circuit))
    later = in_model(detector, replace(GRID, branches=replace(GRID.branches, circuit=circuits)))
    later.inherit(detector)
    (withdrawn,) = alarms(play(later, frames, 8), "cleared")
    assert withdrawn.message.startswith("Withdrawn") and "may still be open" in withdrawn.message


def test_an_alarm_outlasts_models_that_have_its_line_open_and_then_closed():
    detector, frames = simulated([Trip(4, line(4, 14)), Close(20, line(4, 14))], 23)
    events = play(detector, frames, 0, 8)
    for grid, from_s in ((GRID.with_service(np.arange(len(GRID.branches)) != line(4, 14)), 8), (GRID, 14)):
        detector, previous = in_model(detector, grid), detector
        detector.inherit(previous)
        events += play(detector, frames, from_s, from_s + 6)
    assert [each.state for each in events if each.type == "line_outage"] == ["raised"]
    assert named(play(detector, frames, 20), "cleared") == ["4-14"]


def test_a_line_open_in_the_field_keeps_its_report_through_a_reload():
    detector, frames = simulated([Trip(1, line(21, 22))], 45)
    (raised,) = [each for each in play(detector, frames, 20, 30) if each.kind == "open_in_field"]
    later = in_model(detector, renumbered(GRID, np.random.default_rng(0)))
    later.inherit(detector)
    assert [(each.id, each.state) for each in play(later, frames, 30)] == [(raised.id, "updated")]


@pytest.mark.parametrize(("suspected", "closing", "late"), [(0.3, 0, ["4-14"]), (0, 0, []), (0.3, 0.2, [])])
def test_a_step_that_was_seen_gives_a_late_alarm_only_on_a_line_that_it_made_suspect(
    monkeypatch, suspected, closing, late
):
    act_on = decisions.act_on

    def unsure(parts, decision):
        lines, kinds = [[replace(decision.lines[0][0], probability=suspected)]], {Kind.CLOSING: closing}
        decision = replace(decision, kind=Kind.UNEXPLAINED, kinds=kinds, names_line=False, lines=lines, revises=None)
        act_on(parts, replace(decision, suspected={lines[0][0].element: suspected}))

    monkeypatch.setattr(decisions, "act_on", unsure)
    assert named(watch([Trip(14, line(4, 14))], 24)) == late


@pytest.mark.parametrize(("alarmed", "suspects"), [(True, set()), (False, {0, 1})])
def test_only_a_step_that_raised_no_alarm_may_get_a_late_one(alarmed, suspects):
    catch_up = Detector(GRID, [VoltageSensor(str(bus), bus) for bus in (2, 7, 16, 21)], rate_hz=30)._parts.catch_up
    lines = [[SimpleNamespace(element=Element.of(at), probability=chance) for at, chance in enumerate((0.5, 0.4))]]
    step = {"lines": lines, "kinds": {Kind.LINE: 0.9}, "kind": Kind.LINE, "fault": None, "switched_s": 1.0}
    suspected = {each.element: each.probability for each in lines[0]}
    catch_up.stepped(SimpleNamespace(names_line=alarmed, suspected=suspected, **step))
    assert catch_up.unseen.suspects == suspects
