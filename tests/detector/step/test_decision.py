"""The decision table, on posteriors that are written out."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.inference.posterior import Posterior
from detector.model.context import Hypotheses
from detector.model.faults import BACKUP_S, FaultLocation
from detector.model.hypothesis import Cause, Fitted, Kind, times
from detector.model.openings import switching_gain
from detector.model.priors import place_priors
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from detector.step.decision import Stage, decide
from pdc_plugin import demo
from tests.detector.step.steps import sensitivity_of

NETWORK, SENSORS, STEP = ImpedanceModel(demo.new_england()), np.arange(3), np.array([0.01, 0.02j, 0])
SENSITIVITY, ANYWHERE = sensitivity_of(NETWORK, SENSORS), np.full(46, 1 / 46)
FAULT = FaultLocation(ANYWHERE, np.zeros(39), np.zeros(39), ANYWHERE, 0, BACKUP_S / 2, np.zeros(39))
LONG_FAULT = replace(FAULT, duration_s=2 * BACKUP_S)


def opening(chance, *branches):
    at = np.array(branches)
    currents = times(switching_gain(NETWORK, at), SENSITIVITY.currents[at]).ravel()
    fitted = Fitted(SENSITIVITY, NETWORK.grid.branches.ends[at].ravel(), currents, STEP * (1 + at.sum()))
    return Cause(Kind.LINE, np.log(chance), Element.of(*branches), fitted=fitted)


def decided_on(causes, stage, fault=None, false_alarm_cost=9.0, delay_cost=1 / 11):
    """The default costs make an alarm need 0.9 at the last stage, and 0.99 before it."""
    policy = replace(SHIPPED.policy, false_alarm_cost=false_alarm_cost, delay_cost=delay_cost)
    posterior = Posterior([], STEP, 0.0, 0.0, fault).with_causes(causes)
    return decide(posterior, SENSITIVITY.channels, stage, replace(SHIPPED, policy=policy))


def decided(stage, lines, fault=None, rest=Kind.LOAD, **costs):
    """`lines` are the probabilities of branches 0, 1 and so on."""
    causes = [opening(chance, at) for at, chance in enumerate(lines)]
    return decided_on([*causes, Cause(rest, np.log(1 - sum(lines)))], stage, fault, **costs)


@pytest.mark.parametrize(
    ("stage", "lines", "fault", "alarm", "final", "review"),
    [
        (Stage.EARLY, [0.995], None, True, True, None),
        (Stage.EARLY, [0.985], None, False, False, None),
        (Stage.EARLY, [0.98, 0.0195], None, False, False, None),
        (Stage.EARLY, [0.9995], FAULT, False, False, Stage.POST_FAULT),
        (Stage.FIRST, [0.995], None, True, True, None),
        (Stage.FIRST, [0.6, 0.395], None, True, True, Stage.SECOND),
        (Stage.FIRST, [0.6, 0.31], None, False, False, None),
        (Stage.SECOND, [0.6, 0.31], None, True, True, None),
        (Stage.SECOND, [0.89], None, False, True, None),
        (Stage.FIRST, [0.995], FAULT, True, True, None),
        (Stage.FIRST, [0.7, 0.295], FAULT, True, True, Stage.POST_FAULT),
        (Stage.FIRST, [0.98], FAULT, False, False, Stage.POST_FAULT),
        (Stage.SECOND, [0.98], FAULT, False, True, Stage.POST_FAULT),
        (Stage.FIRST, [0.995], LONG_FAULT, True, True, Stage.POST_FAULT),
        (Stage.POST_FAULT, [0.995], FAULT, True, True, None),
        (Stage.POST_FAULT, [0.985], FAULT, False, True, None),
    ],
)
def test_the_table(stage, lines, fault, alarm, final, review):
    decision = decided(stage, lines, fault)
    assert (decision.names_line, decision.final, decision.review) == (alarm, final, review)


@pytest.mark.parametrize(("false_alarm_cost", "delay_cost"), [(2.0, 0.5), (19.0, 0.05), (200.0, 0.2)])
def test_a_line_is_named_just_when_that_is_expected_to_cost_less(false_alarm_cost, delay_cost):
    for stage, cost_of_silence in ((Stage.FIRST, delay_cost), (Stage.SECOND, 1.0)):
        for odds in np.array([0.95, 1.05]) * false_alarm_cost / cost_of_silence:
            chance = odds / (1 + odds)
            decision = decided(stage, [chance], false_alarm_cost=false_alarm_cost, delay_cost=delay_cost)
            assert decision.names_line == ((1 - chance) * false_alarm_cost < chance * cost_of_silence)


def test_a_fair_chance_of_bad_data_means_that_the_grid_is_not_said_to_have_moved():
    assert decided(Stage.SECOND, [0.95], rest=Kind.CLOCK).grid_moved
    assert not decided(Stage.SECOND, [0.85], rest=Kind.CLOCK).grid_moved


def test_a_fair_chance_that_a_fault_is_still_on_is_told():
    assert decided(Stage.SECOND, [0.85], rest=Kind.FAULT_ON).fault_may_be_on
    assert not decided(Stage.SECOND, [0.95], rest=Kind.FAULT_ON).fault_may_be_on


def test_a_line_that_raised_no_alarm_stays_suspected():
    assert decided(Stage.SECOND, [0.5, 0.2]).suspected == pytest.approx({Element.of(0): 0.5, Element.of(1): 0.2})
    assert not decided(Stage.SECOND, [0.95]).suspected


def test_a_step_that_forty_lines_fit_alike_is_external_and_raises_no_alarm():
    far, near = (decided(Stage.SECOND, [0.99 / count] * count) for count in (40, 4))
    assert (far.kind, far.names_line, far.element) == (Kind.EXTERNAL, False, None)
    assert (near.kind, near.names_line) == (Kind.LINE, True)


@pytest.mark.parametrize(("both", "firsts"), [(0.995, [0, 2]), (0.9, [0])])
def test_a_second_line_is_named_only_if_it_is_all_but_certain_that_two_opened(both, firsts):
    decision = decided_on([opening(both, 0, 2), opening(1 - both, 0)], Stage.SECOND)
    assert decision.names_line and [ranking[0].element.first for ranking in decision.lines] == firsts


def test_a_candidates_flow_is_what_its_line_carried():
    (ranking,) = decided_on([opening(1.0, 2)], Stage.SECOND).lines
    volts = NETWORK.voltage_pu[NETWORK.grid.branches.from_bus[2]]
    power_pu = volts * NETWORK.end_currents(NETWORK.voltage_pu)[2, 0].conjugate()
    assert ranking[0].flow_mw == pytest.approx(power_pu.real * NETWORK.grid.base_mva, rel=1e-3)


def test_a_line_that_was_seen_to_be_energised_is_expected_to_close_and_not_to_open():
    first_end = opening(0.8, 3)._replace(kind=Kind.ENERGISING)
    suspected = decided_on([first_end, Cause(Kind.SHUNT, np.log(0.2))], Stage.SECOND).suspected
    priors = place_priors(SENSITIVITY, Hypotheses(1e-8, SENSORS, suspected=suspected), 2.0, None, SHIPPED)
    assert priors.opening[3] == pytest.approx(0.2 * priors.opening[2], rel=0.05)
    assert priors.closing[3] > 20 * priors.opening[3]


@pytest.mark.parametrize(("lead", "first"), [(1e-9, 0), (-1e-9, 0), (1e-2, 1)])
def test_lines_that_differ_by_rounding_alone_go_in_the_order_of_the_model(lead, first):
    assert decided(Stage.SECOND, [0.48, 0.48 + lead]).lines[0][0].element == Element.of(first)


def test_a_line_far_from_the_fault_waits_for_the_post_fault_stage():
    elsewhere = replace(FAULT, opens=np.eye(46)[45])
    named = [decided_on([opening(1.0, 0)], stage, elsewhere).names_line for stage in (Stage.FIRST, Stage.POST_FAULT)]
    assert named == [False, True]
