"""The lines whose status the model has wrong, found by the monitor's own search."""

import warnings
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from detector import ModelError
from detector.alarms import describe
from detector.arrays import Complexes, Ints
from detector.events import MOST_CANDIDATES
from detector.grid import Grid, solve
from detector.grid.elements import Element, branches_of
from detector.measurements.channels import Channels, Units
from detector.network.regions import areas
from detector.network.switching_search import Findings, Search, usual_doubt
from detector.parameters import SHIPPED
from detector.planning.plausibility import fitting_rad
from pdc_plugin.mapping import Mapping
from pdc_plugin.onboarding import levels
from pdc_plugin.problems import Problem

AVERAGED_FRAMES = 15  # half a second at the usual rate
DIRECTED_SIGMAS = 2.0  # an estimated flow this far from nothing has a direction
_REMEDY = "the monitor follows it. If that is to last, change its status in the model"


def standing_phasors(frames: Complexes, voltages: int) -> Complexes:
    """(channels,): the mean of the first frames that most channels share, less their common rotation."""
    present = np.isfinite(frames).sum(axis=1)
    frames = frames[present == present.max(initial=0)][:AVERAGED_FRAMES]
    with warnings.catch_warnings(action="ignore"):
        turns = np.nansum(np.exp(1j * np.angle(frames[:, :voltages] / frames[:1, :voltages])), axis=1)
        return np.asarray(np.nanmean(frames * np.exp(-1j * np.angle(turns))[:, None], axis=0))


class FieldSwitching:
    """`phasors` has a reading for each of the mapping's entries, in the stream's units, or NaN."""

    def __init__(self, model: Grid, mapping: Mapping, phasors: Complexes) -> None:
        self._model, self._mapping, self._phasors = model, mapping, phasors
        self._channels = channels = Channels(
            model, [each.sensor for each in mapping.voltages], [each.sensor for each in mapping.currents]
        )
        units = Units(channels)
        units.learn(phasors[: channels.voltages])
        with np.errstate(invalid="ignore"):
            self._readings = channels.without_zero_fill(phasors) / units.base
        self._findings = [each for index in areas(channels) if (each := self._search(index)) is not None]
        # By element, the search that found its status wrong. Where areas overlap, it is one that is sure, if any is.
        self._wrong: dict[Element, Findings] = {}
        for findings in self._findings:
            for element in findings.named:
                if element not in self._wrong or element in findings.sure:
                    self._wrong[element] = findings

    def without(self, *channels: int) -> "FieldSwitching":
        """What the other channels show."""
        phasors = self._phasors.copy()
        phasors[list(channels)] = np.nan
        return FieldSwitching(self._model, self._mapping, phasors)

    def _search(self, index: Ints) -> Findings | None:
        closed = self._model.branches.in_service
        doubt = usual_doubt(self._model, closed, SHIPPED.staleness)
        steps = Search(self._channels, index, self._readings[index], closed, doubt, SHIPPED).findings({})
        try:
            while True:
                next(steps)
        except StopIteration as end:
            findings: Findings | None = end.value
        return findings

    @cached_property
    def grid(self) -> Grid:
        """The model with the switching that the monitor would follow, and the flows that it then has."""
        closed = self._model.branches.in_service
        changed = np.any([np.zeros_like(closed), *(each.in_service != closed for each in self._findings)], axis=0)
        if not changed.any():
            return self._model
        switched = self._model.with_service(closed ^ changed)
        try:
            solved = solve(switched)
        except ModelError:  # a planning case's peak may need a line that today's load does not
            return switched
        return solved if len(solved.buses) == len(switched.buses) else switched

    def flow_mva(self, current: int) -> complex | None:
        """The estimated power into that channel's branch, if the readings tell its direction."""
        branch, end = self._channels.branch[current], int(self._channels.end[current])
        for each in self._findings:
            estimate = each.currents[branch, end] * each.in_service[branch]
            if current in each.index and abs(estimate) > DIRECTED_SIGMAS * each.current_sigma_pu[branch]:
                return complex(each.volts[self._channels.bus[current]] * estimate.conjugate() * self._model.base_mva)
        return None

    def line_side(self, dead: Collection[int]) -> dict[int, int]:
        """The voltages that left their bus with an open line, and that line. The `dead` ones read zero or noise."""
        channels, sizes, found = self._channels, np.abs(self._readings[: self._channels.voltages]), {}
        opened = {branch for branch in branches_of(self._wrong) if self._model.branches.in_service[branch]}
        for voltage in range(channels.voltages):
            for branch in opened & channels.line_side_chances(voltage).keys():
                size = abs(self._phasors[voltage])
                low = size > 0 and not sizes[voltage] > SHIPPED.watching.dead_share * np.nanmedian(sizes)
                if voltage in dead or (low and not levels.is_unscaled(size)) or self._follows_far_bus(voltage, branch):
                    found[voltage] = branch
        return found

    def _follows_far_bus(self, voltage: int, branch: int) -> bool:
        """As it does while the line is open at its own end alone."""
        findings = next(each for element, each in self._wrong.items() if branch in element)
        near = self._channels.bus[voltage]
        if voltage not in findings.index or not np.isfinite(self._readings[voltage]):
            return False
        gain = findings.gains[findings.index == voltage][0]
        far = self._model.branches.ends[branch].sum() - near
        from_near, from_far = np.abs(np.angle([gain, gain * findings.volts[near] / findings.volts[far]]))
        return bool(from_far < fitting_rad(from_near, SHIPPED) < from_near)

    def problems(self, place: str, line_side: dict[int, int]) -> Iterator[Problem]:
        for element, findings in self._wrong.items():
            named = findings.named[element][:MOST_CANDIDATES]
            first, *others = (describe.candidate(self._channels.equipment, each[0], each[1]) for each in named)
            likely = (each for each in others if each.probability >= SHIPPED.policy.possible)
            ranked = [f"{each.label} at {each.probability:.0%}" for each in (first, *likely)]
            closed = self._model.branches.in_service[element.first]
            status, in_model = ("open", "closed") if closed else ("closed", "open")
            kind = f"{status}_in_field"
            if element in findings.sure:
                message = f"{first.subject} is {status} in the field, though the model has it {in_model}"
                message += f". The alternatives are {', '.join(ranked[1:])}" if ranked[1:] else ""
            else:
                kind = f"maybe_{kind}"
                message = f"a line seems to be {status} in the field: {', or '.join(ranked)}"
            for entry in (self._mapping.voltages[voltage] for voltage, line in line_side.items() if line in element):
                name = f"{entry.station!r} {'|'.join(entry.channels)!r}"
                message += f". {name} seems to be on the line's side of its breaker, and was not checked"
            yield Problem("warning", kind, place, message, _REMEDY)
