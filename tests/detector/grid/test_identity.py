import json
from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor, Detector, VoltageSensor
from detector.grid import solve
from detector.grid.files import parse_grid
from detector.grid.identity import Identities, Identity
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from harness.grids import lattice, renumbered
from harness.samples import raw_case
from pdc_plugin.demo import new_england

THREE_WINDINGS = ["30,40,50,'T3',1,1,1,0,0,2,'T',1", "0,0.3,100,0,0.5,100,0,0.4,100,1,0", "1,0", "1,0", "1,0"]


def found_again(old, new):
    identities, later = Identities(old), Identities(new)
    saved = (json.dumps(identities.of(branch).to_json()) for branch in range(len(old.branches)))
    return [later.find(Identity.from_json(json.loads(each))) for each in saved]


def with_names(grid):
    return replace(grid, buses=replace(grid.buses, name=tuple(f"SUB {at}" for at in range(len(grid.buses)))))


def with_other_impedances(grid):
    factors = np.random.default_rng(0).uniform(1.01, 1.1, len(grid.branches))
    return replace(grid, branches=replace(grid.branches, impedance_pu=grid.branches.impedance_pu * factors))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("grid", [new_england(), lattice(8)], ids=["39 buses", "lattice"])
def test_each_branch_is_found_when_numbers_or_impedances_change_and_by_name_when_both_do(grid, seed):
    every, shuffled = list(range(len(grid.branches))), renumbered(grid, np.random.default_rng(seed))
    assert found_again(grid, shuffled) == found_again(grid, with_other_impedances(grid)) == every
    assert found_again(with_names(grid), with_names(with_other_impedances(shuffled))) == every


def test_with_nothing_to_go_by_no_branch_is_taken_for_another():
    grid = lattice(8)
    found = found_again(grid, with_other_impedances(renumbered(grid, np.random.default_rng(0))))
    assert set(found) == {None}


def with_star_number(grid, number):
    ((old, buses),) = grid.stars.items()
    numbers = np.where(grid.buses.number == old, number, grid.buses.number)
    return replace(grid, buses=replace(grid.buses, number=numbers), stars={number: buses})


@pytest.mark.parametrize("leaving_out", [(), ("identities",)], ids=["as now saved", "as first released"])
def test_a_windings_alarm_is_found_under_another_star_number(leaving_out):
    grid = solve(parse_grid(raw_case(transformer=THREE_WINDINGS).encode()))
    sensors, winding = [VoltageSensor("a", 10)], grid.find_branch(40, 30)
    detector, later = Detector(grid, sensors), Detector(with_star_number(grid, 9000), sensors)
    detector.set_branch_status(winding, False)
    detector.process(np.arange(30) / 30 + 1, np.ones((30, 1)))
    later.restore({key: value for key, value in detector.snapshot().items() if key not in leaving_out})
    assert len(later.status().alarms) == 1 and later.status().alarms == detector.status().alarms
    assert later.snapshot()["switched"] == [{"branch": [40, 9000, "T3"], "closed": False}]


def test_a_current_into_three_windings_is_that_of_its_own_winding():
    grid = solve(parse_grid(raw_case(transformer=THREE_WINDINGS).encode()))
    channels = Channels(grid, [VoltageSensor("v", 40)], [CurrentSensor("i", 40, 30)])
    volts, at = grid.buses.voltage_pu, grid.bus_positions[40]
    current = channels.weights[1] @ volts[channels.buses[1]] / CURRENT_SCALE_PU
    drawn = (grid.buses.load_pu[at] / volts[at]).conjugate() + grid.buses.shunt_pu[at] * volts[at]
    assert abs(drawn) > 0.01 and current == pytest.approx(-drawn, abs=1e-6)
