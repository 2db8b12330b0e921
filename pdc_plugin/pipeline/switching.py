"""Tells the detector what the breakers' digital channels say."""

from collections import defaultdict

import numpy as np

from detector import Detector
from detector.arrays import Complexes
from pdc_plugin.pipeline.binding import CLOSED, OPEN
from pdc_plugin.site.model import SiteModel

STEADY_S = 0.1  # a contact's state must last this long


class Switching:
    def __init__(self, model: SiteModel) -> None:
        self.idle = not model.breakers
        self._ends = defaultdict[int, list[int]](list)
        for position, breaker in enumerate(model.breakers):
            self._ends[breaker.branch].append(position)
        # Two breakers in one station are at one end, as in a breaker-and-a-half bay.
        self._places = [(each.section.station.casefold(), each.section.idcode) for each in model.breakers]
        self._contacts = np.zeros(len(model.breakers), np.int64)  # 1 closed, -1 open, 0 never heard
        self._changed_s: float | None = None
        self._told: dict[int, tuple[bool, bool]] = {}

    def update(self, detector: Detector, time_s: float, breakers: Complexes) -> None:
        contacts = np.where(np.isnan(breakers), self._contacts, np.where(breakers.real > (OPEN + CLOSED) / 2, 1, -1))
        if (contacts != self._contacts).any():
            self._contacts, self._changed_s = contacts, time_s
        elif self._changed_s is not None and abs(time_s - self._changed_s) >= STEADY_S:
            self._changed_s = None
            for branch, ends in self._ends.items():
                closed = bool(contacts[ends].min() >= 0)
                heard = {self._places[end] for end in ends if contacts[end]}
                one_end = len({self._places[end] for end in ends} if not closed else heard) < 2
                if heard and self._told.get(branch) != (closed, one_end):
                    self._told[branch] = closed, one_end
                    detector.set_branch_status(branch, closed, one_end=one_end)
