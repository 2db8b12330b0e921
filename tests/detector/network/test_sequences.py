"""The negative- and the zero-sequence network."""

from dataclasses import replace

import numpy as np
import pytest

from detector.network.impedance import ImpedanceModel
from detector.sparse import lu
from harness.sequence_data import zero_matrix
from tests.detector.watching import GRID, line


def impedances(network):
    return lu.solve(network.factors, np.eye(len(GRID.buses), dtype=complex))


def test_the_models_own_zero_sequence_data_is_taken_as_it_is():
    rng, count = np.random.default_rng(0), len(GRID.branches)
    series, near, far = -1j * rng.uniform(1, 30, (3, count)) * [[1], [0.01], [0.02]]
    branches = replace(GRID.branches, zero_series_pu=series, zero_from_shunt_pu=near, zero_to_shunt_pu=far)
    grid = replace(GRID, branches=branches, buses=replace(GRID.buses, zero_shunt_pu=-1j * rng.uniform(0, 5, 39)))
    network = ImpedanceModel(grid).zero
    np.testing.assert_allclose(impedances(network), np.linalg.inv(zero_matrix(grid)), rtol=1e-4, atol=1e-9)
    assert not (network.branch_doubt.any() or network.loads.doubt.any() or network.plants.stated_pu.any())


def test_with_no_data_a_plants_transformer_stops_the_zero_sequence_and_earths_the_grid():
    network, plant, grid_side = ImpedanceModel(GRID).zero, GRID.bus_positions[30], GRID.bus_positions[2]
    found = impedances(network)
    assert found[plant, grid_side] == 0
    assert abs(found[grid_side, grid_side]) < abs(GRID.branches.impedance_pu[line(2, 30)])
    assert network.branch_doubt.all()


def test_a_phase_shift_turns_the_negative_sequence_the_other_way():
    tap = GRID.branches.tap.copy()
    tap[line(2, 30)] *= np.exp(1j * np.pi / 6)
    model = ImpedanceModel(replace(GRID, branches=replace(GRID.branches, tap=tap)))
    near, far = GRID.branches.ends[line(2, 30)]
    positive, negative = model.solve(np.eye(39, dtype=complex)), impedances(model.negative)
    assert np.angle(positive[far, near] / positive[near, far]) == pytest.approx(-np.pi / 3)
    assert np.angle(negative[far, near] / negative[near, far]) == pytest.approx(np.pi / 3)


def test_they_follow_a_switching():
    model = ImpedanceModel(GRID)
    _ = model.negative, model.zero
    opened, anew = model.switched(line(4, 14), False), ImpedanceModel(GRID.with_service(np.arange(46) != line(4, 14)))
    for name in ("negative", "zero"):
        np.testing.assert_allclose(impedances(getattr(opened, name)), impedances(getattr(anew, name)))
