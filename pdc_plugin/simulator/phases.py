"""What treats the three phases unequally, as admittances between the sequences: zero, positive and negative."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes
from detector.measurements.sequences import TO_PHASES, TO_SEQUENCES
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.two_ports import ShortCircuit

PHASES = "ABC"
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
LEAK_PU = 1e-7  # to earth: it gives a voltage to a conductor or a winding that nothing else holds
DELTA_STAR_RAD = math.radians(-30)  # what a Dyn1 transformer adds to the angle of a positive sequence
BOLTED_PU = 1e-6


class Sections(NamedTuple):
    """Branches in one sequence: an admittance between two ideal transformers, and a shunt at each end."""

    series_pu: Complexes  # (branches,)
    ratio: Complexes  # (branches, 2): the inner voltage over the bus's. It is 0 where a delta winding stops it
    shunt_pu: Complexes  # (branches, 2)

    def blocks(self) -> Complexes:
        """(branches, 2, 2), as `Branches.admittance_pu`."""
        signed = self.ratio * [1, -1]
        through = self.series_pu[:, None, None] * signed.conj()[:, :, None] * signed[:, None, :]
        return np.asarray(through + self.shunt_pu[:, :, None] * np.eye(2))


class CoupledBranch(NamedTuple):
    """Both arrays are (sequence, end, sequence, end), and multiply the voltages of its two buses."""

    admittance_pu: Complexes  # gives the currents into it
    terminals: Complexes  # gives the voltages on its own side of the breakers


def fault_type(text: str) -> str:
    """The one of `FAULT_TYPES` with these letters, in any order."""
    for known in FAULT_TYPES:
        if sorted(known) == sorted(text.upper()):
            return known
    raise InputError(f"a fault's phases are one of {', '.join(FAULT_TYPES)}, not {text!r}")


def some_phases(text: str, counts: tuple[int, ...], what: str) -> str:
    """In the alphabet's order."""
    phases = "".join(phase for phase in PHASES if phase in text.upper())
    if len(phases) != len(text) or len(phases) not in counts:
        raise InputError(f"{what} {' or '.join(map(str, counts))} of the phases A, B and C, not {text!r}")
    return phases


def among(phases: str) -> Bools:
    """(3,)"""
    return np.array([phase in phases for phase in PHASES])


def star_admittance(phases: str, impedance_pu: complex) -> Complexes:
    """(3, 3): each of the phases is joined through the impedance to one point, which a G earths."""
    joined = among(phases).astype(np.float64)
    floating = 0 if "G" in phases else np.outer(joined, joined) / joined.sum()
    return np.asarray(TO_SEQUENCES @ (np.diag(joined) - floating) @ TO_PHASES / impedance_pu)


def behind_delta(phases: str, impedance_pu: complex) -> Complexes:
    """(3, 3): a bolted fault on the earthed star's side of a Dyn1 transformer of this impedance."""
    fault = star_admittance(phases, BOLTED_PU)
    seen = np.linalg.solve(np.eye(3) + impedance_pu * fault, fault)
    ratio = np.array([0, cmath.rect(1, DELTA_STAR_RAD), cmath.rect(1, -DELTA_STAR_RAD)])
    return np.asarray(ratio.conj()[:, None] * seen * ratio)


def coupled_branch(sections: Sections, closed: Bools, whole: Bools, fault: ShortCircuit | None) -> CoupledBranch:
    """`sections` has a row for each sequence, `closed` (2, 3) each end's poles, and `whole` (3,) the conductors.

    The branch has four nodes: its from end, the two sides of the place of the fault or the break, and its to end.
    Each phase of each is joined to a bus or left to itself, and Kron reduction removes the latter.
    """
    position = fault.position if fault else 0.5
    nodal = np.zeros((3, 4, 3, 4), np.complex128)
    for sequence, (series_pu, ratio, shunt_pu) in enumerate(zip(*sections, strict=True)):
        lengths = np.array([position, 1 - position])
        arms = Sections(series_pu / lengths, np.array([[ratio[0], 1], [1, ratio[1]]]), np.diag(shunt_pu))
        nodal[sequence, :2, sequence, :2], nodal[sequence, 2:, sequence, 2:] = arms.blocks()
    if fault:
        nodal[:, 1, :, 1] += star_admittance(fault.phases, fault.impedance_pu)

    own = 6 + np.arange(12).reshape(3, 4)  # the unknown of each phase and node. The first six are the buses'
    own[:, [0, 3]] = np.where(closed.T, np.arange(6).reshape(3, 2), own[:, [0, 3]])
    own[whole, 2] = own[whole, 1]
    joins = np.kron(TO_SEQUENCES, np.eye(4)) @ np.eye(18)[own.ravel()]
    joined = 3 * joins.conj().T @ nodal.reshape(12, 12) @ joins
    inner = -np.linalg.solve(joined[6:, 6:] + LEAK_PU * np.eye(12), joined[6:, :6])
    unknowns = np.vstack([np.eye(6), inner]) @ np.kron(TO_PHASES, np.eye(2))
    admittance = np.kron(TO_SEQUENCES, np.eye(2)) @ joined[:6] @ unknowns
    return CoupledBranch(admittance.reshape(3, 2, 3, 2), (joins @ unknowns).reshape(3, 4, 3, 2)[:, [0, 3]])
