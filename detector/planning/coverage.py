"""Whether a placement of PMUs would detect each line's outage, and name it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from detector.arrays import Bools
from detector.errors import ModelError
from detector.events import BranchName
from detector.grid import Grid, Scope, radial_branches
from detector.measurements.channels import FEWEST_CHANNELS, Channels
from detector.network.reduction import reduce_network
from detector.parameters import Planning, Ranking
from detector.planning.forecast import Forecast, forecasts
from detector.planning.signatures import Signatures
from detector.sensors import CurrentSensor, VoltageSensor

Verdict = Literal["located", "confused", "unseen", "radial"]


@dataclass(frozen=True)
class LineCoverage:
    """Whether these PMUs would see one branch open, and tell it from others."""

    branch: int
    name: BranchName
    verdict: Verdict  # a radial branch with no PMU beyond it cannot be told from losing what lies behind it
    flow_mw: float  # in the model
    least_flow_mw: float | None  # at which its outage would be seen; None if it carries nothing, or is far away
    confused_with: tuple[BranchName, ...] = ()
    confused_with_buses: tuple[int, ...] = ()  # where a load or a shunt would look the same

    @property
    def detected(self) -> bool:
        return self.verdict in ("located", "confused")


def coverage(
    grid: Grid,
    buses: Sequence[int],
    *,
    currents: Sequence[CurrentSensor] = (),
    noise_deg: float = 0.003,
    scope: Scope | None = None,
) -> list[LineCoverage]:
    """For each closed branch in `scope`, at the model's operating point. `noise_deg` is that of one voltage angle."""
    if unknown := [bus for bus in buses if bus not in grid.bus_positions]:
        raise ModelError(f"there is no energised bus {unknown[0]} in the model")
    voltages = [VoltageSensor(str(bus), bus) for bus in sorted(set(buses))]
    lines = np.flatnonzero(grid.branches.in_service & (scope or Scope()).branches(grid))
    reduction = reduce_network(grid, Channels(grid, voltages, currents).buses)
    wanted = np.isin(np.arange(len(reduction.grid.branches)), reduction.position[lines])
    found = {each.branch: each for each in _covered(Channels(reduction.grid, voltages, currents), wanted, noise_deg)}
    volts = grid.buses.voltage_pu[grid.branches.ends]
    flows_mw = (volts[:, 0] * (grid.branches.admittance_pu[:, 0] * volts).sum(axis=1).conj()).real * grid.base_mva
    radial = radial_branches(grid)

    def of_line(line: int) -> LineCoverage:
        if (at := int(reduction.position[line])) in found:
            return replace(found[at], branch=line)
        verdict: Verdict = "radial" if radial[line] else "unseen"
        return LineCoverage(line, grid.branch_name(line), verdict, float(flows_mw[line]), None)

    return list(map(of_line, lines.tolist()))


def _covered(channels: Channels, wanted: Bools, noise_deg: float) -> list[LineCoverage]:
    grid = channels.grid
    signatures = Signatures(channels, noise_deg)
    openings, tree = signatures.openings, signatures.network.topology.radial_tree
    enough = channels.voltages > 0 and len(channels) >= FEWEST_CHANNELS
    foretold = {each.line: each for each in forecasts(signatures, wanted)} if enough else {}
    watched = tree.leading_to(channels.bus[: channels.voltages]) & enough
    branch, end = channels.branch[channels.voltages :], signatures.end[channels.voltages :]
    metered = set(branch[enough & (np.abs(openings.currents[branch, end]) > Planning.least_metered_pu)].tolist())
    found = []
    for line in np.flatnonzero(wanted).tolist():
        flow_mw = float(openings.flow_mw[line])
        if tree.radial[line]:
            verdict: Verdict = "located" if watched[line] or line in metered else "radial"
            found.append(LineCoverage(line, grid.branch_name(line), verdict, flow_mw, None))
        else:
            found.append(_meshed(grid, foretold.get(line, Forecast(line, 0.0)), flow_mw, line in metered))
    return found


def _meshed(grid: Grid, forecast: Forecast, flow_mw: float, metered: bool) -> LineCoverage:
    least_sigmas, least_mw = Planning.least_scaled
    scalable = forecast.sigmas > least_sigmas and abs(flow_mw) > least_mw
    needed_mw = abs(flow_mw) * Planning.seen_sigmas / forecast.sigmas if scalable else None
    line, name = forecast.line, grid.branch_name(forecast.line)
    if forecast.sigmas < Planning.seen_sigmas:
        return LineCoverage(line, name, "unseen", flow_mw, needed_mw)
    if metered:
        return LineCoverage(line, name, "located", flow_mw, needed_mw)
    verdict: Verdict = "located" if forecast.named >= Planning.located else "confused"
    others = tuple(map(grid.branch_name, forecast.branches[: Ranking.most]))
    loads = [bus for bus in grid.buses.number[list(forecast.buses)].tolist() if bus not in grid.stars]
    return LineCoverage(line, name, verdict, flow_mw, needed_mw, others, tuple(loads[: Ranking.most]))
