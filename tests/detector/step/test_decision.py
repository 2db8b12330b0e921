"""The decision table, on posteriors that are written out."""

import numpy as np
import pytest

from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity
from detector.step.decision import Stage, decide
from detector.step.fault_location import FaultLocation
from detector.step.hypothesis import Kind, ScoredHypothesis
from detector.step.observation import Observation
from detector.step.posterior import Posterior
from pdc_plugin import demo

NETWORK, SENSORS, STEP = ImpedanceModel(demo.new_england()), np.arange(3), np.array([0.01, 0.02j, 0])
SENSITIVITY = Sensitivity(NETWORK, SENSORS, NETWORK.rows(SENSORS).T, NETWORK.voltage_pu)
SEEN = Observation(SENSORS, STEP, np.eye(6), np.zeros((1, 6)), np.zeros(3), None, 0.05, STEP, np.eye(6), 0.05)
FAULT = FaultLocation(np.full(46, 1 / 46), 0, np.eye(6))


def decided(stage, lines, fault=None, rest=Kind.LOAD):
    """`lines` are the probabilities of branches 0, 1 and so on."""
    ends = NETWORK.grid.branches.ends
    scored = [
        ScoredHypothesis(Kind.LINE, np.log(chance), (at,), None, None, np.array([1, -1j]), STEP * (at + 1), ends[at])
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
        (Stage.FIRST, [0.98], None, True, True, None),
        (Stage.FIRST, [0.6, 0.31], None, True, True, Stage.SECOND),
        (Stage.FIRST, [0.89], None, False, False, None),
        (Stage.SECOND, [0.6, 0.31], None, True, True, None),
        (Stage.SECOND, [0.89], None, False, True, None),
        (Stage.FIRST, [0.9995], FAULT, True, True, None),
        (Stage.FIRST, [0.7, 0.2995], FAULT, True, True, Stage.POST_FAULT),
        (Stage.FIRST, [0.99], FAULT, False, True, Stage.POST_FAULT),
        (Stage.POST_FAULT, [0.91], FAULT, True, True, None),
        (Stage.POST_FAULT, [0.89], FAULT, False, True, None),
    ],
)
def test_the_table(stage, lines, fault, alarm, final, confirmed_at):
    decision = decided(stage, lines, fault)
    assert (decision.names_line, decision.final, decision.confirming_stage) == (alarm, final, confirmed_at)


def test_a_fair_chance_of_bad_data_means_that_the_grid_is_not_said_to_have_moved():
    assert decided(Stage.SECOND, [0.98], rest=Kind.CLOCK).grid_moved
    assert not decided(Stage.SECOND, [0.95], rest=Kind.CLOCK).grid_moved


def test_a_line_that_raised_no_alarm_stays_suspected():
    assert decided(Stage.SECOND, [0.5, 0.2]).suspected == pytest.approx({0: 0.5, 1: 0.2})
    assert not decided(Stage.SECOND, [0.95]).suspected
