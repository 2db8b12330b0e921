"""Faults along a line, open ends, inverters and furnaces, against circuits that are solved here in another way."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid import solve
from detector.grid.matlab import Case
from detector.grid.matpower import case_grid
from detector.sensors import CurrentSensor
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import (
    ArcFurnace,
    Close,
    FeederFault,
    GeneratorTrip,
    Installation,
    LineFault,
    LoadStep,
    ModelErrors,
    Open,
    Pmus,
    Simulator,
)
from pdc_plugin.simulator.notation import parse_event
from pdc_plugin.simulator.plants import at_rest

RATE = 120
IDEAL = Pmus(rate_hz=RATE, noise_deg=0, ratio_error=0, phase_error_deg=0)
SOURCE_PU, LINE_PU = 0.05j, 0.02 + 0.2j
METERS = [CurrentSensor("near", 1, 2, "1"), CurrentSensor("far", 2, 1, "1"), CurrentSensor("beside", 2, 3)]


def three_buses(charging_pu=0.0, load_mw=0.0, plant_mw=None):
    """A fixed voltage behind `SOURCE_PU` at bus 1, two lines to bus 2, and one each from those to bus 3."""
    line = [LINE_PU.real, LINE_PU.imag]
    matrices = {
        "bus": [[bus, 3 if bus == 1 else 1, load_mw * (bus == 2), 0, 0, 0, 1, 1, 0, 345] for bus in (1, 2, 3)],
        "gen": [[1, load_mw, 0, 0, 0, 1, 1e5, 1, 1e5]] + [[3, plant_mw, 0, 0, 0, 1, 100, 1, 100]] * bool(plant_mw),
        "branch": [
            [*ends, *line, charging_pu * (at == 0), 0, 0, 0, 0, 0, 1]
            for at, ends in enumerate([(1, 2), (1, 2), (2, 3), (1, 3)])
        ],
    }
    grid = solve(case_grid(Case(100.0, {name: np.array(rows, float) for name, rows in matrices.items()})))
    count = len(grid.generators)
    units = replace(
        grid.generators,
        impedance_pu=np.full(count, SOURCE_PU),
        transient_reactance_pu=np.full(count, SOURCE_PU.imag),
        inertia_s=np.full(count, np.inf),
        is_inverter=np.arange(count) > 0,
    )
    return replace(grid, generators=units)


def run(grid, *events, duration_s=0.5, **options):
    options |= {"pmus": IDEAL, "wander": 0, "currents": METERS, "plant_data": True}
    return Simulator(grid, [1, 2, 3], events, **options).run(duration_s)


def at(values, time_s):
    return values[round(time_s * RATE)]


def nodal(elements, size):
    """The admittance matrix of (node, node, impedance), where node 0 is the ground."""
    matrix = np.zeros((size + 1, size + 1), complex)
    for one, other, impedance in elements:
        matrix[np.ix_([one, other], [one, other])] += np.array([[1, -1], [-1, 1]]) / impedance
    return matrix[1:, 1:]


@pytest.mark.parametrize("three_phase", [True, False])
@pytest.mark.parametrize("first", [None, 1, 2], ids=["both ends feed it", "the near end is open", "the far end is"])
def test_a_fault_draws_the_current_of_its_sequence_networks(three_phase, first):
    position, arc_pu, zero_sequence = 0.3, 0.01, 2.5
    arms = {1: position * LINE_PU, 2: (1 - position) * LINE_PU}
    healthy = [(1, 0, SOURCE_PU * (1 - 0.01j)), (1, 2, LINE_PU), (2, 3, LINE_PU), (1, 3, LINE_PU)]
    impedance = np.linalg.inv(nodal(healthy + [(bus, 4, arm) for bus, arm in arms.items() if bus != first], 4))
    loop = impedance[3, 3] + arc_pu if three_phase else impedance[3, 3] * (2 + zero_sequence) + 3 * arc_pu
    volts = 1 - impedance[:, 3] / loop
    currents = [(volts[bus - 1] - volts[3]) / arm * (bus != first) for bus, arm in arms.items()]

    fault = LineFault(0.1, 0, position, three_phase, 0.001 if first else 1, first, 1, fault_pu=arc_pu)
    frames = run(three_buses(), replace(fault, zero_sequence=zero_sequence))
    field = abs(at(frames.volts, 0.125)[0] / volts[0])  # the exciter has begun to answer
    assert 1 < field < 1.025 and at(frames.volts, 0.125) / field == pytest.approx(volts[:3], rel=1e-4)
    assert at(frames.currents, 0.125)[:2] / field == pytest.approx(currents, rel=1e-4)
    assert at(frames.currents, 0.125)[:2].sum() / field == pytest.approx(1 / loop, rel=1e-4)


def test_a_line_open_at_one_end_draws_its_charging_current_and_rises_at_that_end():
    shunt = 0.2j  # at each end
    frames = run(three_buses(2 * shunt.imag, 50), Open(0.1, 0, first=2), installed=[Installation(2, line_side=0)])
    (near, open_end, _), (drawn, through_breaker, _) = frames.volts[-1], frames.currents[-1]
    assert drawn == pytest.approx(near * (shunt + 1 / (LINE_PU + 1 / shunt))) and through_breaker == 0
    assert open_end == pytest.approx(near / (1 + LINE_PU * shunt)) and abs(open_end) > 1.04 * abs(near)


def test_a_dead_lines_voltage_rings_down_to_its_residual():
    traits = Installation(2, line_side=0, ring_s=0.2, ring_hz=55, residual=0.06)
    grid, event = three_buses(0.4, 50), Open(0.1, 0, first=2, lag_s=0.2)
    line, bus = (run(grid, event, duration_s=3, installed=each).volts[:, 1] for each in ([traits], []))
    ringing = line - 0.06 * bus
    assert at(line, 0.05) == pytest.approx(at(bus, 0.05)) and abs(ringing[-1]) < 1e-5
    assert at(ringing, 0.45) / at(ringing, 0.4) == pytest.approx(np.exp((-1 / 0.2 - 2j * np.pi * 5) * 0.05))
    assert abs(at(ringing, 0.5)) == pytest.approx(0.94 * abs(at(line, 0.25)) / np.e, rel=0.05)


def test_a_stuck_breaker_prolongs_the_fault_and_opens_the_second_line():
    fault = LineFault(0.1, 0, clear_s=0.05, stuck=2, backup_s=0.15)
    flowing = np.abs(run(three_buses(0, 50), fault).currents) > 1e-9
    assert [at(flowing, time_s).tolist() for time_s in (0.125, 0.175, 0.275, 0.325)] == [
        [True, True, True],
        [False, True, True],
        [False, True, True],
        [False, False, False],
    ]


def test_ends_close_one_after_the_other_and_the_fault_is_gone():
    grid = three_buses(0.1, 50)
    reclosed = run(grid, LineFault(0.1, 0, first=2, reclose_s=0.3, reclose_lag_s=0.3), duration_s=10).currents
    by_hand = run(grid, Open(0.1, 0, lag_s=0), Close(0.45, 0, first=2, lag_s=0.3), duration_s=10).currents
    for currents in (reclosed, by_hand):
        assert np.abs(at(currents, 0.6)[:2]) == pytest.approx([0, 0.1], abs=0.005)
        assert np.abs(currents[-1]) == pytest.approx(np.abs(currents[0]), rel=0.01)


THEVENIN_2_PU = SOURCE_PU + LINE_PU * 2 / 5  # two lines in parallel, and two in series beside them


def test_a_feeder_fault_dips_its_bus_as_a_divider_and_opens_nothing():
    volts, feeder_pu = run(three_buses(), FeederFault(0.1, 2, 0.1, mva=200)).volts[:, 1], (1 + 5j) / 26**0.5 / 2
    assert at(volts, 0.125) == pytest.approx(feeder_pu / (feeder_pu + THEVENIN_2_PU), rel=0.005)
    assert volts[-1] == pytest.approx(1, abs=0.02)


def test_a_furnace_flickers_by_its_power_over_the_short_circuit_power_until_it_stops():
    volts = run(three_buses(), ArcFurnace(0.1, 2, mw=15, fraction=0.3, duration_s=30), duration_s=32).volts[:, 1]
    flicker = volts[10 * RATE : 30 * RATE].std()
    assert 0.8 < flicker / (0.3 * 0.15 / 0.75 * abs(THEVENIN_2_PU)) < 1.05  # the PMU's filter takes off the fastest
    assert np.abs(np.diff(volts[-RATE:])).max() < flicker / 100


def test_an_inverter_keeps_its_current_and_follows_the_angle_of_its_voltage():
    grid = three_buses(0, 300, plant_mw=80)
    volts = run(grid, LoadStep(0.1, 2, 0.5), GeneratorTrip(1, 3, 0.25), duration_s=2).volts
    injected = volts @ grid.admittance_matrix().toarray()[2]
    assert abs(np.angle(at(volts, 0.9)[2] / volts[0, 2])) > 0.05
    assert np.abs(injected[: RATE - 3]) == pytest.approx(abs(injected[0]), rel=1e-3)
    assert np.angle(at(injected / volts[:, 2], 0.9)) == pytest.approx(0, abs=1e-3)
    assert volts[0, 2] * injected[0].conj() == pytest.approx(grid.generators.power_pu[1])
    assert abs(injected[-1] / injected[0]) == pytest.approx(0.75)


def test_inverters_alone_cannot_hold_up_an_island():
    frames = run(three_buses(0, 50, plant_mw=80), Open(0.1, 2, lag_s=0), Open(0.1, 3, lag_s=0))
    assert frames.volts[-1, 2] == 0


def test_a_machine_has_its_own_inertia_and_reactances():
    grid = three_buses(0, 50)
    units = replace(grid.generators, inertia_s=np.array([2.5]), transient_reactance_pu=np.array([0.09]))
    machines = at_rest(replace(grid, generators=units), ModelErrors(), np.random.default_rng(0))[0]
    subtransient_pu = (1 / (machines.admittance * machines.online_pu)).imag
    assert machines.inertia_s * machines.online_pu == pytest.approx(2.5 * units.rating_pu)
    assert (*subtransient_pu, *(subtransient_pu * (1 + machines.damper_ratio))) == pytest.approx((0.05, 0.09))


def test_plant_data_is_used_only_when_it_is_asked_for():
    grid = three_buses(0, 300, plant_mw=80)
    plain = replace(grid, generators=replace(grid.generators, is_inverter=np.zeros(2, bool), inertia_s=np.ones(2)))
    one, other = (Simulator(each, [3], [LoadStep(0.1, 2, 0.5)]).run(0.5).volts for each in (grid, plain))
    assert np.array_equal(one, other)


def test_the_notation_names_buses_and_branches():
    event = parse_event("line_fault 1-2/2 at=1 position=30% three_phase first=2 lag=0.03 stuck=3-2", three_buses())
    assert event == LineFault(1, 1, 0.3, True, first=2, lag_s=0.03, stuck=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open 2-3 first=1", "bus 1 is at neither end of branch 2-3"),
        ("open 2-3 lag=-1", "cannot open before the first"),
        ("line_fault 2-3 position=1", "between 0 and 1"),
        ("line_fault 2-3 stuck=2-3", "another branch"),
        ("line_fault 2-3 stuck=1-3 reclose=1", "locks its line out"),
        ("furnace 2 mw=900", "too weak for a furnace of 900 MW"),
        ("furnace 2 seed=0.5", "whole number"),
        ("feeder_fault 2 mva=0", "some power"),
    ],
)
def test_impossible_events_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        run(three_buses(), parse_event(text, three_buses()))
