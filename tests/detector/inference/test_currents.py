"""The fit of an unknown current, against plain least squares."""

import numpy as np
import pytest

from detector.arrays import reals
from detector.inference.currents import QUADRATURE, Readings, fit_currents, fit_each
from detector.inference.likelihood import Likelihood

COUNT = 12
LIKELIHOOD = Likelihood(2 * COUNT, 7.0, 1.0)


def drawn(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def readings_of(values, shared=0):
    return Readings(np.arange(COUNT), values, np.full(COUNT, 1e-4), drawn(9, shared, COUNT))


def test_each_place_and_position_has_its_generalised_least_squares():
    ports, errors, shares = drawn(1, 3, 2, COUNT), drawn(2, 3, 5, COUNT) / 10, np.array([[1, 0], [0.3, 0.7]])
    readings = readings_of(drawn(3, COUNT), shared=2)
    found = fit_currents(readings, ports, shares, errors, LIKELIHOOD)
    for place, position in np.ndindex(3, 2):
        columns = reals(np.vstack([errors[place], 1j * QUADRATURE * errors[place], readings.shared]))
        covariance = columns.T @ columns + 1e-4 * np.eye(2 * COUNT)
        white = np.linalg.inv(np.linalg.cholesky(covariance))
        design = white @ reals(np.outer([1, 1j], shares[position] @ ports[place])).T
        best, (squares,), *_ = np.linalg.lstsq(design, white @ reals(readings.values))
        assert found.best[place, position] == pytest.approx(complex(*best), rel=1e-5)
        expected = LIKELIHOOD.of_squares(squares, np.linalg.slogdet(covariance)[1] / 2)
        assert found.log_peak[place, position] == pytest.approx(expected, rel=1e-5)


def test_the_tails_take_up_one_wild_channel():
    pattern = drawn(4, 1, COUNT)
    values = (2 - 1j) * pattern[0] + 0.01 * drawn(5, COUNT) + 6 * np.eye(COUNT)[0]
    plain, robust = (fit_each(readings_of(values), pattern, drawn(6, 1, 0, COUNT), LIKELIHOOD, each) for each in (0, 6))
    assert abs(robust.best[0] - (2 - 1j)) < 0.02 < 0.1 < abs(plain.best[0] - (2 - 1j))


def test_a_place_that_no_channel_sees_has_no_evidence_for_any_current():
    found = fit_each(readings_of(0.01 * drawn(7, COUNT)), np.zeros((1, COUNT)), drawn(6, 1, 0, COUNT), LIKELIHOOD)
    assert found.log_evidence(5.0, 1.0) == pytest.approx(found.log_peak, abs=1e-6)
