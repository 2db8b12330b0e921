"""The log-likelihood ratio Z of every scenario, from two sparse factorisations on the grid's own pattern.

J is ∂P/∂θ with each island's reference row set to zero and all of its columns kept, so that a common rotation is free
and no PMU is a reference. With D the diagonal of σ²/R summed over each bus's sensors, and b = DΔθ°,

    K = [[−I, J], [Jᵀ, D]],   |det K| = det(JᵀJ + D),   K⁻¹(0, b) = (Jφ, φ),   φ = E[Δθ | Δθ°].

A free bus, at the edge of an area, has no row either, and D = 1 for a wide prior on its angle.
K₀ is K with D = 1 at those and at the references, and 0 elsewhere, and |det K₀| = (det J)². The log-likelihood is

    ½ ln|K₀| − ½ ln|K| + bᵀφ / 2σ² + a constant.

Opening a branch takes u vᵀ from J, where v is +1 and −1 at its ends, and u is v times the slope at each end. That takes
U C Uᵀ from K, with U = [(u, 0), (0, v)] and C = [[0, 1], [1, 0]]. With M = C − UᵀK⁻¹U and g = Uᵀ(Jφ, φ),

    Z = ½ ln(det M₀ / det M) + gᵀM⁻¹g / 2σ²,

which needs K⁻¹ only at the branch's own two buses.
"""

import math

import numpy as np

from detector.arrays import Bools, Floats, Indices, Ints
from detector.chart.structure import JacobianStructure, JacobianTerms
from detector.sparse import BlockMatrix, kernel

# Keeps the logarithm finite should J_ℓ be singular, as at the limit of stability.
SMALLEST_RATIO = 1e-300


class Likelihood:
    """After `evaluate`, Z = `offset` + `energy` / σ² for each scenario. Both are 0 for those not watched."""

    def __init__(self, structure: JacobianStructure) -> None:
        self.offset = np.zeros(len(structure.scenarios))
        self.energy = np.zeros(len(structure.scenarios))
        self.estimate = np.zeros((structure.pattern.size, 2))  # (Jφ, φ), by rank
        self.measured = BlockMatrix(structure.pattern)  # K⁻¹
        self._prior = BlockMatrix(structure.pattern)  # K₀⁻¹
        sizes = sorted({len(group) for group in structure.groups})
        self._groups = [_Groups(structure, size) for size in sizes]

    def evaluate(self, terms: JacobianTerms, slopes: Floats, increment_rad: Floats, weight: Floats) -> None:
        """`slopes` is (branches, 2). `increment_rad` and `weight`, σ²/R or 0 if missing, are (sensors,)."""
        structure = terms.structure
        measured = self.measured
        prior = self._prior
        estimate = self.estimate
        slots = structure.slots
        inverses = (measured.blocks, prior.blocks)
        equations = terms.has_equation, structure.free
        _assemble(slots, slopes, *equations, structure.sensor_ranks, weight, increment_rad, *inverses, estimate)
        measured.factorise()
        measured.solve(estimate)
        measured.invert()
        prior.factorise()
        prior.invert()
        _scan(slots, slopes, terms.watched, *inverses, estimate, self.offset, self.energy)
        for groups in self._groups:
            offset, energy = groups.scan(slopes, terms.watched, *inverses, estimate)
            self.offset[groups.scenarios], self.energy[groups.scenarios] = offset, energy


