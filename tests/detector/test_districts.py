"""`place` on a grid that is too large to plan at once."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from detector.grid import Scope
from detector.grid.topology import impedance_graph
from detector.parameters.whole import SHIPPED
from detector.planning import districts as dividing
from detector.planning import limits, place
from detector.planning.districts import districts, shared_out
from detector.planning.likeness import Patterns, Sums
from harness.grids import lattice

GRID = lattice(18)
NUMBERS = GRID.buses.number.tolist()


def too_large(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", (len(GRID.buses) + len(GRID.branches)) * 100)
    monkeypatch.setattr(dividing, "NEAR_BUSES", 90)


def test_districts_are_small_and_compact_and_hold_each_bus_once(monkeypatch):
    too_large(monkeypatch)
    parts = list(districts(impedance_graph(GRID), np.arange(len(NUMBERS))))
    assert [len(each) for each in parts] == [81] * 4
    assert sorted(np.concatenate(parts)) == list(range(len(NUMBERS)))
    within = sum(np.isin(GRID.branches.ends, each).all(axis=1).sum() for each in parts)
    assert within > 0.85 * len(GRID.branches)


@pytest.mark.parametrize("seed", range(20))
def test_the_shares_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    expected = [np.cumsum(rng.exponential(size=size) ** 3) for size in (1, 3, 5, 6)]
    order = shared_out(expected, 5)

    def worth(shares):
        return sum(lines[share] for lines, share in zip(expected, shares, strict=True))

    every = [shares for shares in product(*(range(len(each)) for each in expected)) if sum(shares) == 5]
    assert tuple(map(order.count, range(4))) == max(every, key=worth)


def test_a_pmu_that_gains_nothing_alone_comes_with_its_partner():
    assert shared_out([np.array([0.0, 3, 4]), np.array([0.0, 0, 10])], 3) == [1, 1, 0]


@pytest.mark.parametrize("existing", [[], NUMBERS[::40]])
def test_districts_choose_nearly_as_well_as_the_whole_grid(monkeypatch, existing):
    everywhere, whole = Patterns(GRID, np.arange(len(NUMBERS)), 0.003, SHIPPED), place(GRID, existing, 16)
    too_large(monkeypatch)
    progress = []
    added = place(GRID, existing, 16, advance=progress.append)

    def named(additions):
        buses = [*existing, *(each.bus for each in additions)]
        return Sums(everywhere, np.flatnonzero(everywhere.meshed), [NUMBERS.index(bus) for bus in buses]).expected()

    assert len({each.bus for each in added} - {*existing}) == 16 == pytest.approx(sum(progress))
    assert named(added) - named([]) > 0.8 * (named(whole) - named([]))


def test_one_district_can_win_every_pmu_and_the_scope_and_exclusions_hold(monkeypatch):
    too_large(monkeypatch)
    first, second, *_ = parts = list(districts(impedance_graph(GRID), np.arange(len(NUMBERS))))
    area = 1 + np.isin(np.arange(len(NUMBERS)), parts[3])
    monkeypatch.setattr(limits, "MAX_CELLS", (len(GRID.buses) + len(GRID.branches)) * 81)
    excluded = GRID.buses.number[np.append(second[1:], parts[2])].tolist()
    added = place(replace(GRID, buses=replace(GRID.buses, area=area)), [], 30, excluded=excluded, scope=Scope((1,)))
    buses = {each.bus for each in added}
    assert len(buses) == 30 and buses <= {*GRID.buses.number[np.append(first, second[0])].tolist()}
