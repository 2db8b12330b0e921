"""MATPOWER's case matrices as a grid."""

import re
from collections import Counter

import numpy as np

from detector.errors import ModelError
from detector.grid.model import JUMPER_PU, Branches, Buses, Generators, Grid


def parse_matpower(text: str) -> Grid:
    text = re.sub(r"%.*", "", text)
    found = dict(re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text))
    scalar = re.search(r"baseMVA\s*=\s*([\d.]+)", text)
    if not scalar or not {"bus", "gen", "branch"} <= found.keys():
        raise ModelError("not a MATPOWER case")
    base = float(scalar[1])
    bus, gen, branch = (
        np.array([row.split() for row in re.split(r"[;\n]", found[name].replace(",", " ")) if row.strip()], float)
        for name in ("bus", "gen", "branch")
    )
    position = {number: index for index, number in enumerate(bus[:, 0])}
    at, start, end = (np.array([position[number] for number in column]) for column in (gen[:, 0], *branch.T[:2]))
    seen: Counter[frozenset[int]] = Counter()
    circuits = []
    for pair in map(frozenset, zip(start, end, strict=True)):
        seen[pair] += 1
        circuits.append(str(seen[pair]))
    impedance, none = branch[:, 2] + 1j * branch[:, 3], np.zeros(len(branch), complex)
    return Grid(
        base,
        Buses(
            bus[:, 0].astype(int),
            ("",) * len(bus),
            bus[:, 1].astype(int),
            bus[:, 9],
            (bus[:, 2] + 1j * bus[:, 3]) / base,
            (bus[:, 4] + 1j * bus[:, 5]) / base,
            bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])),
        ),
        Generators(
            at,
            (gen[:, 1] + 1j * gen[:, 2]) / base,
            gen[:, 5],
            gen[:, 8] / base,
            gen[:, 6] / base,
            np.full(len(gen), np.nan, complex),
            gen[:, 7] > 0,
        ),
        Branches(
            start,
            end,
            tuple(circuits),
            np.where(impedance == 0, 1j * JUMPER_PU, impedance),
            branch[:, 4],
            none,
            none,
            np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9])),
            (branch[:, 8] != 0) | (branch[:, 9] != 0),
            branch[:, 10] > 0,
        ),
    )
