"""What trips together, as the model says it and as it is inferred."""

import numpy as np
import pytest

from detector.alarms.describe import candidate
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.grid.topology import Topology
from harness.equipment import equipment_grid

GRID = equipment_grid()
line = GRID.find_branch
TAPPED = Element.of(line(4, 40), line(40, 14), line(40, 48))


def equipment(told, sensors=()):
    return Equipment(equipment_grid(told), np.array([GRID.bus_positions[bus] for bus in sensors], int), 0.5)


@pytest.mark.parametrize(
    ("ends", "told", "label", "branches"),
    [
        ((40, 48), True, "4-14 via 40 (ALDER-CEDAR)", 3),
        ((41, 27), True, "3-18-27 via 41 (TEE LINE)", 3),
        ((45, 11), True, "11-12-45 (AUTO 1)", 3),
        ((21, 46), True, "21-46 (MILL LINE)", 1),
        ((42, 43), False, "25-26 via 42/43", 3),
        ((44, 29), False, "26-29 via 44", 2),
        ((12, 45), False, "11-12-45", 3),
        ((4, 40), False, "4-40", 1),
    ],
)
def test_a_branch_is_named_as_all_that_surely_trips_with_it(ends, told, label, branches):
    named = candidate(equipment(told), Element.of(line(*ends)), 1.0)
    assert (named.label if told else named.label.split(" (")[0]) == label and len(named.branches) == branches


@pytest.mark.parametrize("told", [True, False])
def test_the_circuits_that_a_branch_may_be_in_share_its_probability(told):
    found = equipment(told)
    for branch in range(len(GRID.branches)):
        circuits = found.circuits(branch)
        assert all(branch in each.element for each in circuits)
        assert (1 if told else 0.7) - 1e-9 < sum(each.chance for each in circuits) < 1 + 1e-9


def test_a_small_bus_may_be_a_tap_unless_it_has_a_pmu_or_a_file_says_otherwise():
    def chances(*told):
        return dict(equipment(*told).circuits(line(4, 40)))

    assert 0.3 < chances(False)[TAPPED] <= 0.5 and chances(True) == {TAPPED: 1}
    assert TAPPED not in chances(False, [40])
    assert equipment(True).circuits(line(26, 28)) == [(Element.of(line(26, 28)), 1)]


def test_each_set_of_branches_cuts_off_what_it_would_alone():
    rng, topology = np.random.default_rng(1), Topology(GRID)
    sets = np.vstack([rng.integers(-1, len(GRID.branches), (40, 3)), TAPPED.branches])
    found = topology.cut_off(sets, 0)
    for branches, cut_off in zip(sets, found, strict=True):
        island = Topology(GRID.with_service(~np.isin(np.arange(len(GRID.branches)), branches))).island
        assert (cut_off == (island != np.bincount(island).argmax())).all()
    assert GRID.buses.number[found[-1]].tolist() == [40, 48]
