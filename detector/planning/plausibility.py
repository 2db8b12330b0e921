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
from detector.network.state_estimate import SCALES
from detector.network.switching_search import MOST_WRONG
from detector.parameters.instruments import Instruments
from detector.parameters.whole import Parameters

FINE_SCALES = np.geomspace(SCALES[0], SCALES[-1], 18)  # a thousand angles tell apart scales that are this close
NEEDED_LOG_ODDS = 5.0  # before a PMU is doubted, as about one in a hundred is mapped wrongly
MOST_NAMED = 12  # PMUs, each of which takes a dense factorisation
MOST_LISTED = 4  # buses that a misplaced PMU would fit


@dataclass(frozen=True)
class Misplaced:
    """A sensor whose angle does not fit the bus that it is mapped to."""

    sensor: int
    off_deg: float  # from what the model and the other PMUs expect at its bus
    fitting_buses: tuple[int, ...]  # nearby buses with the measured angle, nearest first


def fitting_rad(off_rad: float, parameters: Parameters) -> float:
    """How near to another bus's angle a PMU must be to fit it, if it is this far from its own."""
    return 2 * parameters.instruments.voltage_sigma + parameters.staleness.transfer_sigma * abs(off_rad)


def misplaced(grid: Grid, buses: Ints, angles_rad: Floats, parameters: Parameters) -> list[Misplaced]:
    """`buses` are positions. The angles have any common rotation, and no wiring offset."""
    island, found = islands(grid)[buses], []
    for label in np.unique(island):
        if len(members := np.flatnonzero(island == label)) * MOST_WRONG >= 1:
            found += [
                Misplaced(int(members[each.sensor]), each.off_deg, each.fitting_buses)
                for each in _in_island(grid, buses[members], angles_rad[members], parameters)
            ]
    return found


def _in_island(grid: Grid, buses: Ints, angles_rad: Floats, parameters: Parameters) -> list[Misplaced]:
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
    reach -= output @ reach / (output.sum() or 1.0)  # all generators take up the balance
    sizes = np.hypot(grid.buses.load_pu.real, output)
    flows = np.angle(np.exp(1j * (incidence @ model))) * strength
    loads = reach * sizes[:, None]
    lines = (incidence @ reach) * (parameters.staleness.impedance_sigma * flows)[:, None]
    # The last term leaves a turn of all angles together free.
    fixed = lines.T @ lines + parameters.instruments.voltage_sigma**2 * np.eye(len(buses)) + 1.0
    loading = loads.T @ loads + np.outer(*[model[buses] - np.median(model[buses])] * 2)
    loading *= parameters.staleness.schedule_sigma**2
    apart = np.exp(1j * (angles_rad - model[buses]))
    residual = np.angle(apart / apart.sum())
    kept = np.arange(len(buses))
    found: list[Misplaced] = []
    for _ in range(min(MOST_NAMED, int(len(buses) * MOST_WRONG))):
        cells = np.ix_(kept, kept)
        worst, off_rad, evidence = _worst(fixed[cells], loading[cells], residual[kept], parameters.instruments)
        if evidence < NEEDED_LOG_ODDS:
            break
        sensor = int(kept[worst])
        kept = np.delete(kept, worst)
        miss = np.abs(np.angle(np.exp(1j * (model - model[buses[sensor]] - off_rad))))
        close = np.flatnonzero(miss < fitting_rad(off_rad, parameters))
        close = close[~np.isin(grid.buses.number[close], list(grid.stars))]
        close = close[np.argsort(-reach[close, sensor], kind="stable")[:MOST_LISTED]]
        found.append(Misplaced(sensor, float(np.degrees(off_rad)), tuple(grid.buses.number[close].tolist())))
    return found


def _worst(fixed: Floats, loading: Floats, residual: Floats, instruments: Instruments) -> tuple[int, float, float]:
    """The sensor whose removal helps most, how far off it is, and the log Bayes factor for that."""
    white = np.linalg.inv(np.linalg.cholesky(fixed))
    powers, directions = np.linalg.eigh(white @ loading @ white.T)
    basis, variances = white.T @ directions, 1 + np.outer(FINE_SCALES**2, powers.clip(0))
    along = residual @ basis
    whole = -0.5 * (along**2 / variances + np.log(variances)).sum(axis=1)
    pull, precision = (along / variances) @ basis.T, (1 / variances) @ (basis**2).T
    gain = 0.5 * pull**2 / (precision + instruments.stray_sigma**-2) - 0.5 * np.log1p(
        precision * instruments.stray_sigma**2
    )
    without = np.logaddexp.reduce(whole[:, None] + gain, axis=0)
    worst = int(without.argmax())
    share = int((whole + gain[:, worst]).argmax())
    return (
        worst,
        float(pull[share, worst] / precision[share, worst]),
        float(without[worst] - np.logaddexp.reduce(whole)),
    )
