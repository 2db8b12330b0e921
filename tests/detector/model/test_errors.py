"""The model's errors against solving a network that has them."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import reals
from detector.model.errors import model_errors
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from tests.detector.step.steps import response_of, sensitivity_of, step_of
from tests.detector.watching import GRID, line

NETWORK, EVERY_BUS = ImpedanceModel(GRID), np.arange(len(GRID.buses))
PORTS, CURRENTS = np.array([[15]]), np.array([[10.0 + 3j]])
SMALL = 1e-3
SIGMAS = replace(SHIPPED.errors, machine=SMALL, load=SMALL, branch=SMALL, stiff=0.0)


def errors_of(sensitivity, sigmas=SIGMAS, own=()):
    moved, pattern = sensitivity.response(PORTS, CURRENTS), sensitivity.pattern(PORTS, CURRENTS)
    switched = np.array([own], np.int64)
    return model_errors(response_of(sensitivity), moved, pattern, switched, np.zeros(len(EVERY_BUS)), sigmas)


def shown_by(added):
    """What so much more admittance, (buses, buses), does to the event's pattern."""
    matrix, injected = NETWORK.admittance_matrix().toarray(), np.eye(len(EVERY_BUS))[PORTS[0]].T @ CURRENTS[0]
    return reals((np.linalg.solve(matrix + added, injected) - np.linalg.solve(matrix, injected)) / NETWORK.voltage_pu)


def in_series(branch):
    through = np.eye(len(EVERY_BUS))[GRID.branches.ends[branch]].T @ [1, -1]
    return np.outer(through, through) / GRID.branches.impedance_pu[branch]


def least_miss(rows, expected):
    return np.linalg.norm(rows - expected, axis=1).min() / np.linalg.norm(expected)


@pytest.mark.parametrize(
    "admittance",
    [
        np.diag(NETWORK.machine_pu * (EVERY_BUS == 34)),
        np.diag(NETWORK.load_pu * (EVERY_BUS == 14)),
        in_series(line(16, 17)),
    ],
    ids=["machine", "load", "branch"],
)
def test_an_admittance_that_is_one_sigma_off_is_among_the_gaussian_errors(admittance):
    (rows,) = errors_of(sensitivity_of(NETWORK, EVERY_BUS, status_doubt=np.zeros(46))).gaussian
    assert least_miss(np.vstack([rows, -rows]), shown_by(SMALL * admittance)) < 0.01


def test_a_branch_that_switched_has_no_error():
    branch = line(16, 17)
    (rows,) = errors_of(sensitivity_of(NETWORK, EVERY_BUS, status_doubt=np.zeros(46)), own=[branch]).gaussian
    assert least_miss(np.vstack([rows, -rows]), shown_by(SMALL * in_series(branch))) > 0.1


def test_a_branch_that_may_be_open_is_a_gross_error_with_those_odds():
    branch = line(16, 17)
    errors = errors_of(sensitivity_of(NETWORK, EVERY_BUS, status_doubt=0.1 * np.eye(46)[branch]))
    assert least_miss(errors.gross[0], shown_by(-in_series(branch))) < 1e-4
    assert errors.gross_odds == pytest.approx([0.1], rel=0.15)


def test_a_stiff_machine_is_a_gross_error_that_holds_its_share_of_the_terminal_voltage():
    held, bus = 0.75, 34
    errors = errors_of(sensitivity_of(NETWORK, EVERY_BUS), replace(SIGMAS, stiff=0.03, held=held))
    stiffer = np.diag((bus == EVERY_BUS) * held / (1 - held) / NETWORK.own_impedance_pu)
    assert least_miss(errors.gross[0], shown_by(stiffer)) < 1e-4


def test_a_negative_load_is_left_out_of_the_network_and_counts_as_model_error():
    def surprise(load_pu):
        loads = np.where(EVERY_BUS == 3, load_pu, GRID.buses.load_pu)
        sensitivity = sensitivity_of(ImpedanceModel(replace(GRID, buses=replace(GRID.buses, load_pu=loads))), EVERY_BUS)
        assert sensitivity.model.load_pu[3] == 0
        drawn = reals(15.0 * sensitivity.response(PORTS, CURRENTS)[0, 3] * sensitivity.transfer_impedance[3])
        (rows,) = errors_of(sensitivity, replace(SIGMAS, machine=0.4)).gaussian
        return np.linalg.norm(step_of(sensitivity, np.zeros(len(EVERY_BUS), complex)).whitener(rows.T @ rows)(drawn))

    assert surprise(-15.0) < 3 and surprise(0.0) > 10
