"""The linearised power flow and the state estimate, against real power flows."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from detector.arrays import reals
from detector.grid import solve
from detector.grid.elements import Element
from detector.measurements.channels import Channels
from detector.network.linearisation import COMMON, LEVEL, Linearisation
from detector.network.state_estimate import StateEstimate
from detector.network.switching_search import Search, usual_doubt
from detector.parameters.whole import SHIPPED
from pdc_plugin import demo
from pdc_plugin.simulator import Conditions, draw_day
from tests.detector.step.steps import channels_at
from tests.detector.watching import GRID, line, meters

BUSES = len(GRID.buses)
METERS = meters((2, 25), (3, 4), (7, 8), (11, 6), (11, 12), (13, 14), (16, 15), (17, 27), (21, 22))
CHANNELS = channels_at(GRID, [GRID.bus_positions[bus] for bus in demo.PMU_BUSES], METERS)
MODEL = Linearisation(CHANNELS, np.arange(len(CHANNELS)), GRID.branches.in_service, SHIPPED)
OUTPUT_PU = GRID.generators.power_pu.real
REFERENCE = GRID.generators.bus[OUTPUT_PU.argmax()]


def currents_of(grid):
    """(branches, 2), each relative to the angle of its own bus."""
    volts = grid.buses.voltage_pu[grid.branches.ends]
    return np.einsum("bij,bj->bi", grid.branches.admittance_pu, volts) / np.sign(volts)


def observed(grid):
    """What the channels read, and every branch's current, as `Linearisation.forward` has them."""
    volts, currents = grid.buses.voltage_pu / np.sign(grid.buses.voltage_pu[REFERENCE]), currents_of(grid)
    read = np.where(CHANNELS.is_current, currents[CHANNELS.branch, CHANNELS.end], np.log(volts[CHANNELS.bus]))
    return np.concatenate([reals(read), currents[:, 0].real, currents[:, 0].imag])


def solved_with(load_pu):
    return solve(replace(GRID, buses=replace(GRID.buses, load_pu=load_pu)))


@pytest.mark.parametrize(
    ("place", "load_pu"),
    [
        (LEVEL, GRID.buses.load_pu),
        (COMMON + 7, -np.eye(BUSES)[7]),
        (COMMON + 33, -np.eye(BUSES)[33]),
        (COMMON + BUSES + 14, -1j * np.eye(BUSES)[14]),
    ],
    ids=["all loads", "P at a load", "P at a plant", "Q at a load"],
)
def test_the_linearisation_is_the_derivative_of_the_power_flow(place, load_pu):
    step = 0.05 / np.abs(load_pu).max()  # `solve` takes a far smaller change for rounding in a solved case
    above, below = (observed(solved_with(GRID.buses.load_pu + size * load_pu)) for size in (step, -step))
    found = np.vstack(MODEL.forward(np.eye(len(MODEL.fixed_variance))[:, [place]]))[:, 0]
    np.testing.assert_allclose(found, (above - below) / (2 * step), rtol=2e-3, atol=1e-4 * np.abs(found).max())


def test_the_backward_pass_and_the_covariances_are_those_of_the_dense_matrix():
    dense = MODEL.forward(np.eye(len(MODEL.fixed_variance)))[0]
    np.testing.assert_allclose(MODEL.backward(np.eye(len(dense))), dense.T, atol=1e-9)
    np.testing.assert_allclose(MODEL.scaled_covariance, dense * MODEL.scaled_variance @ dense.T, atol=1e-9)
    np.testing.assert_allclose(MODEL.fixed_covariance, dense * MODEL.fixed_variance @ dense.T, atol=1e-9)


def estimate_of(day):
    frames = day.simulator(wander=0.0).run(0.1)
    readings = np.concatenate([frames.volts[-1], frames.currents[-1]])
    return StateEstimate(MODEL, readings, np.ones(2 * len(readings), bool))


def test_the_estimate_recovers_a_days_flows_within_its_sigmas():
    errors, sigmas, planned = [], [], []
    for seed in range(8):
        day = draw_day(GRID, seed, buses=demo.PMU_BUSES, currents=METERS, conditions=Conditions(maintenance=0))
        estimate, true = estimate_of(replace(day, installed=())), currents_of(day.truth)[:, 0]
        found = estimate.currents()[:, 0] / np.sign(MODEL.volts(estimate.state)[GRID.branches.from_bus])
        errors.append(np.abs(found - true))
        sigmas.append(np.sqrt(estimate.flow_variances.sum(axis=0)))
        planned.append(np.abs(currents_of(GRID)[:, 0] - true))
    shares = np.array(errors) / sigmas
    assert np.mean(shares < 3) > 0.97 and 0.3 < np.median(shares) < 1.2
    assert np.median(errors) < np.median(planned) / 3


@pytest.mark.parametrize("ends", [(4, 14), (5, 6), (26, 27)], ids=str)
def test_the_line_that_is_out_has_the_most_evidence_of_being_open(ends):
    day = draw_day(GRID, 1, buses=demo.PMU_BUSES, currents=METERS, out=[line(*ends)])
    estimate = estimate_of(replace(day, installed=()))
    evidence = estimate.switching_evidence
    assert day.maintenance == [line(*ends)] == [MODEL.status_tests.branches[evidence.argmax()]] and evidence.max() > 3


def test_an_estimate_converges_though_two_scales_each_favour_the_other(monkeypatch):
    day = replace(draw_day(GRID, 1, buses=demo.PMU_BUSES, currents=METERS), installed=())
    expected, weigh, scales = estimate_of(day), StateEstimate._weigh_scales, cycle([1.0, 1.001])

    def alternating(estimate):
        weigh(estimate)
        estimate.scale *= next(scales)

    monkeypatch.setattr(StateEstimate, "_weigh_scales", alternating)
    np.testing.assert_allclose(estimate_of(day).state, expected.state, atol=1e-3)


def searched(day, earlier=None):
    """The findings, and the number of frames that they would take."""
    channels, frames = Channels(day.model, day.sensors, day.currents), day.simulator(wander=0.0).run(0.1)
    readings, closed = np.concatenate([frames.volts[-1], frames.currents[-1]]), day.model.branches.in_service
    doubt = usual_doubt(day.model, closed, SHIPPED.staleness)
    steps = Search(channels, np.arange(len(channels)), readings, closed, doubt, SHIPPED).findings(earlier or {})
    count = 0
    while True:
        try:
            next(steps)
            count += 1
        except StopIteration as end:
            return end.value, count


def day_without(*out):
    day = draw_day(GRID, 1, buses=demo.PMU_BUSES, currents=METERS, out=out, conditions=Conditions(maintenance=0))
    return replace(day, installed=())


def test_a_search_keeps_what_the_last_one_found_with_less_work():
    first, frames = searched(day_without(line(5, 6)))
    second, fewer = searched(day_without(line(5, 6)), first.found)
    assert list(first.found) == list(second.found) == [Element.of(line(5, 6))] and fewer < frames
    assert second.status_doubt == pytest.approx(first.status_doubt, abs=SHIPPED.policy.possible)


@pytest.mark.parametrize("out", [(), (line(4, 14),)], ids=["none", "another"])
def test_a_search_gives_up_an_earlier_finding_that_no_longer_holds(out):
    earlier = Element.of(line(5, 6))
    findings, _ = searched(day_without(*out), {earlier: {earlier: 1.0}})
    assert list(findings.found) == list(map(Element.of, out)) and tuple(np.flatnonzero(~findings.in_service)) == out
