import json
import subprocess
import sys

import numpy as np
import pytest

from detector import CurrentSensor, Detector, Event, ModelError, Settings, VoltageSensor
from detector.grid import solve
from harness import quiet_day
from pdc_plugin import demo
from pdc_plugin.simulator import (
    ClearedFault,
    Close,
    DataFault,
    GeneratorTrip,
    LoadStep,
    Oscillation,
    Pmus,
    ShuntSwitch,
    TapStep,
    Trip,
)
from tests.detector.watching import (
    GRID,
    alarms,
    claims,
    complaints,
    line,
    named,
    simulated,
    verdict,
    watch,
    with_second_circuit,
)


def test_a_line_with_no_pmu_is_named_within_two_frames_with_its_flow_and_its_disturbance():
    events = watch([Trip(4.01, line(4, 14))])
    (alarm,), notice = alarms(events), next(each for each in events if each.type == "disturbance")
    best = alarm.candidates[0]
    assert (best.label, alarm.explains, len(alarm.candidates)) == ("4-14", notice.id, 3)
    assert best.probability > 0.9 and best.flow_mw == pytest.approx(-265, rel=0.15)
    assert alarm.event_time.timestamp() == pytest.approx(4.01, abs=0.02) and alarm.frame_time.timestamp() <= 4.07
    assert alarm.pmus[0] == "BUS 13" and Event.from_json(json.loads(json.dumps(alarm.to_json()))) == alarm


@pytest.mark.parametrize("pmu_class", "PM")
@pytest.mark.parametrize(("rate_hz", "nominal_hz"), [(10, 60), (25, 50), (50, 50), (60, 60), (120, 60)])
def test_any_rate_and_class(rate_hz, nominal_hz, pmu_class):
    assert named(watch([Trip(5, line(14, 15))], pmus=Pmus(rate_hz, nominal_hz, pmu_class, offset_hz=0.04))) == ["14-15"]


@pytest.mark.parametrize(
    ("event", "kind"),
    [
        (LoadStep(4, 16, 0.4), "load"),
        (GeneratorTrip(4, 32, 0.4), "generator"),
        (ShuntSwitch(4, 8, 100), "shunt"),
        (TapStep(4, line(12, 11), 0.0125), "tap"),
        (ClearedFault(4, 16), "fault"),
    ],
)
def test_other_switching_is_a_disturbance_of_its_kind(event, kind):
    events = watch([event], buses=range(1, 40))
    assert not alarms(events) and [each for each in events if each.type == "disturbance"][-1].kind == kind


def test_a_lasting_oscillation_is_a_disturbance():
    events = watch([Oscillation(30, 35, 30, 0.9, 60)], 60)
    assert not alarms(events) and "oscillation" in {each.kind for each in events if each.type == "disturbance"}


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [("spike", "sensor"), ("clock_jump", "clock sensor"), ("zeros", "dead"), ("frozen", "frozen"), ("down", "missing")],
)
def test_a_bad_pmu_is_named_set_aside_and_taken_back(fault, kinds):
    events = watch([DataFault(4, fault, 7, 1.5)], 10)
    (complaint,) = complaints(events)
    assert complaint.pmus == ("BUS 7",) and complaint.kind in kinds.split()
    assert (events[-1].id, events[-1].state) == (complaint.id, "cleared")
    assert {each.type for each in events} == {"data_quality"}


@pytest.mark.parametrize(
    ("events", "lines"),
    [
        ([Trip(4, line(4, 14), fault_s=0.07)], ["4-14"]),
        ([Trip(4, line(4, 14)), DataFault(3.8, "gap", duration_s=0.4)], ["4-14"]),
        ([Trip(4, line(4, 14)), DataFault(1, "down", 13), DataFault(1, "down", 3)], ["4-14"]),
        ([Trip(4, line(4, 14)), Trip(4, line(21, 22))], ["21-22", "4-14"]),
        ([Trip(4, line(4, 14)), Trip(5, line(15, 16))], ["15-16", "4-14"]),
    ],
    ids=["after a fault", "in a gap", "PMUs down", "two at once", "cascade"],
)
def test_outages_as_they_really_happen(events, lines):
    assert sorted(named(watch(events))) == lines


