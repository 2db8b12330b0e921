"""Ways in which a line could win on something other than its pattern."""

from dataclasses import replace

import numpy as np
import pytest

from detector.step import causes
from detector.step.evidence import Whitener
from detector.step.fitting import fit_places
from detector.step.lens import Lens
from detector.step.measure import Step, middle, reals
from detector.step.network import Network
from pdc_plugin import demo

GRID = demo.new_england()
EVERY_BUS = np.arange(len(GRID.buses))
NOISE = 1e-9 * np.eye(2 * len(EVERY_BUS))


def lens_of(grid):
    return Lens(Network(grid), EVERY_BUS, np.angle(grid.buses.voltage_pu))


def odds_on_its_pattern(share):
    """The log odds of line 4-14 against its own model errors, for a step of that share of its pattern."""
    lens = lens_of(GRID)
    place = causes.opening(lens, GRID.find_branch(4, 14), 1.0, 1.0, 0.0)
    change = np.log1p(share * place.causes[0].mean @ lens.rows[place.ports])
    step = Step(EVERY_BUS, change, NOISE, NOISE[:1], change.imag, None, 0.05, change, NOISE, 0.05)
    weights = {each.kind: each.log_weight for each in fit_places(lens, step, [place], NOISE, 0 * NOISE)}
    return weights["line"] - weights["unexplained"]


def test_a_line_beats_its_own_model_errors_only_when_its_pattern_is_there():
    assert odds_on_its_pattern(1.0) > 10 and odds_on_its_pattern(0.0) < 0


def test_a_negative_load_is_left_out_of_the_network_and_counts_as_model_error():
    def surprise(load_pu):
        loads = np.where(EVERY_BUS == 3, load_pu, GRID.buses.load_pu)
        lens = lens_of(replace(GRID, buses=replace(GRID.buses, load_pu=loads)))
        assert lens.network.load_pu[3] == 0
        response = lens.response(np.array([15]), np.array([10.0]))
        drawn = reals(15.0 * response[3] * lens.rows[3])
        return np.linalg.norm(Whitener(NOISE + lens.model_error(response, 0.0))(drawn))

    assert surprise(-15.0) < 1.5 and surprise(0.0) > 3


def test_whitening_agrees_with_a_dense_inverse():
    rng = np.random.default_rng(0)
    spread, vectors = rng.normal(size=(20, 8)), rng.normal(size=(2, 3, 8))
    covariance, turn = spread.T @ spread, reals(np.full(4, 1j))
    white, whole = Whitener(covariance, rotation=0.5), covariance + 0.5 * np.outer(turn, turn)
    np.testing.assert_allclose((white(vectors) ** 2).sum(-1), (vectors @ np.linalg.inv(whole) * vectors).sum(-1))
    assert white.log_scale == pytest.approx(np.linalg.slogdet(whole)[1] / 2)
    with pytest.raises(np.linalg.LinAlgError):
        Whitener(np.where(np.eye(8), covariance, np.nan))


@pytest.mark.parametrize("count", [1, 4, 7])
def test_the_quick_median_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    np.testing.assert_allclose(middle(values), np.median(values, axis=1, keepdims=True))
