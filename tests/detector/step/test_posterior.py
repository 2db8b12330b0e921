"""`classify` on steps that are solved exactly, with no frames and no state."""

from dataclasses import asdict

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.network.impedance import ImpedanceModel
from detector.step.context import Context, Outage
from detector.step.fault_observation import FaultObservation
from detector.step.hypothesis import Kind
from detector.step.posterior import classify
from pdc_plugin import demo
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.step.steps import observation_of, sensitivity_of

GRID = demo.new_england()
NETWORK = ImpedanceModel(GRID)
SENSORS = np.array([GRID.bus_positions[bus] for bus in demo.PMU_BUSES])
SIGMA = 5e-5
line = GRID.find_branch


def posterior(after, network=NETWORK, sag=None, **known):
    """`after` is the voltage at every bus."""
    noise = SIGMA * np.random.default_rng(0).standard_normal((len(SENSORS), 2)) @ [1, 1j]
    sensitivity, covariance = sensitivity_of(network, SENSORS), SIGMA**2 * np.eye(2 * len(SENSORS))
    change = sensitivity.channels.remove_common_angle(np.log(after / network.voltage_pu)[SENSORS] + noise)
    fault = None if sag is None else FaultObservation(sag, 0 * covariance, 0.035, 0.07)
    seen = observation_of(sensitivity, change, covariance, fault)
    context = Context(100.0, 1e-8, np.arange(len(SENSORS)), SENSORS, may_be_fault=fault is None, **known)
    untouched = asdict(seen)
    found = classify(seen, sensitivity, context)
    np.testing.assert_equal(asdict(seen), untouched)
    return found


def injected(bus, current):
    return NETWORK.voltage_pu + NETWORK.columns(np.array([GRID.bus_positions[bus]]))[:, 0] * current


@pytest.mark.parametrize("ends", [(4, 14), (5, 6), (15, 16), (2, 3), (21, 22)])
def test_an_exact_opening_is_its_line(ends):
    found = posterior(NETWORK.switched(line(*ends), False).voltage_pu).hypotheses
    assert (found[0].kind, found[0].branches) == (Kind.LINE, (line(*ends),)) and found[0].probability > 0.9
    assert sum(each.probability for each in found) == pytest.approx(1)
    assert [each.probability for each in found] == sorted((each.probability for each in found), reverse=True)


def test_the_same_arguments_give_the_same_answer_whatever_came_between():
    first, _, again = (
        posterior(NETWORK.switched(line(*ends), False).voltage_pu) for ends in [(4, 14), (5, 6), (4, 14)]
    )
    assert [each.log_weight for each in first.hypotheses] == [each.log_weight for each in again.hypotheses]


def test_noise_alone_is_nothing():
    assert posterior(NETWORK.voltage_pu).kinds[Kind.NOTHING] > 0.999


def test_a_current_into_one_bus_is_placed_there_and_is_no_line():
    found = posterior(injected(16, -1.0 + 0.3j))
    assert found.hypotheses[0].bus == GRID.bus_positions[16] and found.kinds[Kind.LINE] < 0.01


@pytest.mark.parametrize(("jump", "kind"), [(0.02j, Kind.CLOCK), (0.01 + 0.02j, Kind.SENSOR)])
def test_one_sensor_that_moves_alone_is_blamed(jump, kind):
    best = posterior(NETWORK.voltage_pu * np.exp(jump * (np.arange(39) == SENSORS[6]))).hypotheses[0]
    assert (best.kind, best.device) == (kind, 6)


def test_an_alarmed_line_that_returns_is_a_closing():
    branch = line(4, 14)
    volts = NETWORK.voltage_pu[GRID.branches.from_bus[branch]]
    outage = Outage(Element.of(branch), 99.0, NETWORK.end_currents(NETWORK.voltage_pu)[branch, 0] * abs(volts) / volts)
    best = posterior(NETWORK.voltage_pu, NETWORK.switched(branch, False), outages=[outage]).hypotheses[0]
    assert (best.kind, best.branches) == (Kind.CLOSING, (branch,))


def test_a_breakers_word_raises_its_lines_probability():
    branch = line(26, 28)
    after = NETWORK.switched(branch, False).voltage_pu
    untold, told = (
        sum(each.probability for each in posterior(after, expected=expected).hypotheses if each.branches == (branch,))
        for expected in (set(), {branch})
    )
    assert told > max(untold, 0.99)


@pytest.mark.parametrize("opens", [True, False])
def test_a_fault_is_located_and_its_line_named_only_if_a_step_stays(opens):
    bus, branch = GRID.bus_positions[16], line(15, 16)
    sag = np.log(injected(16, -0.3 / NETWORK.own_impedance_pu[bus]) / NETWORK.voltage_pu)[SENSORS]
    found = posterior(NETWORK.switched(branch, not opens).voltage_pu, sag=sag)
    assert found.fault.bus == bus
    best = found.hypotheses[0]
    assert (best.kind, best.branches) == ((Kind.LINE, (branch,)) if opens else (Kind.FAULT, ()))


@pytest.mark.parametrize(
    ("out", "opened"), [((5, 8), (6, 7)), ((4, 14), (5, 6)), ((26, 27), (2, 3)), ((10, 13), (6, 11))], ids=str
)
def test_an_opening_beside_a_line_that_is_out_unknown_to_the_model_is_that_one_line(out, opened):
    field = ImpedanceModel(with_lines_out(GRID, [line(*out)]))
    step = field.switched(line(*opened), False).voltage_pu / field.voltage_pu
    found = posterior(NETWORK.voltage_pu * step).hypotheses
    assert sum(each.probability for each in found if each.kind is Kind.LINE and line(*out) in each.branches) < 0.5
