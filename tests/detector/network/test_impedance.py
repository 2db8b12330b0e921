"""The step test's network, its radial branches and its regions, against plain ways of finding them."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csgraph

from detector.grid import islands
from detector.grid.topology import RadialTree, Topology, impedance_graph
from detector.network import regions
from detector.network.impedance import LEAK_PU, MOST_CORRECTIONS, ImpedanceModel
from pdc_plugin import demo
from tests.detector.step.steps import channels_at

GRID = demo.new_england()
ENDS, EVERY_BUS = GRID.branches.ends, np.arange(len(GRID.buses))
line = GRID.find_branch


def assert_is_the_inverse(network, rtol=1e-7, atol=1e-10):
    shunts = network.machine_pu + network.load_pu + LEAK_PU
    dense = np.linalg.inv(network.grid.admittance_matrix().toarray() + np.diag(shunts))
    for found in (network.rows(EVERY_BUS), network.columns(EVERY_BUS), network.solve(np.eye(39, dtype=complex))):
        np.testing.assert_allclose(found, dense, rtol=rtol, atol=atol)
    for found in (network.thevenin_pu, network.entries(ENDS[:, :, None], ENDS[:, None, :])):
        np.testing.assert_allclose(found, dense[ENDS[:, :, None], ENDS[:, None, :]], rtol=rtol, atol=atol)
    np.testing.assert_allclose(network.own_impedance_pu, dense.diagonal(), rtol=rtol, atol=atol)


@pytest.mark.parametrize("dense_buses", [0, 400])
def test_the_impedances_agree_with_a_dense_inverse_through_any_switching(dense_buses, monkeypatch):
    monkeypatch.setattr("detector.network.impedance.DENSE_BUSES", dense_buses)
    network = ImpedanceModel(GRID)
    assert_is_the_inverse(network)
    for branch in [line(4, 14), line(16, 17), line(26, 29)] * MOST_CORRECTIONS:
        network = network.prepared().switched(branch, not network.in_service[branch])
        assert_is_the_inverse(network)
        assert len(network._right) <= 2 * MOST_CORRECTIONS
    # Bus 5 has no load, so it is left with no path to ground. Its impedance of a million costs digits everywhere.
    for branch in [*[line(4, 5), line(5, 6), line(5, 8)] * 2, line(2, 30)]:
        network = network.prepared().switched(branch, not network.in_service[branch])
        assert_is_the_inverse(network, rtol=1e-6, atol=1e-8)
        assert len(network._right) <= 2 * MOST_CORRECTIONS


def test_an_inverter_that_is_cut_off_drives_no_voltage_into_its_dead_bus():
    wind_at_30 = replace(GRID.generators, is_inverter=GRID.generators.bus == ENDS[line(2, 30)].max())
    network = ImpedanceModel(replace(GRID, generators=wind_at_30)).prepared().switched(line(2, 30), False)
    assert np.abs(network.voltage_pu).max() < 1.1


@pytest.mark.parametrize("seed", range(6))
def test_a_radial_part_is_what_the_loss_of_one_branch_cuts_off_from_the_largest_mesh(seed):
    live = np.random.default_rng(seed).random(len(ENDS)) > 0.04 * seed
    grid = GRID.with_service(live)
    island, tree = islands(grid), RadialTree(grid, islands(grid))
    mesh = islands(grid.with_service(live & ~tree.radial))
    without = [islands(grid.with_service(live & (np.arange(len(live)) != branch))) for branch in range(len(live))]
    assert tree.radial.tolist() == [each.max() > island.max() for each in without]
    for bus in EVERY_BUS:
        root = np.argmax(np.bincount(mesh)[mesh] * (island == island[bus]))
        cutting = [branch for branch, each in enumerate(without) if each[bus] != each[root]]
        assert np.flatnonzero(tree.leading_to(np.array([bus]))).tolist() == sorted(tree.path(bus)) == cutting
        assert not cutting or mesh[bus] in mesh[ENDS[tree.path(bus)[0]]]


@pytest.mark.parametrize("seed", range(4))
def test_two_meshed_branches_split_the_grid_just_when_their_loss_makes_another_island(seed):
    live = np.random.default_rng(seed).random(len(ENDS)) > 0.04 * seed
    topology = Topology(GRID.with_service(live))
    pairs = np.array(list(combinations(np.flatnonzero(live & ~topology.radial_tree.radial), 2)))
    left = (GRID.with_service(live & ~np.isin(np.arange(len(live)), pair)) for pair in pairs)
    expected = [islands(grid).max() > topology.island.max() for grid in left]
    assert topology.splitting(pairs).tolist() == expected and 0 < sum(expected) < len(pairs)


def test_a_region_is_the_sensors_nearest_to_its_first_in_a_search_of_the_whole_grid(monkeypatch):
    monkeypatch.setattr(regions, "REGION_SENSORS", 6)
    network = ImpedanceModel(GRID.with_service(np.arange(len(ENDS)) != line(16, 19)))
    groups, distance = (
        regions.Regions(network, channels_at(GRID, EVERY_BUS)),
        csgraph.dijkstra(impedance_graph(network.grid)),
    )
    for region in range(len(groups)):
        own = distance[np.argmax(groups.home == region)]
        nearest = np.argsort(own, kind="stable")[: min(6, np.isfinite(own).sum())]
        assert groups.sensors(region).tolist() == sorted(nearest)
    assert sorted(set(groups.sizes)) == [4, 6]
