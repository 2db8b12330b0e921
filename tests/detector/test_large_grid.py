"""Above 500 buses and 48 PMUs there are several regions, sparse solves and a reduced search."""

import numpy as np

from detector.parameters import Partition
from harness.grids import lattice
from pdc_plugin.simulator import LoadStep, Trip
from pdc_plugin.study.trials import meshed_lines
from tests.detector.watching import alarms, named, simulated


def test_trips_are_named_and_loads_are_not_on_576_buses_with_144_pmus():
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
