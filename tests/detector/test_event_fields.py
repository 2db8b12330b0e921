"""What a message says is in a field too, so that no program need read messages."""

import json
from dataclasses import replace

import pytest

from detector import Action, Event
from detector.events import utc
from pdc_plugin.report.reasons import why_this_line
from pdc_plugin.simulator import LoadStep, Trip
from tests.detector.watching import GRID, Shift, alarms, line, verdict, watch


def as_stored(event, without=()):
    values = json.loads(json.dumps(event.to_json()))
    return Event.from_json({key: value for key, value in values.items() if key not in without})


def test_a_status_confirms_an_alarm_once_and_until_an_operator_names_another_line():
    shift = Shift([Trip(4, line(4, 14))], 7)
    (alarm,) = alarms(shift.until(5))
    shift.detector.set_branch_status(line(4, 14), False)
    (confirmed,) = alarms(shift.until(6), "updated")
    shift.detector.set_branch_status(line(4, 14), False)
    assert not alarms(shift.until(7), "updated")
    (moved,) = shift.detector.act(alarm.id, Action("wrong", "A", utc(0), line="4-5"), line(4, 5))
    assert [each.confirmed for each in (alarm, confirmed, moved)] == [False, True, False]
    assert why_this_line([alarm, replace(confirmed, message="")]).startswith("The status of its breaker")
    assert [as_stored(each, without=["confirmed"]) for each in (alarm, confirmed)] == [alarm, confirmed]


@pytest.mark.parametrize("name", ["BUS {}", "ALDER (OLD) {}", ""])
def test_a_disturbance_has_the_names_of_its_buses_even_as_an_earlier_release_stored_it(name):
    names = type(GRID.buses.name)(name.format(number) for number in GRID.buses.number)
    load = verdict(watch([LoadStep(4, 8, 0.3)], 5, grid=replace(GRID, buses=replace(GRID.buses, name=names))))
    assert load.buses and load.bus_names == tuple(map(name.format, load.buses))
    assert as_stored(load, without=["confirmed", "bus_names"]) == load == as_stored(load)
