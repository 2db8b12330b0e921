"""PMUs as they are installed: unlike in their timing, and with voltages from the line's side of a breaker."""

from dataclasses import replace

import pytest

from detector import Detector
from pdc_plugin.simulator import ClearedFault, Close, Installation, LoadStep, Open, ShuntSwitch, Trip
from tests.detector.watching import GRID, alarms, claims, disturbances, label, line, named, simulated, watch

FLEETS = {
    "class M beside class P": [Installation(bus, "M") for bus in (3, 11, 16)],
    "delayed": [Installation(3, delay_frames=1), Installation(13, delay_frames=2), Installation(17, delay_frames=1)],
    "held": [Installation(7, rate_hz=10), Installation(16, rate_hz=15)],
    "interpolated": [Installation(7, rate_hz=10, interpolated=True), Installation(16, rate_hz=15, interpolated=True)],
}
DEAD_LINES = {
    "follows the far bus": (None, {}),
    "is lost": (0.0, {}),
    "rings down": (0.0, {"ring_s": 0.4, "ring_hz": 48.0}),
    "stays at 5%": (0.0, {"residual": 0.05}),
}


@pytest.mark.parametrize("fleet", FLEETS)
def test_pmus_of_unlike_timing_name_the_line(fleet):
    lines, missed = [(4, 14), (5, 6), (15, 16), (2, 3), (21, 22), (26, 27)], {}
    for seed, ends in enumerate(lines):
        events = watch([Trip(3 + 0.017 * seed, line(*ends))], 4.2, installed=FLEETS[fleet], seed=seed)
        assert len(alarms(events)) <= 1 and claims(events) <= {label(*ends)}, ends
        if named(events) != [label(*ends)]:
            missed[ends] = named(events)
    assert len(missed) <= 1, missed


@pytest.mark.parametrize("fleet", FLEETS)
def test_pmus_of_unlike_timing_make_no_outage_of_other_switching(fleet):
    for event in (LoadStep(3, 16, 0.4), ShuntSwitch(3.02, 8, 100), ClearedFault(3.04, 4)):
        events = watch([event], 4.8, installed=FLEETS[fleet])
        assert disturbances(events) and not alarms(events), event


@pytest.mark.parametrize("declared", [False, True], ids=["undeclared", "declared"])
@pytest.mark.parametrize("voltage", DEAD_LINES)
def test_a_line_side_voltage_names_its_own_line_and_no_healthy_one(voltage, declared):
    (lag_s, traits), said = DEAD_LINES[voltage], {}
    for bus, far in [(3, 4), (16, 15), (21, 22), (7, 6)]:
        installed = [Installation(bus, line_side=line(bus, far), **traits)]
        detector, frames = simulated([Open(3, line(bus, far), bus, lag_s)], 6, installed=installed)
        if declared:
            sensors = [replace(each, line_to_bus=far) if each.bus == bus else each for each in detector.sensors]
            detector = Detector(GRID, sensors)
        events = detector.process(frames.time_s, frames.volts)
        said[label(bus, far)] = named(events), named(events, "cleared")
    assert said == {own: ([own], []) for own in said}


@pytest.mark.parametrize("voltage", DEAD_LINES)
def test_the_alarm_clears_when_a_line_side_voltage_comes_back_with_its_line(voltage):
    lag_s, traits = DEAD_LINES[voltage]
    switching = [Open(3, line(3, 4), 3, lag_s), Close(6, line(3, 4))]
    events = watch(switching, 8, installed=[Installation(3, line_side=line(3, 4), **traits)])
    assert named(events) == named(events, "cleared") == ["3-4"]
    assert alarms(events, "cleared")[0].frame_time.timestamp() > 6
