"""The likelihood's fast routines against dense linear algebra."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

from detector.arrays import reals
from detector.inference.likelihood import SCALES, Likelihood, Whitener, integrate_spreads, log_scale_priors
from detector.measurements.channels import ROTATION_VARIANCE

TURN = reals(np.full(4, 1j))


@pytest.mark.parametrize("power", [1.0, 0.6])
@pytest.mark.parametrize("count", [3, 30], ids=["a few vectors", "many"])
def test_whitening_agrees_with_a_dense_inverse(count, power):
    rng = np.random.default_rng(0)
    spread, vectors = rng.normal(size=(20, 8)), rng.normal(size=(2, count, 8))
    whole = spread.T @ spread + ROTATION_VARIANCE * np.outer(TURN, TURN)
    white, solved = Whitener(spread.T @ spread, TURN, power), vectors @ np.linalg.inv(whole)
    np.testing.assert_allclose((white(vectors) ** 2).sum(-1), power * (solved * vectors).sum(-1))
    assert white.log_scale == pytest.approx(power * np.linalg.slogdet(whole)[1] / 2)
    np.testing.assert_allclose(white.solve(vectors[0]), solved[0], atol=1e-8)


@pytest.mark.parametrize("covariance", [np.where(np.eye(8), 1.0, np.nan), -np.eye(8)], ids=["NaN", "negative"])
def test_what_is_no_covariance_is_refused(covariance):
    with pytest.raises(np.linalg.LinAlgError):
        Whitener(covariance.copy(), TURN, 1.0)


@pytest.mark.parametrize("ports", [1, 2, 4])
@pytest.mark.parametrize("spreads", [0, 1, 5])
def test_integrating_the_spreads_is_adding_them_to_a_dense_covariance(spreads, ports):
    rng, variants, places, hypotheses, size = np.random.default_rng(spreads), 2, 3, 2, 12
    steps = rng.normal(size=(variants, places, 1, size))
    patterns = rng.normal(size=(variants, places, ports, 2, size))
    currents = rng.normal(size=(places, hypotheses, 1 + spreads, ports, 2)) @ [1, 1j]
    currents[0, 0, 2:] = currents[1, 1, :, 2:] = 0  # as a family pads them
    possible = np.ones((places, hypotheses), bool)
    possible[2, 0] = False
    differences = patterns.copy()
    differences[:, :, :-1:2] -= patterns[:, :, 1::2]
    vectors = np.concatenate([steps, differences.reshape(variants, places, -1, size)], axis=2)
    squares, log_volumes = np.zeros((2, variants, places, hypotheses))
    fitted, work = np.zeros((*squares.shape, ports), complex), np.zeros((3, size, size))
    integrate_spreads(vectors @ vectors.swapaxes(2, 3), currents, possible, squares, log_volumes, fitted, work)

    assert not fitted[:, ~possible].any()
    for variant, place, column in np.argwhere(np.broadcast_to(possible, squares.shape)):
        own = currents[place, column]
        seen = reals(own) @ patterns[variant, place].reshape(-1, size)
        residual, covariance = steps[variant, place, 0] - seen[0], np.eye(size) + seen[1:].T @ seen[1:]
        solved = np.linalg.solve(covariance, residual)
        assert squares[variant, place, column] == pytest.approx(residual @ solved)
        assert log_volumes[variant, place, column] == pytest.approx(np.linalg.slogdet(covariance)[1] / 2)
        np.testing.assert_allclose(fitted[variant, place, column], own[0] + seen[1:] @ solved @ own[1:], atol=1e-8)


def test_the_likelihood_is_students_with_one_dimension_free():
    residuals = np.random.default_rng(0).normal(size=(5, 9)) * np.logspace(-1, 1, 5)[:, None]
    found = Likelihood(10, 7.0, 1.0).of_squares((residuals**2).sum(axis=1), 0.0)
    np.testing.assert_allclose(np.diff(found), np.diff(multivariate_t(np.zeros(9), df=7).logpdf(residuals)))


def test_the_scales_priors_add_up_to_one_and_favour_the_nearest():
    priors = np.exp(log_scale_priors(SCALES, 0.3))
    np.testing.assert_allclose(priors.sum(axis=0), 1)
    assert priors.argmax(axis=0).tolist() == list(range(len(SCALES)))
