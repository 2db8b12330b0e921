"""A breaker's status is evidence, and the measurements may overrule it."""

import json

import pytest

from detector.network import regions
from pdc_plugin.simulator import Close, Trip
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.watching import GRID, Shift, alarms, blind_for, line, meters, named


def disputes(events, state="raised"):
    return [each for each in events if each.kind == "breaker_status" and each.state == state]


def outages(events):
    return [each for each in events if each.type == "line_outage"]


@pytest.mark.parametrize("in_doubt", [False, True], ids=["open", "one of two open"])
@pytest.mark.parametrize(
    ("ends", "currents"), [((16, 21), meters((16, 21))), ((4, 14), []), ((17, 27), []), ((2, 30), [])], ids=str
)
def test_a_breaker_that_opens_while_its_line_carries_on_raises_no_alarm_and_is_disputed(ends, currents, in_doubt):
    shift = Shift([], 18, currents=currents)
    shift.until(4)
    shift.detector.set_branch_status(line(*ends), False, in_doubt=in_doubt, when="now", source="bay")
    events = shift.until(17)
    (dispute,) = disputes(events)
    assert not outages(events) and shift.open_in_model() == set()
    assert dispute.candidates[0].label == "-".join(map(str, ends)) and dispute.candidates[0].probability < 0.5
    shift.detector.set_branch_status(line(*ends), True, when="now", source="bay")
    assert [(each.id, each.state) for each in shift.until(18)] == [(dispute.id, "cleared")]


def test_the_trip_of_a_line_whose_status_is_in_dispute_is_alarmed_from_its_step():
    shift = Shift([Trip(8, line(4, 14))], 9)
    shift.detector.set_branch_status(line(4, 14), False, when="unknown", source="table")
    (dispute,) = disputes(shift.until(7))
    (alarm,) = alarms(events := shift.until(9))
    assert (alarm.kind, alarm.event_time.timestamp()) == ("trip", pytest.approx(8, abs=0.05))
    assert [each.id for each in disputes(events, "cleared")] == [dispute.id]


@pytest.mark.parametrize("ends", [(4, 14), (17, 27)], ids=["heavy", "light"])
def test_a_line_that_was_open_before_the_start_is_alarmed_on_its_status(ends):
    shift = Shift([], 3, truth=with_lines_out(GRID, [line(*ends)]))
    shift.detector.set_branch_status(line(*ends), False, when="unknown")
    (alarm,) = alarms(events := shift.until(3))
    assert (alarm.kind, shift.open_in_model(), disputes(events)) == ("reported", {ends}, [])
    assert alarm.candidates[0].probability > 0.98 and "open_in_field" not in {each.kind for each in events}


def test_statuses_in_several_areas_all_stay_accepted(monkeypatch):
    monkeypatch.setattr(regions, "AREA_CHANNELS", 20)
    out = [line(4, 14), line(26, 27), line(21, 22)]
    keys = {"grid": GRID.with_service(GRID.branches.in_service), "truth": with_lines_out(GRID, out)}
    shift = Shift([], 6, buses=GRID.buses.number.tolist(), **keys)
    for branch in out:
        shift.detector.set_branch_status(branch, False, when="unknown")
    assert sorted(named(events := shift.until(6))) == ["21-22", "26-27", "4-14"] and not alarms(events, "cleared")


def test_news_of_a_light_line_is_disputed_once_the_monitor_has_watched_for_long_enough_to_have_seen_it_open():
    shift = Shift([], 72)
    shift.until(4)
    shift.restart(away_s=56)
    shift.until(68)
    shift.detector.set_branch_status(line(17, 27), False)
    assert len(disputes(events := shift.until(72))) == 1 and not outages(events)


def test_a_status_that_shares_the_models_mistake_is_disputed_too():
    shift = Shift([], 5, grid=with_lines_out(GRID, [line(21, 22)]), truth=GRID)
    shift.until(3)
    shift.detector.set_branch_status(line(21, 22), False)
    (dispute,) = disputes(shift.until(5))
    assert "show it in service" in dispute.message and dispute.candidates[0].probability < 0.01


def test_a_late_word_of_an_opening_raises_nothing_once_the_line_has_been_seen_to_return():
    shift = Shift([Trip(4, line(4, 14)), Close(6, line(4, 14))], 15)
    assert named(shift.until(8), "cleared") == ["4-14"]
    shift.detector.set_branch_status(line(4, 14), False)
    assert not outages(events := shift.until(15)) and len(disputes(events)) == 1


