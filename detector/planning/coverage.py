"""Whether a placement of PMUs would detect the outage of each piece of equipment, and name it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from detector.alarms import describe
from detector.arrays import largest_first
from detector.errors import ModelError
from detector.events import Candidate
from detector.grid import Grid, Scope
from detector.grid.elements import Element, padded
from detector.grid.equipment import Equipment
from detector.grid.topology import Topology
from detector.measurements.channels import Channels
from detector.network.reduction import reduce_network
from detector.parameters.whole import SHIPPED
from detector.planning.fault_forecast import fault_error
from detector.planning.fleet import Fleet, Opening
from detector.planning.forecast import Forecaster
from detector.planning.limits import check_size
from detector.sensors import CurrentSensor, VoltageSensor
from detector.step.ranking import LEAST_LOST_MW

Verdict = Literal["located", "confused", "unseen", "radial"]
LEAST_SCALED = 2e-4  # of the step that is seen, or of 1 p.u.: no least flow is scaled from a smaller step or flow
SETS_AT_ONCE = 200  # for which it is worked out what they cut off. Each takes a row as long as the grid has buses
LOCATED_WITHIN = 0.1  # of a line's length: near enough to send a patrol to
_DETECTED = "located", "confused"


@dataclass(frozen=True)
class LineCoverage:
    """Whether these PMUs would see a circuit or a transformer open, and tell it from others."""

    branch: int  # the one that its name's own fields are of
    branches: tuple[int, ...]
    name: Candidate  # with the load that it would cut off
    verdict: Verdict  # a radial branch with no PMU beyond it cannot be told from losing what lies behind it
    flow_mw: float  # of `branch`, in the model
    least_flow_mw: float | None  # at which its outage would be seen; None if it carries nothing, or is far away
    confused_with: tuple[Candidate, ...] = ()
    confused_with_buses: tuple[int, ...] = ()  # where a load or a shunt would look the same
    # To what share of its length a fault at its middle would be placed. None if the fault would not point to it
    fault_error: float | None = None

    @property
    def fault_located(self) -> bool:
        return self.fault_error is not None and self.fault_error <= LOCATED_WITHIN

    @property
    def detected(self) -> bool:
        return self.verdict in _DETECTED


Mapper = Callable[[Callable[[int], LineCoverage], Sequence[int]], Iterable[LineCoverage]]


def coverage(
    grid: Grid,
    buses: Sequence[int],
    *,
    currents: Sequence[CurrentSensor] = (),
    noise_deg: float = 0.003,
    scope: Scope | None = None,
    three_phase: Collection[int] = (),
    faults: bool = False,
    advance: Callable[[float], None] = lambda _: None,
    mapper: Mapper = map,
) -> list[LineCoverage]:
    """For each piece of equipment with a closed branch in `scope`, at the model's operating point.

    `noise_deg` is that of one voltage angle. `advance` is called with each further share of the work that is done.
    `mapper` works as `map` does, and may share the lines among processes. With `faults`, each line has its
    `fault_error`, for PMUs that give three phases at the buses `three_phase`.
    """
    survey = Survey(grid, buses, currents, noise_deg, scope, three_phase).prepared()
    found = []
    for line in mapper(survey.with_fault if faults else survey.judged, survey.lines):
        found.append(line)
        advance(1 / len(survey.lines))
    return found


class _Sized(NamedTuple):
    verdict: Verdict  # a meshed line that is seen is `confused` until it is scored
    opening: Opening | None = None
    seen: float = 0.0  # its step, over the least that is noticed


class Survey:
    """Whether a line is detected follows from the size of its step. Only whether it is named takes any scoring.

    A branch stands for the equipment that it is known to be part of. `lines` has one for each.
    """

    def __init__(
        self,
        grid: Grid,
        buses: Sequence[int],
        currents: Sequence[CurrentSensor] = (),
        noise_deg: float = 0.003,
        scope: Scope | None = None,
        three_phase: Collection[int] = (),
    ) -> None:
        if unknown := [bus for bus in buses if bus not in grid.bus_positions]:
            raise ModelError(f"there is no energised bus {unknown[0]} in the model")
        voltages = [VoltageSensor(str(bus), bus, three_phase=bus in three_phase) for bus in sorted(set(buses))]
        self._grid = grid
        on_whole = Channels(grid, voltages, currents)
        self._equipment: Equipment = on_whole.equipment
        closed = np.flatnonzero(grid.branches.in_service & (scope or Scope()).branches(grid)).tolist()
        self._elements = list(dict.fromkeys(map(self._equipment.holding, closed)))
        self.lines = [each.first for each in self._elements]
        self._reduction = reduce_network(grid, on_whole.buses)
        channels = Channels(self._reduction.grid, voltages, currents)
        check_size(channels.grid, len(channels), noise_deg)
        self._fleet = Fleet(channels, noise_deg, SHIPPED)
        self._forecaster = Forecaster(self._fleet)
        volts = grid.buses.voltage_pu
        self._flows_mw = (
            volts[grid.branches.from_bus] * grid.branches.end_currents(volts)[:, 0].conj()
        ).real * grid.base_mva
        self._topology = Topology(grid)
        self._watched = self._fleet.watched()

    def prepared(self) -> "Survey":
        """Itself, with what every `judged` needs."""
        _ = self._lost_mw
        return self

    def detects(self, line: int) -> bool:
        """`judged(line).detected`, in a small part of its time."""
        return self._sized(self._equipment.holding(line)).verdict in _DETECTED

    def undetected(self) -> list[int]:
        """Every branch of those of `lines` that it does not detect."""
        return [branch for each in self._elements if not self.detects(each.first) for branch in each.branches]

    def judged(self, line: int) -> LineCoverage:
        element = self._equipment.holding(line)
        lead = self._equipment.lead(element)
        flow_mw = float(self._flows_mw[lead])
        verdict, opening, seen = self._sized(element)
        least_mw = abs(flow_mw) / seen if min(seen, abs(flow_mw) / self._grid.base_mva) > LEAST_SCALED else None
        lost = describe.losses(self._grid, self._lost_mw.get(element, {}))
        name = describe.candidate(self._equipment, element, 0.0, **lost)
        if opening is None:
            return LineCoverage(lead, element.branches, name, verdict, flow_mw, least_mw)
        forecast = self._forecaster.forecast(opening)
        solved = self._fleet.channels
        rivals = tuple(describe.candidate(solved.equipment, each, 0.0) for each in forecast.elements)
        buses = tuple(bus for bus in solved.grid.buses.number[forecast.buses].tolist() if bus not in solved.grid.stars)
        verdict = "located" if forecast.named else "confused"
        return LineCoverage(lead, element.branches, name, verdict, flow_mw, least_mw, rivals, buses)

    def with_fault(self, line: int) -> LineCoverage:
        """`judged`, and a fault on its longest section. A transformer has none."""
        judged, table = self.judged(line), self._grid.branches
        sections = [each for each in judged.branches if not table.is_transformer[each]]
        longest = max(sections, key=lambda each: table.impedance_pu[each].imag, default=None)
        if longest is None or (kept := int(self._reduction.position[longest])) >= len(self._watched):
            return judged
        return replace(judged, fault_error=fault_error(self._fleet, kept))

    def _sized(self, element: Element) -> _Sized:
        """Only one that is to be scored comes with its opening."""
        branches = list(element.branches)
        kept = [at for at in self._reduction.position[branches].tolist() if at < len(self._watched)]
        radial = self._topology.radial_tree.radial[branches]
        if radial.any() and self._watched[kept].any():
            return _Sized("located")
        if radial.all():
            return _Sized("radial")
        opening = self._fleet.opening(kept[0]) if kept else None
        if opening is None:
            return _Sized("unseen")
        seen = opening.sigmas / SHIPPED.planning.seen_sigmas
        return _Sized("confused", opening, seen) if seen >= 1 else _Sized("unseen", None, seen)

    @cached_property
    def _lost_mw(self) -> dict[Element, dict[int, float]]:
        """For each that cuts any off, the load less the generation at each bus, the largest first."""
        grid, machines, topology = self._grid, self._grid.generators, self._topology
        made_pu = np.bincount(machines.bus, machines.power_pu.real * machines.in_service, len(grid.buses))
        net_mw = (grid.buses.load_pu.real - made_pu) * grid.base_mva
        by_island = defaultdict[int, list[Element]](list)
        for each in self._elements:
            if len(each.branches) > 1 or topology.radial_tree.radial[each.first]:
                by_island[topology.island[grid.branches.from_bus[each.first]]].append(each)
        found = {}
        for elements in by_island.values():
            for start in range(0, len(elements), SETS_AT_ONCE):
                some = elements[start : start + SETS_AT_ONCE]
                cut_off = topology.cut_off(padded(some), grid.branches.from_bus[some[0].first])
                for each, row in zip(some, cut_off & (np.abs(net_mw) >= LEAST_LOST_MW), strict=True):
                    buses = np.flatnonzero(row)
                    found[each] = {bus: float(net_mw[bus]) for bus in buses[largest_first(np.abs(net_mw[buses]))]}
        return found
