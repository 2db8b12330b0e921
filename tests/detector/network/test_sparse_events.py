"""Against Gaussian densities written out in full."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from detector.network.sparse_events import MOST_CHANGES, Events, Residual

RNG = np.random.default_rng(0)
READINGS, PLACES = 12, 7
DIRECTIONS = RNG.standard_normal((PLACES, 2, READINGS))
COVARIANCE = np.cov(RNG.standard_normal((READINGS, 40)))
EVENTS = Events.joined(Events.of(0, np.tile([3.0, 1.0], (PLACES, 1)), 0.01), Events.of(2, np.full((3, 2), 9.0), 0.02))
LEFT = 6 * DIRECTIONS[1, 0] - 8 * DIRECTIONS[3, 1] + RNG.standard_normal(READINGS)


def log_weight(taken, mean=None):
    spreads = [DIRECTIONS[EVENTS.places[each]] * EVENTS.sigmas[each, :, None] for each in taken]
    density = multivariate_normal(mean, COVARIANCE + sum(each.T @ each for each in spreads))
    return density.logpdf(LEFT) + READINGS * np.log(2 * np.pi) / 2 + EVENTS.log_odds[taken].sum()


def test_the_gain_of_one_event_with_a_mean():
    means = RNG.standard_normal(EVENTS.sigmas.shape)
    weights = [log_weight([each], means[each] @ DIRECTIONS[place]) for each, place in enumerate(EVENTS.places)]
    assert Residual(LEFT, COVARIANCE, DIRECTIONS).gains(EVENTS, means) == pytest.approx(weights - log_weight([]))


def test_the_evidence_sums_over_each_event_added_to_the_best_so_far():
    taken = []
    weights = [log_weight([])]
    while len(taken) < MOST_CHANGES:
        more = [log_weight([*taken, each]) for each in range(len(EVENTS.places))]
        weights += more
        if max(more) < log_weight(taken):
            break
        taken.append(int(np.argmax(more)))
    assert len(taken) >= 2
    assert Residual(LEFT, COVARIANCE, DIRECTIONS).log_evidence(EVENTS) == pytest.approx(logsumexp(weights))
