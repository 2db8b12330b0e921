"""The currents that stand for a switching, against solving the switched network."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import reals
from detector.measurements.channels import CURRENT_SCALE_PU
from detector.model.closings import closings
from detector.model.context import Hypotheses
from detector.model.hypothesis import Kind
from detector.model.openings import on_branches, pairs_opening
from detector.model.priors import place_priors
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from tests.detector.step.steps import channels_at, sensitivity_of
from tests.detector.watching import GRID, line, meters

NETWORK, EVERY_BUS = ImpedanceModel(GRID), np.arange(len(GRID.buses))
METERS = meters((4, 14), (17, 16), (11, 12))
CHANNELS, SENSITIVITY = channels_at(GRID, EVERY_BUS, METERS), sensitivity_of(NETWORK, EVERY_BUS, METERS)
HYPOTHESES = Hypotheses(1e-8, EVERY_BUS)
PRIORS = place_priors(SENSITIVITY, HYPOTHESES, 0.0, None, SHIPPED)


def change(before, after):
    """ΔV/V and ΔI at the channels."""
    branch, end = CHANNELS.branch[CHANNELS.is_current], CHANNELS.end[CHANNELS.is_current]
    was, now = (each.end_currents(each.voltage_pu)[branch, end] * each.in_service[branch] for each in (before, after))
    return np.concatenate([after.voltage_pu / before.voltage_pu - 1, CURRENT_SCALE_PU * (now - was)])


def first_pattern(sensitivity, family):
    return sensitivity.pattern(family.ports, family.currents[:, 0, 0])[0]


@pytest.mark.parametrize("ends", [(4, 14), (16, 17), (12, 11), (5, 6)], ids=str)
def test_an_openings_pattern_is_what_the_network_without_the_branch_gives_at_voltages_and_meters(ends):
    family = on_branches(SENSITIVITY, np.array([line(*ends)]), PRIORS, SHIPPED)
    expected = change(NETWORK, NETWORK.switched(line(*ends), False))
    np.testing.assert_allclose(first_pattern(SENSITIVITY, family), expected, atol=1e-7)


@pytest.mark.parametrize("second", [(4, 5), (16, 17)], ids=["at one bus", "apart"])
def test_a_pairs_pattern_is_what_the_network_without_both_gives(second):
    pair = line(4, 14), line(*second)
    family, _ = pairs_opening(SENSITIVITY, np.array([pair]), np.ones(1), PRIORS, SHIPPED)
    expected = change(NETWORK, NETWORK.switched(pair[0], False).switched(pair[1], False))
    np.testing.assert_allclose(first_pattern(SENSITIVITY, family), expected, atol=1e-7)


@pytest.mark.parametrize("ends", [(4, 14), (5, 6)], ids=["metered", "unmetered"])
def test_a_closings_pattern_is_what_the_network_with_the_branch_gives(ends):
    opened = NETWORK.switched(line(*ends), False)
    sensitivity = sensitivity_of(opened, EVERY_BUS, METERS)
    priors = place_priors(sensitivity, HYPOTHESES, 0.0, None, SHIPPED)
    (family,) = closings(sensitivity, priors, HYPOTHESES, 0.0, SHIPPED)
    np.testing.assert_allclose(first_pattern(sensitivity, family), change(opened, NETWORK), atol=1e-6)


def test_a_meter_that_still_shows_a_current_rules_out_that_its_own_end_opened():
    at, live = np.array([line(4, 14)]), PRIORS.live.copy()
    live[at, 0] = True
    families = (on_branches(SENSITIVITY, at, priors, SHIPPED) for priors in (PRIORS, replace(PRIORS, live=live)))
    chances = np.array([each.priors[0, each.columns[Kind.LINE]].sum() for each in families]) / PRIORS.opening[at]
    assert chances - SHIPPED.rates.rare == pytest.approx([1, SHIPPED.rates.one_end])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_taps_hypothesis_holds_the_exact_step_of_a_transformer_in_a_loop(sign):
    at = line(12, 11)
    moved = replace(GRID.branches, tap=GRID.branches.tap * (1 + sign * SHIPPED.sizes.tap))
    removed = GRID.branches.admittance_pu[at] - moved.admittance_pu[at]
    before = removed @ SENSITIVITY.volts[GRID.branches.ends[at]]
    exact = np.linalg.solve(np.eye(2) - removed @ NETWORK.thevenin_pu[at], before)
    family = on_branches(SENSITIVITY, np.array([at]), PRIORS, SHIPPED)
    (tap,) = (each for each in family.hypotheses if each.kind is Kind.TAP)
    spreads = reals(np.concatenate(tap.spread)).T
    sigmas = np.linalg.lstsq(spreads, reals(exact))[0]
    assert np.abs(sigmas).max() < 2 and np.linalg.norm(spreads @ sigmas - reals(exact)) < 1e-4 * np.abs(exact[0])
