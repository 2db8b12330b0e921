"""Newton's method on the AC power-flow equations, with each island's imbalance shared among its generators."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.arrays import Bools, Complexes, Floats, Ints

TOLERANCE_PU = 1e-9  # a tenth of a watt on 100 MVA
ROUNDING = 1e-14  # of a bus's own admittance: the mismatch that double precision leaves beside a very short branch
MAX_ITERATIONS = 30  # a solvable case takes under ten
MAX_ANGLE_STEP_RAD = 1.0  # across a branch; beyond these steps the linearisation says nothing
MAX_MAGNITUDE_STEP_PU = 0.25
MAX_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Equations:
    """V·conj(YV) = injection + shares·λ, for P at every bus and Q at the buses that do not hold their voltage."""

    admittance: sparse.csc_array  # Y, (buses, buses)
    injection_pu: Complexes
    shares: sparse.csc_array  # (buses, islands); each column sums to 1
    holds_voltage: Bools
    is_slack: Bools  # one bus in each island: its angle is fixed, and λ takes its place among the unknowns
    ends: Ints  # of the branches in service

    def residual(self, voltage: Complexes, imbalance: Floats) -> Complexes:
        power = voltage * (self.admittance @ voltage).conj() - self.injection_pu - self.shares @ imbalance
        return np.asarray(np.where(self.holds_voltage, power.real, power))

    def step(self, voltage: Complexes, residual: Complexes) -> tuple[Floats, Floats, Floats]:
        """Newton's change in angles (buses,), magnitudes (buses,) and λ (islands,)."""
        turning, floating = np.flatnonzero(~self.is_slack), np.flatnonzero(~self.holds_voltage)
        coupling = sparse.diags_array(voltage) @ (self.admittance @ sparse.diags_array(voltage)).conj()
        own = sparse.diags_array(voltage * (self.admittance @ voltage).conj())
        by_angle = (1j * (own - coupling)).tocsc()[:, turning].tocsr()
        by_magnitude = ((own + coupling) @ sparse.diags_array(1 / np.abs(voltage))).tocsc()[:, floating].tocsr()
        jacobian = sparse.block_array(
            [
                [by_angle.real, by_magnitude.real, -self.shares],
                [by_angle.imag[floating], by_magnitude.imag[floating], None],
            ],
            format="csc",
        )
        change = -splu(jacobian).solve(np.concatenate([residual.real, residual.imag[floating]]))
        angle, magnitude = np.zeros((2, len(voltage)))
        angle[turning], magnitude[floating], imbalance = np.split(change, np.cumsum([len(turning), len(floating)]))
        return angle, magnitude, imbalance


@dataclass(frozen=True, eq=False)
class Iterate:
    voltage_pu: Complexes
    imbalance_pu: Floats  # λ
    residual_pu: Complexes
    converged: bool

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.residual_pu))


def newton(equations: Equations, start: Complexes) -> Iterate:
    """The solution, or the closest point reached. Steps are cut back until the residual falls."""
    tolerance = np.maximum(TOLERANCE_PU, ROUNDING * np.abs(equations.admittance.diagonal()))

    def evaluate(voltage: Complexes, imbalance: Floats) -> Iterate:
        residual = equations.residual(voltage, imbalance)
        return Iterate(voltage, imbalance, residual, bool((np.abs(residual) <= tolerance).all()))

    best = evaluate(start, np.zeros(equations.shares.shape[1]))
    for _ in range(MAX_ITERATIONS):
        if best.converged:
            break
        trials = (evaluate(*point) for point in _shortening_steps(equations, best))
        error = best.error
        better = next((trial for trial in trials if trial.error < error), None)
        if better is None:
            break
        best = better
    return best


def _shortening_steps(equations: Equations, point: Iterate) -> Iterator[tuple[Complexes, Floats]]:
    try:
        angle, magnitude, imbalance = equations.step(point.voltage_pu, point.residual_pu)
    except RuntimeError:  # a singular Jacobian
        return
    across = np.abs(np.diff(angle[equations.ends])).max(initial=0.0)
    length = 1 / max(1.0, across / MAX_ANGLE_STEP_RAD, np.abs(magnitude).max() / MAX_MAGNITUDE_STEP_PU)
    for _ in range(MAX_HALVINGS):
        factor = (1 + length * magnitude / np.abs(point.voltage_pu)) * np.exp(1j * length * angle)
        yield point.voltage_pu * factor, point.imbalance_pu + length * imbalance
        length /= 2
