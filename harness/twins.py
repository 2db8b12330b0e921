"""The chart's equations written out densely and literally, for the fast versions to agree with."""

import numpy as np

from detector.chart.noise import LEAST_WEIGHT
from detector.grid import BusKind


def active_power(grid, volts):
    return (volts * (grid.admittance_matrix() @ volts).conj()).real


def admittances(grid, scenarios):
    """Y of the intact grid, then without each scenario's branches."""
    states = [grid.branches.in_service & ~np.isin(np.arange(len(grid.branches)), out) for out in [(), *scenarios]]
    return np.array([grid.with_service(state).admittance_matrix().toarray() for state in states])


def jacobian(admittance, volts):
    """J_mn = V_m V_n Y_mn sin(θ_m − θ_n − α_mn) and J_mm = −Σ_n J_mn, with every row and column."""
    size, angle = np.abs(volts), np.angle(volts)
    matrix = np.outer(size, size) * np.abs(admittance) * np.sin(angle[:, None] - angle - np.angle(admittance))
    np.fill_diagonal(matrix, 0)
    return matrix - np.diag(matrix.sum(axis=1))


def reduced(grid, admittance, volts):
    free = grid.buses.kind != BusKind.SLACK
    return jacobian(admittance, volts)[np.ix_(free, free)]


def printed_ratios(grid, matrices, before, after, sigma2):
    """Z(ℓ) = ln|J_ℓ| − ln|J_0| + Δθᵀ(J_0ᵀJ_0 − J_ℓᵀJ_ℓ)Δθ / 2σ², factorising each J_ℓ."""
    slack = grid.buses.kind == BusKind.SLACK
    increment = np.angle(after / before)
    increment = (increment - increment[slack])[~slack]
    logs = []
    for admittance in matrices:
        matrix = reduced(grid, admittance, before)
        logs.append(np.linalg.slogdet(matrix)[1] - np.sum((matrix @ increment) ** 2) / (2 * sigma2))
    return np.array(logs[1:]) - logs[0]


def marginal_ratios(grid, matrices, volts, buses, increment, sigma2, variances):
    """The Gaussian marginal of the differences between each PMU and the first, whose noise they all share."""
    free = grid.buses.kind != BusKind.SLACK
    difference = np.eye(len(buses))[1:] - np.eye(len(buses))[0]
    selection, seen, logs = (difference @ np.eye(len(free))[buses])[:, free], difference @ increment, []
    for admittance in matrices:
        spread = selection @ np.linalg.inv(reduced(grid, admittance, volts))
        covariance = sigma2 * spread @ spread.T + difference * variances @ difference.T
        logs.append(-0.5 * (np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen)))
    return np.array(logs[1:]) - logs[0]


def refit(inverse, estimate, has_equation, ranks, increment, present, sigma2, share, outlier, sums, weight, least):
    """One step of MacKay's fixed point: the new sums, σ² and σ²/R."""

    def clipped(residual, held, variance):
        return np.column_stack([np.minimum(residual**2, outlier * variance * (np.abs(held) + 1e-12)), held])

    sensors = clipped(increment - estimate[ranks, 1], 1 - weight * inverse[ranks, 3], sigma2 / weight)
    powers = clipped(estimate[:, 0], -inverse[: len(estimate), 0] * has_equation, sigma2).sum(axis=0)
    sums = sums + share * np.append(present, 1)[:, None] * (np.vstack([sensors, powers]) - sums)
    squares, freedom = sums[:-1].T
    pooled = (squares.sum() + least * share) / (freedom.sum() + share) + least
    sigma2 = max(sums[-1, 0] / (sums[-1, 1] + 1e-9), LEAST_WEIGHT * pooled)
    return sums, sigma2, sigma2 / ((squares + share * pooled) / (freedom + share) + least)


def accumulate(offset, energy, sigma2, surplus, share, ready, _time_s, drift, _ratios, sums, _left_zero_s):
    """The new mean and variance of each Z, and the new sums W."""
    z, (mean, variance) = offset + energy / sigma2, drift.T
    excess = np.maximum(np.maximum(mean + variance / 2, surplus * offset), 0)
    change = np.clip(z - mean, -1, 1)
    drift = drift + share * np.column_stack([change, change**2 - variance])
    return drift, np.maximum(sums + z - excess, 0) if ready else sums.copy()
