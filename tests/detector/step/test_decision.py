"""The decision table, on posteriors that are written out."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.network.impedance import ImpedanceModel
from detector.parameters import Thresholds
from detector.step.context import Context
from detector.step.decision import Stage, decide
from detector.step.fault_location import FaultLocation
from detector.step.fitting import Step
from detector.step.hypothesis import Kind, ScoredHypothesis
from detector.step.posterior import Posterior
from detector.step.regime import Plain
from pdc_plugin import demo
from tests.detector.step.steps import observation_of, sensitivity_of

NETWORK, SENSORS, STEP = ImpedanceModel(demo.new_england()), np.arange(3), np.array([0.01, 0.02j, 0])
SENSITIVITY = sensitivity_of(NETWORK, SENSORS)
SEEN, ANYWHERE = observation_of(SENSITIVITY, STEP, np.eye(6)), np.full(46, 1 / 46)
FAULT = FaultLocation(ANYWHERE, np.zeros(39), ANYWHERE, 0, 0.07, np.zeros(39), np.eye(6), np.zeros(46))
LONG_FAULT = replace(FAULT, duration_s=0.25)


def decided(stage, lines, fault=None, rest=Kind.LOAD):
    """`lines` are the probabilities of branches 0, 1 and so on."""
    ends, line = NETWORK.grid.branches.ends, ScoredHypothesis(Kind.LINE, 0.0, currents=np.array([1, -1j]))
    line = line._replace(sensitivity=SENSITIVITY)
    scored = [
        line._replace(log_weight=np.log(chance), branches=(at,), predicted=STEP * (at + 1), ports=ends[at])
        for at, chance in enumerate(lines)
    ]
    scored.append(ScoredHypothesis(rest, np.log(1 - sum(lines))))
    return decide(Posterior.of(scored, fault), SEEN, SENSITIVITY, (1.0, 1.0), stage)


@pytest.mark.parametrize(
    ("stage", "lines", "fault", "alarm", "final", "confirmed_at"),
    [
        (Stage.EARLY, [0.9995], None, True, True, None),
        (Stage.EARLY, [0.998], None, False, False, None),
        (Stage.EARLY, [0.98, 0.0195], None, False, False, None),
        (Stage.FIRST, [0.985], None, True, True, None),
        (Stage.FIRST, [0.6, 0.385], None, True, True, Stage.SECOND),
        (Stage.FIRST, [0.6, 0.31], None, False, False, None),
        (Stage.FIRST, [0.89], None, False, False, None),
        (Stage.SECOND, [0.6, 0.31], None, True, True, None),
        (Stage.SECOND, [0.89], None, False, True, None),
        (Stage.FIRST, [0.9995], FAULT, True, True, None),
        (Stage.FIRST, [0.7, 0.2995], FAULT, True, True, Stage.POST_FAULT),
        (Stage.FIRST, [0.99], FAULT, False, True, Stage.POST_FAULT),
        (Stage.FIRST, [0.9995], LONG_FAULT, True, True, Stage.POST_FAULT),
        (Stage.POST_FAULT, [Thresholds.post_fault_line + 0.005], FAULT, True, True, None),
        (Stage.POST_FAULT, [Thresholds.post_fault_line - 0.005], FAULT, False, True, None),
        (Stage.POST_FAULT, [0.89], FAULT, False, True, None),
    ],
)
def test_the_table(stage, lines, fault, alarm, final, confirmed_at):
    decision = decided(stage, lines, fault)
    assert (decision.names_line, decision.final, decision.confirming_stage) == (alarm, final, confirmed_at)


@pytest.mark.parametrize(("stage", "alarm"), [(Stage.EARLY, False), (Stage.FIRST, True)])
def test_a_line_that_predicts_twice_the_step_waits_for_the_first_stage(stage, alarm):
    assert decided(stage, [1e-6, 0.9995]).names_line is alarm


def test_a_fair_chance_of_bad_data_means_that_the_grid_is_not_said_to_have_moved():
    assert decided(Stage.SECOND, [0.95], rest=Kind.CLOCK).grid_moved
    assert not decided(Stage.SECOND, [0.85], rest=Kind.CLOCK).grid_moved


def test_a_line_that_raised_no_alarm_stays_suspected():
    suspected = decided(Stage.SECOND, [0.5, 0.2]).suspected
    assert (
        sum(suspected.values()) == pytest.approx(0.7)
        and 0.2 <= suspected[Element.of(1)] < suspected[Element.of(0)] <= 0.5
    )
    assert not decided(Stage.SECOND, [0.95]).suspected


def test_a_step_that_forty_lines_fit_alike_is_external_and_raises_no_alarm():
    far, near = (decided(Stage.SECOND, [0.99 / count] * count) for count in (40, 4))
    assert (far.kind, far.names_line, far.element) == (Kind.EXTERNAL, False, None)
    assert (near.kind, near.names_line) == (Kind.LINE, True)


@pytest.mark.parametrize(("faulted", "alarm"), [(0, True), (1, True), (2, False)])
def test_two_lines_are_named_at_once_if_the_fault_was_on_either(faulted, alarm):
    ends = NETWORK.grid.branches.ends[:2].ravel()
    both = ScoredHypothesis(Kind.LINE, 0.0, currents=np.array([1, -1j, 1, -1j]))
    both = both._replace(sensitivity=SENSITIVITY, branches=(0, 1), predicted=STEP, ports=ends)
    fault = replace(LONG_FAULT, opens=np.eye(46)[faulted])
    decision = decide(Posterior.of([both], fault), SEEN, SENSITIVITY, (1.0, 1.0), Stage.FIRST)
    assert len(decision.lines) == 2 and decision.names_line == alarm


def test_a_line_that_only_makes_up_the_fit_of_two_others_is_not_named():
    ends, pair = NETWORK.grid.branches.ends, ScoredHypothesis(Kind.LINE, 0.0, currents=np.array([1, -1, 0.01, -0.01]))
    pair = pair._replace(sensitivity=SENSITIVITY, predicted=STEP)
    scored = [pair._replace(branches=(at, 2), ports=ends[[at, 2]].ravel()) for at in (0, 1)]
    rest = ScoredHypothesis(Kind.LOAD, np.log(0.1))
    (ranking,) = decide(Posterior.of([*scored, rest]), SEEN, SENSITIVITY, (1.0, 1.0), Stage.SECOND).lines
    assert {each.element.first: each.probability for each in ranking} == pytest.approx({0: 1 / 2.1, 1: 1 / 2.1})


def test_a_line_that_was_seen_to_be_energised_is_expected_to_close_and_not_to_open():
    first_end = ScoredHypothesis(Kind.ENERGISING, np.log(0.9), branches=(3,), sensitivity=SENSITIVITY)
    scored = [first_end, ScoredHypothesis(Kind.SHUNT, np.log(0.1))]
    suspected = decide(Posterior.of(scored), SEEN, SENSITIVITY, (1.0, 1.0), Stage.SECOND).suspected
    context = Context(2.0, 1e-8, SENSORS, SENSORS, suspected={each.first: p for each, p in suspected.items()})
    priors = Plain(context).priors(Step(SENSITIVITY, STEP, np.eye(6), np.zeros((6, 6)), 0.0), np.ones(46, bool))
    assert priors.opening[3] == pytest.approx(0.1 * priors.opening[2]) and priors.returning[3] > 100 * priors.opening[3]


@pytest.mark.parametrize(("lead", "first"), [(1e-9, 0), (-1e-9, 0), (1e-2, 1)])
def test_lines_that_differ_by_rounding_alone_go_in_the_order_of_the_model(lead, first):
    assert decided(Stage.SECOND, [0.48, 0.48 + lead]).lines[0][0].element == Element.of(first)
