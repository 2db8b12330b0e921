"""The scoring against its plain twins, and ways in which a line could win on something other than its pattern."""

from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor
from detector.arrays import median_rows, reals
from detector.measurements.channels import CURRENT_SCALE_PU
from detector.network.impedance import ImpedanceModel
from detector.parameters import ModelUncertainty, Priors
from detector.step import grid_hypotheses
from detector.step.covariance import model_errors
from detector.step.fault_location import locate
from detector.step.fault_observation import FaultObservation
from detector.step.fitting import Step, score_in_full
from detector.step.hypothesis import Kind
from detector.step.likelihood import Whitener, log_evidence
from detector.step.screening import Screen
from pdc_plugin import demo
from tests.detector.step import twins
from tests.detector.step.steps import channels_at, sensitivity_of

GRID = demo.new_england()
NETWORK, EVERY_BUS, line = ImpedanceModel(GRID), np.arange(len(GRID.buses)), GRID.find_branch
NOISE = 1e-9 * np.eye(2 * len(EVERY_BUS))
METERS = [CurrentSensor("a", 4, 14), CurrentSensor("b", 17, 16), CurrentSensor("c", 11, 12)]
ON_BRANCH, AT_BUS = np.ones(len(GRID.branches)), np.ones(len(GRID.buses))
PRIORS = grid_hypotheses.PlacePriors(
    opening=ON_BRANCH,
    evidence=ON_BRANCH,
    unmodelled=0 * ON_BRANCH,
    returning=0.1 * ON_BRANCH,
    fault_on_branch=0.01 * ON_BRANCH,
    fault_on_bus=0.01 * AT_BUS,
    shaken=0.01 * AT_BUS,
    bus_factor=AT_BUS,
    unmodelled_pair=0.1,
)


def step_of(sensitivity, share):
    """That share of what the opening of 4-14 does."""
    after = NETWORK.switched(line(4, 14), False).voltage_pu
    return Step(sensitivity, np.log1p(share * (after / NETWORK.voltage_pu - 1)), NOISE, 0 * NOISE, 0.05)


def scored(step, family):
    return score_in_full(step, Screen(step).fit(family), np.arange(len(family)))


def odds_on_its_pattern(share):
    """The log odds of line 4-14 against its own model errors, for a step of that share of its pattern."""
    sensitivity = sensitivity_of(NETWORK, EVERY_BUS)
    family = grid_hypotheses.on_branches(sensitivity, np.array([line(4, 14)]), PRIORS)
    opening = next(each for each in family.hypotheses if each.kind == "line")
    errors_alone = replace(opening, kind=Kind.UNEXPLAINED, mean=0 * opening.mean, spread=())
    family = replace(family, hypotheses=[*family.hypotheses, errors_alone])
    weights = {each.kind: each.log_weight for each in scored(step_of(sensitivity, share), family)}
    return weights["line"] - weights["unexplained"]


def test_a_line_beats_its_own_model_errors_only_when_its_pattern_is_there():
    assert odds_on_its_pattern(1.0) > 10 and odds_on_its_pattern(0.0) < 0


def test_a_negative_load_is_left_out_of_the_network_and_counts_as_model_error():
    def surprise(load_pu):
        loads = np.where(EVERY_BUS == 3, load_pu, GRID.buses.load_pu)
        sensitivity = sensitivity_of(ImpedanceModel(replace(GRID, buses=replace(GRID.buses, load_pu=loads))), EVERY_BUS)
        assert sensitivity.network.load_pu[3] == 0
        response = sensitivity.response(np.array([15]), np.array([10.0]))
        drawn = reals(15.0 * response[3] * sensitivity.transfer_impedance[3])
        seen = sensitivity.pattern(np.array([[15]]), np.array([[10.0]]))
        errors = next(model_errors(sensitivity, response[None], seen, 0.0, np.zeros((1, 0), np.int64)))
        return np.linalg.norm(Whitener(NOISE + errors, sensitivity.channels.rotation)(drawn))

    assert surprise(-15.0) < 1.5 and surprise(0.0) > 3


