"""Faults on single phases, and open poles, as the PMUs' three phases show them."""

from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor, Event
from pdc_plugin.simulator import (
    BrokenConductor,
    BusFault,
    ClearedFault,
    FeederFault,
    LineFault,
    PhaseLoad,
    Pmus,
    Trip,
)
from tests.detector.watching import GRID, Shift, alarms, claims, disturbances, line, named, simulated, verdict, watch

BOTH_ENDS = tuple(CurrentSensor(f"I {bus}-{far}", bus, far, three_phase=True) for bus, far in ((2, 3), (3, 2)))


def seen(event, seconds=4.2, **keys):
    return watch([event], seconds, three_phase=True, **keys)


def reports(events):
    return [each for each in events if each.type == "line_outage"]


@pytest.mark.parametrize("phases", ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"])
def test_a_fault_is_typed_and_placed_on_its_alarm_alone(phases):
    events = seen(LineFault(3, line(3, 4), position=0.3, phases=phases), 3.6)
    fault = reports(events)[-1].fault
    assert named(events) == ["3-4"] and reports(events)[-1].open_phases is None
    assert (fault.phases, fault.from_bus, fault.to_bus, fault.bus) == (phases, 3, 4, None)
    assert fault.fraction == pytest.approx(0.3, abs=0.1)
    assert fault.fraction_range[0] <= min(fault.fraction, 0.3) <= max(fault.fraction, 0.3) <= fault.fraction_range[1]
    assert verdict(events).fault is None


@pytest.mark.parametrize(("position", "fault_pu"), [(0.1, 0.001), (0.5, 0.03), (0.85, 0.005)])
def test_with_both_ends_measured_a_fault_is_placed_to_two_per_cent_whatever_the_machines(position, fault_pu):
    machines = replace(GRID.generators, impedance_pu=1j * np.geomspace(0.003, 0.3, len(GRID.generators)))
    event = LineFault(3, line(2, 3), position=position, phases="BG", fault_pu=fault_pu, lag_s=0.03)
    events = seen(event, 3.6, currents=BOTH_ENDS, truth=replace(GRID, generators=machines))
    assert reports(events)[-1].fault.fraction == pytest.approx(position, abs=0.02)


def test_the_record_has_the_duration_the_current_and_the_distance():
    grid = replace(GRID, branches=replace(GRID.branches, length=np.full(len(GRID.branches), 80.0)), length_unit="km")
    events = seen(LineFault(3, line(3, 4), position=0.25, phases="ABC", fault_pu=1e-4, clear_s=0.1), 3.7, grid=grid)
    alarm = reports(events)[-1]
    assert alarm.fault.duration_s == pytest.approx(0.1, abs=0.02)
    assert (alarm.fault.distance, alarm.fault.length, alarm.fault.length_unit) == (pytest.approx(20, abs=8), 80, "km")
    assert 6 < alarm.fault.current_ka < 16  # a short-circuit level of about 6 GVA at 345 kV
    assert Event.from_json(alarm.to_json()).fault == alarm.fault


def test_positive_sequence_alone_places_a_fault_and_does_not_type_it():
    fault = reports(watch([LineFault(3, line(3, 4), position=0.7, phases="BG")], 3.6))[-1].fault
    assert (fault.phases, fault.current_ka, fault.place) == (None, None, "3-4")
    assert fault.fraction == pytest.approx(0.7, abs=0.1)


def test_class_m_pmus_count_by_their_sum():
    events = seen(LineFault(3, line(3, 4), position=0.6, phases="CG"), pmus=Pmus(pmu_class="M"))
    fault = reports(events)[-1].fault
    assert (fault.phases, fault.place) == ("CG", "3-4") and fault.fraction == pytest.approx(0.6, abs=0.1)


def test_a_bus_fault_is_placed_at_its_bus():
    fault = reports(seen(BusFault(3, 4, phases="AG")))[-1].fault
    assert (fault.phases, fault.bus, fault.fraction) == ("AG", 4, None)


@pytest.mark.parametrize("phases", ["AG", "BC"])
def test_a_fault_beyond_a_delta_winding_is_a_feeders(phases):
    events = seen(FeederFault(3, 4, 0.15, 600, phases=phases), 5)
    fault = verdict(events).fault
    assert not alarms(events) and (fault.bus, fault.on_feeder) == (4, True)


def test_a_fault_that_plainly_opened_nothing_stays_a_fault_with_its_place():
    events = seen(ClearedFault(3, 16, phases="AG", fault_pu=0.005), 5)
    assert not alarms(events) and (verdict(events).fault.phases, verdict(events).fault.bus) == ("AG", 16)


def test_a_line_whose_opening_is_too_small_to_see_is_named_by_its_fault_and_may_be_back():
    noisy = Pmus(noise_deg=0.1)
    assert not alarms(seen(Trip(3, line(22, 23)), 5.5, pmus=noisy))
    events = seen(LineFault(3, line(22, 23), phases="AG", lag_s=0.04), 5.5, pmus=noisy)
    assert named(events) == ["22-23"] and alarms(events)[0].candidates[0].faulted > 0.8
    assert reports(events)[-1].kind == "status_unknown" and reports(events)[-1].state == "updated"


@pytest.mark.parametrize(("phases", "currents"), [("A", ()), ("C", BOTH_ENDS), ("BC", ())])
def test_a_broken_conductor_is_one_alarm_with_its_phases_and_the_whole_flow(phases, currents):
    events = seen(BrokenConductor(3, line(2, 3), phases=phases), 9, currents=currents)
    (alarm,) = alarms(events)
    assert (alarm.open_phases, alarm.fault, alarm.candidates[0].label) == (phases, None, "2-3")
    assert alarm.candidates[0].flow_mw == pytest.approx(320, rel=0.2)
    assert {each.open_phases for each in reports(events)} == {phases} and not alarms(events, "cleared")


def test_a_broken_conductors_line_then_opens_under_the_same_alarm():
    events = seen(BrokenConductor(3, line(4, 14), phases="B", open_s=1.5), 5.5)
    assert [each.open_phases for each in reports(events)] == ["B", None] and len(alarms(events)) == 1
    assert "open on all three phases" in reports(events)[-1].message


def test_a_single_pole_trip_recloses_and_clears():
    events = seen(LineFault(3, line(4, 14), phases="CG", single_pole=True, reclose_s=0.8), 5.5)
    first, *_, last = reports(events)
    assert (first.open_phases, last.open_phases, last.state, last.id) == ("C", None, "cleared", first.id)
    (shot,) = last.fault.shots
    assert shot.held and shot.after_s == pytest.approx(0.8, abs=0.15)
    assert not any(each.held for report in reports(events)[:-1] for each in report.fault.shots)


def test_a_single_pole_trip_locks_out_and_keeps_its_first_faults_record():
    event = LineFault(3, line(4, 14), position=0.3, phases="AG", single_pole=True, reclose_s=0.8, reclose_fails=True)
    events = seen(event, 6)
    first, *_, last = reports(events)
    assert len(alarms(events)) == 1 and claims(events) == {"4-14"}
    assert (first.open_phases, last.open_phases, last.kind, last.state) == ("A", None, "reclosure_failed", "updated")
    assert [shot.held for shot in last.fault.shots] == [False]
    assert last.fault.fraction == pytest.approx(0.3, abs=0.1) and not any(each.fault for each in disturbances(events))


@pytest.mark.parametrize("repaired", [True, False])
def test_an_open_pole_outlasts_a_restart_and_its_repair_in_the_stop_is_found(repaired):
    shift = Shift([BrokenConductor(3, line(4, 14), phases="B", repair_s=3 if repaired else None)], 18, three_phase=True)
    assert named(shift.until(5)) == ["4-14"] and not shift.open_in_model()
    shift.restart(away_s=2)
    events = shift.until(18)
    assert not alarms(events) and len(alarms(events, "cleared")) == repaired
    assert [each.open_phases for each in shift.detector.status().alarms] == ["B"] * (not repaired)


@pytest.mark.parametrize("bus", [4, 16, 21])
def test_a_load_between_two_phases_is_no_outage(bus):
    events = seen(PhaseLoad(3, bus, mw=60, phases="BC"))
    assert not alarms(events) and verdict(events).kind in ("load", "injection") and verdict(events).fault is None


def test_a_fleet_that_rotates_a_c_b_has_its_own_letters():
    detector, frames = simulated(
        [LineFault(3, line(4, 14), phases="BG", single_pole=True, reclose_s=0.8)], 5.5, three_phase=True
    )
    exchanged = np.stack([frames.unbalance[:, 0], frames.volts], axis=1)
    first, *_, last = reports(detector.process(frames.time_s, frames.unbalance[:, 1], None, exchanged))
    assert (first.fault.phases, first.open_phases, last.state) == ("CG", "C", "cleared")
