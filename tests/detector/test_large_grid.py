"""With many buses and PMUs there are several regions, sparse solves and a reduced search."""

import numpy as np
import pytest

from detector import Detector
from detector.parameters import Partition
from harness.grids import lattice
from pdc_plugin.simulator import LoadStep, Simulator, Trip
from pdc_plugin.study.trials import USUAL_ERRORS, meshed_lines
from tests.detector.watching import alarms, claims, disturbances, named, simulated


def test_trips_are_named_and_loads_are_not_on_576_buses_with_144_pmus(monkeypatch):
    monkeypatch.setattr(Partition, "near_buses", 500)  # so that a grid of this size has its search cut down
    grid = lattice(24)
    rng, lines = np.random.default_rng(0), np.array(meshed_lines(grid))
    flows = np.abs(
        (grid.branches.admittance_pu[lines, 0] * grid.buses.voltage_pu[grid.branches.ends[lines]]).sum(axis=1)
    )
    tripped = rng.choice(lines[flows > np.median(flows)], 6, replace=False).tolist()
    events = [Trip(4 + 8 * at, branch) for at, branch in enumerate(tripped)]
    loaded = grid.buses.number[grid.buses.load_pu != 0]
    events += [LoadStep(8 + 8 * at, int(bus), 0.5) for at, bus in enumerate(rng.choice(loaded, 6))]
    buses = rng.choice(grid.buses.number, 144, replace=False).tolist()
    assert len(grid.buses) > Partition.near_buses and len(buses) > Partition.whole_sensors
    detector, frames = simulated(events, 50, buses, grid)
    found = detector.process(frames.time_s, frames.volts)
    labels = {grid.branch_name(branch).label for branch in tripped}
    assert len(labels.intersection(named(found))) >= 5
    assert all(round(each.event_time.timestamp()) % 8 == 4 for each in alarms(found))


@pytest.mark.parametrize("fault_s", [0.0, 0.07], ids=["switched", "after a fault"])
def test_a_trip_outside_the_pmus_area_names_no_wrong_line_with_confidence(fault_s):
    """The PMUs are in one corner, of 7 by 7 buses. The heaviest lines of each ring around it trip."""
    grid = lattice(20)
    ring = np.maximum(*np.divmod(grid.buses.number - 1, 20))
    buses = np.random.default_rng(0).choice(grid.buses.number[ring < 7], 14, replace=False).tolist()
    lines, ends = np.array(meshed_lines(grid)), grid.branches.ends
    flows = np.abs((grid.branches.admittance_pu[:, 0] * grid.buses.voltage_pu[ends]).sum(axis=1))
    tripped = [int(max(lines[ring[ends[lines]].min(axis=1) == at], key=flows.__getitem__)) for at in range(8, 18)]
    simulator = Simulator(grid, buses, errors=USUAL_ERRORS, start_s=0.0)
    prepared, lead_in, wrong, noticed = Detector(grid, simulator.sensors), simulator.run(3.5), {}, 0
    for branch in tripped:
        detector, fork, label = prepared.fresh(), simulator.fork(branch), grid.branch_name(branch).label
        fork.schedule(Trip(4, branch, fault_s))
        events = [each for part in (lead_in, fork.run(2.2)) for each in detector.process(part.time_s, part.volts)]
        noticed += bool(disturbances(events))
        wrong |= dict.fromkeys(claims(events) - {label}, label)
    assert not wrong and noticed >= 3
