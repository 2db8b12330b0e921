"""Whole circuits, transformers and buses, against the network equations of the grid that is left."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest

from detector.grid import load_grid
from detector.sensors import CurrentSensor
from harness.equipment import FOLDER, equipment_grid
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import BusSplit, Installation, Pmus, Simulator, Trip
from pdc_plugin.simulator.notation import parse_event

GRID = equipment_grid()
RATE = 60
IDEAL = Pmus(rate_hz=RATE, noise_deg=0, ratio_error=0, phase_error_deg=0)
line = GRID.find_branch


class Run:
    """Every bus's voltage, and the currents at `meters`. Events are typed, and begin at 0.1 s unless they say."""

    def __init__(self, *texts, meters=(), seconds=1.5, grid=GRID, buses=None, **options):
        self._buses = buses or grid.buses.number.tolist()
        events = [parse_event(text if " at=" in text else f"{text} at=0.1", grid) for text in texts]
        currents = [CurrentSensor(f"{bus}-{far}", bus, far) for bus, far in meters]
        self.frames = Simulator(grid, self._buses, events, pmus=IDEAL, wander=0, currents=currents, **options).run(
            seconds
        )

    def volts(self, bus, time_s=1.4):
        return self.frames.volts[round(time_s * RATE), self._buses.index(bus)]

    def currents(self, time_s=1.4):
        return self.frames.currents[round(time_s * RATE)]

    def flowing(self, time_s=1.4):
        return (np.abs(self.currents(time_s)) > 1e-6).tolist()

    def dead(self, time_s=1.4):
        return {bus for bus in self._buses if abs(self.volts(bus, time_s)) < 1e-9}


def admittance_pu(bus):
    at = GRID.bus_positions[bus]
    return GRID.buses.load_pu[at].conj() / abs(GRID.buses.voltage_pu[at]) ** 2


def test_the_fixture_is_what_its_command_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(str(FOLDER.with_name("write_equipment.py")), run_name="__main__")
    made = load_grid(tmp_path / "grid.raw", contingencies=tmp_path / "grid.con")
    assert made.buses.voltage_pu == pytest.approx(GRID.buses.voltage_pu, abs=1e-5)
    assert made.branches.equipment.tolist() == GRID.branches.equipment.tolist() and not made.warnings


@pytest.mark.parametrize(
    ("text", "dead"),
    [
        ("trip 40-14", {40, 48}),
        ("line_fault 40-48", {40, 48}),
        ("trip alder-cedar also=21-46", {40, 48, 46}),
        ('line_fault "TEE LINE"', {41}),
        ("trip 25-26", {42, 43}),
        ("trip 11-12-45", {45, *GRID.stars}),
        ("open 41-27 lag=0.2", {41}),
        ("line_fault 42-43 three_phase lag=0.02", {42, 43}),
        ("trip 44-29", {44}),
        ("line_fault 11-12", {45, *GRID.stars}),
        ("line_fault 21-46", {46}),
        ("line_fault 17-47 transfer_trip", {47}),
        ("trip 17-47", set()),
        ("trip 26-28 also=28-29", {28}),
        ("bus_fault 21", {21, 46}),
        ("bus_fault 19 clear=0", {19, 20, 33, 34}),
        ("line_fault 15-16 stuck_at=15", {15}),
        ("line_fault 4-5 stuck=40-14", {40, 48}),
    ],
)
def test_what_an_event_cuts_off_reads_zero(text, dead):
    assert Run(text).dead() == dead


def test_a_branch_that_the_model_joins_to_no_other_trips_alone():
    options = {"grid": equipment_grid(told=False), "buses": [4, 14], "meters": [(4, 40), (14, 40), (25, 42)]}
    assert Run("trip 40-14", "trip 43-26", **options).flowing() == [True, False, False]


def test_a_chain_that_the_model_does_not_know_may_be_named_by_its_terminals():
    assert Run("trip 4-14", grid=equipment_grid(told=False), buses=[4, 40, 48]).dead() == {40, 48}


def test_terminals_open_and_reclose_one_by_one():
    run = Run("line_fault 3-41 first=18 lag=0.1 reclose=0.3 reclose_lag=0.2", meters=[(18, 41), (3, 41), (27, 41)])
    states = ["".join("-x"[on] for on in run.flowing(time_s)) for time_s in (0.13, 0.22, 0.32, 0.5, 0.77, 0.97, 1.2)]
    assert states == ["xxx", "-xx", "--x", "---", "x--", "xx-", "xxx"]
    assert abs(run.volts(41, 0.32)) < 0.85 and abs(run.volts(41, 0.77)) > 0.95


def test_a_tap_is_fed_while_one_terminal_is_closed():
    run = Run("open 4-40 first=14 lag=0.4", "close 40-48 first=14 lag=9 at=0.9", meters=[(4, 40), (14, 40)])
    for time_s, bus, meter in ((0.4, 4, 0), (1.4, 14, 1)):
        fed_mw = 100 * (run.volts(bus, time_s) * run.currents(time_s)[meter].conj()).real
        assert fed_mw == pytest.approx(100, rel=0.05) and not run.flowing(time_s)[1 - meter]
    assert run.dead(0.7) == {40, 48}


