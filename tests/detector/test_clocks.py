"""PMUs whose timestamps are out, and healthy ones that must not be taken for them."""

import os
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from detector import Action
from detector.events import utc
from detector.measurements.clocks.angle_rates import AngleRates
from detector.measurements.clocks.sorting import UNMEASURED
from detector.measurements.clocks.timestamps import Timestamps
from detector.parameters import SHIPPED
from harness.clocks import mistimed
from pdc_plugin import demo
from pdc_plugin.simulator import DataFault, Installation, LoadRamp, Oscillation, Pmus, Simulator, Trip
from tests.detector.watching import GRID, alarms, line, named, prepared

RATE_HZ = 30
LEAD_S = 40  # of the simulation before the first frame, for late PMUs to show
FIRST_HALF, SECOND_HALF = [0, 1, 2, 3, 4], [5, 6, 7, 8, 9]
SENSORS = Simulator(GRID, demo.PMU_BUSES).sensors


@cache
def simulation(trip_s=30, wander=0.01):
    trip = Trip(LEAD_S + trip_s, line(4, 14))
    simulator = Simulator(GRID, demo.PMU_BUSES, [trip], pmus=Pmus(offset_hz=0.02), wander=wander, seed=1)
    return simulator.run(LEAD_S + trip_s + 45).volts


def with_clocks(*faults, seconds=34, volts=None):
    """Each fault is the columns, how late they are, and optionally from and until when."""
    volts = simulation() if volts is None else volts
    for columns, late_s, *times_s in faults:
        volts = mistimed(volts, RATE_HZ, columns, late_s, *(LEAD_S + each for each in times_s))
    return volts[LEAD_S * RATE_HZ :][: seconds * RATE_HZ]


def detect(volts, detector=None):
    return (detector or prepared(SENSORS, ()).fresh()).process(np.arange(len(volts)) / RATE_HZ, volts)


def findings(events):
    return [each for each in events if each.kind == "clock_shift"]


def names(columns):
    return tuple(SENSORS[column].name for column in columns)


def verdicts(volts, rate_hz=RATE_HZ, island=None):
    """Of the clocks alone, after each half second: the columns that are set aside, and how late each is."""
    count = volts.shape[1]
    timestamps = Timestamps(
        list(map(str, range(count))), np.zeros(count, int) if island is None else island, rate_hz, SHIPPED.watching
    )
    angles_rad = np.where(np.diff(volts, axis=0, prepend=0) == 0, np.nan, np.angle(volts))
    found = []
    for rows in np.array_split(np.arange(len(volts)), round(2 * len(volts) / rate_hz)):
        timestamps.rates.add(rows / rate_hz, angles_rad[rows])
        timestamps.compare(np.zeros(count, bool))
        found.append({column: round(each.late_s, 1) for each in timestamps.shifted for column in each.voltages})
    return found


@pytest.mark.parametrize(("late", "late_s"), [(SECOND_HALF, 1), (FIRST_HALF, 18)])
def test_with_half_the_pmus_late_they_are_named_and_the_rest_name_the_line_once(late, late_s):
    detector = prepared(SENSORS, ()).fresh()
    events = detect(with_clocks((late, late_s), seconds=33 + late_s), detector)
    last = findings(events)[-1]
    assert (last.type, last.pmus) == ("data_quality", names(late))
    assert f"{late_s}.0 s late" in last.message and "not known which are right" in last.message
    assert detector.status().set_aside == dict.fromkeys(names(late), "clock_shift")
    assert named(events) == ["4-14"]
    assert alarms(events)[0].event_time.timestamp() == pytest.approx(30, abs=0.1)


def test_a_shift_longer_than_the_data_is_reported_as_that():
    events = detect(with_clocks(([2, 7], 37), seconds=8))
    assert [each.pmus for each in findings(events)] == [names([2, 7])]
    assert "more than the data so far can measure" in findings(events)[0].message


def test_no_step_is_lost_or_seen_twice_by_changing_to_the_earlier_half():
    events = detect(with_clocks((FIRST_HALF, 18), seconds=40, volts=simulation(trip_s=15)))
    assert [each.pmus for each in findings(events) if each.state == "raised"] == [names(SECOND_HALF), names(FIRST_HALF)]
    assert named(events) == ["4-14"]


def test_of_two_halves_the_one_that_jumped_is_set_aside_until_it_is_right_again():
    events = detect(with_clocks((FIRST_HALF, -1, 5, 15)))
    raised, *_, cleared = findings(events)
    assert raised.pmus == names(FIRST_HALF) and "did not jump" in raised.message
    assert cleared.state == "cleared" and 15 < cleared.frame_time.timestamp() < 25
    assert named(events) == ["4-14"]


def test_with_no_ambient_motion_one_step_at_two_times_tells_and_is_no_second_outage():
    events = detect(with_clocks((FIRST_HALF, 1), seconds=8, volts=simulation(trip_s=5, wander=0)))
    first = findings(events)[0]
    assert first.pmus == names(FIRST_HALF) and "1.0 s late" in first.message
    assert first.frame_time.timestamp() == pytest.approx(6, abs=0.1)
    assert not [each for each in alarms(events) if each.frame_time >= first.frame_time]


def test_shelving_a_late_pmu_ends_its_event():
    detector = prepared(SENSORS, ()).fresh()
    volts = with_clocks(([3], 1), seconds=12)
    assert findings(detect(volts[:300], detector))[-1].pmus == names([3])
    detector.shelve(Action("shelve", "test", utc(10), until=utc(10) + timedelta(hours=1)), pmu=SENSORS[3].name)
    later = detector.process(10 + np.arange(60) / RATE_HZ, volts[300:]) + detector.process([20.0], volts[-1:])
    assert [each.state for each in findings(later)] == ["cleared"]