def test_an_outage_that_leaves_the_voltage_far_down_is_not_an_endless_fault():
    weak = solve(GRID.with_service(np.arange(len(GRID.branches)) != line(6, 7)))
    detector, frames = simulated([Trip(4, line(5, 8))], 5, grid=weak, buses=(*demo.PMU_BUSES, 8))
    assert np.sort(np.abs(frames.volts[-1] / frames.volts[0]))[1] < 0.85
    (alarm,) = alarms(detector.process(frames.time_s, frames.volts))
    assert alarm.candidates[0].label == "5-8" and alarm.event_time.timestamp() == pytest.approx(4, abs=0.03)


def test_a_pmu_that_is_absent_during_the_fault_does_not_hide_the_trip():
    assert named(watch([Trip(4, line(5, 6), fault_s=0.07), DataFault(3.99, "down", 2, 0.07)], 4.5)) == ["5-6"]


def test_a_line_that_a_faults_swings_may_hide_is_mostly_named_and_dated_by_its_opening():
    runs = [watch([Trip(3, line(25, 26), fault_s=0.07)], 4.6, seed=seed) for seed in range(6)]
    right = [each for events in runs for each in alarms(events) if each.candidates[0].label == "25-26"]
    assert len(right) >= 4
    assert [each.event_time.timestamp() for each in right] == pytest.approx([3.07] * len(right), abs=0.03)


@pytest.mark.parametrize("bus", [4, 20, 23, 25, 29, 39])
def test_a_fault_that_opens_nothing_is_no_outage_at_either_stage(bus):
    events = watch([ClearedFault(3, bus)], 4.6)
    assert not alarms(events) and events[-1].type == "disturbance"


@pytest.mark.parametrize("seed", range(5))
def test_a_weak_line_that_opens_and_recloses_is_not_blamed_on_a_neighbour(seed):
    events = watch([Trip(3, line(26, 28), fault_s=0.07, reclose_s=0.4)], 5.5, seed=seed)
    assert claims(events) <= {"26-28"} and len(alarms(events, "cleared")) == len(alarms(events))
    assert all("26-28" in [each.label for each in alarm.candidates[:2]] for alarm in alarms(events))


@pytest.mark.parametrize("dead_s", [0.3, 2, 120])
def test_an_alarm_clears_when_its_line_returns_and_not_before(dead_s):
    events = watch([Trip(4, line(5, 6), reclose_s=dead_s)], dead_s + 7)
    (raised,), (cleared,) = alarms(events), alarms(events, "cleared")
    assert cleared.id == raised.id and 0 < cleared.frame_time.timestamp() - 4 - dead_s < 1.5


def test_a_fault_beside_a_line_that_was_switched_out_is_no_reclosure():
    events = watch([Trip(4, line(5, 6)), ClearedFault(8, 6)], 10)
    assert named(events) == ["5-6"] and verdict(events).kind == "fault" and not alarms(events, "updated")


def test_a_reclosure_that_fails_is_an_update():
    events = watch([Trip(4, line(5, 6), fault_s=0.07, reclose_s=0.5, reclose_fails=True)], 8)
    assert (
        named(events) == ["5-6"]
        and not alarms(events, "cleared")
        and alarms(events, "updated")[-1].kind == "reclosure_failed"
    )


def test_parallel_circuits_share_the_probability_and_say_so():
    grid = with_second_circuit(4, 14)
    first, second = alarms(watch([Trip(4, grid.find_branch(4, 14, "2"))], grid=grid))[0].candidates[:2]
    assert {first.label, second.label} == {"4-14", "4-14 circuit 2"} and first.indistinguishable
    assert first.probability == pytest.approx(0.5, abs=0.1)


