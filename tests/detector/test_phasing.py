"""Phases are miswired here in the phase domain, and the detector must see the frames as they were before."""

import json
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from detector import Detector, ModelError
from detector.grid import solve
from detector.measurements.channels import Channels
from detector.measurements.phasing.findings import findings
from detector.measurements.phasing.survey import Survey
from detector.measurements.phasing.wiring import Correction, Wiring
from pdc_plugin import demo
from pdc_plugin.simulator import Simulator
from pdc_plugin.simulator.notation import parse_event
from pdc_plugin.simulator.today import with_lines_out
from pdc_plugin.study.trials import USUAL_ERRORS
from tests.detector.watching import GRID, complaints, line, meters, named, prepared

A = np.exp(2j * np.pi / 3)
PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
METERS = meters((2, 3), (3, 2), (7, 8))  # only the first two have a PMU at their far end
VOLTAGES = len(demo.PMU_BUSES)
BUS_2, BUS_3, BUS_7 = map(list(demo.PMU_BUSES).index, (2, 3, 7))
TO_3, TO_2, TO_8 = range(VOLTAGES, VOLTAGES + 3)
TRIP = "trip 4-14 at=5"


@cache
def simulated(*texts, seconds=7, grid=GRID, buses=tuple(demo.PMU_BUSES)):
    """The simulator, the times, and (frames, phases, channels)."""
    events = [parse_event(text, grid) for text in texts]
    simulator = Simulator(grid, buses, events, currents=METERS, errors=USUAL_ERRORS, three_phase=True, start_s=0.0)
    frames = simulator.run(seconds)
    positive = np.hstack([frames.volts, frames.currents])
    return simulator, frames.time_s, PHASES @ np.stack([frames.unbalance[:, 0], positive, frames.unbalance[:, 1]], 1)


def wired(phases, channels, order="ABC", gains=(1, 1, 1), rows=slice(None)):
    """Those channels' A, B and C are connected to the phases in `order`."""
    phases = phases.copy()
    for at in channels:
        phases[rows, :, at] = phases[rows, ["ABC".index(letter) for letter in order], at] * gains
    return phases


def sequences(phases):
    """The positive sequence and the unbalance."""
    found = np.linalg.inv(PHASES) @ phases
    return found[..., 1, :], found[..., ::2, :]


def surveyed(phases, simulator=None, grid=GRID):
    """What one frame shows, and its sequences once corrected."""
    simulator = simulator or simulated(TRIP)[0]
    channels = Channels(grid, simulator.sensors, simulator.currents)
    wiring = Survey(channels).judge(*sequences(phases[0]), Wiring.sound(len(channels)))
    corrected = Correction(wiring, channels.is_current, channels.three_phase).apply(*sequences(phases))
    return {at: mistake for at, (mistake, _) in findings(wiring, channels).items()}, corrected


def watched(simulator, time_s, phases, detector=None):
    detector = detector or prepared(simulator.sensors, simulator.currents).fresh()
    positive, unbalance = sequences(phases)
    return detector, detector.process(time_s, positive[:, :VOLTAGES], positive[:, VOLTAGES:], unbalance)


def same(one, other):
    return all(np.allclose(a, b) for a, b in zip(one, other, strict=True))


@pytest.mark.parametrize("order", ["".join(each) for each in permutations("ABC")])
@pytest.mark.parametrize("gains", [(1, 1, 1), (-1, 1, 1), (1, 1, -1)])
@pytest.mark.parametrize("channels", [[BUS_7, TO_8], [BUS_7], [TO_3]], ids=["a PMU", "its voltage", "a current"])
def test_every_order_of_the_phases_is_undone_with_or_without_a_reversed_one(order, gains, channels):
    phases = simulated(TRIP)[2][:1]
    found, corrected = surveyed(wired(phases, channels, order, gains))
    assert list(found) == (channels if (order, gains) != ("ABC", (1, 1, 1)) else [])
    assert same(corrected, sequences(phases))


