"""Tells the detector what the breakers' digital channels say."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detector import Detector
from detector.arrays import Complexes
from detector.grid.elements import Element
from pdc_plugin.pipeline.binding import CLOSED, OPEN
from pdc_plugin.site.lines import Breaker
from pdc_plugin.site.model import SiteModel

STEADY_S = 0.1  # a contact's state must last this long
SOURCE = "digital channels"  # of these statuses, as the detector knows it
TABLE = "table "  # begins the name of such a source
CONTACT_CLOSED, CONTACT_OPEN, NEVER_HEARD = 1, -1, 0


class LineStatus(NamedTuple):
    closed: bool
    one_end: bool = False  # closed, as far as one end tells
    in_doubt: bool = False  # some breakers are open, and they may not be all that an end has


class Sections(NamedTuple):
    """Those of a circuit that has breakers at each of its terminals."""

    guarded: set[int]  # by a breaker of their own
    others: set[int]


class Switching:
    def __init__(self, model: SiteModel) -> None:
        self.idle = not model.breakers
        self._breakers = model.breakers
        self._tables = {table_source(each.path) for each in model.site.switching}
        self._of_branch = defaultdict[int, list[int]](list)
        for position, breaker in enumerate(model.breakers):
            for branch in breaker.branches:
                self._of_branch[branch].append(position)
        self._circuits = _whole_circuits(model)
        self._contacts = np.full(len(model.breakers), NEVER_HEARD)
        self._changed_s: float | None = None
        self._told: dict[int, LineStatus] = {}

    def withdraw_unlisted(self, detector: Detector) -> None:
        """Breakers and tables that the site file no longer has say nothing."""
        listed = set(self._of_branch).union(*(each.others for each in self._circuits))
        detector.withdraw_status(SOURCE, listed or None)
        for source in detector.status_sources - self._tables:
            if source.startswith(TABLE):
                detector.withdraw_status(source)

    def update(self, detector: Detector, time_s: float, breakers: Complexes) -> None:
        read = np.where(breakers.real > (OPEN + CLOSED) / 2, CONTACT_CLOSED, CONTACT_OPEN)
        contacts = np.where(np.isnan(breakers), self._contacts, read)
        if (contacts != self._contacts).any():
            self._contacts, self._changed_s = contacts, time_s
        elif self._changed_s is not None and abs(time_s - self._changed_s) >= STEADY_S:
            self._changed_s = None
            for branch, status in self._statuses().items():
                if status != (last := self._told.get(branch)):
                    self._told[branch] = status
                    moved = last is not None and (last.closed, last.in_doubt) != (status.closed, status.in_doubt)
                    detector.set_branch_status(
                        branch, **status._asdict(), when="now" if moved else "unknown", source=SOURCE
                    )

    def _statuses(self) -> dict[int, LineStatus]:
        """Of the branches that anything has been heard of."""
        found = {}
        for branch, own in self._of_branch.items():
            if status := line_status([self._breakers[at] for at in own], self._contacts[own].tolist()):
                found[branch] = status
        for circuit in self._circuits:
            if circuit.guarded <= found.keys():
                found |= _of_whole_circuit(circuit, [found[each] for each in circuit.guarded])
        return found


def _whole_circuits(model: SiteModel) -> list[Sections]:
    breakers = defaultdict[Element, list[Breaker]](list)
    for each in model.breakers:
        if each.circuit and len(each.circuit.branches) > 1:
            breakers[each.circuit].append(each)
    found = []
    for circuit, own in breakers.items():
        if {each.end for each in own}.issuperset(model.finder.equipment.terminals(circuit)):
            guarded = {branch for each in own for branch in each.branches}
            found.append(Sections(guarded, set(circuit.branches) - guarded))
    return found


def _of_whole_circuit(circuit: Sections, guarded: Sequence[LineStatus]) -> dict[int, LineStatus]:
    """It is closed when all its terminals are. A section with no breaker is live while any of them is closed."""
    if all(each.closed for each in guarded):
        return dict.fromkeys(circuit.guarded | circuit.others, LineStatus(closed=True))
    if any(each.closed for each in guarded):
        return dict.fromkeys(circuit.others, LineStatus(closed=True, one_end=True))
    return dict.fromkeys(circuit.others, LineStatus(closed=False, in_doubt=any(each.in_doubt for each in guarded)))


def table_source(path: Path) -> str:
    return f"{TABLE}{path.absolute()}"


def line_status(breakers: Sequence[Breaker], contacts: Sequence[int]) -> LineStatus | None:
    """An end is open when all its breakers are. Those that name no end may all be at one. None if none is heard."""
    ends = defaultdict[int | None, set[int]](set)
    for breaker, contact in zip(breakers, contacts, strict=True):
        ends[breaker.end] |= {contact, NEVER_HEARD} if breaker.has_unlisted_partner else {contact}
    if any(each == {CONTACT_OPEN} for each in ends.values()):
        return LineStatus(closed=False)
    if any(CONTACT_OPEN in each and (end is None or CONTACT_CLOSED not in each) for end, each in ends.items()):
        return LineStatus(closed=False, in_doubt=True)
    places = {_place(each) for each, contact in zip(breakers, contacts, strict=True) if contact == CONTACT_CLOSED}
    return LineStatus(closed=True, one_end=len(places) < 2) if places else None


def _place(breaker: Breaker) -> object:
    """Its end, or else its station, which stands at one end."""
    section = breaker.section
    return (section.station.casefold(), section.idcode) if breaker.end is None else breaker.end
