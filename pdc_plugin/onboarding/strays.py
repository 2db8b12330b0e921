"""Voltages that are not of the bus that they are mapped to, or are turned by their wiring.

Nothing can be learned with them, as the search then finds no operating point, or opens a line to explain them.
So they are sought first, in the search's linear model, which needs no convergence.
"""

import math
from collections.abc import Collection

import numpy as np
from scipy.sparse.csgraph import dijkstra

from detector.arrays import Bools, Complexes, Floats
from detector.grid.topology import impedance_graph
from detector.network.linearisation import linearised
from detector.network.state_estimate import SCALES, median_direction
from detector.network.switching_search import MOST_WRONG, Findings
from detector.parameters import SHIPPED
from pdc_plugin.onboarding.area import Area
from pdc_plugin.report.audit import miswiring

FINE_SCALES = np.geomspace(SCALES[0], SCALES[-1], 12)  # a hundred angles tell apart scales that are this close
NEEDED_LOG_ODDS = 5.0  # before a PMU is doubted, as about one in a hundred is mapped wrongly
MOST_LISTED = 4  # buses that a voltage would fit
Offsets = dict[int, float]  # by voltage, the radians by which it leads its bus


def miswired(area: Area) -> Offsets:
    """Those that are near a multiple of 60° from the model's angle, when most of the others are on it."""
    voltages = _voltages(area, ())
    if not voltages.any():
        return {}
    off_rad = np.angle(_turned(area, voltages) / area.channels.grid.buses.voltage_pu[area.channels.bus]).tolist()
    return {at: off_rad[at] for at in np.flatnonzero(voltages).tolist() if miswiring(math.degrees(off_rad[at]))}


def misplaced(area: Area, search: Findings | None, without: Collection[int]) -> Offsets:
    """Those whose angles the others predict badly under the search's switching, or else the model's."""
    kept = _voltages(area, without)
    if not (most := int(kept.sum() * MOST_WRONG)):
        return {}
    in_service = search.in_service if search else area.channels.grid.branches.in_service
    model = linearised(area.channels, np.arange(len(kept)), in_service, SHIPPED)
    kept &= model.active[area.channels.bus]
    nothing = model.reactive_injection(0.0)
    residuals = model.innovation(_turned(area, kept), model.start, nothing, nothing)
    found: Offsets = {}
    for _ in range(most):
        rows = 2 * np.flatnonzero(kept) + 1
        fixed = model.fixed_covariance[np.ix_(rows, rows)] + SHIPPED.instruments.voltage_sigma**2 * np.eye(len(rows))
        covariances = FINE_SCALES[:, None, None] ** 2 * model.scaled_covariance[np.ix_(rows, rows)] + fixed
        worst, off_rad, log_odds = _worst(residuals[rows], covariances)
        if log_odds < NEEDED_LOG_ODDS:
            break
        found[voltage := int(rows[worst] // 2)] = off_rad
        kept[voltage] = False
    return found


def fits(volts: Complexes, bus: int, off_rad: float) -> Bools:
    """(buses,): those that have the angle of a voltage that leads this bus by so much, where this one has not."""
    near_rad = 2 * SHIPPED.instruments.voltage_sigma + SHIPPED.staleness.transfer_sigma * abs(off_rad)
    miss_rad = np.abs(np.angle(volts / volts[bus] / np.exp(1j * off_rad)))
    return np.asarray((miss_rad < near_rad) & (near_rad < abs(off_rad)))


def fitting_buses(area: Area, search: Findings | None, voltage: int, off_rad: float) -> list[int]:
    """The numbers of those that it `fits` in the search's estimate, or else in the model, the nearest first."""
    grid, bus = area.channels.grid, int(area.channels.bus[voltage])
    volts = search.volts if search else grid.buses.voltage_pu
    distances = dijkstra(impedance_graph(grid), directed=False, indices=bus)
    at = np.flatnonzero(fits(volts, bus, off_rad) & np.isfinite(distances))
    numbers = grid.buses.number[at[np.argsort(distances[at], kind="stable")]].tolist()
    return [number for number in numbers if number not in grid.stars][:MOST_LISTED]


def _voltages(area: Area, without: Collection[int]) -> Bools:
    """(channels,): the others that have a reading."""
    found = np.isfinite(area.readings) & ~area.channels.is_current
    found[list(without)] = False
    return np.asarray(found)


def _turned(area: Area, voltages: Bools) -> Complexes:
    """The readings against the model's reference, as those voltages give it, and 1 where there is none."""
    stated = area.channels.grid.buses.voltage_pu[area.channels.bus]
    return np.nan_to_num(area.readings / median_direction((area.readings / stated)[voltages]), nan=1.0)


def _worst(residuals: Floats, covariances: Floats) -> tuple[int, float, float]:
    """The angle whose being astray explains most, how far off it is, and the log Bayes factor for that.

    `covariances` is (scales, angles, angles), and each scale is as likely as another.
    """
    precisions, stray = np.linalg.inv(covariances), SHIPPED.instruments.stray_sigma**2
    pulls, own = precisions @ residuals, precisions.diagonal(axis1=1, axis2=2)
    as_mapped = (np.linalg.slogdet(precisions)[1] - pulls @ residuals) / 2
    astray = as_mapped[:, None] + (pulls**2 / (own + 1 / stray) - np.log1p(own * stray)) / 2
    evidence = np.logaddexp.reduce(astray, axis=0)
    worst = int(evidence.argmax())
    scale = int(astray[:, worst].argmax())
    return (
        worst,
        float(pulls[scale, worst] / own[scale, worst]),
        float(evidence[worst] - np.logaddexp.reduce(as_mapped)),
    )