@pytest.mark.parametrize(
    ("order", "gains", "words"),
    [
        ("ACB", (1, 1, 1), "has phases B and C exchanged"),
        ("BAC", (1, 1, 1), "has phases A and B exchanged"),
        ("BCA", (1, 1, 1), "has the other PMUs' phases B, C and A as its A, B and C"),
        ("ABC", (1, -1, 1), "has phase B reversed"),
        ("ABC", (-1, -1, 1), "has phases A and B reversed"),
        ("ABC", (1, 1, 0), "reads nothing on phase C"),
        ("ABC", (1, 0, 0), "reads nothing on phases B and C"),
    ],
)
def test_a_finding_says_which_phases(order, gains, words):
    assert surveyed(wired(simulated(TRIP)[2][:1], [BUS_3], order, gains))[0][BUS_3] == words


def test_what_cannot_be_corrected_is_not_used():
    unlike_the_model = 0.5, 0.5, 0.5
    phases = wired(wired(simulated(TRIP)[2][:1], [BUS_3], gains=(1, 0, 1)), [TO_8], "BAC", unlike_the_model)
    found, (positive, unbalance) = surveyed(phases)
    assert found == {BUS_3: "reads nothing on phase B", TO_8: "has two phases exchanged"}
    assert np.flatnonzero(np.isnan(unbalance).all(axis=(0, 1))).tolist() == [BUS_3, TO_8]
    assert np.flatnonzero(np.isnan(positive[0])).tolist() == [TO_8]


def test_a_group_of_neighbours_takes_the_naming_of_the_larger_group():
    phases, west = simulated(TRIP)[2][:1], [BUS_2, BUS_3, BUS_7, TO_3, TO_2, TO_8]
    found, corrected = surveyed(wired(phases, west, "CAB"))
    assert list(found) == west and same(corrected, sequences(phases))
    others = [at for at in range(VOLTAGES) if at not in west]
    found, corrected = surveyed(wired(phases, others, "BCA"))
    assert list(found) == west and same(corrected, sequences(phases[:, [1, 2, 0]]))


def test_a_fleet_that_rotates_the_other_way_is_no_mistake_but_its_odd_one_is():
    simulator, time_s, phases = simulated(TRIP)
    turned = wired(phases, [at for at in range(phases.shape[2]) if at not in (BUS_7, TO_8)], "ACB")
    found, corrected = surveyed(turned)
    assert found == dict.fromkeys([BUS_7, TO_8], "has phases B and C exchanged") and same(corrected, sequences(phases))
    assert surveyed(wired(phases[:1, [0, 2, 1]], range(3, VOLTAGES), gains=[np.nan] * 3))[0] == {}
    detector, events = watched(simulator, time_s, phases[:, [0, 2, 1]])
    assert named(events) == ["4-14"] and not complaints(events) and detector.status().rotation == "ACB"


