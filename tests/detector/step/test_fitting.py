"""The scoring against its plain twins, and ways in which a line could win on something other than its pattern."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import median_rows, reals
from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity
from detector.parameters import ModelUncertainty, Screening
from detector.step import grid_hypotheses
from detector.step.covariance import model_errors
from detector.step.fault_location import locate
from detector.step.fitting import score_groups
from detector.step.likelihood import Whitener
from detector.step.observation import Observation
from pdc_plugin import demo
from tests.detector.step import twins

GRID = demo.new_england()
EVERY_BUS = np.arange(len(GRID.buses))
NOISE = 1e-9 * np.eye(2 * len(EVERY_BUS))


def sensitivity_of(grid, sensors=EVERY_BUS):
    network = ImpedanceModel(grid)
    return Sensitivity(network, sensors, network.rows(sensors).T, grid.buses.voltage_pu)


def odds_on_its_pattern(share):
    """The log odds of line 4-14 against its own model errors, for a step of that share of its pattern."""
    sensitivity = sensitivity_of(GRID)
    group = grid_hypotheses.opening(sensitivity, GRID.find_branch(4, 14), 1.0, 1.0, 0.0)
    change = np.log1p(share * group.hypotheses[0].mean @ sensitivity.transfer_impedance[group.ports])
    step = Observation(EVERY_BUS, change, NOISE, NOISE[:1], change.imag, None, 0.05, change, NOISE, 0.05)
    weights = {each.kind: each.log_weight for each in score_groups(sensitivity, step, [group], NOISE, 0 * NOISE)}
    return weights["line"] - weights["unexplained"]


def test_a_line_beats_its_own_model_errors_only_when_its_pattern_is_there():
    assert odds_on_its_pattern(1.0) > 10 and odds_on_its_pattern(0.0) < 0


def test_a_negative_load_is_left_out_of_the_network_and_counts_as_model_error():
    def surprise(load_pu):
        loads = np.where(EVERY_BUS == 3, load_pu, GRID.buses.load_pu)
        sensitivity = sensitivity_of(replace(GRID, buses=replace(GRID.buses, load_pu=loads)))
        assert sensitivity.network.load_pu[3] == 0
        response = sensitivity.response(np.array([15]), np.array([10.0]))
        drawn = reals(15.0 * response[3] * sensitivity.transfer_impedance[3])
        return np.linalg.norm(Whitener(NOISE + next(model_errors(sensitivity, response[None], 0.0, [()])))(drawn))

    assert surprise(-15.0) < 1.5 and surprise(0.0) > 3


@pytest.mark.parametrize("sources", [5, 60])
def test_model_errors_agree_with_their_twin(sources, monkeypatch):
    monkeypatch.setattr(ModelUncertainty, "sources", sources)
    sensitivity, switched = sensitivity_of(GRID).with_stiff_machine(38), [(8,), (), (3, 20)]
    responses = sensitivity.response(np.array([[3, 13], [7, 7], [1, 11]]), np.array([[2, -2], [1j, 1], [1, 3j]]))
    np.testing.assert_allclose(responses[1], sensitivity.network.columns(np.array([7]))[:, 0] * (1 + 1j))
    expected = [
        twins.model_error(sensitivity, *each, sources) for each in zip(responses, [0.05] * 3, switched, strict=True)
    ]
    np.testing.assert_allclose(
        list(model_errors(sensitivity, responses, 0.05, switched)), expected, rtol=1e-9, atol=1e-18
    )


def test_groups_score_the_same_together_as_one_by_one(monkeypatch):
    monkeypatch.setattr(Screening, "hopeless", np.inf)
    sensitivity, pair = sensitivity_of(GRID), (GRID.find_branch(4, 14), GRID.find_branch(16, 17))
    groups = [grid_hypotheses.opening(sensitivity, at, 0.1, 0.01, 0.01) for at in (pair[0], GRID.find_branch(12, 13))]
    groups += [
        grid_hypotheses.at_bus(sensitivity, 38),
        grid_hypotheses.opening_together(sensitivity, pair, 0.01, 0.001),
    ]
    change = np.log1p(groups[0].hypotheses[0].mean @ sensitivity.transfer_impedance[groups[0].ports])
    step = Observation(EVERY_BUS, change, NOISE, NOISE[:1], change.imag, None, 0.05, change, NOISE, 0.05)
    together = score_groups(sensitivity, step, groups, NOISE, 0 * NOISE)
    alone = [each for group in groups for each in score_groups(sensitivity, step, [group], NOISE, 0 * NOISE)]
    assert [(each.kind, each.branches) for each in together] == [(each.kind, each.branches) for each in alone]
    for one, other in zip(together, alone, strict=True):
        assert one.log_weight == pytest.approx(other.log_weight)
        np.testing.assert_allclose(one.currents, other.currents, atol=1e-7)


@pytest.mark.parametrize("bus", [26, 28, 29, 38])
def test_rounding_does_not_choose_among_fault_places_that_look_alike(bus):
    """The ten PMUs see everything beyond bus 26 through that bus alone."""
    sensors = np.array([GRID.bus_positions[number] for number in demo.PMU_BUSES])
    sensitivity, at = sensitivity_of(GRID, sensors), GRID.bus_positions[bus]
    sag = np.log1p(-0.3 * sensitivity.transfer_impedance[at] / sensitivity.network.own_impedance_pu[at])
    first, *others = (locate(sensitivity, sag * (1 + 1e-13 * turn)) for turn in range(12))
    for other in others:
        assert other.bus == first.bus
        np.testing.assert_allclose(other.post_fault_covariance, first.post_fault_covariance, rtol=1e-6, atol=1e-15)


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
    np.testing.assert_allclose(median_rows(values), np.median(values, axis=1, keepdims=True))
