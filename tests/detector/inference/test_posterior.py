"""`score` on windows of simulated events, with no trigger and no state."""

import pickle
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.inference.posterior import score
from detector.model.context import Hypotheses, Outage
from detector.model.hypothesis import Kind
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED, Parameters
from detector.parameters.fitted import FITTED_VALUES
from pdc_plugin import demo
from pdc_plugin.simulator import FeederFault, LoadStep, Simulator, Trip
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.step.steps import AHEAD, RATE_HZ, frames_of, noisy, sensitivity_of, window_of
from tests.detector.watching import GRID, line

NETWORK = ImpedanceModel(GRID)
SENSORS = np.array([GRID.bus_positions[bus] for bus in demo.PMU_BUSES])
SENSITIVITY, HYPOTHESES = sensitivity_of(NETWORK, SENSORS), Hypotheses(1e-8, SENSORS)
AT_S, FAULT_S = AHEAD / RATE_HZ, 2 / RATE_HZ


@cache
def simulated(event, fault_s=0.0):
    moving = 1 + round(fault_s * RATE_HZ)
    volts = Simulator(GRID, demo.PMU_BUSES, [event], start_s=0.0).run((AHEAD + moving + 5) / RATE_HZ).volts
    return window_of(np.log(np.abs(volts / volts[0])) + 1j * np.unwrap(np.angle(volts), axis=0), moving, fault_s)


def stepping(ratios):
    """The two frames after every bus's voltage changes by its ratio, before the rotors have moved far."""
    step = np.log(ratios)[SENSORS]
    return window_of(noisy(frames_of([step / 2], step, 2)))


def posterior(window, network=SENSITIVITY, parameters=SHIPPED, **known):
    return score(window, network, replace(HYPOTHESES, **known), parameters)


def weights(found):
    return [(each.kind, each.element, each.bus, each.log_weight) for each in found.causes]


def chance_of(found, branch):
    return sum(each.probability for each in found.of_kind(Kind.LINE) if each.element and branch in each.element)


@pytest.mark.parametrize("ends", [(4, 14), (5, 6), (15, 16), (2, 3), (21, 22)], ids=str)
def test_an_opening_is_its_line(ends):
    found = posterior(simulated(Trip(AT_S, line(*ends)))).causes
    assert (found[0].kind, found[0].element) == (Kind.LINE, Element.of(line(*ends))) and found[0].probability > 0.8
    assert sum(each.probability for each in found) == pytest.approx(1)
    assert [each.probability for each in found] == sorted((each.probability for each in found), reverse=True)


@pytest.mark.parametrize("fault_s", [0.0, FAULT_S], ids=["a trip", "after a fault"])
def test_it_reads_nothing_but_its_arguments_and_changes_none(fault_s):
    window = simulated(Trip(AT_S, line(15, 16), fault_s), fault_s)
    hypotheses = replace(HYPOTHESES, suspected={Element.of(3): 0.2}, expected={Element.of(5)})
    arguments = window, sensitivity_of(NETWORK, SENSORS), hypotheses, SHIPPED
    saved = pickle.dumps(arguments)
    first = weights(score(*arguments))
    posterior(simulated(Trip(AT_S, line(5, 6))))
    assert weights(score(*arguments)) == first

    copies = pickle.loads(saved)
    for used, unused in zip((*arguments[:3], NETWORK), (*copies[:3], copies[1].model), strict=True):
        for name, value in vars(unused).items():
            if isinstance(value, np.ndarray | list | set | dict):
                np.testing.assert_equal(getattr(used, name), value, name)
    assert weights(score(*copies)) == first


@pytest.mark.parametrize(("group", "name"), [("rates", "line"), ("errors", "machine"), ("swing", "spread")])
def test_other_parameters_give_another_answer_and_leave_nothing_behind(group, name):
    window, usual = simulated(Trip(AT_S, line(4, 14))), getattr(SHIPPED, group)
    other = replace(SHIPPED, **{group: replace(usual, **{name: getattr(usual, name) / 2})})
    first, between, again = (weights(posterior(window, parameters=each)) for each in (SHIPPED, other, SHIPPED))
    assert first == again != between and asdict(SHIPPED) == asdict(Parameters().with_values(FITTED_VALUES))


def test_noise_alone_is_nothing():
    assert posterior(stepping(np.ones(39, complex))).kinds[Kind.NOTHING] > 0.99


def test_a_change_in_a_load_is_placed_at_its_bus_and_is_no_line():
    found = posterior(simulated(LoadStep(AT_S, 16, 0.4)))
    assert found.causes[0].bus == GRID.bus_positions[16] and found.kinds[Kind.LINE] < 0.05


@pytest.mark.parametrize(("jump", "kind"), [(0.02j, Kind.CLOCK), (0.01 + 0.02j, Kind.SENSOR)])
def test_one_sensor_that_moves_alone_is_blamed(jump, kind):
    best = posterior(stepping(np.exp(jump * (np.arange(39) == SENSORS[6])))).causes[0]
    assert (best.kind, best.device) == (kind, 6)


def test_an_alarmed_line_that_returns_is_a_closing():
    branch = line(4, 14)
    opened, volts = NETWORK.switched(branch, False), NETWORK.voltage_pu[GRID.branches.from_bus[branch]]
    outage = Outage(Element.of(branch), 1.0, NETWORK.end_currents(NETWORK.voltage_pu)[branch, 0] * abs(volts) / volts)
    window = stepping(NETWORK.voltage_pu / opened.voltage_pu)
    best = posterior(window, sensitivity_of(opened, SENSORS), outages=[outage]).causes[0]
    assert (best.kind, best.element) == (Kind.CLOSING, Element.of(branch))


def test_a_breakers_word_raises_its_lines_probability():
    branch = line(26, 28)
    window = simulated(Trip(AT_S, branch))
    untold, told = (chance_of(posterior(window, expected=each), branch) for each in (set(), {Element.of(branch)}))
    assert told > max(untold, 0.99)


def test_a_fault_is_located_and_its_line_named_if_a_step_stays():
    branch = line(15, 16)
    found = posterior(simulated(Trip(AT_S, branch, FAULT_S), FAULT_S))
    assert found.fault.bus in GRID.branches.ends[branch]
    assert (found.causes[0].kind, found.causes[0].element) == (Kind.LINE, Element.of(branch))


def test_a_fault_that_leaves_no_step_is_only_a_fault():
    best = posterior(simulated(FeederFault(AT_S, 16, FAULT_S, 300), FAULT_S)).causes[0]
    assert (best.kind, best.bus) == (Kind.FAULT, GRID.bus_positions[16])


@pytest.mark.parametrize(
    ("out", "opened"), [((5, 8), (6, 7)), ((4, 14), (5, 6)), ((26, 27), (2, 3)), ((10, 13), (6, 11))], ids=str
)
def test_an_opening_beside_a_line_that_is_out_unknown_to_the_model_is_not_laid_on_that_line(out, opened):
    field = ImpedanceModel(with_lines_out(GRID, [line(*out)]))
    found = posterior(stepping(field.switched(line(*opened), False).voltage_pu / field.voltage_pu))
    assert chance_of(found, line(*out)) < 0.5
