"""The step of each piece of equipment, against solving the network that it leaves."""

from dataclasses import replace

import numpy as np
import pytest

from detector.grid.elements import Element
from detector.grid.model import JUMPER_PU
from detector.measurements.channels import CURRENT_SCALE_PU
from detector.model.context import Hypotheses
from detector.model.equipment import equipment_opening
from detector.model.hypothesis import Kind
from detector.model.priors import place_priors
from detector.model.rearrangements import bus_splits, bypasses
from detector.model.restorations import restorations
from detector.network.impedance import ImpedanceModel
from detector.parameters import SHIPPED
from harness.equipment import equipment_grid
from tests.detector.step.steps import sensitivity_of
from tests.detector.watching import meters

GRID = equipment_grid()
line, position = GRID.find_branch, GRID.bus_positions
NETWORK = ImpedanceModel(GRID)
SOURCES = NETWORK.admittance_matrix() @ NETWORK.voltage_pu
PMUS = np.array([position[bus] for bus in (2, 3, 4, 7, 14, 19, 21, 26, 29)])
METERS = meters((4, 40), (3, 4), (15, 16), (29, 44))
TAPPED = Element.of(line(4, 40), line(40, 14), line(40, 48))


def seen(network):
    sensitivity = sensitivity_of(network, PMUS, METERS)
    hypotheses = Hypotheses(1e-8, PMUS)
    return sensitivity, place_priors(sensitivity, hypotheses, 0.0, None, SHIPPED), hypotheses


def readings(branches):
    """ln V's base and the currents, with these branches in the grid. A bus beyond the model's has no load."""
    size = max(branches.ends.max() + 1, len(SOURCES))
    matrix = np.diag(np.resize(NETWORK.machine_pu + NETWORK.load_pu + GRID.buses.shunt_pu + 1e-6, size))
    matrix[len(SOURCES) :] = 0
    for ends, block in zip(
        branches.ends[branches.in_service], branches.admittance_pu[branches.in_service], strict=True
    ):
        matrix[np.ix_(ends, ends)] += block
    volts = np.linalg.solve(matrix, np.pad(SOURCES, (0, size - len(SOURCES))))
    currents = branches.end_currents(volts) * branches.in_service[:, None] * CURRENT_SCALE_PU
    at = [
        (branch := line(each.bus, each.to_bus), int(GRID.branches.to_bus[branch] == position[each.bus]))
        for each in METERS
    ]
    return volts[PMUS], np.array([currents[each] for each in at])


def step_between(before, after):
    (volts, currents), (new_volts, new_currents) = readings(before), readings(after)
    return np.concatenate([new_volts / volts - 1, new_currents - currents])


def without(*branches):
    return replace(GRID.branches, in_service=~np.isin(np.arange(len(GRID.branches)), branches))


def predicted(sensitivity, family, place, column):
    return sensitivity.pattern(family.ports[place], family.currents[place, column, 0])


@pytest.mark.parametrize("ends", [(4, 40), (3, 41), (42, 43), (26, 44), (11, 12), (21, 46), (17, 47)])
def test_a_circuit_opens_with_what_it_cuts_off(ends):
    sensitivity, priors, hypotheses = seen(NETWORK)
    element = sensitivity.equipment.holding(line(*ends))
    family = equipment_opening(sensitivity, {TAPPED: 1.0, element: 1.0}, priors, hypotheses, SHIPPED)
    expected = step_between(GRID.branches, without(*element.branches))
    assert predicted(sensitivity, family, -1, 0) == pytest.approx(expected, abs=1e-5)


def test_a_cleared_bus_empties_its_own_meter_and_its_far_ends_may_be_open():
    sensitivity, priors, hypotheses = seen(NETWORK)
    element = sensitivity.equipment.bus(position[15], NETWORK.in_service)
    family = equipment_opening(sensitivity, {element: 1.0}, priors, hypotheses, SHIPPED)
    all_open = sensitivity.pattern(family.ports[0], family.currents[0, 0, :2].sum(axis=0))
    assert all_open == pytest.approx(step_between(GRID.branches, without(*element.branches)), abs=1e-5)


def test_a_bus_whose_pmu_still_reads_is_cleared_only_if_that_is_on_a_lines_side():
    sensitivity, priors, hypotheses = seen(NETWORK)
    buses = {sensitivity.equipment.bus(position[bus], NETWORK.in_service): 1.0 for bus in (15, 7)}
    assert equipment_opening(sensitivity, buses, priors, hypotheses, SHIPPED).priors[:, :2].sum(axis=1) == (
        pytest.approx([1, SHIPPED.instruments.line_side_share / 2])
    )


def test_a_bypass_leaves_the_lines_current_in_its_meter():
    sensitivity, priors, _ = seen(NETWORK)
    impedance_pu = GRID.branches.impedance_pu.copy()
    impedance_pu[line(44, 29)] = 1j * JUMPER_PU
    expected = step_between(GRID.branches, replace(GRID.branches, impedance_pu=impedance_pu))
    assert predicted(sensitivity, bypasses(sensitivity, priors, SHIPPED), 0, 0) == pytest.approx(expected, abs=1e-5)


def test_one_of_the_ways_to_split_a_bus_is_the_true_one():
    sensitivity, priors, _ = seen(NETWORK)
    moved, ends = [line(6, 5), line(6, 7)], GRID.branches.ends.copy()
    ends[moved] = np.where(ends[moved] == position[6], len(SOURCES), ends[moved])
    expected = step_between(GRID.branches, replace(GRID.branches, from_bus=ends[:, 0], to_bus=ends[:, 1]))
    family = bus_splits(sensitivity, np.array([position[16], position[6]]), priors, SHIPPED)
    splits = [column for column in family.columns[Kind.BUS_SPLIT] if family.priors[1, column]]
    assert min(np.abs(predicted(sensitivity, family, 1, each) - expected).max() for each in splits) < 1e-5


def test_a_dead_circuit_comes_back_from_either_terminal_or_both_or_was_still_live_from_one():
    network = NETWORK
    for branch in TAPPED.branches:
        network = network.switched(branch, False)
    sensitivity, priors, _ = seen(network)
    sensitivity.equipment.grid = GRID  # the case has it in service
    (family,) = restorations(sensitivity, ~network.is_supplied, ~network.in_service, priors, SHIPPED)
    assert [len(family.element(place).branches) for place in range(len(family))] == [2, 2, 3]
    for place in range(len(family)):
        rest = set(TAPPED.branches) - set(family.element(place).branches)
        expected = step_between(without(*TAPPED.branches), without(*rest))
        assert np.linalg.norm(predicted(sensitivity, family, place, 0) - expected) < 0.03 * np.linalg.norm(expected)
        assert np.linalg.norm(predicted(sensitivity, family, place, 1) + expected) < 0.03 * np.linalg.norm(expected)
    assert (family.priors[:, family.columns[Kind.REOPENING][0]] > 0).tolist() == [True, True, False]
