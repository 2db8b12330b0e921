"""Whether measured angles could come from the buses that they are mapped to.

The true injections differ from the model's by some share of their size, which is fitted. The angles are then Gaussian
around the model's, and a PMU that the others predict badly is taken out, one at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.arrays import Floats, Ints
from detector.grid import BusKind, Grid, islands
from detector.parameters import MappingCheck, Planning

SHARES = np.geomspace(*MappingCheck.injection_sigmas, MappingCheck.injection_steps)  # a grid to integrate over


@dataclass(frozen=True)
class Misplaced:
    """A sensor whose angle does not fit the bus that it is mapped to."""

    sensor: int
    off_deg: float  # from what the model and the other PMUs expect at its bus
    fitting_buses: tuple[int, ...]  # nearby buses with the measured angle, nearest first


def misplaced(grid: Grid, buses: Ints, angles_rad: Floats) -> list[Misplaced]:
    """`buses` are positions. The angles have any common rotation, and no wiring offset."""
    island, found = islands(grid)[buses], []
    for label in np.unique(island):
        if len(members := np.flatnonzero(island == label)) >= MappingCheck.fewest:
            found += [
                Misplaced(int(members[each.sensor]), each.off_deg, each.fitting_buses)
                for each in _in_island(grid, buses[members], angles_rad[members])
            ]
    return found


def _in_island(grid: Grid, buses: Ints, angles_rad: Floats) -> list[Misplaced]:
    live, model = grid.branches.in_service, np.angle(grid.buses.voltage_pu)
    ends, strength = grid.branches.ends[live], 1 / np.abs(grid.branches.impedance_pu[live])
    signs = np.tile([1.0, -1.0], len(ends))
    incidence = sparse.csr_array((signs, (np.arange(ends.size) // 2, ends.ravel())), (len(ends), len(model)))
    grounding = sparse.diags_array((grid.buses.kind == BusKind.SLACK) * 1.0)
    factors = splu(sparse.csc_array(incidence.T @ sparse.diags_array(strength) @ incidence + grounding))
    picks = np.zeros((len(model), len(buses)))
    picks[buses, np.arange(len(buses))] = 1
    reach = factors.solve(picks)  # (buses, sensors): the angle at each sensor for a unit injection
    output = np.bincount(grid.generators.bus, np.abs(grid.generators.power_pu.real), len(model))
    reach -= output @ reach / max(output.sum(), Planning.no_current_pu)  # all generators take up the balance
    sizes = np.hypot(grid.buses.load_pu.real, output)
    flows = np.angle(np.exp(1j * (incidence @ model))) * strength
    loads, lines = reach * sizes[:, None], (incidence @ reach) * (MappingCheck.reactance_sigma * flows)[:, None]
    fixed = lines.T @ lines + MappingCheck.angle_sigma_rad**2 * np.eye(len(buses)) + MappingCheck.rotation_variance
    loading = loads.T @ loads + np.outer(*[model[buses] - np.median(model[buses])] * 2)
    apart = np.exp(1j * (angles_rad - model[buses]))
    residual, kept, found = np.angle(apart / apart.sum()), np.arange(len(buses)), list[Misplaced]()
    while len(found) < min(MappingCheck.most, len(buses) * MappingCheck.most_share - 0.5):
        cells = np.ix_(kept, kept)
        worst, off_rad, evidence = _worst(fixed[cells], loading[cells], residual[kept])
        if evidence < MappingCheck.needed:
            break
        sensor, kept = int(kept[worst]), np.delete(kept, worst)
        miss = np.abs(np.angle(np.exp(1j * (model - model[buses[sensor]] - off_rad))))
        least_rad, share = MappingCheck.fitting
        close = np.flatnonzero(miss < least_rad + share * abs(off_rad))
        close = close[~np.isin(grid.buses.number[close], list(grid.stars))]
        close = close[np.argsort(-reach[close, sensor], kind="stable")[: MappingCheck.listed]]
        found.append(Misplaced(sensor, float(np.degrees(off_rad)), tuple(grid.buses.number[close].tolist())))
    return found


def _worst(fixed: Floats, loading: Floats, residual: Floats) -> tuple[int, float, float]:
    """The sensor whose removal helps most, how far off it is, and the log Bayes factor for that."""
    white = np.linalg.inv(np.linalg.cholesky(fixed))
    powers, directions = np.linalg.eigh(white @ loading @ white.T)
    basis, variances = white.T @ directions, 1 + np.outer(SHARES**2, powers.clip(0))
    along = residual @ basis
    whole = -0.5 * (along**2 / variances + np.log(variances)).sum(axis=1)
    pull, precision = (along / variances) @ basis.T, (1 / variances) @ (basis**2).T
    gain = 0.5 * pull**2 / (precision + MappingCheck.stray_sigma_rad**-2) - 0.5 * np.log1p(
        precision * MappingCheck.stray_sigma_rad**2
    )
    without = np.logaddexp.reduce(whole[:, None] + gain, axis=0)
    worst = int(without.argmax())
    share = int((whole + gain[:, worst]).argmax())
    return (
        worst,
        float(pull[share, worst] / precision[share, worst]),
        float(without[worst] - np.logaddexp.reduce(whole)),
    )
