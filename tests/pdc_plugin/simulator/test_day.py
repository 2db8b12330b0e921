"""An ordinary day's grid, and its PMUs as they are installed."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid import islands, mismatch_mva
from detector.sensors import CurrentSensor
from harness.grids import lattice
from pdc_plugin.demo import new_england
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ArcFurnace,
    Conditions,
    Frames,
    Installation,
    LineFault,
    Pmus,
    Simulator,
    Trip,
    draw_day,
)
from pdc_plugin.simulator.notation import parse_installation
from tests.pdc_plugin.rig import json_lines, program

GRID, LARGER = new_england(), lattice(14)
IDEAL = Pmus(noise_deg=0, ratio_error=0, phase_error_deg=0)
LINE = GRID.find_branch(17, 27)


def volts(*installed, pmus=IDEAL):
    return Simulator(GRID, [17, 4], [Trip(1.01, LINE)], pmus=pmus, installed=installed, wander=0).run(2).volts


@pytest.mark.parametrize("seed", range(4))
def test_a_day_is_a_solved_grid_in_one_piece_that_differs_from_its_model(seed):
    day = draw_day(LARGER, seed)
    truth, snapshot, loaded = day.truth, day.snapshot, LARGER.buses.load_pu.real > 0
    assert 0.65 <= day.load_level <= 0.92 and len(day.maintenance) == 4 and not islands(truth).any()
    assert max(mismatch_mva(truth).max(), mismatch_mva(snapshot).max()) < 1e-3
    assert 0.04 < np.log(truth.buses.load_pu.real[loaded] / LARGER.buses.load_pu.real[loaded]).std() < 0.15
    assert (truth.generators.power_pu.real / LARGER.generators.power_pu.real).std() > 0.1
    assert np.abs(truth.branches.impedance_pu / LARGER.branches.impedance_pu).std() == pytest.approx(0.03, rel=0.2)
    assert np.array_equal(snapshot.branches.impedance_pu, LARGER.branches.impedance_pu)
    assert np.array_equal(snapshot.branches.in_service, truth.branches.in_service)
    assert snapshot.generators.power_pu.real == pytest.approx(truth.generators.power_pu.real, rel=0.01)
    assert 0.02 <= len(day.buses) / len(LARGER.buses) <= 0.125
    assert {[each.bus for each in day.currents].count(bus) for bus in day.buses} <= {1, 2, 3, 4}


def test_what_is_given_of_a_day_is_kept():
    mine, beside = Installation(4, delay_frames=7), GRID.find_branch(17, 18)
    keep = set(range(len(GRID.branches))) - {GRID.find_branch(4, 14)}
    given = {"buses": [4, 17], "currents": [], "out": [LINE], "keep": keep, "installed": [mine]}
    day = draw_day(GRID, conditions=Conditions(maintenance=0.1), declared={17: beside}, **given)
    assert day.maintenance == [GRID.find_branch(4, 14), LINE] and day.currents == ()
    assert (day.installed[0], day.installed[1].line_side) == (mine, beside)
    assert [sensor.line_to_bus for sensor in day.sensors] == [None, 18]


def test_each_pmu_has_its_own_filter():
    mixed = volts(Installation(17, "M"))
    assert mixed[:, 0] == pytest.approx(volts(pmus=replace(IDEAL, pmu_class="M"))[:, 0], abs=1e-12)
    assert mixed[:, 1] == pytest.approx(volts()[:, 1], abs=1e-12)


def test_a_late_pmu_gives_older_frames():
    late, timely = volts(Installation(17, delay_frames=2)), volts()
    assert late[2:, 0] == pytest.approx(timely[:-2, 0]) and late[:, 1] == pytest.approx(timely[:, 1])


@pytest.mark.parametrize("pmu_class", ["P", "M"])
def test_a_slower_pmu_is_held_or_interpolated(pmu_class):
    own = volts(pmus=replace(IDEAL, rate_hz=10, pmu_class=pmu_class))[:, 0]
    held, smooth = (volts(Installation(17, pmu_class, rate_hz=10, interpolated=each))[:, 0] for each in (False, True))
    assert held == pytest.approx(np.repeat(own, 3), abs=1e-9)
    assert smooth[:58] == pytest.approx(np.exp(np.interp(np.arange(58) / 3, np.arange(20), np.log(own))), abs=1e-5)


def test_current_transformers_have_their_own_errors():
    buses = LARGER.buses.number.tolist()
    pairs = LARGER.buses.number[LARGER.branches.ends].tolist()
    currents = [CurrentSensor(str(pair), *pair) for pair in pairs]
    installed = [Installation(bus, ct_ratio_error=0.01, ct_phase_error_deg=0.5) for bus in buses]
    off, exact = (
        Simulator(LARGER, buses, pmus=IDEAL, currents=currents, installed=each).run(0.1) for each in (installed, ())
    )
    gain = (off.currents / exact.currents)[0]
    assert (np.abs(gain).std(), np.angle(gain, deg=True).std()) == pytest.approx((0.01, 0.5), rel=0.15)
    assert np.array_equal(off.volts, exact.volts)


def test_a_days_frames_are_the_same_however_the_run_is_cut():
    installed = [
        Installation(17, "M", 2, 10, True, line_side=LINE, ring_s=0.3, residual=0.05),
        Installation(4, rate_hz=15, delay_frames=1),
    ]
    day = draw_day(GRID, buses=[4, 17, 21], installed=installed)
    events = [ArcFurnace(0.7, 4), LineFault(1.013, LINE, lag_s=0.03, reclose_s=0.5, reclose_lag_s=0.2)]
    whole, simulator = day.simulator(events).run(2), day.simulator(events)
    pieces = Frames.joined(simulator.run(1 / 30) for _ in range(60))
    assert pieces.volts == pytest.approx(whole.volts, abs=1e-10)
    assert pieces.currents == pytest.approx(whole.currents, abs=1e-9)


def test_simulate_writes_a_day(tmp_path):
    options = ["--day", "--out", "4-14", "--current", "14-4", "--installed", "14 class=m", "--duration", 3]
    event, file = "close 4-14 at=1 first=14 lag=1", tmp_path / "day.c37"
    assert "maintenance: 4-14" in program("simulate", file, "--pmus", "14", "-e", event, *options).stdout
    frames = json_lines(program("decode", file, "--json").stdout)
    out, charging, loaded = (frames[at]["stations"][0]["phasors"][1]["magnitude"] for at in (15, 45, 85))
    assert charging == pytest.approx(0.1382 * 100e6 / (3**0.5 * 345e3), rel=0.08) and out < 1 < 2 * charging < loaded


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: volts(Installation(17, rate_hz=20)), "must divide 30 frames/s"),
        (lambda: volts(Installation(3)), "bus 3 has no PMU"),
        (lambda: volts(Installation(4), Installation(4)), "described twice"),
        (lambda: volts(Installation(4, line_side=LINE)), "bus 4 is at neither end"),
        (lambda: parse_installation("4 residual=5%", GRID), "only a line_side voltage"),
        (lambda: parse_installation("4 dealy=1", GRID), "a PMU has no setting 'dealy'"),
        (lambda: draw_day(GRID, out=[GRID.find_branch(16, 19)]), "16-19 cannot be out"),
        (lambda: Conditions(load=(0.9, 0.6)), "the load must be a range"),
        (lambda: Simulator(GRID, [4], [Trip(1, LINE)]).fork(0), "switchings to come"),
    ],
)
def test_impossible_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
