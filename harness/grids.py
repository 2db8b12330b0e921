"""Made-up grids of any size."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from detector.grid import Grid, solve
from detector.grid.matlab import Case
from detector.grid.matpower import case_grid
from pdc_plugin import demo


def lattice(side: int, seed: int = 0) -> Grid:
    """`side`² buses at 230 kV, in rows that are joined at about half of their buses. One bus in seven has a plant."""
    rng, numbers = np.random.default_rng(seed), np.arange(1, side * side + 1).reshape(side, side)
    along = np.column_stack([numbers[:, :-1].ravel(), numbers[:, 1:].ravel()])
    across = np.column_stack([numbers[:-1].ravel(), numbers[1:].ravel()])
    ends = np.vstack([along, across[rng.random(len(across)) < 0.55]])
    plants, loads_mw = numbers.ravel()[::7], rng.uniform(10, 60, numbers.size)
    loads_mw[plants - 1] = 0
    output_mw = rng.uniform(0.6, 1.4, len(plants))
    output_mw *= 1.005 * loads_mw.sum() / output_mw.sum()
    kinds = np.where(np.isin(numbers.ravel(), plants), 2, 1)
    kinds[plants[len(plants) // 2] - 1] = 3
    matrices = {
        "bus": [[at + 1, kinds[at], mw, 0.25 * mw, 0, 0, 1, 1, 0, 230] for at, mw in enumerate(loads_mw)],
        "gen": [[bus, mw, 0, 0, 0, 1.02, 1.4 * mw, 1, 1.3 * mw] for bus, mw in zip(plants, output_mw, strict=True)],
        "branch": [[*pair, x / 10, x, 1.5 * x, 0, 0, 0, 0, 0, 1] for pair in ends for x in [rng.uniform(0.01, 0.05)]],
    }
    return solve(case_grid(Case(100.0, {name: np.array(rows, np.float64) for name, rows in matrices.items()})))


def renumbered(grid: Grid, rng: np.random.Generator) -> Grid:
    """The same buses and branches in the same positions, with the bus numbers shuffled."""
    return replace(grid, buses=replace(grid.buses, number=rng.permutation(grid.buses.number)))


def demo_case(shift: int = 0, out: Collection[tuple[int, int]] = ()) -> str:
    """The demo's model as an EMS might export it: bus 4 is called S4, and is numbered `shift` places on."""
    lines, matrix = [], ""
    for line in demo.MODEL.read_text().splitlines():
        matrix = line.split()[0] if line.startswith("mpc.") else matrix
        if line.startswith("\t"):
            cells, buses = line.split(), 2 if matrix == "mpc.branch" else 1
            if tuple(map(int, cells[:buses])) in out:
                cells[10] = "0"
            line = "\t".join([*(str((int(cell) - 1 + shift) % 39 + 1) for cell in cells[:buses]), *cells[buses:]])
        lines.append(line)
    return "\n".join([*lines, "mpc.bus_name = {", *(f"'S{bus}';" for bus in range(1, 40)), "};\n"])


def named_equipment(grid):
    """The bus numbers of each name's branches, in order."""
    found = {}
    for name, ends in zip(
        grid.branches.equipment.tolist(), grid.buses.number[grid.branches.ends].tolist(), strict=True
    ):
        found.setdefault(name, []).append(tuple(sorted(ends)))
    return {name: sorted(pairs) for name, pairs in found.items() if name}
