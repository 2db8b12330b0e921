"""The lines whose status the model has wrong, as the monitor's search has found them."""

from collections.abc import Collection, Iterator

import numpy as np

from detector.alarms import describe
from detector.events import MOST_CANDIDATES
from detector.grid.elements import branches_of
from detector.network.switching_search import Findings
from detector.parameters import SHIPPED
from pdc_plugin.onboarding.area import Area
from pdc_plugin.onboarding.strays import Offsets, fits
from pdc_plugin.problems import Problem

_REMEDY = "the monitor follows it. If that is to last, change its status in the model"


def line_sides(area: Area, search: Findings, dead: Collection[int], astray: Offsets) -> dict[int, int]:
    """The voltages that left their bus with an open line, and that line. They are dead, or follow its far bus."""
    channels, table = area.channels, area.channels.grid.branches
    opened = {branch for branch in branches_of(search.named) if table.in_service[branch]}
    read = np.flatnonzero(search.outliers).tolist()
    offsets = dict(zip(read, np.angle(search.gains[read]).tolist(), strict=True)) | astray
    found = {}
    for voltage, near in enumerate(channels.bus[: channels.voltages].tolist()):
        for branch in opened & channels.line_side_chances(voltage).keys():
            far = table.ends[branch].sum() - near
            if voltage in dead or fits(search.volts, near, offsets.get(voltage, 0.0))[far]:
                found[voltage] = branch
    return found


def wrong_statuses(area: Area, search: Findings, line_side: dict[int, int]) -> Iterator[tuple[str, Problem]]:
    """Each with its likeliest line's label. Some line that is open, but may be any of several, is `maybe_`."""
    for element, named in search.named.items():
        if sum(each.probability for each in named) < SHIPPED.policy.sure:
            continue
        first, *others = (
            describe.candidate(area.channels.equipment, each.element, each.probability)
            for each in named[:MOST_CANDIDATES]
        )
        likely = (each for each in others if each.probability >= SHIPPED.policy.possible)
        ranked = [f"{each.label} at {each.probability:.0%}" for each in (first, *likely)]
        closed = area.channels.grid.branches.in_service[element.first]
        status, in_model = ("open", "closed") if closed else ("closed", "open")
        kind = f"{status}_in_field"
        if element in search.sure:
            message = f"{first.subject} is {status} in the field, though the model has it {in_model}"
            message += f". The alternatives are {', '.join(ranked[1:])}" if ranked[1:] else ""
        else:
            kind = f"maybe_{kind}"
            message = f"a line seems to be {status} in the field: {', or '.join(ranked)}"
        for entry in (area.entries[voltage] for voltage, line in line_side.items() if line in element):
            name = f"{entry.station!r} {'|'.join(entry.channels)!r}"
            message += f". {name} seems to be on the line's side of its breaker, and was not checked"
        yield first.label, Problem("warning", kind, str(area.model.case), message, _REMEDY)
