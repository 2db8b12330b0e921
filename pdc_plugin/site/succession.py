"""Whether a case that has just appeared may replace the one in use, with nobody looking at it."""

import numpy as np

from detector.grid.identity import Identities
from pdc_plugin.errors import InputError
from pdc_plugin.site.model import SiteModel

CUT_SHORT = "may be truncated"  # the words of a reader's warning
_ADVICE = "Name the buses there in place of numbering them, or correct the file and reload"


def check_succession(old: SiteModel, new: SiteModel) -> None:
    """Raises `InputError` if it looks unfinished, or if a number in the user's own files now means another bus."""
    if _cut_short(new) and not _cut_short(old):
        raise InputError(f"{new.case} ends early, unlike the case before it")
    if any(old.grid.buses.name) and not any(new.grid.buses.name):
        raise InputError(f"{new.case} has no bus names, unlike the case before it: it may end early")
    then, now = Identities(old.grid), Identities(new.grid)
    if new.stamps[1:] == old.stamps[1:]:
        buses = {entry.sensor.name: entry.sensor.bus for entry in old.mapping.entries}
        for entry in new.mapping.entries:
            if (was := buses.get(entry.sensor.name)) is not None and _is_another_bus(then, was, now, entry.sensor.bus):
                raise InputError(f"{entry.place}: bus {entry.sensor.bus} is another bus in {new.case}. {_ADVICE}")
    for was_named, named in zip(_named_branches(old), _named_branches(new), strict=True):
        found = {now.find(then.of(branch)) for branch in was_named} - {None}
        if found and found.isdisjoint(named):
            label = new.grid.branch_name(named[0]).label
            raise InputError(f"the site file's branch {label} is another branch in {new.case}. {_ADVICE}")


def _cut_short(model: SiteModel) -> bool:
    return any(CUT_SHORT in warning for warning in model.grid.warnings)


def _named_branches(model: SiteModel) -> list[tuple[int, ...]]:
    """Those of each entry of the site file. A circuit may have other sections in the next case."""
    combined = ((branch,) for group in model.settings.combinations for branch in group)
    by_line = (each.branches for each in model.breakers if each.section.name is None)
    return [*by_line, *(each.branches for each in model.planned), *combined]


def _is_another_bus(then: Identities, was: int, now: Identities, bus: int) -> bool:
    """It is, if its branches are found again and none of them ends there."""
    old, new = then.grid, now.grid
    here, there = old.bus_positions[was], new.bus_positions[bus]
    name = old.buses.name[here]
    if name and (name, old.buses.base_kv[here]) == (new.buses.name[there], new.buses.base_kv[there]):
        return False
    elsewhere = False
    for branch in np.flatnonzero((old.branches.ends == here).any(axis=1)).tolist():
        if (found := now.find(then.of(branch))) is not None:
            if there in new.branches.ends[found]:
                return False
            elsewhere = True
    return elsewhere
