"""The site file's breakers and planned work, tied to the model's branches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from detector.grid.elements import Element
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.site.schema import BreakerSection, LineSection, Site


@dataclass(frozen=True)
class Breaker:
    branches: tuple[int, ...]  # that it opens: the section at its end, or with no end all that the site file names
    section: BreakerSection
    place: str
    end: int | None = None  # the position of the bus that it stands at, if the site file says
    circuit: Element | None = None  # the whole, if it has an end
    has_unlisted_partner: bool = False  # the model has more breakers at its end than the site file lists


@dataclass(frozen=True, order=True)
class Plan:
    start_s: float
    end_s: float
    branches: tuple[int, ...]


def tied_plans(site: Site, finder: CircuitFinder, problems: list[str]) -> tuple[Plan, ...]:
    """Work on one section is work on its whole circuit."""
    plans = []
    for number, section in enumerate(site.planned, 1):
        try:
            whole = finder.equipment.whole(_named(section, finder))
            plans.append(Plan(section.start.timestamp(), section.end.timestamp(), whole.branches))
        except InputError as error:
            problems.append(f"[[planned]] {number} of the site file: {error}")
    return tuple(plans)


def tied_breakers(site: Site, finder: CircuitFinder, problems: list[str]) -> tuple[Breaker, ...]:
    """A breaker with no end would leave in doubt what the others of its line say."""
    breakers = []
    for number, section in enumerate(site.breaker, 1):
        try:
            place = f"[[breaker]] {number}"
            breakers += [_breaker(section, place, finder)] if section.name is None else _by_name(section, place, finder)
        except InputError as error:
            problems.append(f"[[breaker]] {number} of the site file: {error}")
    with_ends = {branch for each in breakers if each.end is not None for branch in each.branches}
    for each in breakers:
        if each.end is None and with_ends.intersection(each.branches):
            label = finder.described(Element.of(*each.branches)).label
            problems.append(f"{each.place} of the site file: it needs an at_bus, as another breaker of {label} has one")
    listed = Counter((each.branches[0], each.end) for each in breakers)
    partial = {
        (at, end) for (at, end), n in listed.items() if end is not None and n < len(finder.grid.breakers_at(at, end))
    }
    return tuple(replace(each, has_unlisted_partner=(each.branches[0], each.end) in partial) for each in breakers)


def breaker_warnings(site: Site, finder: CircuitFinder, breakers: tuple[Breaker, ...]) -> Iterator[str]:
    """A name that is not found is no error, since a case may have that breaker isolated for work."""
    for number, section in enumerate(site.breaker, 1):
        if section.name is not None and not finder.breaker_ends(section.name):
            yield f"[[breaker]] {number} is not used: {finder.no_breaker(section.name)}"
    for each in breakers:
        if each.has_unlisted_partner and each.end is not None:
            label, names = (
                finder.grid.branch_name(each.branches[0]).label,
                finder.grid.breakers_at(each.branches[0], each.end),
            )
            yield f"{each.place} cannot tell that {label} is open: its end has {' and '.join(names)}, so list them all"


def _by_name(section: BreakerSection, place: str, finder: CircuitFinder) -> list[Breaker]:
    ends = finder.breaker_ends(section.name or "")
    return [Breaker((branch,), section, place, bus, finder.equipment.holding(branch)) for branch, bus in ends]


def _named(section: LineSection, finder: CircuitFinder) -> Element:
    return finder.find(section.from_bus, section.to_bus, section.circuit, section.line)


def _breaker(section: BreakerSection, place: str, finder: CircuitFinder) -> Breaker:
    grid, named = finder.grid, _named(section, finder)
    if named.is_bus:
        raise InputError("name the line that the breaker opens, not a bus")
    if section.at_bus is None:
        return Breaker(named.branches, section, place)
    terminals = finder.equipment.terminals(named)
    ends = [bus for bus in terminals if grid.buses.number[bus] in finder.buses.choices(section.at_bus)]
    if len(ends) != 1:
        label = finder.described(named).label if len(named.branches) > 1 else grid.branch_name(named.first).label
        which = "two ends" if len(terminals) == 2 else "terminals"
        raise InputError(f"at_bus should be one of the {which} of {label}, and {section.at_bus!r} is not")
    at_end = tuple(branch for branch in named.branches if ends[0] in grid.branches.ends[branch])
    return Breaker(at_end, section, place, ends[0], finder.equipment.whole(named))