def test_a_shift_that_the_model_lacks_is_found_only_with_a_pmu_at_both_sides_of_the_transformer():
    for buses, expected in (((*demo.PMU_BUSES, 30), [VOLTAGES]), ((*demo.PMU_BUSES, 32), [])):
        simulator, _, phases = simulated(seconds=0.1, buses=buses)
        shifted = phases.copy()
        shifted[..., VOLTAGES] = (phases[..., VOLTAGES] - phases[:, [1, 2, 0], VOLTAGES]) / np.sqrt(3)
        found, (positive, unbalance) = surveyed(shifted, simulator)
        true_positive, true_unbalance = sequences(phases)
        assert list(found) == expected
        assert np.allclose(unbalance[:, 1] / positive, true_unbalance[:, 1] / true_positive) == bool(expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_stale_model_gives_no_finding(seed):
    rng = np.random.default_rng(seed)
    load_pu = GRID.buses.load_pu * rng.uniform(0.6, 1.3, len(GRID.buses))
    field = with_lines_out(
        solve(replace(GRID, buses=replace(GRID.buses, load_pu=load_pu))), [line(16, 17), line(6, 11)]
    )
    simulator, _, phases = simulated(seconds=0.1, grid=field)
    assert surveyed(phases, simulator)[0] == {}


@pytest.mark.parametrize(
    "text", ["line_fault 2-3 at=0.1 position=0.01", "line_fault 7-8 at=0.1 phases=BC", "broken 7-8 at=0.1 phases=B"]
)
def test_a_run_that_begins_in_a_fault_or_with_a_pole_open_finds_no_miswiring(text):
    simulator, _, phases = simulated(text, seconds=0.3)
    assert np.abs(sequences(phases)[1]).max() > 0.3
    assert [surveyed(phases[row:], simulator)[0] for row in range(len(phases))] == [{}] * len(phases)


def test_a_phase_that_a_sound_current_loses_or_a_turn_that_a_sound_voltage_takes_is_not_put_down_to_wiring():
    simulator, time_s, phases = simulated(seconds=16)
    later = slice(4 * 30, None)
    phases = wired(wired(phases, [TO_8], gains=(0, 1, 1), rows=later), [BUS_3], "BCA", rows=later)
    assert "phasing" not in [each.kind for each in watched(simulator, time_s[:330], phases[:330])[1]]


def test_what_only_a_first_frame_shows_is_not_reported():
    simulator, time_s, phases = simulated(seconds=16)
    dying = wired(wired(phases, [BUS_7], gains=(-1, -1, -1)), [BUS_7], gains=[1e-3] * 3, rows=slice(9, None))
    assert "phasing" not in [each.kind for each in watched(simulator, time_s[:150], dying[:150])[1]]


def test_a_miswired_fleet_gives_one_event_and_the_alarm_of_a_sound_one():
    simulator, time_s, phases = simulated(TRIP)
    detector, events = watched(simulator, time_s, wired(wired(phases, [BUS_3, TO_2], "CBA"), [BUS_7, TO_8], "BCA"))
    (event,) = complaints(events)
    assert event.kind == "phasing" and set(event.pmus) == {"BUS 3", "BUS 7", "I 3-2", "I 7-8"}
    assert event in detector.passing_events() and "BUS 3, I 3-2 has phases A and C exchanged." in event.message
    alarm, expected = ([e for e in run if e.type == "line_outage"] for run in (events, watched(*simulated(TRIP))[1]))
    assert named(alarm) == ["4-14"] and alarm[0].frame_time == expected[0].frame_time
    assert alarm[0].candidates[0].probability == pytest.approx(expected[0].candidates[0].probability)


@pytest.mark.parametrize(("order", "gains"), [("ACB", (1, 1, 1)), ("BCA", (1, -1, 1))])
def test_wiring_that_is_put_right_clears_the_event_and_raises_no_alarm(order, gains):
    simulator, time_s, phases = simulated(seconds=16)
    detector, events = watched(simulator, time_s, wired(phases, [BUS_7, TO_8], order, gains, rows=slice(5 * 30)))
    assert [each.state for each in events if each.kind == "phasing"] == ["raised", "cleared"]
    assert not named(events) and "phasing" not in detector.snapshot() and not detector.status().set_aside


def test_a_pmu_that_comes_late_is_corrected_from_its_first_frame():
    simulator, time_s, phases = simulated(TRIP)
    late = wired(wired(phases, [BUS_7, TO_8], "BAC"), [BUS_7, TO_8], gains=[np.nan] * 3, rows=slice(9))
    detector, _ = watched(simulator, time_s[:10], late[:10])
    positive, unbalance = sequences(late[9])
    volts, amps, unbalance = detector.corrected(positive[:VOLTAGES], positive[VOLTAGES:], unbalance)
    assert same((np.append(volts, amps), unbalance), sequences(phases[9])) and not detector.status().set_aside


def test_corrections_and_sequences_outlast_a_reload_and_a_restart():
    simulator, time_s, phases = simulated(TRIP)
    phases = wired(phases, [BUS_7, TO_8], "BAC")
    old, _ = watched(simulator, time_s[:135], phases[:135])
    new = Detector(GRID, simulator.sensors, currents=simulator.currents)
    new.inherit(old)
    newest = (each._parts.buffer.unbalance(each._parts.buffer.window(0.5), np.arange(TO_8 + 1)) for each in (old, new))
    assert np.allclose(*newest, atol=1e-5)
    events = watched(simulator, time_s[135:], phases[135:], new)[1]
    assert named(events) == ["4-14"] and not new.status().set_aside
    state, restarted = json.loads(json.dumps(new.snapshot())), new.fresh()
    restarted.restore(state)
    assert restarted.snapshot()["phasing"] == state["phasing"] and list(state["phasing"]["sensors"]) == [
        "BUS 7",
        "I 7-8",
    ]
    state["phasing"]["sensors"]["BUS 7"]["turn_deg"] = "left"
    with pytest.raises(ModelError, match="damaged"):
        new.fresh().restore(state)
