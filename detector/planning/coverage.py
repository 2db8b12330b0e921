"""Whether a placement of PMUs would detect each line's outage, and name it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from detector.errors import ModelError
from detector.events import BranchName
from detector.grid import Grid
from detector.parameters import Planning, Ranking, SensorHealth
from detector.planning.patterns import Patterns, squared
from detector.sensors import CurrentSensor

Verdict = Literal["located", "confused", "unseen", "radial"]
LINES_AT_ONCE = 256


@dataclass(frozen=True)
class LineCoverage:
    branch: int
    name: BranchName
    verdict: Verdict  # a radial branch with no PMU beyond it cannot be told from losing what lies behind it
    flow_mw: float  # in the model
    least_flow_mw: float | None  # at which its outage would be seen; None if it carries nothing to scale from
    confused_with: tuple[BranchName, ...] = ()
    confused_with_buses: tuple[int, ...] = ()  # where a load or a shunt would look the same

    @property
    def detected(self) -> bool:
        return self.verdict in ("located", "confused")


def coverage(
    grid: Grid, buses: Sequence[int], *, currents: Sequence[CurrentSensor] = (), noise_deg: float = 0.003
) -> list[LineCoverage]:
    """For each branch in service, at the model's operating point. `noise_deg` is that of one voltage angle."""
    if unknown := [bus for bus in buses if bus not in grid.bus_positions]:
        raise ModelError(f"there is no energised bus {unknown[0]} in the model")
    measured = {grid.find_branch(each.bus, each.to_bus, each.circuit) for each in currents}
    at = np.unique([grid.bus_positions[bus] for bus in (*buses, *(each.to_bus for each in currents))]).astype(np.int64)
    patterns, found = Patterns(grid, at, noise_deg), []
    values, tree = patterns.values, patterns.network.topology.radial_tree
    if len(at) >= SensorHealth.fewest:
        values -= values.mean(axis=1, keepdims=True)
    else:
        values[:] = 0
    energy, everyone = squared(values).sum(axis=1), np.arange(len(values))
    watched = tree.leading_to(at) & (len(at) >= SensorHealth.fewest)
    for first in range(0, patterns.lines, LINES_AT_ONCE):
        lines = np.arange(first, min(first + LINES_AT_ONCE, patterns.lines))
        rivalry = patterns.rivalry(energy[lines], energy[:, None], values @ values[lines].conj().T, everyone)
        rivalry[lines, np.arange(len(lines))] = 0
        largest = squared(values[lines]).max(axis=1, initial=0) * len(at) / max(len(at) - 1, 1)
        seen, named = patterns.chances(energy[lines], largest, rivalry.sum(axis=0))
        for column, line in enumerate(lines.tolist()):
            name, flow_mw = grid.branch_name(line), float(patterns.flow_mw[line])
            if tree.radial[line]:
                found.append(
                    LineCoverage(
                        line, name, "located" if watched[line] or line in measured else "radial", flow_mw, None
                    )
                )
            elif grid.branches.in_service[line]:
                sigmas = float(np.sqrt(energy[line] / patterns.noise))
                least_mw = (
                    abs(flow_mw) * Planning.needed_sigmas / sigmas if sigmas > 1e-3 and abs(flow_mw) > 0.05 else None
                )
                sure = named[column] > Planning.located or line in measured
                verdict: Verdict = "unseen" if seen[column] < 0.5 else "located" if sure else "confused"
                shares = rivalry[:, column] * (verdict != "unseen" and line not in measured)
                rivals = [
                    rival
                    for rival in np.argsort(-shares)[: Planning.rivals].tolist()
                    if shares[rival] > Planning.listed * patterns.odds[rival]
                ]
                others = tuple(grid.branch_name(rival) for rival in rivals if rival < patterns.lines)[: Ranking.most]
                numbers = [
                    int(grid.buses.number[rival - patterns.lines]) for rival in rivals if rival >= patterns.lines
                ]
                loads = tuple(bus for bus in numbers if bus not in grid.stars)[: Ranking.most]
                found.append(LineCoverage(line, name, verdict, flow_mw, least_mw, others, loads))
    return found
