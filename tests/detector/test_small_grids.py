"""Grids so small that a family of causes, or the set of lines that could be open, is empty."""

import pytest

from detector.grid import solve
from detector.grid.files import parse_grid
from pdc_plugin.simulator import FeederFault, LoadStep, Trip
from tests.detector.watching import alarms, disturbances, meters, named, watch

FEEDER, RING = [(1, 2), (2, 3), (3, 4)], [(1, 2), (2, 3), (3, 4), (4, 1)]


def grid_of(lines):
    buses = "".join(f"{at} {3 if at == 1 else 1} {40 * (at > 1)} 5 0 0 1 1 0 138 1 1.1 0.9;\n" for at in (1, 2, 3, 4))
    branches = "".join(f"{a} {b} 0.005 0.04 0.01 0 0 0 0 0 1 -360 360;\n" for a, b in lines)
    text = f"mpc.baseMVA = 100;\nmpc.bus = [\n{buses}];\nmpc.gen = [\n1 120 0 300 -300 1.02 300 1 300 0;\n];\n"
    return solve(parse_grid(f"{text}mpc.branch = [\n{branches}];\n".encode()))


@pytest.mark.parametrize("currents", [[], meters((1, 2))], ids=["voltages", "and a current"])
@pytest.mark.parametrize("event", [FeederFault(4, 3, 0.08), FeederFault(4, 3, 0.3), LoadStep(4, 3, 0.5)], ids=str)
@pytest.mark.parametrize("lines", [FEEDER, RING], ids=["feeder", "ring"])
def test_another_event_is_a_disturbance_and_no_outage(lines, event, currents):
    events = watch([event], grid=grid_of(lines), buses=[1, 2, 3, 4], currents=currents)
    assert disturbances(events) and not alarms(events)


def test_a_line_of_a_ring_is_named():
    assert named(watch([Trip(4, 0)], grid=grid_of(RING), buses=[1, 2, 3, 4])) == ["1-2"]
