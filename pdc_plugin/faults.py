"""A fault's record and an open pole, as lists and tables have them."""

from collections.abc import Sequence
from typing import Any

from detector.events import Candidate, Event, FaultRecord
from detector.parameters import SHIPPED
from detector.sentences import live_phases, phase_words
from pdc_plugin.candidates import buses_of

VAGUE = 0.25  # of a branch. A wider interval is told as a stretch, since no crew should be sent to its middle
_OF_FAULT = (
    *("phases", "duration_s", "current_ka", "place", "probability", "from_bus", "to_bus", "circuit", "bus"),
    *("on_feeder", "fraction", "fraction_low", "fraction_high", "distance", "length", "length_unit", "shots"),
)
FAULT_COLUMNS = "open_phases", *(f"fault_{name}" for name in _OF_FAULT)
_UNITS = {"km": " km", "mi": " miles"}


def pole_words(open_phases: str) -> str:
    """`phase A open, still live on B and C`."""
    return f"{phase_words(open_phases)} open, still live on {live_phases(open_phases)}"


def began_s(event: Event) -> float:
    """When its fault began, or with none its onset. An alarm's onset is the opening, which ended the fault."""
    lasted_s = event.fault.duration_s if event.fault and event.type == "line_outage" else 0.0
    return event.event_time.timestamp() - lasted_s


def is_sure(fault: FaultRecord) -> bool:
    """Whether both its branch or bus, and its place along a branch, may be drawn as known."""
    return fault.probability >= SHIPPED.policy.sure and (fault.fraction is None or not _is_vague(fault))


def fault_facts(fault: FaultRecord | None, candidates: Sequence[Candidate]) -> list[tuple[str, str]]:
    """Each with its heading. The candidates lend the names of buses."""
    if fault is None:
        return []
    sure = fault.probability >= SHIPPED.policy.sure
    where = f"{'' if sure else 'perhaps '}{_place(fault)}, with probability {fault.probability:.0%}"
    facts = [("Fault", _nature(fault)), ("Place", where)]
    if fault.fraction is not None:
        facts.append(("Along it" if sure else "If so", _along(fault, fault.fraction, _end_name(fault, candidates))))
    if fault.shots:
        facts.append(("Reclosing", ", ".join(_shots(fault))))
    return facts


def event_facts(event: Event) -> list[str]:
    """Lines of plain text on its open poles and its fault."""
    facts = fault_facts(event.fault, event.candidates)
    if event.open_phases:
        facts.insert(0, ("State", pole_words(event.open_phases)))
    return [f"{heading}: {words}" for heading, words in facts]


def fault_cells(event: Event) -> dict[str, Any]:
    """Of each of `FAULT_COLUMNS`, with None for what it lacks."""
    own: dict[str, Any] = {}
    if fault := event.fault:
        low, high = fault.fraction_range or (None, None)
        own = vars(fault) | {"fraction_low": low, "fraction_high": high, "shots": "; ".join(_shots(fault))}
    return dict(zip(FAULT_COLUMNS, (event.open_phases, *map(own.get, _OF_FAULT)), strict=True))


def _nature(fault: FaultRecord) -> str:
    lasted = f"{1000 * fault.duration_s:.0f} ms" if fault.duration_s < 1 else f"{fault.duration_s:.1f} s"
    current = "" if fault.current_ka is None else f", {float(f'{fault.current_ka:.2g}'):g} kA"
    return f"{_type(fault.phases)}, about {lasted}{current}"


def _type(phases: str | None) -> str:
    if not phases:
        return "phases not known"
    letters, earth = phases.removesuffix("G"), " to earth" * phases.endswith("G")
    if letters == "ABC":
        return f"all three phases{earth}"
    return phase_words(letters) + earth if earth else f"phase {' to '.join(letters)}"


def _place(fault: FaultRecord) -> str:
    if fault.bus is None:
        return f"on {fault.place}"
    return f"{'on a feeder from' if fault.on_feeder else 'at'} {fault.place}"


def _end_name(fault: FaultRecord, candidates: Sequence[Candidate]) -> str:
    names = (buses_of(branch).get(fault.from_bus or 0) for each in candidates for branch in each.branches)
    return next(filter(None, names), f"bus {fault.from_bus}")


def _along(fault: FaultRecord, fraction: float, end: str) -> str:
    """As `60% (58 to 62) from ALDER, or 31.5 km (30.4 to 32.6) of 52.3`."""
    words = f"{_measure(fault, fraction, 100, '%', 0)} from {end}"
    if not fault.length:
        return words
    unit = _UNITS.get(fault.length_unit, "")
    digits = 0 if _is_vague(fault) and fault.length >= 10 else 1
    of_whole = f" of {fault.length:.{digits}f}" + ("" if unit else " in the model's unit of length")
    return f"{words}, or {_measure(fault, fraction, fault.length, unit, digits)}{of_whole}"


def _measure(fault: FaultRecord, fraction: float, whole: float, unit: str, digits: int) -> str:
    likeliest = f"{fraction * whole:.{digits}f}{unit}"
    if fault.fraction_range is None:
        return f"roughly {likeliest}"
    low, high = (f"{each * whole:.{digits}f}" for each in fault.fraction_range)
    if _is_vague(fault):
        return f"somewhere between {low} and {high}{unit}"
    return f"{likeliest} ({low} to {high})"


def _is_vague(fault: FaultRecord) -> bool:
    return fault.fraction_range is None or fault.fraction_range[1] - fault.fraction_range[0] > VAGUE


def _shots(fault: FaultRecord) -> list[str]:
    words = {True: "held", False: "failed", None: "tried"}
    return [f"{words[shot.held]} at {shot.after_s:.2f} s" for shot in fault.shots]
