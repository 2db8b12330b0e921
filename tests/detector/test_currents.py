"""Line currents as measurements."""

import numpy as np
import pytest

from detector import CurrentSensor
from pdc_plugin.simulator import DataFault, LineFault, Open, TapStep, Trip
from tests.detector.watching import (
    GRID,
    alarms,
    claims,
    complaints,
    label,
    line,
    meters,
    named,
    simulated,
    watch,
    with_second_circuit,
)

TERMINALS = [(2, 25), (3, 4), (7, 8), (9, 39), (16, 24), (17, 27)]
METERS = meters(*TERMINALS)


@pytest.mark.parametrize("ends", TERMINALS, ids=str)
def test_a_metered_line_is_named_at_once(ends):
    (alarm,) = alarms(watch([Trip(3.01, line(*ends))], 4, currents=METERS))
    assert alarm.candidates[0].label == label(*ends) and alarm.candidates[0].probability > 0.97
    assert alarm.frame_time.timestamp() < 3.15


@pytest.mark.parametrize(("ends", "three_phase"), list(zip(TERMINALS, [False, False, True] * 2, strict=True)), ids=str)
def test_a_metered_line_is_named_after_its_fault(ends, three_phase):
    events = watch([LineFault(3, line(*ends), 0.3, three_phase, lag_s=0.02)], 4.8, currents=METERS)
    assert named(events) == [label(*ends)] and claims(events) == {label(*ends)}


@pytest.mark.parametrize("happens", [Trip, LineFault])
@pytest.mark.parametrize("circuit", "12")
def test_one_meter_tells_which_of_two_circuits_opened(circuit, happens):
    grid = with_second_circuit(3, 4)
    branch = grid.find_branch(3, 4, circuit)
    (alarm,) = alarms(watch([happens(3, branch)], 4.8, grid=grid, currents=[CurrentSensor("I", 3, 4, "2")]))
    best = alarm.candidates[0]
    assert best.label == grid.branch_name(branch).label and best.probability > 0.9 and not best.indistinguishable


@pytest.mark.parametrize("ends", TERMINALS[:4], ids=str)
def test_a_metered_line_that_opens_only_at_its_far_end_is_named_despite_its_charging_current(ends):
    events = watch([Open(3, line(*ends), first=ends[1])], 4, currents=METERS)
    assert named(events) == [label(*ends)] and claims(events) == {label(*ends)}


@pytest.mark.parametrize(("meter", "reading"), [(0, 0.0), (1, 0.0), (1, 1e-4), (4, 1e-4), (4, np.nan)])
def test_a_current_that_dies_alone_is_no_outage_then_or_at_the_next_tap_change(meter, reading):
    detector, frames = simulated([TapStep(10, line(12, 11), 0.0125)], 11, currents=METERS)
    dead = frames.time_s >= 3
    frames.currents[dead, meter] = reading * np.random.default_rng(meter).normal(size=(dead.sum(), 2)) @ [1, 1j]
    events = detector.process(frames.time_s, frames.volts, frames.currents)
    assert not alarms(events) and "open_in_field" not in {each.kind for each in events}


@pytest.mark.parametrize(
    "event",
    [Trip(3, line(3, 4)), LineFault(3, line(17, 27)), Trip(3, line(26, 27))],
    ids=["metered", "faulted", "next to a meter"],
)
def test_primary_volts_and_amperes_give_the_same_alarms_as_per_unit(event):
    detector, frames = simulated([event], 4.8, currents=METERS)
    volts, at_meters = (
        GRID.buses.base_kv[[GRID.bus_positions[each.bus] for each in some]] * 1e3 / np.sqrt(3)
        for some in (detector.sensors, METERS)
    )
    amperes = GRID.base_mva * 1e6 / 3 / at_meters
    (per_unit,) = alarms(detector.process(frames.time_s, frames.volts, frames.currents))
    (primary,) = alarms(detector.fresh().process(frames.time_s, frames.volts * volts, frames.currents * amperes))
    one, other = per_unit.candidates[0], primary.candidates[0]
    assert (
        one.label == other.label == GRID.branch_name(event.branch).label and primary.frame_time == per_unit.frame_time
    )
    assert (other.probability, other.flow_mw) == pytest.approx((one.probability, one.flow_mw), rel=0.005)


@pytest.mark.parametrize("bus", [3, 9, 17])
def test_a_pmu_that_sends_zeros_in_every_channel_opens_no_line(bus):
    events = watch([DataFault(3, "zeros", bus), TapStep(14, line(12, 11), 0.0125)], 15, currents=METERS)
    assert not alarms(events) and [each.kind for each in complaints(events)] == ["dead"]


def test_with_every_pmu_down_its_mapped_currents_do_not_count_as_sight():
    detector, frames = simulated([], 8, currents=meters((2, 25), (3, 4), (7, 8), (11, 6)))
    frames.volts[120:], frames.currents[120:] = np.nan, np.nan
    detector.process(frames.time_s, frames.volts, frames.currents)
    assert detector.status().blind == "too_few_pmus"