@pytest.mark.parametrize("currents", [[], METERS], ids=["voltages", "and currents"])
@pytest.mark.parametrize("sources", [5, 60])
def test_model_errors_agree_with_their_twin(sources, currents, monkeypatch):
    monkeypatch.setattr(ModelUncertainty, "sources", sources)
    loads = np.where(EVERY_BUS == 3, -2.0, GRID.buses.load_pu)
    network = ImpedanceModel(replace(GRID, buses=replace(GRID.buses, load_pu=loads)))
    sensitivity, switched = (
        sensitivity_of(network, EVERY_BUS, currents).with_stiff_machine(38),
        [[8, 8], [0, 5], [3, 20]],
    )
    ports, injected = np.array([[3, 13], [7, 7], [1, 11]]), np.array([[2, -2], [1j, 1], [1, 3j]])
    responses, seen = sensitivity.response(ports, injected), sensitivity.pattern(ports, injected)
    np.testing.assert_allclose(responses[1], sensitivity.network.columns(np.array([7]))[:, 0] * (1 + 1j))
    expected = [
        twins.model_error(sensitivity, *each, 0.05, sources) for each in zip(responses, seen, switched, strict=True)
    ]
    found = list(model_errors(sensitivity, responses, seen, 0.05, np.array(switched)))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize("ends", [(4, 14), (16, 17), (12, 11), (5, 6)])
def test_an_openings_pattern_is_what_the_network_without_the_branch_gives_at_voltages_and_meters(ends):
    sensitivity, opened = sensitivity_of(NETWORK, EVERY_BUS, METERS), NETWORK.switched(line(*ends), False)
    family = grid_hypotheses.on_branches(sensitivity, np.array([line(*ends)]), PRIORS)
    (pattern,) = sensitivity.pattern(family.ports, family.currents[:, 0, 0])
    np.testing.assert_allclose(pattern[:39], opened.voltage_pu / NETWORK.voltage_pu - 1, atol=1e-8)
    for meter, change, standing in zip(METERS, pattern[39:], sensitivity.channels.standing[39:], strict=True):
        branch = line(meter.bus, meter.to_bus)
        buses = GRID.branches.ends[branch]
        row = GRID.branches.admittance_pu[branch, buses.tolist().index(GRID.bus_positions[meter.bus])]
        before, after = row @ NETWORK.voltage_pu[buses], row @ opened.voltage_pu[buses] * opened.in_service[branch]
        assert change / standing == pytest.approx(after / before - 1, abs=1e-6)


@pytest.mark.parametrize(
    ("family_of", "places"),
    [
        (grid_hypotheses.on_branches, [line(4, 14), line(12, 13), line(16, 17)]),
        (grid_hypotheses.at_buses, [38, 3, 13]),
        (
            lambda sensitivity, pairs, priors: grid_hypotheses.pairs_opening(sensitivity, pairs, 0.01, priors),
            [[line(4, 14), line(16, 17)], [line(4, 14), line(21, 22)]],
        ),
    ],
    ids=["branches", "buses", "pairs"],
)
def test_places_score_the_same_together_as_one_by_one(family_of, places):
    sensitivity = sensitivity_of(NETWORK, EVERY_BUS)
    together, *apart = (
        scored(step_of(sensitivity, 1.0), family_of(sensitivity, np.array(some), PRIORS))
        for some in [places, *([place] for place in places)]
    )
    alone = {(each.kind, each.branches, each.bus): each for some in apart for each in some}
    assert len(together) == len(alone) > len(places)
    for one in together:
        other = alone[one.kind, one.branches, one.bus]
        assert one.log_weight == pytest.approx(other.log_weight)
        np.testing.assert_allclose(one.currents, other.currents, atol=1e-7)


