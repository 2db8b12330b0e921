"""Circuits, buses, bypasses and splits in the standing readings, before the monitor starts and across a gap."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from detector import Detector
from detector.grid import solve
from harness.equipment import equipment_grid
from pdc_plugin import demo
from pdc_plugin.simulator import BusFault, BusRestoration, BusSplit, Bypass, Close, Open, Simulator, Trip, draw_day
from pdc_plugin.study.trials import USUAL_ERRORS
from tests.detector.watching import GRID, alarms, complaints, meters, named

TRUTH = equipment_grid()
line = TRUTH.find_branch
METERS = tuple(meters((2, 25), (3, 4), (7, 8), (11, 6), (13, 14), (16, 15), (17, 27), (21, 22)))
TAPPED = {(4, 40), (40, 14), (40, 48)}
SPLIT = BusSplit(3.5, 16, (line(16, 17), line(16, 19)), load=0.4)
LATE, GAP, LATER_GAP = [(12, 14)], [(0, 3.2), (14, 18)], [(0, 9), (20, 25)]


@cache
def prepared(grid, sensors, currents):
    return Detector(grid, sensors, currents=currents)


def seen(events, spans, grid=TRUTH, currents=METERS):
    """The detector, and what it says of the frames within these spans of seconds."""
    simulator = Simulator(TRUTH, demo.PMU_BUSES, events, errors=USUAL_ERRORS, start_s=0.0, currents=currents)
    frames = simulator.run(spans[-1][1])
    kept = np.any([(start <= frames.time_s) & (frames.time_s < end) for start, end in spans], axis=0)
    detector = prepared(grid, simulator.sensors, simulator.currents).fresh()
    return detector, detector.process(frames.time_s[kept], frames.volts[kept], frames.currents[kept])


def found(events):
    return [each for each in complaints(events) if each.kind != "gap"]


def branches(event):
    return {(each.from_bus, each.to_bus) for each in event.candidates[0].branches}


@pytest.mark.parametrize("told", [True, False], ids=["known", "inferred"])
def test_a_tapped_circuit_that_is_out_is_one_report_of_the_whole(told):
    detector, events = seen([Trip(1, line(4, 40))], LATE, equipment_grid(told))
    (report,) = found(events)
    assert report.kind == "open_in_field" and branches(report) == TAPPED and report.candidates[0].probability > 0.97
    assert report.message.startswith(report.candidates[0].title) and not report.candidates[0].open_at
    assert not alarms(events) and not detector._parts.network.belief.outliers.any()


def test_a_circuit_that_is_open_at_one_terminal_says_which():
    (report,) = found(seen([Open(1, line(4, 40), first=14)], LATE)[1])
    assert branches(report) == TAPPED and report.candidates[0].open_at == (14,)


def test_branches_of_one_name_that_the_model_has_out_are_one_report_of_being_closed():
    pair = np.isin(np.arange(len(TRUTH.branches)), [line(3, 4), line(21, 22)])
    names = np.where(pair, "PAIR", TRUTH.branches.equipment)
    model = replace(TRUTH, branches=replace(TRUTH.branches, equipment=names, in_service=~pair))
    detector, events = seen([], [(0, 3)], solve(model), tuple(meters((7, 8), (13, 14), (16, 15))))
    assert [each.kind for each in found(events)] == ["closed_in_field"] and detector._parts.network.in_service.all()


@pytest.mark.parametrize("told", [True, False], ids=["known", "inferred"])
def test_a_tapped_circuit_that_trips_in_a_gap_is_one_alarm_with_its_load(told):
    events = seen([Trip(3.5, line(4, 40))], GAP, equipment_grid(told))[1]
    (alarm,) = alarms(events)
    assert branches(alarm) == TAPPED and alarm.candidates[0].lost_mw == pytest.approx(100, rel=0.1)
    assert alarm.onset_after is not None and not found(events)


@pytest.mark.parametrize(
    "events",
    [[Trip(3, line(4, 40)), Close(10, line(4, 40))], [BusFault(3, 3), BusRestoration(10, 3)]],
    ids=["a tapped circuit", "a bus with a PMU"],
)
def test_equipment_that_returns_in_a_gap_clears_its_alarm(events):
    detector, said = seen(events, LATER_GAP)
    (raised,), (cleared,) = alarms(said), alarms(said, "cleared")
    assert raised.id == cleared.id and detector._parts.network.in_service.all()
    assert not [each for each in found(said) if each.candidates]


@pytest.mark.parametrize("compared", [True, False], ids=["compared", "by its PMU alone"])
def test_a_bus_that_is_live_by_one_line_keeps_its_alarm(monkeypatch, compared):
    if not compared:
        monkeypatch.setattr("detector.alarms.catch_up.CatchUp._compare", lambda *_: iter(()))
    detector, said = seen([BusFault(3, 3), BusRestoration(10, 3, lines=(line(2, 3),))], LATER_GAP)
    assert alarms(said, "updated")[-1].kind == "partly_restored" and not alarms(said, "cleared")
    assert set(np.flatnonzero(~detector._parts.network.in_service)) == {line(3, 4), line(3, 41)}


@pytest.mark.parametrize("spans", [[(0, 10)], GAP], ids=["seen", "in a gap"])
def test_a_split_bus_blames_no_line_and_its_flows_are_followed(spans):
    detector, events = seen([SPLIT], spans)
    network = detector._parts.network
    assert not alarms(events) and not found(events) and network.in_service.all()
    assert line(16, 17) in network.altered_pu and not network.belief.outliers.any()
    far = (15, 17, 19, 21, 24)
    real = Simulator(TRUTH, [16], [SPLIT], start_s=0.0, currents=meters(*((16, bus) for bus in far))).run(spans[-1][1])
    at = [line(16, bus) for bus in far]
    flows = network.belief.currents[at, (TRUTH.branches.to_bus[at] == TRUTH.bus_positions[16]).astype(int)]
    np.testing.assert_allclose(np.abs(flows), np.abs(real.currents[-60:]).mean(axis=0), atol=0.5)


@pytest.mark.parametrize("spans", [LATE, GAP], ids=["before the start", "in a gap"])
def test_a_bypass_that_nobody_saw_blames_no_line(spans):
    watching = (*METERS, *meters((26, 44), (26, 28)))
    detector, events = seen([Bypass(3.5, line(44, 29))], spans, currents=watching)
    assert not alarms(events) and not found(events) and detector._parts.network.in_service.all()
    assert not detector._parts.network.belief.outliers.any()


def test_a_split_that_ends_in_a_gap_is_put_back():
    detector, events = seen([replace(SPLIT, at_s=3, duration_s=7)], LATER_GAP)
    assert "bus_split" in {each.kind for each in events} and not detector._parts.network.altered_pu
    assert not [each for each in events if each.candidates and each.frame_time.timestamp() > 20]


def later(detector, events, from_s, to_s, how):
    """Another detector takes over, and is given these seconds."""
    simulator = Simulator(TRUTH, demo.PMU_BUSES, events, errors=USUAL_ERRORS, start_s=0.0, currents=METERS)
    frames, successor = simulator.run(to_s), detector.fresh()
    if how == "reload":
        successor.inherit(detector)
    else:
        successor.restore({key: value for key, value in detector.snapshot().items() if key != how})
    kept = frames.time_s >= from_s
    return successor.process(frames.time_s[kept], frames.volts[kept], frames.currents[kept])


def test_a_circuit_that_returned_during_a_stop_clears_its_alarm_with_no_saved_readings():
    events = [Trip(3, line(4, 40)), Close(6, line(4, 40))]
    said = later(seen(events, [(0, 5)])[0], events, 16, 20, "reference")
    assert [branches(each) for each in alarms(said, "cleared")] == [TAPPED] and not found(said)


def test_the_report_of_a_circuit_outlasts_a_reload_and_clears_when_it_returns():
    events = [Trip(1, line(4, 40)), Close(19, line(4, 40))]
    detector, said = seen(events, [(12, 16)])
    after = [each for each in later(detector, events, 16, 24, "reload") if each.kind == "open_in_field"]
    assert [(each.id, each.state) for each in after] == [(found(said)[0].id, "cleared")]
    assert after[0].frame_time.timestamp() > 19 and "in service again" in after[0].message


def test_a_line_that_was_out_all_along_makes_no_trip_in_a_gap_pass_for_another():
    day = draw_day(GRID, 300)
    frames = day.simulator([Trip(3.5, GRID.find_branch(2, 25))]).run(20)
    kept = np.abs(frames.time_s - frames.time_s[0] - 8.65) > 5.35
    events = Detector(GRID, day.sensors, currents=day.currents).process(
        frames.time_s[kept], frames.volts[kept], frames.currents[kept]
    )
    assert day.maintenance == [GRID.find_branch(9, 39)] and set(named(events)) <= {"2-25"}
