"""What switches as one, what it is called, and the transfers that stand for a bypass or a split."""

from dataclasses import replace

import numpy as np
import pytest

from detector.arrays import reals
from detector.grid import solve
from detector.grid.elements import Element
from detector.grid.model import JUMPER_PU
from detector.network.alterations import Alteration, log_gains
from detector.network.flips import Flips, pooled
from detector.network.linearisation import Linearisation
from detector.network.mixing import Mixing
from detector.network.state_estimate import StateEstimate
from detector.network.transfers import rearrangements
from detector.parameters import SHIPPED
from harness.equipment import equipment_grid
from tests.detector.step.steps import channels_at

GRID = equipment_grid()
line = GRID.find_branch
CHANNELS = channels_at(GRID, [GRID.bus_positions[bus] for bus in (2, 16, 26, 29)], [])
WEST, EAST, SPUR = line(4, 40), line(40, 14), line(40, 48)
TAPPED = Element.of(WEST, EAST, SPUR)


def test_a_known_circuit_opens_as_a_whole_or_at_a_terminal_and_a_spur_never_alone():
    flips = Flips(CHANNELS.equipment, GRID.branches.in_service, (), 0.25)
    assert flips.of(WEST) == {TAPPED: 1.0, Element.of(WEST): 0.25} and flips.of(SPUR) == {TAPPED: 1.0}


def test_an_outage_returns_as_a_whole_but_for_one_branch_or_by_one():
    in_service = ~np.isin(np.arange(len(GRID.branches)), TAPPED.branches)
    closings = Flips(CHANNELS.equipment, in_service, [TAPPED], 0.25).of(WEST)
    assert next(iter(closings)) == TAPPED
    assert closings.keys() == {TAPPED, Element.of(WEST, EAST), Element.of(WEST, SPUR), Element.of(WEST)}


@pytest.mark.parametrize(("part", "open_at"), [(0.5, ()), (0.89, (GRID.bus_positions[14],))])
def test_the_parts_of_a_circuit_are_one_candidate_which_says_where_it_is_open_only_if_that_is_sure(part, open_at):
    shares = {Element.of(EAST): part, TAPPED: 0.9 - part, Element.of(line(3, 4)): 0.1}
    first, second = pooled(CHANNELS.equipment, shares, 0.97)
    assert first == (Element.of(EAST), pytest.approx(0.9), open_at) and second.probability == 0.1


@pytest.mark.parametrize(("whole", "named"), [(0.3, 2), (0.02, 1)])
def test_an_inferred_chain_is_named_in_place_of_its_sections_only_if_it_is_likely(whole, named):
    one, other = line(26, 28), line(28, 29)
    shares = {Element.of(one): 0.7 - whole, Element.of(other): 0.3, Element.of(one, other): whole}
    assert len(pooled(CHANNELS.equipment, shares, 0.97)[0].element.branches) == named


def test_the_gains_are_the_ratios_of_two_gaussian_densities():
    rng = np.random.default_rng(0)
    residual, means, directions = rng.normal(size=6), rng.normal(size=(3, 6)), rng.normal(size=(3, 2, 6))
    expected = []
    for mean, rows in zip(means, directions, strict=True):
        covariance, left = np.eye(6) + rows.T @ rows, residual - mean
        expected.append(
            residual @ residual - left @ np.linalg.solve(covariance, left) - np.linalg.slogdet(covariance)[1]
        )
    np.testing.assert_allclose(log_gains(residual, means, directions), np.array(expected) / 2)


def test_mixing_solves_an_iteration_that_swings_ever_wider():
    mixing, x = Mixing(), np.zeros(2)
    for _ in range(5):
        x = mixing.next(x, np.array([-1.5, 0.9]) * x + [5.0, 0.1])
    np.testing.assert_allclose(x, [2.0, 1.0])


def test_the_transfer_of_a_bypass_moves_the_readings_as_the_power_flow_does():
    capacitor = line(44, 29)
    impedance_pu = np.where(np.arange(len(GRID.branches)) == capacitor, 1j * JUMPER_PU, GRID.branches.impedance_pu)
    bypassed = solve(replace(GRID, branches=replace(GRID.branches, impedance_pu=impedance_pu)))
    before, after = (each.buses.voltage_pu[CHANNELS.bus] for each in (GRID, bypassed))
    model = Linearisation(CHANNELS, np.arange(len(CHANNELS)), GRID.branches.in_service, SHIPPED)
    way, _ = rearrangements(StateEstimate(model, before, np.ones(8, bool)), Alteration((capacitor,), (1.0,)))
    real, found = reals(np.log(after / before)), way.readings[:, 0].copy()
    real[1::2] -= real[1]
    found[1::2] -= found[1]
    np.testing.assert_allclose(found, real, atol=0.15 * np.abs(real).max())
