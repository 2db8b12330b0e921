"""Phases, sequences and short circuits, for the two blind tests. The product's own are not used, on purpose."""

import numpy as np

from detector.arrays import Complexes, Floats

PHASES = "ABC"
ZERO, POSITIVE, NEGATIVE = range(3)
TO_PHASES = np.exp(2j * np.pi / 3) ** np.array([[0, 0, 0], [0, 2, 1], [0, 1, 2]])  # from the sequences of phase A
TO_SEQUENCES = np.linalg.inv(TO_PHASES)
# Each type's share of the faults on overhead lines. The rarer ones are rounded up, so that a test has some of each.
FAULT_TYPES = {("AG", "BG", "CG"): 0.64, ("AB", "BC", "CA"): 0.14, ("ABG", "BCG", "CAG"): 0.12, ("ABC",): 0.1}
ARC_OHMS = (0.5, 5.0)  # in each phase; drawn evenly


def draw_phases(rng: np.random.Generator) -> str:
    kind = rng.choice(len(FAULT_TYPES), p=list(FAULT_TYPES.values()))
    return str(rng.choice(list(FAULT_TYPES)[kind]))


def fault_conductance(phases: str, arc: float, earth: float) -> Floats:
    """(3, 3) by phase: an arc's resistance from each phase to one point, and with a G another from there to earth."""
    arcs = np.array([phase in phases for phase in PHASES]) / arc
    return np.diag(arcs) - np.outer(arcs, arcs) / (arcs.sum() + ("G" in phases) / earth)


def balanced(positive: complex, zero: complex) -> Complexes:
    """(3, 3) by phase: the impedance or admittance of a transposed element."""
    return positive * np.eye(3) + (zero - positive) / 3
