"""The switching and the operating point as the detector believes them to be."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid.equipment import Equipment
from detector.grid.topology import Topology, impedance_graph, nearest_sensor
from detector.measurements.channels import Channels
from detector.network.dc_flow import DcFlow
from detector.network.impedance import ImpedanceModel
from detector.network.linearisation import flow_scale
from detector.network.switching_search import Findings, usual_doubt
from detector.parameters.standing import Staleness


@dataclass(frozen=True)
class Belief:
    """It never changes, so a decision may keep it for a later stage."""

    model: ImpedanceModel
    status_doubt: Floats  # (branches,): the probability that each is not open or closed as the model has it
    gains: Complexes  # (channels,): each reading over the truth, as learned, or as a current that does not fit shows
    outliers: Bools  # (channels,): those whose standing reading does not fit
    currents: Complexes  # (branches, 2): into each end, were the branch closed. Angles are as in `model.voltage_pu`
    current_sigma_pu: Floats  # (branches,)
    # (branches,): the sigma of the transfer through each that stands for a bypass or a split bus. Zero for most
    altered_pu: Floats

    @classmethod
    def of_case(cls, model: ImpedanceModel, channels: int, staleness: Staleness) -> "Belief":
        """With no measurement: the case's own flows, each as uncertain as a load."""
        currents = model.end_currents(model.voltage_pu)
        sigma_pu = staleness.load_sigma * flow_scale(currents[:, 0], model.typical_flow_pu)
        doubt = usual_doubt(model.grid, model.in_service, staleness)
        gains, outliers = 1 / model.corrections.factors(np.arange(channels)), np.zeros(channels, np.bool_)
        return cls(model, doubt, gains, outliers, currents, sigma_pu, np.zeros(len(doubt)))

    def switched(self, branch: int, closed: bool, staleness: Staleness) -> "Belief":
        """Its voltages are those of the instant after, and its currents those about which the machines then swing.

        The rotors turn until each bus gives the real power that it gave before.
        """
        was = self.model
        model = was.switched(branch, closed)
        instant = self.currents + model.end_currents(model.voltage_pu - was.voltage_pu)
        before = self.currents[:, 0] * was.in_service
        near_before, near = (each.voltage_pu[was.grid.branches.from_bus] for each in (was, model))
        lost_pu = (near_before * before.conj() - near * instant[:, 0].conj() * model.in_service).real
        flow = DcFlow(model.grid)
        # What is cut off or picked up does not go back to the power that it gave or took before.
        steady = was.is_supplied & model.is_supplied
        ends = model.grid.branches.ends
        joined = model.topology.island[ends[:, 0]] == model.topology.island[ends[:, 1]]
        regained = flow.flows_pu(flow.incidence @ lost_pu * steady) * np.sign(near) * joined
        currents = instant + regained[:, None] * model.series_direction
        unknown = ~was.is_supplied[ends].all(axis=1)
        currents[unknown] = model.end_currents(model.voltage_pu)[unknown]
        moved_pu = np.abs(currents[:, 0] * model.in_service - before)
        sigma_pu = np.hypot(self.current_sigma_pu, staleness.transfer_sigma * moved_pu)
        return replace(self, model=model, currents=currents, current_sigma_pu=sigma_pu)


