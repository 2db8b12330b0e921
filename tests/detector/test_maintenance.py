"""Lines that are switched by hand, and lines that are out though the model has them in service."""

import pytest

from detector import Event
from pdc_plugin.simulator import Close, Open, TapStep, Trip
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.watching import GRID, alarms, claims, disturbances, label, line, meters, named, verdict, watch

METERS = meters((2, 25), (3, 4), (7, 8), (11, 6), (13, 14), (16, 15), (17, 27), (21, 22))
OUT = [(3, 4), (16, 15), (17, 27), (5, 6), (4, 14)]  # the last two have no meter and no PMU at either end


def without(ends, events, seconds):
    return watch(events, seconds, truth=with_lines_out(GRID, [line(*ends)]), currents=METERS)


def open_in_field(events, state="raised"):
    return [each for each in events if (each.type, each.kind, each.state) == ("data_quality", "open_in_field", state)]


@pytest.mark.parametrize("ends", OUT, ids=str)
def test_a_line_out_for_maintenance_is_open_in_field_and_no_outage_at_a_tap_change(ends):
    events = without(ends, [TapStep(5, line(12, 11), 0.0125)], 6)
    assert [each.candidates[0].label for each in open_in_field(events)] == [label(*ends)]
    assert disturbances(events) and not alarms(events) and not open_in_field(events, "cleared")


@pytest.mark.parametrize("seed", range(3))
def test_no_line_is_open_in_field_when_all_are_in_service(seed):
    assert [each.kind for each in watch([], 8, currents=METERS, seed=seed)] == ["warming_up"] * 2


@pytest.mark.parametrize(("ends", "first"), list(zip(OUT, [0, 1, 0, 1, 0], strict=True)), ids=str)
def test_its_return_one_end_at_a_time_is_a_closing_that_clears_that_event(ends, first):
    events = without(ends, [Close(5, line(*ends), ends[first], lag_s=1.5)], 8)
    (raised,), (cleared,) = open_in_field(events), open_in_field(events, "cleared")
    assert not alarms(events) and verdict(events).kind == "closing" and label(*ends) in verdict(events).message
    assert Event.from_json(verdict(events).to_json()).branch == GRID.branch_name(line(*ends))
    assert cleared.id == raised.id and cleared.frame_time.timestamp() > 6.5


@pytest.mark.parametrize("ends", OUT[:3], ids=str)
def test_a_line_that_only_draws_its_charging_current_is_still_open_in_field(ends):
    events = without(ends, [Close(4, line(*ends), ends[0], lag_s=30)], 12)
    assert [each.candidates[0].label for each in open_in_field(events)] == [label(*ends)]
    assert not open_in_field(events, "cleared") and not alarms(events)


@pytest.mark.parametrize(("out", "tripped"), [((3, 4), (5, 6)), ((16, 15), (4, 14)), ((17, 27), (23, 24))], ids=str)
def test_a_trip_is_named_while_another_line_is_out_for_maintenance(out, tripped):
    events = without(out, [Trip(5, line(*tripped))], 6)
    assert named(events) == [label(*tripped)] and claims(events) <= {label(*tripped)}


@pytest.mark.parametrize("currents", [[], METERS], ids=["voltages", "and currents"])
@pytest.mark.parametrize("ends", [(4, 14), (16, 15), (22, 21), (26, 27)], ids=str)
def test_ends_that_open_a_second_apart_are_one_alarm(ends, currents):
    events = watch([Open(3, line(*ends), ends[0], lag_s=1.0)], 5.6, currents=currents)
    assert named(events) == [label(*ends)] and not alarms(events, "cleared")
