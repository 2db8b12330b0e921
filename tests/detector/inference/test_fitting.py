"""The scoring against its plain twins, and ways in which a line could win on something other than its pattern."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import median_rows, reals
from detector.inference.fitting import fit_in_full
from detector.inference.screening import Screen
from detector.model.context import Hypotheses
from detector.model.hypothesis import Kind
from detector.model.injections import at_buses
from detector.model.openings import on_branches, pairs_opening
from detector.model.priors import place_priors
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from tests.detector.step.steps import noisy, sensitivity_of, step_of
from tests.detector.watching import GRID, line

NETWORK, EVERY_BUS = ImpedanceModel(GRID), np.arange(len(GRID.buses))
SENSITIVITY = sensitivity_of(NETWORK, EVERY_BUS, status_doubt=np.zeros(len(GRID.branches)))
PRIORS = place_priors(SENSITIVITY, Hypotheses(1e-8, EVERY_BUS), 0.0, None, SHIPPED)
OPENED = NETWORK.switched(line(4, 14), False)


def step_to(after, share=1.0):
    """That share of the change to another network."""
    return step_of(SENSITIVITY, noisy(np.log1p(share * (after.voltage_pu / NETWORK.voltage_pu - 1))))


def scored(step, family):
    return fit_in_full(step, [(Screen(step).fit(family), np.arange(len(family)))])[0]


def odds_on_its_pattern(share):
    """The log odds of line 4-14 against its own model errors, for a step of that share of its pattern."""
    family = on_branches(SENSITIVITY, np.array([line(4, 14)]), PRIORS, SHIPPED)
    opening = family.hypotheses[0]
    errors_alone = replace(opening, kind=Kind.UNEXPLAINED, mean=0 * opening.mean, spread=())
    causes = scored(step_to(OPENED, share), replace(family, hypotheses=[opening, errors_alone]))
    weights = {each.kind: each.log_weight for each in causes}
    return weights[Kind.LINE] - weights[Kind.UNEXPLAINED]


def test_a_line_beats_its_own_model_errors_only_when_its_pattern_is_there():
    assert odds_on_its_pattern(1.0) > 10 and odds_on_its_pattern(0.0) < 0


def test_an_error_that_is_a_share_of_the_step_cannot_stand_in_for_the_step():
    step = step_to(OPENED)
    whole = reals(step.linear)
    one_pmu = whole * np.repeat(np.abs(step.linear) == np.abs(step.linear).max(), 2)
    errors = np.outer(whole, whole) + np.outer(one_pmu, one_pmu)
    plainly, allowed = replace(step, noise=step.noise + errors).whitener(), step.with_gain_errors(errors).whitener()
    assert np.linalg.norm(plainly(whole)) < 1
    assert np.linalg.norm(allowed(whole)) > 0.5 * np.linalg.norm(step.whitener()(whole)) > 100
    # What is left of the one PMU's error, once the step's size is fitted, is still allowed for.
    assert np.linalg.lstsq(allowed(whole)[:, None], allowed(one_pmu))[1] < 1


@pytest.mark.parametrize(
    ("family_of", "places"),
    [
        (lambda at: on_branches(SENSITIVITY, at, PRIORS, SHIPPED), [line(4, 14), line(12, 13), line(16, 17)]),
        (lambda at: at_buses(SENSITIVITY, at, PRIORS, SHIPPED), [38, 3, 13]),
        (
            lambda pairs: next(pairs_opening(SENSITIVITY, pairs, np.full(len(pairs), 0.01), PRIORS, SHIPPED)),
            [[line(4, 14), line(16, 17)], [line(4, 14), line(21, 22)]],
        ),
    ],
    ids=["branches", "buses", "pairs"],
)
def test_places_score_the_same_together_as_one_by_one(family_of, places, monkeypatch):
    monkeypatch.setattr("detector.model.errors.SOURCES", 4 * len(GRID.branches))  # else they share the largest
    step = step_to(OPENED)
    together, *apart = (scored(step, family_of(np.array(some))) for some in [places, *([each] for each in places)])
    alone = {(each.kind, each.element, each.bus): each for some in apart for each in some}
    assert len(together) == len(alone) > len(places)
    for one in together:
        other = alone[one.kind, one.element, one.bus]
        assert one.log_weight == pytest.approx(other.log_weight)
        np.testing.assert_allclose(one.fitted.currents, other.fitted.currents, atol=1e-6)


def test_the_places_that_are_not_fitted_in_full_keep_their_weight():
    step = step_to(OPENED)
    quick = Screen(step).fit(on_branches(SENSITIVITY, np.array([line(16, 17), line(4, 14)]), PRIORS, SHIPPED))
    (causes,) = fit_in_full(step, [(quick, np.array([0]))])
    best = max(causes, key=lambda each: each.log_weight)
    assert (best.kind, best.element, best.fitted) == (Kind.LINE, None, None)


def test_the_screen_orders_places_as_a_dense_covariance_for_each_does():
    rng, step = np.random.default_rng(0), step_to(OPENED)
    units, white = step.response.unit(EVERY_BUS), step.roughly
    sizes, priors = np.exp(rng.normal(size=len(units))), rng.random(len(units)) * (EVERY_BUS % 5 > 0)
    target, weights = white(reals(step.linear)), {}
    for at in np.flatnonzero(priors).tolist():
        spreads = white(reals(np.outer([sizes[at], 1j * sizes[at]], SENSITIVITY.at_buses[at])))
        covariance = np.eye(len(target)) + spreads.T @ spreads
        squares, log_volume = target @ np.linalg.solve(covariance, target), np.linalg.slogdet(covariance)[1] / 2
        weights[at] = step.likelihood.of_squares(squares, log_volume) + np.log(priors[at])
    assert Screen(step).likest(units, sizes, priors, 20).tolist() == sorted(weights, key=weights.get, reverse=True)[:20]
    assert not len(Screen(step).likest(units, sizes, 0 * priors, 20))


def test_the_screen_finds_two_lines_that_opened_together():
    screen = Screen(step_to(OPENED.switched(line(21, 22), False)))
    meshed = np.flatnonzero(~NETWORK.topology.radial_tree.radial)
    lines = screen.fit(on_branches(SENSITIVITY, meshed, PRIORS, SHIPPED))
    assert screen.pairs(lines, np.arange(len(meshed)))[0].tolist() == [line(4, 14), line(21, 22)]


@pytest.mark.parametrize("count", [1, 4, 7])
def test_the_quick_median_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    np.testing.assert_allclose(median_rows(values), np.median(values, axis=1, keepdims=True))