def test_a_generators_only_link_is_an_outage_only_with_a_pmu_beyond_it():
    trip = [Trip(4, line(10, 32))]
    assert named(watch(trip, buses=(*demo.PMU_BUSES, 32))) == ["10-32"]
    events = watch(trip)
    verdict = next(each for each in events if each.type == "disturbance" and each.candidates)
    assert not alarms(events) and verdict.candidates[0].label == "10-32" and "32" in verdict.message


@pytest.mark.parametrize("ends", [(4, 14), (5, 6), (15, 16), (26, 27), (2, 3), (21, 22)])
def test_a_single_pole_trip_names_no_other_line_with_confidence(ends):
    events = watch([Trip(4, line(*ends), single_pole=True)])
    claims = [each.candidates[0] for each in events if each.type == "line_outage"]
    assert any(each.type == "disturbance" for each in events)
    assert all(claim.probability < 0.9 or (claim.from_bus, claim.to_bus) == ends for claim in claims)


def test_a_line_current_settles_what_the_voltages_cannot():
    buses, trip = (2, 3, 16, 17, 26), [Trip(4, line(26, 28))]
    (alarm,) = alarms(watch(trip, buses=buses, currents=[CurrentSensor("I", 26, 28)]))
    assert alarm.candidates[0].label == "26-28" and alarm.candidates[0].probability > 0.97


def test_it_says_when_it_is_blind():
    assert [each.kind for each in watch([], 4)] == ["warming_up"] * 2
    assert "too_few_pmus" in {
        each.kind for each in watch([DataFault(3, "down", 2), DataFault(3, "down", 3)], buses=(2, 3, 7, 9))
    }
    detector, frames = simulated([], 5)
    detector.process(frames.time_s, frames.volts * np.exp(1j * np.radians([0, 40, -50, 0, 90, 0, 70, 0, -80, 0])))
    assert detector.status().blind == "model_mismatch"


def test_a_restored_alarm_clears_when_its_line_returns():
    detector, frames = simulated([Trip(4, line(5, 6)), Close(14, line(5, 6))], 17)
    (raised,) = alarms(detector.process(frames.time_s[:200], frames.volts[:200]))
    later = detector.fresh()
    later.restore(json.loads(json.dumps(detector.snapshot())))
    events = later.process(frames.time_s[250:], frames.volts[250:])
    assert not alarms(events) and [each.id for each in alarms(events, "cleared")] == [raised.id]


@pytest.mark.parametrize("ends", [(21, 22), (16, 17)])
def test_an_alarm_whose_line_returned_unseen_is_cleared_by_the_angles_and_can_be_raised_again(ends):
    detector, frames = simulated([Trip(4, line(*ends)), Close(40, line(*ends)), Trip(88, line(*ends))], 90)
    label = GRID.branch_name(line(*ends)).label
    assert named(detector.process(frames.time_s[:1000], frames.volts[:1000])) == [label]
    later = detector.fresh()
    later.restore(detector.snapshot())
    events = later.process(frames.time_s[1800:], frames.volts[1800:])
    assert named(events, "cleared") == named(events) == [label]


@pytest.mark.parametrize("ends", [(4, 14), (5, 6), (26, 27), (21, 22), (15, 16), (8, 9)])
def test_the_return_of_a_line_that_was_out_before_the_start_is_no_outage(ends):
    detector, frames = simulated([Trip(1, line(*ends)), Close(20, line(*ends))], 22)
    events = detector.process(frames.time_s[450:], frames.volts[450:])
    last = [each for each in events if (each.kind, each.state) != ("open_in_field", "cleared")][-1]
    assert not alarms(events) and last.type == "disturbance"


