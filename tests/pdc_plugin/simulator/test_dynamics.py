"""The simulated grid against theory."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid import load_grid, radial_branches
from detector.sensors import CurrentSensor
from pdc_plugin.demo import new_england
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ClearedFault,
    Close,
    GeneratorTrip,
    LoadRamp,
    LoadStep,
    ModelErrors,
    Oscillation,
    Pmus,
    ShuntSwitch,
    Simulator,
    TapStep,
    Trip,
)
from pdc_plugin.simulator.dynamics import DAMPER_RATIO, DROOP, SECONDARY_S
from pdc_plugin.simulator.plants import at_rest
from pdc_plugin.simulator.sequence_data import draw_sequence_data
from pdc_plugin.simulator.system import PowerSystem

RATE = 120
IDEAL = Pmus(rate_hz=RATE, noise_deg=0, ratio_error=0, phase_error_deg=0)
GRID = new_england()
LINE = GRID.find_branch(17, 27)
METER = [CurrentSensor("17-27", 17, 27), CurrentSensor("27-17", 27, 17)]
ONE_MACHINE = """function mpc = one_machine
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 2 0 0 0 0 1 1 0 345 1 1.1 0.9; 2 3 0 0 0 0 1 1 0 345 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 100 0; 2 0 0 99 -99 1 1e7 1 100 0];
mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1 -360 360];
"""


def ideal(events=(), duration_s=2.0, **options):
    return Simulator(GRID, GRID.buses.number, events, pmus=IDEAL, wander=0, **options).run(duration_s)


def frequency_hz(volts):
    return np.angle(volts[1:] / volts[:-1]) * RATE / (2 * np.pi)


def system_at_rest(grid=GRID):
    rng = np.random.default_rng(1)
    plants = at_rest(grid, ModelErrors(), rng)
    return PowerSystem(grid, *plants, draw_sequence_data(grid, *plants, rng), 60.0)


def run(system, steps, step_s):
    return system.run(step_s, np.zeros((steps, len(system.loads.bus))), np.arange(len(system.volts)))


def test_an_undisturbed_grid_stays_at_its_power_flow():
    assert np.abs(ideal(duration_s=20).volts - GRID.buses.voltage_pu).max() < 1e-6


def test_one_machine_swings_against_an_infinite_bus_at_the_textbook_frequency(tmp_path):
    (tmp_path / "one.m").write_text(ONE_MACHINE)
    system = system_at_rest(load_grid(tmp_path / "one.m"))
    machines = system.machines
    machines.damping[:], machines.min_power[:] = 0, -1
    machines.angle_rad[0] += 0.01
    angle = np.angle(run(system, 5 * RATE, 1 / RATE)[:, 0])
    crossings = np.flatnonzero(np.diff(np.sign(angle)))
    measured_hz = RATE / (2 * np.diff(crossings).mean())
    reactance = (1 + DAMPER_RATIO) * (1 / machines.admittance[0]).imag + 0.4 * machines.online_pu[0]
    assert measured_hz == pytest.approx(
        np.sqrt(2 * np.pi * 60 / reactance / (2 * machines.inertia_s[0])) / (2 * np.pi), 0.03
    )


@pytest.mark.parametrize("faulted", [False, True])
def test_the_jump_at_a_switching_is_that_of_a_dense_network_solution(faulted):
    system = system_at_rest()
    machines, loads = system.machines, system.loads
    Trip(0, LINE, fault_s=0.1 * faulted, fault_pu=0.03j, fault_position=0.25).actions(system)[0][1]()
    system.switch()
    matrix = np.pad(GRID.with_service(np.arange(46) != LINE).admittance_matrix().toarray(), (0, 1))
    matrix[39, 39] = 1 / 0.03j
    for bus, length in zip(GRID.branches.ends[LINE], (0.25, 0.75), strict=True) if faulted else ():
        matrix[np.ix_([bus, 39], [bus, 39])] += np.array([[1, -1], [-1, 1]]) / (
            length * GRID.branches.impedance_pu[LINE]
        )
        matrix[bus, bus] += 0.5j * GRID.branches.charging_pu[LINE]
    matrix[loads.bus, loads.bus] += loads.admittance
    matrix[machines.bus, machines.bus] += machines.online_pu * machines.admittance
    injected = np.zeros(40, complex)
    emf = (machines.field + machines.damper) * np.exp(1j * machines.angle_rad)
    injected[machines.bus] = machines.online_pu * machines.admittance * emf
    assert np.abs(system.volts - np.linalg.solve(matrix, injected)[:39]).max() < 1e-10
    assert np.abs(system.volts - GRID.buses.voltage_pu).max() > 1e-3


def test_a_much_shorter_time_step_gives_the_same_swings():
    angles = []
    for substeps in (1, 16):
        system = system_at_rest()
        system.closed[GRID.find_branch(21, 22)] = False
        system.switch()
        volts = run(system, 3 * RATE * substeps, 1 / (RATE * substeps))[substeps // 2 :: substeps]
        angles.append(np.angle(volts / volts[:, :1]))
    assert np.abs(angles[0] - angles[1]).max() < 0.02 * np.ptp(angles[1], axis=0).max()


def test_frequency_falls_by_the_droop_after_a_load_step_and_then_recovers():
    hz = frequency_hz(ideal([LoadStep(0, 4, 0.2)], duration_s=300).volts[:, 3])
    droop_hz = -60 * DROOP * 1.0 / (1.15 * GRID.generators.max_power_pu.sum())
    assert 0.6 < hz[20 * RATE] / (droop_hz * np.exp(-20 / SECONDARY_S)) < 1  # the other loads fall with the voltage
    assert hz[80 * RATE] / hz[20 * RATE] == pytest.approx(np.exp(-60 / SECONDARY_S), rel=0.1)
    assert abs(hz[-1]) < 0.02 * abs(droop_hz)


def test_an_hour_of_wandering_loads_stays_put():
    simulator = Simulator(GRID, [2, 9, 21], pmus=replace(IDEAL, rate_hz=10))
    volts = simulator.run(3600).volts
    assert 1e-5 < np.abs(volts).std(axis=0).min() < np.abs(np.abs(volts) - np.abs(volts[0])).max() < 0.005
    assert np.abs(np.angle(volts[:, 1] / volts[:, 0] * volts[0, 0] / volts[0, 1], deg=True)).max() < 2


def test_the_grid_survives_the_loss_of_any_line_that_islands_nothing():
    for branch in np.flatnonzero(~radial_branches(GRID)):
        simulator = Simulator(GRID, GRID.buses.number, [Trip(0.1, branch, fault_s=4 / 60)], seed=int(branch))
        assert np.abs(simulator.run(6).volts[-1]).min() > 0.85
        assert not simulator.lost_generators


def test_an_island_with_enough_generation_survives_at_its_own_frequency():
    volts = ideal([Trip(0.1, GRID.find_branch(16, 19))], duration_s=10).volts
    assert np.abs(volts[-1, [15, 18]]) == pytest.approx(1.03, abs=0.05)
    assert frequency_hz(volts[:, 18])[-1] > 0.3 > 0 > frequency_hz(volts[:, 15])[-1]


def test_an_island_short_of_generation_goes_dark():
    simulator = Simulator(GRID, [16, 20], [Trip(0.1, GRID.find_branch(19, 20))])
    volts = simulator.run(20).volts
    assert np.isfinite(volts).all()
    assert np.abs(volts[-1]) == pytest.approx([1.03, 0], abs=0.02)
    assert [bus for _, bus in simulator.lost_generators] == [34]


def test_an_island_without_generation_is_dark_at_once_and_comes_back():
    feeds = [GRID.find_branch(12, 11), GRID.find_branch(12, 13)]
    volts = ideal([Trip(0.1, feed, reclose_s=0.5) for feed in feeds]).volts[:, 11]
    assert abs(volts[RATE // 2]) < 1e-6
    assert abs(volts[-1]) == pytest.approx(abs(volts[0]), abs=0.005)


def test_live_islands_are_synchronised_before_they_are_joined():
    tie = GRID.find_branch(16, 19)
    simulator = Simulator(GRID, [16, 19], [Trip(0.1, tie), Close(8, tie)], pmus=IDEAL)
    assert np.abs(simulator.run(20).volts[8 * RATE + 2 :]).min() > 0.95
    assert not simulator.lost_generators


def test_a_long_fault_beside_a_generator_throws_it_out_of_step():
    simulator = Simulator(GRID, [2], [ClearedFault(0.1, 29, duration_s=0.5, fault_pu=1e-4j)])
    simulator.run(3)
    assert [bus for _, bus in simulator.lost_generators] == [38]


def test_line_currents_give_the_power_flow_and_follow_the_breaker():
    frames = ideal([Trip(0.5, LINE, reclose_s=0.5)], duration_s=10, currents=METER)
    expected = GRID.branches.admittance_pu[LINE] @ GRID.buses.voltage_pu[GRID.branches.ends[LINE]]
    assert frames.currents[0] == pytest.approx(expected, abs=1e-6)
    assert not frames.currents[90].any()
    assert np.abs(frames.currents[-1]) == pytest.approx(np.abs(expected), rel=0.03)


def test_a_failed_reclosure_feeds_the_fault_twice_and_leaves_the_line_open():
    trip = Trip(0.2, LINE, fault_s=0.1, reclose_s=0.5, reclose_fails=True)
    current = np.abs(ideal([trip], currents=METER).currents[:, 0])
    assert current[[30, 102]].min() > 10
    assert not current[[60, -1]].any()


def test_one_open_pole_gives_a_fraction_of_the_step():
    line = GRID.find_branch(21, 22)
    steps = [ideal([Trip(0.1, line, single_pole=one)]).volts[14] - GRID.buses.voltage_pu for one in (True, False)]
    share = np.vdot(steps[1], steps[0]) / np.vdot(steps[1], steps[1])
    assert share == pytest.approx(0.75 / 1.75, abs=0.03)


@pytest.mark.parametrize(
    ("event", "bus", "sign"),
    [
        (ShuntSwitch(0.1, 4, 100), 4, 1),
        (ShuntSwitch(0.1, 4, -100), 4, -1),
        (LoadStep(0.1, 8, -0.5), 8, 1),
        (GeneratorTrip(0.1, 32), 32, -1),
        (ClearedFault(0.1, 16), 16, -1),
        (TapStep(0.1, GRID.find_branch(19, 20), 0.02), 20, -1),
    ],
)
def test_switching_moves_the_voltage_most_where_it_happens(event, bus, sign):
    change = np.abs(ideal([event]).volts[15]) - np.abs(GRID.buses.voltage_pu)
    assert GRID.buses.number[np.argmax(sign * change)] == bus
    assert (sign * change).max() > 1e-3


@pytest.mark.parametrize("event", [ShuntSwitch(0, 4, 100, 2), LoadStep(0, 8, -0.5, 2), GeneratorTrip(0, 32, 0.5, 2)])
def test_a_switching_with_a_duration_is_undone(event):
    assert np.abs(ideal([event], duration_s=40).volts[-1]) == pytest.approx(np.abs(GRID.buses.voltage_pu), abs=2e-4)


def test_a_ramp_is_smooth_and_ends_where_the_same_step_does():
    ramp, step = (ideal([event], 90).volts for event in (LoadRamp(0, 30, 0.3, bus=8), LoadStep(0, 8, 0.3)))
    assert np.abs(np.diff(np.abs(ramp), axis=0)).max() < 2e-5
    assert np.abs(ramp[-1]) == pytest.approx(np.abs(step[-1]), abs=1e-4)


def test_a_forced_oscillation_has_its_frequency_and_ends():
    magnitude = np.abs(ideal([Oscillation(0, 35, 20, frequency_hz=1.3)], duration_s=40).volts[:, 21])
    forced = magnitude[10 * RATE : 20 * RATE]
    assert np.argmax(np.abs(np.fft.rfft(forced - forced.mean()))) == 13
    assert magnitude[-5 * RATE :].std() < 0.02 * forced.std()


def test_model_errors_change_the_truth_by_their_size_and_leave_it_at_rest():
    simulator = Simulator(GRID, GRID.buses.number, pmus=IDEAL, wander=0, errors=ModelErrors(0.03, 0.05, 0.2))
    truth = simulator.truth
    assert np.log(np.abs(truth.branches.impedance_pu / GRID.branches.impedance_pu)).std() == pytest.approx(0.03, 0.3)
    loaded = GRID.buses.load_pu != 0
    assert 0.03 < np.abs(truth.buses.load_pu[loaded] / GRID.buses.load_pu[loaded] - 1).max() <= 0.05
    assert np.abs(simulator.run(5).volts - truth.buses.voltage_pu).max() < 1e-6


def test_machines_take_the_models_impedance_and_otherwise_differ():
    drawn = system_at_rest().machines
    assert np.abs(1 / drawn.admittance).std() > 0.03
    known = replace(GRID, generators=replace(GRID.generators, impedance_pu=np.full(10, 0.03j)))
    machines = system_at_rest(known).machines
    assert 1 / (machines.admittance * machines.online_pu) == pytest.approx(0.03j)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Trip(1, 46), "no branch 46"),
        (Trip(-1, LINE), "too early"),
        (Trip(1, LINE, reclose_fails=True), "needs a dead time"),
        (LoadStep(1, 2, 0.1), "bus 2 has no load: try one of 1, 3"),
        (LoadStep(1, 3, float("nan")), "finite"),
        (GeneratorTrip(1, 93), "no bus 93"),
        (TapStep(1, LINE), "17-27 is a line"),
        (ShuntSwitch(1, 4, 50, duration_s=0), "above zero"),
    ],
)
def test_an_impossible_event_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        Simulator(GRID, [2], [event])