class _Groups:
    """The combinations of one size, for which U has two columns a branch."""

    def __init__(self, structure: JacobianStructure, size: int) -> None:
        listed = [number for number, scenario in enumerate(structure.scenarios) if len(scenario) == size]
        self.scenarios: Ints = np.array(listed)
        self._branches = np.array([structure.scenarios[number] for number in listed])
        self._ranks = structure.slots[self._branches, :2].astype(np.int64)  # (groups, branch, end)
        # Where to find K⁻¹, by (group, branch, component, end, branch, component, end).
        row, column = self._ranks[:, :, None, :, None, None, None], self._ranks[:, None, None, None, :, None, :]
        first, second = np.arange(2).reshape(2, 1, 1, 1, 1), np.arange(2).reshape(2, 1)
        within = np.where(row >= column, 2 * first + second, 2 * second + first)
        self._entries = 4 * structure.pattern.slot(row, column) + within
        self._swap = np.kron(np.eye(size), [[0.0, 1.0], [1.0, 0.0]])

    def scan(self, slopes: Floats, watched: Bools, inverse: Floats, prior: Floats, x: Floats) -> tuple[Floats, Floats]:
        u = slopes[self._branches]
        columns = np.stack([u, np.ones_like(u)], axis=2) * [1.0, -1.0] * watched[self.scenarios, None, None, None]
        entries = np.stack([inverse.take(self._entries), prior.take(self._entries)])
        projected = np.einsum("gaik,mgaikbjl,gbjl->mgaibj", columns, entries, columns)
        middle = self._swap - projected.reshape(2, -1, *self._swap.shape)
        g = np.einsum("gaik,gaki->gai", columns, x[self._ranks]).reshape(len(u), -1, 1)
        logs = np.linalg.slogdet(middle)[1]
        return 0.5 * (logs[1] - logs[0]), 0.5 * (g * np.linalg.solve(middle[0], g)).sum(axis=(1, 2))


@kernel
def _assemble(
    slots: Indices,
    slopes: Floats,
    has_equation: Floats,
    free: Floats,
    sensor_ranks: Indices,
    weight: Floats,
    increment: Floats,
    k: Floats,
    k0: Floats,
    x: Floats,
) -> None:
    for slot in range(len(k)):
        k[slot, 0] = k[slot, 1] = k[slot, 2] = k[slot, 3] = 0.0
    for branch in range(len(slots)):
        low, high, between = slots[branch, 0], slots[branch, 1], slots[branch, 2]
        a, b = slopes[branch, 0], slopes[branch, 1]
        k[low, 1] += a
        k[high, 1] += b
        k[between, 1] -= b
        k[between, 2] -= a
    for slot in range(len(k)):
        k0[slot, 0], k0[slot, 1], k0[slot, 2], k0[slot, 3] = 0.0, k[slot, 1], k[slot, 2], 0.0
    for bus in range(len(x)):
        k[bus, 0] = k0[bus, 0] = -1.0
        k[bus, 3], k0[bus, 3] = free[bus], 1.0 - has_equation[bus]
        x[bus, 0] = x[bus, 1] = 0.0
    for sensor in range(len(weight)):
        k[sensor_ranks[sensor], 3] += weight[sensor]
        x[sensor_ranks[sensor], 1] += weight[sensor] * increment[sensor]


@kernel
def _scan(
    slots: Indices, slopes: Floats, watched: Bools, z: Floats, z0: Floats, x: Floats, offset: Floats, energy: Floats
) -> None:
    """For one branch M = [[−α, β], [β, −γ]]. In M₀, α is 0."""
    for branch in range(len(slots)):
        if not watched[branch]:
            offset[branch] = energy[branch] = 0.0
            continue
        low, high, between = slots[branch, 0], slots[branch, 1], slots[branch, 2]
        a, b = slopes[branch, 0], slopes[branch, 1]
        alpha = a * a * z[low, 0] - 2.0 * a * b * z[between, 0] + b * b * z[high, 0]
        gamma = z[low, 3] - 2.0 * z[between, 3] + z[high, 3]
        beta = 1.0 - a * (z[low, 1] - z[between, 2]) - b * (z[high, 1] - z[between, 1])
        beta0 = 1.0 - a * (z0[low, 1] - z0[between, 2]) - b * (z0[high, 1] - z0[between, 1])
        ratio = abs(beta * beta - alpha * gamma) + SMALLEST_RATIO
        g0, g1 = a * x[low, 0] - b * x[high, 0], x[low, 1] - x[high, 1]
        offset[branch] = 0.5 * math.log((beta0 * beta0 + SMALLEST_RATIO) / ratio)
        energy[branch] = 0.5 * (gamma * g0 * g0 + 2.0 * beta * g0 * g1 + alpha * g1 * g1) / ratio
