"""Whether a placement of PMUs would detect each line's outage, and name it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from detector.errors import ModelError
from detector.events import BranchName
from detector.grid import Grid, Scope, radial_branches
from detector.measurements.channels import Channels
from detector.network.reduction import reduce_network
from detector.parameters.whole import SHIPPED
from detector.planning.fleet import Fleet, Opening
from detector.planning.forecast import Forecaster
from detector.planning.limits import check_size
from detector.sensors import CurrentSensor, VoltageSensor

Verdict = Literal["located", "confused", "unseen", "radial"]
LEAST_SCALED = 2e-4  # of the step that is seen, or of 1 p.u.: no least flow is scaled from a smaller step or flow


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
    advance: Callable[[float], None] = lambda _: None,
) -> list[LineCoverage]:
    """For each closed branch in `scope`, at the model's operating point. `noise_deg` is that of one voltage angle.

    `advance` is called with each further share of the work that is done.
    """
    survey = Survey(grid, buses, currents, noise_deg, scope)
    found = []
    for line in survey.lines:
        found.append(survey.judged(line))
        advance(1 / len(survey.lines))
    return found


class Survey:
    """Whether a line is detected follows from the size of its step. Only whether it is named takes any scoring."""

    def __init__(
        self,
        grid: Grid,
        buses: Sequence[int],
        currents: Sequence[CurrentSensor] = (),
        noise_deg: float = 0.003,
        scope: Scope | None = None,
    ) -> None:
        if unknown := [bus for bus in buses if bus not in grid.bus_positions]:
            raise ModelError(f"there is no energised bus {unknown[0]} in the model")
        voltages = [VoltageSensor(str(bus), bus) for bus in sorted(set(buses))]
        self._grid = grid
        self.lines: list[int] = np.flatnonzero(grid.branches.in_service & (scope or Scope()).branches(grid)).tolist()
        self._reduction = reduce_network(grid, Channels(grid, voltages, currents).buses)
        channels = Channels(self._reduction.grid, voltages, currents)
        check_size(channels.grid, len(channels), noise_deg)
        self._fleet = Fleet(channels, noise_deg, SHIPPED)
        self._forecaster = Forecaster(self._fleet)
        volts = grid.buses.voltage_pu
        self._flows_mw = (
            volts[grid.branches.from_bus] * grid.branches.end_currents(volts)[:, 0].conj()
        ).real * grid.base_mva
        self._radial = radial_branches(grid)
        self._watched = self._fleet.watched()

    def detects(self, line: int) -> bool:
        """`judged(line).detected`, in a small part of its time."""
        return self._sized(line)[0].detected

    def judged(self, line: int) -> LineCoverage:
        found, opening = self._sized(line)
        if opening is None:
            return found
        forecast = self._forecaster.forecast(opening)
        solved = self._reduction.grid
        numbers = solved.buses.number[forecast.buses].tolist()
        return replace(
            found,
            verdict="located" if forecast.named else "confused",
            confused_with=tuple(map(solved.branch_name, forecast.branches)),
            confused_with_buses=tuple(bus for bus in numbers if bus not in solved.stars),
        )

    def _sized(self, line: int) -> tuple[LineCoverage, Opening | None]:
        """A meshed line that is seen is `confused` until it is scored, and comes with its opening."""
        flow_mw = float(self._flows_mw[line])
        found = LineCoverage(line, self._grid.branch_name(line), "unseen", flow_mw, None)
        at = int(self._reduction.position[line])
        kept = at < len(self._watched)
        if self._radial[line]:
            return replace(found, verdict="located" if kept and self._watched[at] else "radial"), None
        opening = self._fleet.opening(at) if kept else None
        if opening is None:
            return found, None
        seen = opening.sigmas / SHIPPED.planning.seen_sigmas
        if min(seen, abs(flow_mw) / self._grid.base_mva) > LEAST_SCALED:
            found = replace(found, least_flow_mw=abs(flow_mw) / seen)
        return (replace(found, verdict="confused"), opening) if seen >= 1 else (found, None)
