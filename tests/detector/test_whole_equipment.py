"""One alarm for one piece of equipment, from the frames of the fixture grid."""

import json
from functools import cache

import pytest

from detector import Detector, Event
from harness.equipment import equipment_grid
from pdc_plugin import demo
from pdc_plugin.simulator import BusFault, BusRestoration, BusSplit, Bypass, Close, LineFault, Open, Simulator, Trip
from pdc_plugin.study.trials import USUAL_ERRORS
from tests.detector.watching import alarms, claims, complaints, disturbances, meters, named, verdict

TRUTH = equipment_grid()
line = TRUTH.find_branch
METERS = tuple(meters((2, 25), (3, 4), (7, 8), (11, 6), (13, 14), (16, 15), (17, 27), (21, 22)))
SPLIT = BusSplit(3, 16, (line(16, 17), line(16, 19)), load=0.4)


@cache
def prepared(told, sensors, currents):
    return Detector(equipment_grid(told), sensors, currents=currents)


def watched(events, seconds=5, told=True):
    simulator = Simulator(TRUTH, demo.PMU_BUSES, events, errors=USUAL_ERRORS, start_s=0.0, currents=METERS)
    frames, detector = simulator.run(seconds), prepared(told, simulator.sensors, simulator.currents).fresh()
    return detector, detector.process(frames.time_s, frames.volts, frames.currents)


def reports(events):
    return [each for each in events if each.type == "line_outage"]


@pytest.mark.parametrize("told", [True, False], ids=["known", "inferred"])
@pytest.mark.parametrize(
    ("event", "equipment", "terminals", "branches", "lost_mw"),
    [
        (Trip(3, line(4, 40)), "line", (4, 14), 3, 100),
        (LineFault(3, line(40, 48)), "line", (4, 14), 3, 100),
        (LineFault(3, line(42, 43)), "line", (25, 26), 3, 0),
        (LineFault(3, line(3, 41)), "line", (3, 18, 27), 3, 0),
        (LineFault(3, line(11, 12)), "transformer", (11, 12, 45), 3, 30),
        (LineFault(3, line(21, 46)), "line", (46, 21), 1, 120),
        (LineFault(3, line(17, 47), transfer_trip=True), "line", (47, 17), 1, -250),
        (BusFault(3, 8), "bus", (8,), 3, 522),
        (BusFault(3, 7), "bus", (7,), 2, 234),
        (LineFault(3, line(4, 5), stuck_at=4), "bus", (4,), 3, 500),
    ],
    ids=["tap", "spur", "sections", "tee", "windings", "load", "plant", "bus", "bus with a PMU", "stuck"],
)
def test_it_gets_one_sure_alarm_with_all_its_branches(event, equipment, terminals, branches, lost_mw, told):
    _, events = watched([event], told=told)
    best = reports(events)[-1].candidates[0]
    assert len(alarms(events)) == 1 and claims(events) == {best.label}
    assert (best.equipment, set(best.terminals), len(best.branches)) == (equipment, set(terminals), branches)
    assert best.lost_mw == pytest.approx(lost_mw, rel=0.15) and not best.open_at
    assert Event.from_json(json.loads(json.dumps(events[-1].to_json()))) == events[-1]


def test_the_messages_are_in_an_operators_words():
    (tapped,) = alarms(watched([LineFault(3, line(4, 40))])[1])
    assert tapped.message.startswith("Line 4-14 via 40 (ALDER-CEDAR) 345 kV opened after a fault, carrying about")
    assert "MW lost at BIRCH" in tapped.message
    (bus,) = alarms(watched([BusFault(3, 16)])[1])
    assert bus.message.startswith("Bus 16 (ELM) 345 kV cleared after a fault: 5 circuits are open")


@pytest.mark.parametrize("told", [True, False], ids=["known", "inferred"])
def test_terminals_that_open_one_by_one_are_one_alarm_that_grows(told):
    _, events = watched([Open(3, line(4, 40), first=14, lag_s=1.5)], 5.5, told)
    first, last = (each.candidates[0] for each in (alarms(events)[0], reports(events)[-1]))
    assert len(alarms(events)) == 1 and first.open_at == (14,) * told and first.lost_mw == 0
    assert ("Open at CEDAR only; still live from ALDER." in alarms(events)[0].message) == told
    assert (len(last.branches), last.open_at) == (3, ()) and last.lost_mw == pytest.approx(100, rel=0.15)


def test_a_long_line_that_is_open_at_one_end_is_said_to_be_live_until_the_other_opens():
    _, events = watched([Open(3, line(2, 25), first=25, lag_s=99)], 4)
    assert reports(events)[-1].candidates[0].open_at == (25,)
    _, events = watched([Open(3, line(2, 25), first=25, lag_s=2)], 6)
    assert len(alarms(events)) == 1 and reports(events)[-1].candidates[0].open_at == ()


def test_a_circuit_says_when_a_part_is_back_and_clears_when_all_is():
    _, events = watched([Trip(3, line(4, 40)), Close(5, line(4, 40), first=14, lag_s=2)], 9)
    said = {each.kind: each for each in reports(events) if each.state == "updated"}
    part = said["partly_restored"].candidates[0]
    assert (part.open_at, part.lost_mw) == ((4,), 0) and "still live from CEDAR" in said["partly_restored"].message
    (cleared,) = alarms(events, "cleared")
    assert len(alarms(events)) == 1 and cleared.frame_time.timestamp() > 7


def test_a_bus_comes_back_a_line_at_a_time():
    lines = line(8, 7), line(8, 5), line(8, 9)
    _, events = watched([BusFault(3, 8), BusRestoration(6, 8, lag_s=1, lines=lines)], 10)
    parts = [len(each.candidates[0].restored) for each in reports(events) if each.kind == "partly_restored"]
    assert parts == [1, 2] and named(events, "cleared") == named(events) and len(alarms(events)) == 1


@pytest.mark.parametrize(
    ("event", "kinds"),
    [
        (Bypass(3, line(44, 29), duration_s=6), ["bypass", "reinsertion"]),
        (BusSplit(3, 16, SPLIT.lines, load=0.4, duration_s=6), ["bus_split", "bus_join"]),
    ],
)
def test_a_bypass_or_a_split_is_followed_there_and_back_and_blames_no_line(event, kinds):
    detector, events = watched([event], 15)
    assert [each.kind for each in disturbances(events) if each.state == "cleared"] == kinds
    assert not reports(events) and not complaints(events) and "altered" not in detector.snapshot()


def test_a_split_outlasts_a_restart_and_a_later_trip_is_named():
    detector, events = watched([SPLIT], 5)
    assert verdict(events).buses == (16,)
    other = detector.fresh()
    other.restore(json.loads(json.dumps(detector.snapshot())))
    assert other.snapshot()["altered"] == detector.snapshot()["altered"]
    _, events = watched([SPLIT, Trip(9, line(5, 6))], 10)
    assert [each.split()[0] for each in named(events)] == ["5-6"]
