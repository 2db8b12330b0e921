"""Which small buses have no breakers, drawn at random where the model does not say."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from detector.grid import Grid, radial_branches
from detector.grid.elements import Element
from pdc_plugin.simulator.system import known_equipment
from pdc_plugin.simulator.today import lines

# These are assumptions about a typical utility, not the results of a survey.
TAP_SHARES = {2: 0.6, 3: 0.1}  # by the number of a bus's through lines, the share that have no breakers
MOST_BRANCHES = 7  # of one circuit, with its spurs


def with_drawn_taps(grid: Grid, pmu_buses: Iterable[int], rng: np.random.Generator) -> Grid:
    """`grid`, saying of every bus whether it has breakers. One with a PMU, a plant or a transformer has."""
    pmu_buses = list(pmu_buses)
    known, table = known_equipment(grid, pmu_buses), grid.branches
    inner, through = known.no_breakers == 1, ~radial_branches(grid)
    unsaid = ~(inner | grid.buses.has_breakers | np.isin(grid.buses.number, pmu_buses))
    unsaid[grid.generators.bus] = False
    unsaid[table.ends[~lines(grid) | (table.equipment != "")]] = False
    circuits: dict[int, Element] = {}  # by branch
    for bus in rng.permutation(np.flatnonzero(unsaid)).tolist():
        beside = known.at_bus(bus).tolist()
        if rng.random() >= TAP_SHARES.get(int(through[beside].sum()), 0):
            continue
        parts = (circuits.get(branch) or known.holding(branch) for branch in beside)
        circuit = Element.of(*(branch for part in parts for branch in part.branches))
        has_no_loop = len(np.unique(table.ends[list(circuit.branches)])) > len(circuit.branches)
        if has_no_loop and len(circuit.branches) <= MOST_BRANCHES:
            circuits |= dict.fromkeys(circuit.branches, circuit)
            inner[bus] = True
    names = table.equipment.tolist()
    for branch, circuit in circuits.items():
        names[branch] = f"CIRCUIT {circuit.first + 1}"
    return replace(
        grid, buses=replace(grid.buses, has_breakers=~inner), branches=replace(table, equipment=np.array(names))
    )