def test_a_dispute_does_not_end_when_another_outage_takes_away_the_evidence():
    shift = Shift([Trip(5, line(13, 14))], 22)
    shift.detector.set_branch_status(line(4, 14), False, when="unknown", source="table")
    assert named(events := shift.until(22)) == ["13-14"] and not disputes(events, "cleared")


def test_a_status_names_the_radial_branch_that_its_step_left_in_doubt():
    shift = Shift([Trip(4, line(2, 30))], 6)
    assert not alarms(shift.until(4.5))
    shift.detector.set_branch_status(line(2, 30), False)
    (alarm,) = alarms(shift.until(6))
    assert named([alarm]) == ["2-30"] and alarm.event_time.timestamp() == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(("in_doubt", "expected"), [(False, ["4-14"]), (True, [])], ids=["open", "one of two open"])
def test_with_too_few_pmus_only_a_status_that_is_not_in_doubt_raises_an_alarm(in_doubt, expected):
    shift = Shift(blind_for(99), 4)
    shift.until(3)
    shift.detector.set_branch_status(line(4, 14), False, in_doubt=in_doubt, when="now")
    events = shift.until(4)
    assert named(events) == expected and len(disputes(events)) == in_doubt


def test_an_alarm_that_rested_on_a_wrong_status_ends_when_the_measurements_return():
    shift = Shift(blind_for(5), 20)
    shift.until(3)
    shift.detector.set_branch_status(line(4, 14), False, source="table")
    assert named(shift.until(4)) == ["4-14"]
    events = shift.until(20)
    assert named(events, "cleared") == ["4-14"] and len(disputes(events)) == 1 and not alarms(events)


@pytest.mark.parametrize("restart", [False, True], ids=["at once", "after a restart"])
def test_a_status_that_says_closed_of_an_open_line_clears_no_alarm(restart):
    shift = Shift([Trip(4, line(21, 22))], 16)
    assert named(shift.until(10)) == ["21-22"]
    shift.detector.set_branch_status(line(21, 22), True)
    if restart:
        shift.restart()
    (dispute,) = disputes(events := shift.until(16))
    assert not alarms(events, "cleared") and "show it open" in dispute.message


def test_a_status_that_stays_as_it_was_when_its_line_returns_is_disputed_and_raises_nothing_again():
    shift = Shift([Trip(3, line(4, 14)), Close(6, line(4, 14))], 27)
    shift.until(4)
    shift.detector.set_branch_status(line(4, 14), False, source="table")
    assert named(events := shift.until(23), "cleared") == ["4-14"] and len(disputes(events)) == 1
    shift.restart()
    shift.detector.set_branch_status(line(4, 14), False, when="unknown", source="table")
    assert not outages(shift.until(27))


@pytest.mark.parametrize("correction", ["closed", "removed"])
@pytest.mark.parametrize("ends", [(21, 22), (17, 27)], ids=["disputed", "accepted"])
def test_a_wrong_status_that_is_corrected_during_a_stop_leaves_no_alarm(ends, correction):
    shift = Shift([], 32)
    shift.detector.set_branch_status(line(*ends), False, when="unknown", source="table")
    assert len(alarms(shift.until(13))) == (ends == (17, 27))
    shift.restart(away_s=5)
    if correction == "closed":
        shift.detector.set_branch_status(line(*ends), True, one_end=True, when="unknown", source="table")
    shift.detector.withdraw_status("table", [line(*ends)] * (correction == "closed"))
    events = shift.until(26)
    shift.restart(away_s=1)
    events += shift.until(32)
    assert not alarms(events) and shift.detector.status().alarms == () and not shift.detector.passing_events()


def test_a_dispute_keeps_its_id_through_a_reload():
    shift = Shift([], 8)
    shift.detector.set_branch_status(line(4, 14), False, when="unknown", source="table")
    (dispute,) = disputes(shift.until(4))
    previous, shift.detector = shift.detector, shift.detector.fresh()
    shift.detector.inherit(previous)
    assert shift.until(8) == [] and [each.id for each in shift.detector.passing_events()] == [dispute.id]


def test_a_saved_state_of_version_1_keeps_the_breaker_that_its_alarm_rests_on():
    shift = Shift([], 10)
    shift.detector.set_branch_status(line(17, 27), False, when="unknown")
    assert named(shift.until(3)) == ["17-27"]
    state = json.loads(json.dumps(shift.detector.snapshot())) | {"version": 1}
    del state["breakers"], state["reference"]["watched_s"]
    state["alarms"][0]["contact_open"] = True
    shift.detector = shift.detector.fresh()
    shift.detector.restore(state)
    shift.detector.set_branch_status(line(17, 27), True, one_end=True, when="unknown", source="table")
    assert named(shift.until(10), "cleared") == ["17-27"]