def test_a_breakers_word_corrects_a_wrong_guess():
    grid = with_second_circuit(4, 14)
    detector, frames = simulated([Trip(4, grid.find_branch(4, 14, "2"))], 8, grid=grid)
    (raised,) = alarms(detector.process(frames.time_s[:150], frames.volts[:150]))
    guess, other = raised.candidates[:2]  # the voltages cannot tell which, so the breaker may name either
    detector.set_branch_status(grid.find_branch(4, 14, other.circuit), False)
    later = detector.process(frames.time_s[150:], frames.volts[150:])
    (alarm,) = detector.status().alarms
    assert not alarms(later) and alarm.id == raised.id
    assert [(each.label, each.probability) for each in alarm.candidates[:2]] == [(other.label, 1), (guess.label, 0)]
    assert detector.snapshot()["switched"] == [{"branch": [4, 14, other.circuit], "closed": False}]


def test_a_breakers_word_does_not_move_an_alarm_that_the_measurements_are_certain_of():
    detector, frames = simulated([Trip(4, line(21, 22))], 10, buses=GRID.buses.number.tolist())
    (raised,) = alarms(detector.process(frames.time_s[:150], frames.volts[:150]))
    other = raised.candidates[1]
    detector.set_branch_status(line(other.from_bus, other.to_bus), False)
    later = detector.process(frames.time_s[150:], frames.volts[150:])
    assert detector.status().alarms == (raised,)
    assert [each.candidates[0].label for each in later if each.kind == "breaker_status"] == [other.label]


def test_a_quarter_of_an_hour_of_everything_else_raises_no_outage():
    found = quiet_day.stretch(seed=11, length_s=900, apart_s=30)
    assert found.injected.total() == 30 and found.false == [] and found.needless == 0


def test_an_island_with_a_single_pmu_does_not_disturb_the_others():
    grid = solve(GRID.with_service(np.arange(len(GRID.branches)) != line(16, 19)))
    assert named(watch([Trip(4, line(4, 14))], grid=grid)) == ["4-14"]


def test_wild_values_do_no_harm():
    detector, frames = simulated([Trip(20, line(4, 14))], 22)
    frames.volts[100:104, 2], frames.volts[130], frames.volts[160, :5] = 1e30, np.inf, 1e-300
    assert named(detector.process(frames.time_s, frames.volts)) == ["4-14"]


def test_bad_arguments_are_refused():
    with pytest.raises(ModelError, match="bus 99"):
        Detector(GRID, [VoltageSensor("a", 99)])
    with pytest.raises(ModelError, match="10 voltages"):
        simulated([], 1)[0].update(0.0, [1, 1])
    with pytest.raises(ModelError, match="method"):
        Settings("fast")


def test_a_snapshot_taken_with_the_alarm_has_its_line_open():
    detector, frames = simulated([Trip(4, line(4, 14))])
    for time_s, volts in zip(frames.time_s, frames.volts, strict=True):
        if alarms(detector.update(time_s, volts)):
            break
    at_once = detector.snapshot()
    detector.update(time_s + 1 / 30, volts)
    assert at_once == detector.snapshot() != detector.fresh().snapshot()
    assert not detector._parts.network.model.in_service[line(4, 14)]


@pytest.mark.parametrize("dense_buses", [400, 0])
def test_nothing_is_compiled_after_the_rehearsal_and_the_detectors_preparation(dense_buses):
    script = f"""
import gc, numba
from detector.rehearsal import rehearse
from detector.network import impedance
from tests.detector.test_detector import *
def compiled():
    kernels = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    return sum(len(each.signatures) for each in kernels if each.__module__.startswith("detector"))
rehearse()
rehearsed = compiled()
impedance.DENSE_BUSES = {dense_buses}
events = [Trip(4, line(4, 14), 0.07, 0.5), DataFault(5, "zeros", 7), DataFault(6, "gap", duration_s=0.3)]
detector, frames = simulated([*events, Trip(8, line(16, 19))], 14)
before = compiled()
assert named(detector.process(frames.time_s, frames.volts)) == ["4-14", "16-19"]
assert compiled() == before > 0
assert before == rehearsed or not impedance.DENSE_BUSES, "a small grid needs nothing beyond the rehearsal"
"""
    subprocess.run([sys.executable, "-c", script], check=True)
