"""The estimate of a step, on frames whose step, swing and noise are known."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import reals
from detector.inference.estimator import Estimator, Motion
from detector.inference.likelihood import Whitener
from detector.model.dynamics import oscillation
from detector.parameters import SHIPPED
from tests.detector.step.steps import AHEAD, RATE_HZ, SIGMA, frames_of, noisy, window_of

STEP = np.array([0.004 + 0.01j, -0.002 - 0.01j, 0.001, 0.003j, -0.002j])
SHAPE = np.array([0.01j, 0.004j, 0, -0.005j, -0.012j])  # of a swing
AFTER, RAD_S = 30, 7.0
SINCE_S = np.maximum(np.arange(AHEAD + 1 + AFTER) - AHEAD, 0) / RATE_HZ


def swing_in(window):
    """One that begins at rest with the step, at about `RAD_S`."""
    phase = RAD_S * SINCE_S[window.rows]
    kernel = oscillation(phase[:, None] - phase, 0.3) - np.outer(oscillation(phase, 0.3), oscillation(phase, 0.3))
    return Motion(reals(SHAPE[None]), kernel)


def miss(window, estimate):
    return np.linalg.norm(window.channels.remove_common_angle(estimate - STEP))


def test_a_step_is_recovered_from_under_a_swing_that_spoils_the_plain_mean():
    window = window_of(noisy(frames_of([STEP / 2], STEP, AFTER) + np.outer(1 - np.cos(0.9 * RAD_S * SINCE_S), SHAPE)))
    estimator = Estimator(window, [swing_in(window)], SHIPPED)
    assert miss(window, estimator.plain @ window.sides) > np.linalg.norm(STEP) / 2
    assert miss(window, estimator.step(window.sides)) < np.linalg.norm(STEP) / 20


def test_whatever_the_weights_a_clean_step_is_exact_and_the_level_ahead_of_it_has_no_say():
    clean = frames_of([STEP / 2], STEP, AFTER) + SHAPE
    window = window_of(noisy(clean))
    estimator = Estimator(window, [swing_in(window)], SHIPPED)
    np.testing.assert_allclose(estimator.step(clean[window.rows]), STEP, atol=1e-9)


def test_a_motions_covariance_is_that_of_the_estimates_from_its_courses():
    window = window_of(noisy(frames_of([STEP / 2], STEP, AFTER)))
    courses = np.random.default_rng(0).normal(size=(4, len(window.rows)))
    estimator = Estimator(window, [swing_in(window)], SHIPPED)
    estimates = reals(np.array([estimator.step(np.outer(course, SHAPE)) for course in courses]))
    np.testing.assert_allclose(estimator.of_each(reals(np.tile(SHAPE, (4, 1))), courses), estimates, atol=1e-10)
    found = estimator.covariance([Motion(reals(SHAPE[None]), courses.T @ courses)])
    np.testing.assert_allclose(found, estimates.T @ estimates, atol=1e-10)


@pytest.mark.parametrize("wander", [0.0, 3 * SIGMA], ids=["white noise", "and a random walk"])
def test_the_ambient_covariance_is_honest(wander):
    """It may be cautious, but must not claim to know more than it does."""
    parameters = replace(SHIPPED, errors=replace(SHIPPED.errors, noise_floor=0.5))
    still, squares = frames_of([0 * STEP], 0 * STEP), []
    for seed in range(20):
        walk = np.random.default_rng([seed, 1]).normal(size=len(still)).cumsum()
        window = window_of(noisy(still + np.outer(wander * walk, SHAPE / np.abs(SHAPE).max()), seed))
        estimator = Estimator(window, [], parameters)
        white = Whitener(estimator.ambient.copy(), window.channels.rotation, 1.0)
        squares.append(np.sum(white(reals(estimator.step(window.sides))) ** 2))
    assert 0.3 < np.mean(squares) / (2 * len(STEP) - 1) < 1.2
