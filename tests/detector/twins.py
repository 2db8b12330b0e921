"""The chart's equations written out densely and literally, for the fast versions to agree with."""

import numpy as np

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


def marginal_ratios(grid, matrices, volts, buses, increment, sigma2, noise):
    """The Gaussian marginal of the differences between each PMU and the first, whose noise they all share."""
    free = grid.buses.kind != BusKind.SLACK
    difference = np.eye(len(buses))[1:] - np.eye(len(buses))[0]
    selection, seen, logs = (difference @ np.eye(len(free))[buses])[:, free], difference @ increment, []
    for admittance in matrices:
        spread = selection @ np.linalg.inv(reduced(grid, admittance, volts))
        covariance = sigma2 * spread @ spread.T + difference * noise @ difference.T
        logs.append(-0.5 * (np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen)))
    return np.array(logs[1:]) - logs[0]
