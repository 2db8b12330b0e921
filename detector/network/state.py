"""The switching and the operating point as the detector believes them to be."""

import numpy as np

from detector.arrays import Bools, Ints
from detector.grid.topology import Topology
from detector.network.impedance import ImpedanceModel


class NetworkState:
    """Their only owner. Alarms `switch` it, and both methods read `model` and `topology`.

    A switching is noted at once, and worked into the model by `apply`, so that an alarm does not wait for that.
    """

    def __init__(self, base: ImpedanceModel) -> None:
        self.model = self._base = base  # it is replaced and never changed, so a decision may keep it for a later stage
        self.in_service = base.in_service.copy()
        self.pending = False

    @property
    def topology(self) -> Topology:
        return self.model.topology

    def switch(self, branch: int, closed: bool) -> None:
        self.pending |= bool(self.in_service[branch] != closed)
        self.in_service[branch] = closed

    def apply(self) -> None:
        model = self._base if (self.in_service == self._base.in_service).all() else self.model
        changed = np.flatnonzero(self.in_service != model.in_service).tolist()
        for branch in sorted(changed, key=lambda branch: not self.in_service[branch]):  # closings make no island
            model = model.switched(branch, bool(self.in_service[branch]))
        self.model, self.pending = model.prepared(), False

    def cut_off(self, buses: Ints) -> Bools:
        """Each of the model's islands goes on in its largest part. Buses elsewhere turn on their own, or are dead."""
        parts, islands = self.topology.island, self._base.topology.island
        largest = np.zeros(islands.max() + 1, np.int64)
        order = np.argsort(np.bincount(parts)[parts], kind="stable")
        largest[islands[order]] = parts[order]
        return np.asarray(parts[buses] != largest[islands[buses]])