def test_a_bus_fault_dips_as_its_sequence_networks_say():
    faults = "bus_fault 15 clear=0.2 fault_pu=1e-7 zero_sequence=2", "bus_fault 15 clear=0.2 three_phase"
    ground, bolted = (Run(text) for text in faults)
    assert abs(ground.volts(15, 0.134) / ground.volts(15, 0)) == pytest.approx(3 / 4, abs=0.04)
    assert abs(bolted.volts(15, 0.134)) < 0.1


def test_a_cleared_bus_leaves_its_lines_charged_unless_their_far_ends_open():
    meters = [(15, 14), (14, 15)]
    assert Run("bus_fault 15", meters=meters).flowing() == [False, True]
    assert Run("bus_fault 15 far_ends", meters=meters).flowing() == [False, False]


def test_a_bus_returns_a_line_at_a_time_without_its_plant():
    run = Run(
        "bus_fault 17", "restore 17 at=0.5 lag=0.3 lines=17-18, 17-47,16-17", meters=[(17, 18), (17, 16), (47, 17)]
    )
    assert [run.dead(time_s) for time_s in (0.4, 0.7, 1.0)] == [{17, 47}, {47}, set()]
    assert run.flowing(1.0) == [True, False, False] and run.flowing() == [True, True, False]


def test_a_stuck_breaker_keeps_the_fault_on_until_its_bus_is_cleared():
    run = Run("line_fault 15-16 stuck_at=15 backup=0.2", meters=[(16, 15), (15, 16), (15, 14)])
    assert run.flowing(0.3) == [False, True, True] and abs(run.volts(15, 0.3)) < 0.9
    assert run.flowing(0.45) == [False, False, False]


def test_a_meter_on_a_bypassed_capacitor_reads_the_lines_current():
    run = Run("bypass 26-29 duration=6", meters=[(44, 29), (44, 26)], seconds=14)
    before, bypassed, after = (run.currents(time_s) for time_s in (0, 6, 13.9))
    assert bypassed[0] == pytest.approx(-bypassed[1]) and 0.6 < abs(bypassed[0] / before[0]) < 0.85
    assert abs(run.volts(44, 6) - run.volts(29, 6)) < 1e-3 and np.abs(after) == pytest.approx(np.abs(before), rel=0.01)


def test_each_half_of_a_split_bus_balances_its_own_currents():
    meters = [(16, 17), (16, 19), (16, 15), (16, 21), (16, 24)]
    run = Run("split 16 lines=16-17,16-19 load=40% duration=2", meters=meters, seconds=12)
    block = GRID.branches.admittance_pu[line(16, 17)]
    currents, first = run.currents(), run.volts(16)
    second = (currents[0] - block[0, 1] * run.volts(17)) / block[0, 0]
    assert abs(second - first) > 0.01
    assert -currents[:2].sum() == pytest.approx(0.4 * admittance_pu(16) * second, rel=1e-3)
    assert -currents[2:].sum() == pytest.approx(0.6 * admittance_pu(16) * first, rel=1e-3)
    assert np.abs(run.currents(11.9)) == pytest.approx(np.abs(run.currents(0)), rel=0.02)


def test_a_plant_and_a_line_side_voltage_go_with_their_half():
    options = {"meters": [(39, 1), (39, 9)], "seconds": 3}
    plain = Run("split 39 lines=39-1 load=80% plant", **options)
    assert (plain.volts(39, 2.9) * plain.currents(2.9)[1].conj()).real < -1.5  # the rest of its load comes from bus 9
    beside = Run("split 39 lines=39-1 load=80% plant", installed=[Installation(39, line_side=line(39, 1))], **options)
    assert abs(beside.volts(39, 2.9) - plain.volts(39, 2.9)) > 0.05


def test_a_fork_splits_without_its_parent():
    parent = Simulator(GRID, [16], pmus=IDEAL, wander=0)
    child = parent.fork(1)
    child.schedule(BusSplit(0.1, 16, (line(16, 17),), load=0.5))
    assert np.ptp(np.abs(child.run(1).volts)) > 1e-3 and np.ptp(np.abs(parent.run(1).volts)) < 1e-6


def test_a_plant_on_a_tap_trips_with_its_circuit():
    names = np.where(np.isin(np.arange(len(GRID.branches)), [line(17, 47), line(17, 27)]), "TAPPED", "")
    grid = replace(GRID, branches=replace(GRID.branches, equipment=names))
    volts = Simulator(grid, [17, 47], [Trip(0.1, line(17, 27))], pmus=IDEAL).run(1).volts[-1]
    assert abs(volts[0]) > 0.9 and volts[1] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open 4-40 first=40", "has breakers at 4, 14, and none at 40"),
        ("line_fault 4-40 stuck_at=48", "none at 48"),
        ("line_fault 4-40 stuck=40-14", "another branch"),
        ("line_fault 4-5 stuck=3-4 stuck_at=4", "give stuck or stuck_at"),
        ("line_fault 4-5 stuck_at=4 reclose=1", "locks its line out"),
        ('trip "bus 4"', "use bus_fault"),
        ("bus_fault 99", "no bus 99"),
        ("bus_fault 4 clear=-1", "negative time"),
        ("restore 4 lines=5-6", "bus 4 is at neither end of branch 5-6"),
        ("bypass 26-44", "not a series capacitor"),
        ("split 16", "split needs lines"),
        ("split 15 lines=14-15,15-16", "at least one branch on bus 15"),
        ("split 16 lines=16-17 load=120%", "between 0 and 100%"),
        ("split 16 lines=16-17 duration=0", "above zero"),
    ],
)
def test_impossible_events_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        Run(text)
