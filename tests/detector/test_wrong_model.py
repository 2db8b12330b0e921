"""Lines that are in service, though the model has them out."""

import pytest

from detector import Action
from detector.events import utc
from detector.network import regions
from pdc_plugin.simulator import Close, Trip
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.watching import GRID, Shift, alarms, claims, label, line, meters, named, verdict, watch

LINES = [(4, 14), (5, 6), (26, 27), (15, 16)]
HEAVY = [(21, 22), (10, 13)]  # with a wide angle across them in the model


def out_in_model(ends):
    return {"grid": with_lines_out(GRID, [line(*ends)]), "truth": GRID}


def closed_in_field(events, state="raised"):
    return [each for each in events if (each.kind, each.state) == ("closed_in_field", state)]


@pytest.mark.parametrize("ends", LINES + HEAVY, ids=str)
def test_it_is_reported_and_then_its_trip_and_its_return_are_like_any_other(ends):
    events = watch([Trip(4, line(*ends)), Close(8, line(*ends))], 10, **out_in_model(ends))
    (found,), (ended,), (alarm,) = closed_in_field(events), closed_in_field(events, "cleared"), alarms(events)
    assert found.candidates[0].label == label(*ends) and ended.id == found.id
    assert named([alarm]) == named(events, "cleared") == [label(*ends)] and claims(events) <= {label(*ends)}


@pytest.mark.parametrize("fault_s", [0, 0.07], ids=["switched", "after a fault"])
@pytest.mark.parametrize("ends", LINES, ids=str)
def test_its_trip_is_alarmed_even_where_no_search_has_found_it(monkeypatch, ends, fault_s):
    monkeypatch.setattr(regions, "LARGE_BUSES", 0)
    events = watch([Trip(4, line(*ends), fault_s)], 6, **out_in_model(ends))
    assert not closed_in_field(events) and named(events) == [label(*ends)]


def test_a_light_line_is_found_by_its_meter():
    events = watch([], 3, currents=meters((17, 27)), **out_in_model((17, 27)))
    assert [each.candidates[0].label for each in closed_in_field(events)] == ["17-27"]


@pytest.mark.parametrize("ends", LINES, ids=str)
def test_a_line_that_the_model_rightly_has_out_is_not_reported_and_its_return_is_a_closing(ends):
    shift = Shift([Close(4, line(*ends))], 5, grid=with_lines_out(GRID, [line(*ends)]))
    assert not closed_in_field(events := shift.until(5)) and not alarms(events) and verdict(events).kind == "closing"
    assert shift.detector.closed_since_model() == (label(*ends),)


@pytest.mark.parametrize(("out", "tripped"), [((4, 14), (4, 14)), ((7, 8), (6, 7))], ids=["its own", "a neighbour's"])
def test_a_trip_in_a_stop_is_alarmed_and_stays_so(out, tripped):
    shift = Shift([Trip(14, line(*tripped))], 30, **out_in_model(out))
    shift.until(12)
    shift.restart(away_s=8)
    assert named(events := shift.until(30)) == [label(*tripped)] and not alarms(events, "cleared")


@pytest.mark.parametrize("ends", [(3, 4), (3, 18)], ids=str)
def test_a_trip_in_a_stop_is_alarmed_even_where_no_search_had_found_it(ends):
    shift = Shift([Trip(14, line(*ends))], 30, **out_in_model(ends))
    assert not closed_in_field(shift.until(12))
    shift.restart(away_s=8)
    assert named(shift.until(30)) == [label(*ends)] and shift.detector.closed_since_model() == ()


@pytest.mark.parametrize("ends", [(25, 26), (4, 14)], ids=str)
def test_the_return_in_a_stop_of_one_that_was_rightly_out_is_no_outage(ends):
    shift = Shift([Close(14, line(*ends))], 30, grid=with_lines_out(GRID, [line(*ends)]))
    shift.until(12)
    shift.restart(away_s=8)
    assert not alarms(shift.until(30))


def test_the_alarm_on_one_that_no_search_had_found_outlasts_a_stop():
    shift = Shift([Trip(4, line(25, 26))], 30, **out_in_model((25, 26)))
    assert named(events := shift.until(6)) == ["25-26"] and not closed_in_field(events)
    shift.restart(away_s=10)
    assert not [each for each in shift.until(30) if each.type == "line_outage"]


def test_the_trip_of_one_that_carries_too_little_to_tell_is_not_called_a_closing_outright():
    events = watch([Trip(4, line(17, 27))], 6, **out_in_model((17, 27)))
    hedged = "A line may have opened: 17-27.", "A branch closed, or was in service and opened: 17-27."
    said = verdict(events)
    assert said.message in hedged or said.kind != "closing"
    assert said.candidates[0].label == "17-27"


def test_marking_the_report_wrong_opens_the_line_in_the_model_for_good():
    shift = Shift([], 16, **out_in_model((4, 14)))
    (found,) = closed_in_field(shift.until(3))
    (report,) = shift.detector.act(found.id, Action("wrong", "day shift", utc(0)))
    assert report.state == "cleared" and shift.detector.snapshot()["switched"] == []
    assert not closed_in_field(shift.until(16))