@pytest.mark.parametrize(
    "faults",
    [
        [([4], 0.4)],
        [([1, 8], -1.0)],
        [([0, 9], -18.0)],
        [([2, 3, 6], 37.0)],
        [([0, 1], 1.0), ([4, 5], 18.0), ([8], -2.0)],
    ],
)
def test_each_shift_is_measured(faults):
    found = verdicts(with_clocks(*faults, seconds=55, volts=simulation(trip_s=60)))
    assert found[-1] == {column: late_s for columns, late_s in faults for column in columns}


@pytest.mark.parametrize("rate_hz", [10, 25, 120])
def test_other_rates(rate_hz):
    pmus = Pmus(rate_hz, 50 if rate_hz == 25 else 60)
    volts = Simulator(GRID, demo.PMU_BUSES, pmus=pmus).run(15).volts
    assert verdicts(mistimed(volts, rate_hz, [1, 2], 2), rate_hz)[-1] == {1: 2.0, 2: 2.0}


def test_in_a_large_fleet_every_late_pmu_is_found_at_once():
    rng = np.random.default_rng(0)
    volts = with_clocks(seconds=10)[:, np.arange(900) % 10] * np.exp(3e-5j * rng.standard_normal((300, 900)))
    late = rng.choice(900, 300, replace=False).tolist()
    found = verdicts(mistimed(volts, RATE_HZ, late, 1))
    assert found[-1] == dict.fromkeys(late, 1.0)
    assert all(set(each) <= set(late) for each in found)


def test_islands_are_compared_each_in_itself():
    volts = with_clocks((SECOND_HALF, 18), seconds=25)
    island = np.repeat([0, 1], 5)
    assert not any(verdicts(volts, island=island))
    assert verdicts(mistimed(volts, RATE_HZ, [7], 1), island=island)[-1] == {7: 1.0}


@pytest.mark.parametrize(
    "events",
    [
        [Oscillation(2, 35, 30, frequency_hz=0.5, mw=60)],
        [LoadRamp(1, 15, 0.5, bus=20)],
        [Trip(8, line(16, 19))],
        [DataFault(3, "frozen", 7, 6), DataFault(5, "zeros", 11, 4), DataFault(12, "clock_jump", 21)],
    ],
    ids=["oscillation", "ramp", "island", "bad data"],
)
def test_a_healthy_mixed_fleet_is_left_alone(events):
    installed = [
        Installation(2, pmu_class="M", delay_frames=2),
        Installation(9, rate_hz=10),
        Installation(13, pmu_class="M", rate_hz=15, interpolated=True),
        Installation(19, delay_frames=1),
    ]
    assert not any(verdicts(Simulator(GRID, demo.PMU_BUSES, events, installed=installed).run(25).volts))


def test_a_pmu_that_slips_slowly_after_a_step_that_all_saw_may_be_in_an_island():
    volts = with_clocks(seconds=40).copy()
    time_s = np.arange(len(volts)) / RATE_HZ
    volts[:, 8] *= np.exp(2j * np.pi * 0.03 * (time_s - 30).clip(0))
    assert not any(verdicts(volts))


@pytest.mark.parametrize("swing_hz", [0.3, 0.95])
def test_two_areas_that_ring_down_against_each_other_are_not_half_a_cycle_apart(swing_hz):
    time_s = np.arange(25 * RATE_HZ)[:, None] / RATE_HZ
    sizes = np.repeat([1, -0.8], [6, 4]) * np.linspace(0.9, 1.1, 10)
    swing_rad = 0.05 * np.exp(-time_s / 6) * np.sin(2 * np.pi * swing_hz * time_s) * sizes
    noise_rad = 5e-5 * np.random.default_rng(0).standard_normal(swing_rad.shape)
    assert not any(verdicts(np.exp(1j * (swing_rad + noise_rad))))


def test_angle_rates_are_those_of_mean_angles_however_the_frames_are_cut():
    angles_rad = np.random.default_rng(0).normal(0.2, 0.1, (61, 2)).cumsum(axis=0)
    wrapped = np.angle(np.exp(1j * angles_rad))
    wrapped[20:40, 1] = np.nan
    rates = AngleRates(2, RATE_HZ)
    for rows in np.split(np.arange(61), [1, 8, 33]):
        rates.add(rows / RATE_HZ, wrapped[rows])
    expected = np.diff(angles_rad[1:].reshape(-1, 2, 2).mean(axis=1), axis=0).T
    expected[:, 0] = expected[1, 8:21] = np.nan
    np.testing.assert_allclose(rates.of(np.arange(2), 29), expected, rtol=1e-5)


def test_real_pmus_through_an_oscillation():
    path = Path(os.environ.get("PDC_PLUGIN_TEST_DATA", "none")) / "field" / "iso_ne_case3.csv"
    if not path.exists():
        pytest.skip("needs the outside recordings")
    names, kinds = (row.split(",") for row in path.read_text().splitlines()[:2])
    columns = {name.split(":")[1]: at for at, name in reversed(list(enumerate(names))) if kinds[at] == "VM"}
    del columns["12"]  # its clock slips
    table = np.loadtxt(path, delimiter=",", skiprows=4, usecols=[at + 1 for at in columns.values()])
    volts = np.exp(1j * np.radians(table))
    assert not any(verdicts(volts[50 * RATE_HZ : 120 * RATE_HZ]))
    late = verdicts(mistimed(volts, RATE_HZ, [0, 3, 6], 18)[20 * RATE_HZ : 55 * RATE_HZ])
    assert late[12] == dict.fromkeys([0, 3, 6], UNMEASURED)
    assert late[-1] == pytest.approx(dict.fromkeys([0, 3, 6], 18), abs=0.15)
