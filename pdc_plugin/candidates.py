"""A candidate as lists, tables and searches have it."""

from itertools import permutations
from typing import Any

from detector.events import BranchName, Candidate
from pdc_plugin.text import line_key

EQUIPMENT_COLUMNS = "equipment", "equipment_name", "branches", "terminals", "open_at", "restored", "lost_mw", "lost_at"


def facts(candidate: Candidate) -> str:
    """What follows its label in a list, as `, carried 250 MW, 23 MW of load lost at BIRCH`."""
    flow = [] if candidate.flow_mw is None else [f"carried {abs(candidate.flow_mw):.0f} MW"]
    return "".join(f", {each}" for each in (*flow, *consequences(candidate)))


def consequences(candidate: Candidate) -> list[str]:
    """Where it is open, if not everywhere, and what it has cut off."""
    found = []
    if candidate.open_at:
        names = dict(zip(candidate.terminals, candidate.terminal_names, strict=False))
        found.append(f"open at {' and '.join(names.get(bus) or str(bus) for bus in candidate.open_at)} only")
    elif candidate.restored:
        found.append(f"{len(candidate.restored)} of {len(candidate.branches)} branches back")
    if lost_mw := round(candidate.lost_mw or 0):
        where = f" at {' and '.join(candidate.lost_at)}" if candidate.lost_at else ""
        found.append(f"{abs(lost_mw)} MW of {'load' if lost_mw > 0 else 'generation'} lost{where}")
    return found


def equipment_cells(candidate: Candidate) -> dict[str, Any]:
    """Of each of `EQUIPMENT_COLUMNS`, with the branches by their labels."""
    cells = {column: getattr(candidate, column) for column in EQUIPMENT_COLUMNS}
    return cells | {"branches": tuple(each.label for each in candidate.branches)}


def labelled(candidate: Candidate) -> dict[str, Any]:
    """Its JSON, with the words that a page shows for it and for each of its branches."""
    branches = [vars(each) | {"label": each.label} for each in candidate.branches]
    words = {"label": candidate.label, "title": candidate.title, "consequences": consequences(candidate)}
    return vars(candidate) | words | {"branches": branches}


def buses_of(branch: BranchName) -> dict[int, str]:
    """Their names by their numbers. A winding has those of its whole transformer."""
    third = {} if branch.third_bus is None else {branch.third_bus: branch.third_name}
    return {branch.from_bus: branch.from_name, branch.to_bus: branch.to_name} | third


def search_names(candidate: Candidate) -> set[str]:
    """The `line_key` of its label and its own name, of any two of its terminals, and the same of each branch."""
    names = {candidate.label, candidate.label.partition(" (")[0], candidate.equipment_name}
    joined = [(dict(zip(candidate.terminals, candidate.terminal_names, strict=False)), candidate.circuit)]
    for branch in candidate.branches:
        names |= {branch.label, branch.name}
        joined.append((buses_of(branch), branch.circuit))
    for buses, circuit in joined:
        pairs = [*permutations(buses, 2), *permutations(filter(None, buses.values()), 2)]
        names |= {f"{one}-{other}{ending}" for one, other in pairs for ending in ("", f"/{circuit}")}
    return {line_key(name) for name in names if name}