@pytest.mark.parametrize("bus", [26, 28, 29, 38])
def test_rounding_does_not_choose_among_fault_places_that_look_alike(bus):
    """The ten PMUs see everything beyond bus 26 through that bus alone."""
    sensors = np.array([GRID.bus_positions[number] for number in demo.PMU_BUSES])
    sensitivity, at = sensitivity_of(NETWORK, sensors), GRID.bus_positions[bus]
    sag = np.log1p(-0.3 * sensitivity.transfer_impedance[at] / sensitivity.network.own_impedance_pu[at])
    noise = NOISE[:20, :20]
    first, *others = (
        locate(sensitivity, FaultObservation(sag * (1 + 1e-13 * turn), 0 * noise, 0.035, 0.07), noise, [])
        for turn in range(12)
    )
    for other in others:
        assert other.bus == first.bus
        np.testing.assert_allclose(other.opens, first.opens, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(other.post_fault_covariance, first.post_fault_covariance, rtol=1e-6, atol=1e-15)


def test_whitening_agrees_with_a_dense_inverse():
    rng = np.random.default_rng(0)
    spread, vectors = rng.normal(size=(20, 8)), rng.normal(size=(2, 3, 8))
    covariance, turn = spread.T @ spread, reals(np.full(4, 1j))
    white, whole = Whitener(covariance, turn, 0.5), covariance + 0.5 * np.outer(turn, turn)
    np.testing.assert_allclose((white(vectors) ** 2).sum(-1), (vectors @ np.linalg.inv(whole) * vectors).sum(-1))
    assert white.log_scale == pytest.approx(np.linalg.slogdet(whole)[1] / 2)
    np.testing.assert_allclose(white.solve(vectors[0]), vectors[0] @ np.linalg.inv(whole))
    with pytest.raises(np.linalg.LinAlgError):
        Whitener(np.where(np.eye(8), covariance, np.nan), turn)


@pytest.mark.parametrize("freedom", [ModelUncertainty.tail_freedom, 1e10], ids=["heavy tails", "Gaussian"])
@pytest.mark.parametrize("spreads", [0, 1, 4])
def test_the_evidence_is_that_of_a_dense_covariance_with_the_spreads_added(spreads, freedom, monkeypatch):
    monkeypatch.setattr(ModelUncertainty, "tail_freedom", freedom)
    vectors = np.random.default_rng(spreads).normal(size=(6, 1 + spreads, 10)) * np.logspace(-1, 1, 6)[:, None, None]
    found = log_evidence(vectors @ vectors.swapaxes(1, 2), 10)
    for each, evidence, factors in zip(vectors, *found, strict=True):
        residual, spread = each[0], each[1:]
        covariance = np.eye(10) + spread.T @ spread
        solved = np.linalg.solve(covariance, residual)
        squares = residual @ solved
        misfit = squares if freedom > 1e9 else (freedom + 9) * np.log(1 + squares / freedom)  # one of ten is free
        assert evidence == pytest.approx(-(misfit + np.linalg.slogdet(covariance)[1]) / 2, rel=1e-6)
        np.testing.assert_allclose(factors, spread @ solved, atol=1e-9)


@pytest.mark.parametrize("count", [1, 4, 7])
def test_the_quick_median_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    np.testing.assert_allclose(median_rows(values), np.median(values, axis=1, keepdims=True))


@pytest.mark.parametrize("ends", [(4, 14), (5, 6)], ids=["metered", "unmetered"])
def test_the_sensitivity_with_a_branch_open_is_that_of_the_switched_network(ends):
    closed = sensitivity_of(NETWORK, EVERY_BUS, METERS)
    opened, switched = closed.with_open(line(*ends)), NETWORK.switched(line(*ends), False)
    volts = switched.columns(EVERY_BUS)
    amps = np.array([switched.end_currents(each) * switched.in_service[:, None] for each in volts.T])
    channels = channels_at(GRID, EVERY_BUS, METERS)
    metered = amps[:, channels.branch[-3:], channels.end[-3:]] * CURRENT_SCALE_PU
    np.testing.assert_allclose(opened.at_buses, np.hstack([volts.T / closed.volts, metered]), atol=1e-9)


def test_a_meter_that_still_shows_a_current_rules_out_that_its_own_end_opened():
    sensitivity, at = sensitivity_of(NETWORK, EVERY_BUS, METERS), np.array([line(4, 14)])
    chances = [
        sum(
            each.prior
            for each in grid_hypotheses.on_branches(sensitivity, at, priors).hypotheses
            if each.kind == "line"
        )
        for priors in (PRIORS, replace(PRIORS, live_ends=((at[0], 0),)))
    ]
    assert np.concatenate(chances) - Priors.one_pole == pytest.approx([1, Priors.one_end])


@pytest.mark.parametrize("step", [-0.0125, 0.0125])
def test_a_taps_hypothesis_holds_the_exact_step_of_a_transformer_in_a_loop(step):
    sensitivity, at = sensitivity_of(NETWORK, EVERY_BUS), line(12, 11)
    moved = replace(GRID.branches, tap=GRID.branches.tap * (1 + step))
    removed = GRID.branches.admittance_pu[at] - moved.admittance_pu[at]
    before = removed @ sensitivity.volts[GRID.branches.ends[at]]
    exact = np.linalg.solve(np.eye(2) - removed @ NETWORK.thevenin_pu[at], before)
    family = grid_hypotheses.on_branches(sensitivity, np.array([at]), PRIORS)
    (tap,) = (each for each in family.hypotheses if each.kind is Kind.TAP)
    spreads = reals(np.concatenate(tap.spread)).T
    sigmas = np.linalg.lstsq(spreads, reals(exact))[0]
    assert np.abs(sigmas).max() < 2 and np.linalg.norm(spreads @ sigmas - reals(exact)) < 1e-4 * np.abs(exact[0])