class NetworkState:
    """Their only owner. Alarms and breakers `switch` it, the tracker has it `adopt` findings, and both methods read it.

    A switching is noted at once, and worked into the model by `apply`, so that an alarm does not wait for that.
    """

    def __init__(
        self, base: ImpedanceModel, channels: Channels, staleness: Staleness, equipment: Equipment | None = None
    ) -> None:
        """The grid of `equipment` has the branches of `base`, and then any that a reduction left out."""
        self._base = base
        self._channels = channels
        self._staleness = staleness
        self.equipment = equipment or channels.equipment
        self.listed = self.equipment.grid
        self.beyond: dict[int, bool] = {}  # whether each of those others is closed, where that has been told
        self.belief = self._anchor = Belief.of_case(base, len(channels), staleness)
        self.in_service = base.in_service.copy()
        self.inferred = np.zeros(len(self.in_service), np.bool_)  # switched on the standing measurements alone
        self.line_side = dict(channels.declared)  # the branch whose side of the breaker each such voltage is on
        self.switches: dict[int, bool] = {}  # each `switch` since the last standing readings were kept
        self.adrift = np.zeros(len(channels), np.bool_)  # channels that may have been cut off unseen
        self.pending = False

    @property
    def model(self) -> ImpedanceModel:
        return self.belief.model

    @property
    def topology(self) -> Topology:
        return self.model.topology

    @property
    def reported_topology(self) -> Topology:
        """That of `reported_in_service`."""
        same = (self.reported_in_service == self.model.in_service).all()
        return self.topology if same else Topology(self._base.grid.with_service(self.reported_in_service))

    @property
    def reported_in_service(self) -> Bools:
        """The model's switching, with that of alarms and breakers and nothing that was inferred."""
        return np.asarray(self.in_service ^ self.inferred)

    @property
    def reported_switching(self) -> dict[int, bool]:
        """Where alarms and breakers differ from the model."""
        now, was = self.reported_in_service, self.listed.branches.in_service
        changed = {branch: bool(now[branch]) for branch in np.flatnonzero(now != was[: len(now)]).tolist()}
        return changed | {branch: closed for branch, closed in self.beyond.items() if closed != was[branch]}

    @property
    def altered_pu(self) -> dict[int, float]:
        sizes_pu = self.belief.altered_pu
        return {branch: float(sizes_pu[branch]) for branch in np.flatnonzero(sizes_pu).tolist()}

    def has(self, branch: int) -> bool:
        """False for one that a reduction left out."""
        return branch < len(self.in_service)

    def is_closed(self, branch: int) -> bool:
        if self.has(branch):
            return bool(self.in_service[branch])
        return self.beyond.get(branch, bool(self.listed.branches.in_service[branch]))

    def switch(self, branch: int, closed: bool) -> None:
        if not self.has(branch):
            self.beyond[branch] = closed
            return
        self.pending |= bool(self.in_service[branch] != closed or self.inferred[branch])
        self.in_service[branch], self.inferred[branch] = closed, False
        self.switches[branch] = closed

    def alter(self, sizes_pu: Mapping[int, float]) -> None:
        """These branches are in service, but no longer as the model has them. A size of zero puts one back."""
        altered_pu = self.belief.altered_pu.copy()
        altered_pu[list(sizes_pu)] = list(sizes_pu.values())
        self.belief = replace(self.belief, altered_pu=altered_pu)
        self._anchor = replace(self._anchor, altered_pu=altered_pu)

    def forget_line_side(self, branch: int) -> None:
        """What was learned from an outage of it that never was."""
        learned = {voltage: line for voltage, line in self.line_side.items() if line != branch}
        self.line_side = learned | dict(self._channels.declared)

    def infer(self, branch: int, closed: bool) -> None:
        self.in_service[branch], self.inferred[branch], self.pending = closed, True, True

    def set_adrift(self, adrift: Bools) -> None:
        self.pending |= bool((adrift != self.adrift).any())
        self.adrift = adrift

    def switched_from(self, in_service: Bools) -> Bools:
        """That switching with the `switches` since, and with nothing that was inferred since."""
        now = in_service.copy()
        now[list(self.switches)] = list(self.switches.values())
        return now

    def apply(self) -> None:
        belief = min(self._anchor, self.belief, key=lambda each: (self.in_service != each.model.in_service).sum())
        changed = np.flatnonzero(self.in_service != belief.model.in_service)
        for branch in sorted(changed.tolist(), key=lambda each: not self.in_service[each]):  # closings make no island
            belief = belief.switched(branch, bool(self.in_service[branch]), self._staleness)
        doubt = belief.status_doubt.copy()
        doubt[changed] = doubt[changed].clip(max=self._staleness.open_share)
        self.belief = replace(belief, model=belief.model.prepared(), status_doubt=doubt)
        self.pending = False

    def adopt(self, findings: Findings, inferred: Bools) -> None:
        """`inferred` is where the standing measurements differ from `reported_in_service`.

        Findings from a part of the fleet give only the currents of the branches that lie nearest to that part.
        """
        self.in_service = self.reported_in_service ^ inferred
        self.inferred = inferred
        switched = bool((self.in_service != self.model.in_service).any())
        if len(findings.index) == len(self._channels):
            model = self._base.at(self.in_service, findings.volts, findings.currents, findings.loads_pu).prepared()
            seen: Bools = np.ones(len(inferred), np.bool_)
        else:
            self.apply()
            model = self.model
            seen = np.asarray(np.isin(self._nearest_channels, findings.index).any(axis=1))
        turn = np.sign(model.voltage_pu / findings.volts)[model.grid.branches.from_bus]
        gains = self.belief.gains.copy()
        misfits = np.where(findings.outliers & self._channels.is_current[findings.index], findings.gains, 1)
        gains[findings.index] = misfits / self._channels.corrections.factors(findings.index)
        outliers = self.belief.outliers.copy()
        outliers[findings.index] = findings.outliers
        self.belief = self._anchor = Belief(
            model,
            np.where(seen, findings.status_doubt, self.belief.status_doubt),
            gains,
            outliers,
            np.where(seen[:, None], findings.currents * turn[:, None], self.belief.currents),
            np.where(seen, findings.current_sigma_pu, self.belief.current_sigma_pu),
            self.belief.altered_pu,
        )
        self.pending = switched

    @cached_property
    def _nearest_channels(self) -> Ints:
        """(branches, 2): to each end."""
        return nearest_sensor(impedance_graph(self._base.grid), self._channels.bus)[self._base.grid.branches.ends]

    def cut_off(self) -> Bools:
        """(channels,): those that no longer measure the grid.

        Each of the model's islands goes on in its largest part. Buses elsewhere turn on their own, or are dead.
        """
        parts, islands = self.topology.island, self._base.topology.island
        largest = np.zeros(islands.max() + 1, np.int64)
        order = np.argsort(np.bincount(parts)[parts], kind="stable")
        largest[islands[order]] = parts[order]
        cut_off: Bools = parts[self._channels.bus] != largest[islands[self._channels.bus]]
        return cut_off | self.off_bus() | self.adrift

    def off_bus(self) -> Bools:
        """(channels,): the voltages that have left their bus with an open line."""
        left = [voltage for voltage, branch in self.line_side.items() if not self.in_service[branch]]
        return np.isin(np.arange(len(self._channels)), left)
