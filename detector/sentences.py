"""Sentences that need an event alone, and no model."""

from collections.abc import Sequence
from datetime import datetime

from detector.events import Action, Candidate, Event, FaultRecord
from detector.parameters.policy import Policy

MOST_NAMED = 4  # PMUs or buses in one sentence


def outage_sentence(
    ranked: Sequence[Candidate],
    policy: Policy,
    after_fault: bool = False,
    between: Sequence[datetime] = (),
    open_phases: str | None = None,
) -> str:
    """`between` is the interval, if the onset was not seen."""
    best = ranked[0]
    poles = f" on {phase_words(open_phases)} only" if open_phases else ""
    when = poles + (" after a fault" if after_fault else "") + interval_words(between)
    live = f" It stayed live on {live_phases(open_phases)}." if open_phases else ""
    if best.probability >= policy.sure:
        return f"{_opened(best, when)}{_lost(best)}.{live or live_sentence(best)}"
    alike = " These PMUs cannot tell them apart." if best.indistinguishable else ""
    return f"A line opened{when}: {odds_words(ranked, policy)}.{alike}{live}"


def fault_sentence(fault: FaultRecord | None, policy: Policy) -> str:
    """Its phases and its place, as far as they are known. It follows another sentence."""
    if fault is None or fault.phases is None:
        return ""
    earth = " to earth" * fault.phases.endswith("G")
    phases = "all three phases" if fault.phases == "ABC" else phase_words(fault.phases.removesuffix("G")) + earth
    place = ""
    if fault.probability >= policy.sure and fault.fraction_range is None:
        place = f", at {fault.place}"
    elif fault.probability >= policy.sure and fault.fraction_range is not None:
        low, high = fault.fraction_range
        place = f", {100 * low:.0f} to {high:.0%} of the way from bus {fault.from_bus} to bus {fault.to_bus}"
    return f" The fault was on {phases}{place}."


def phase_words(letters: str) -> str:
    """`phase A`, or `phases B and C`."""
    return f"phase{'s' * (len(letters) > 1)} {' and '.join(letters)}"


def live_phases(open_phases: str) -> str:
    return " and ".join(letter for letter in "ABC" if letter not in open_phases)


def _opened(best: Candidate, when: str) -> str:
    level = f" {best.kv:g} kV" if best.kv and len(best.branches) > 1 else ""
    if best.equipment == "bus":
        return f"{best.title}{level} cleared{when}: {len(best.branches)} circuits are open"
    flow = "" if best.flow_mw is None else f", carrying about {abs(best.flow_mw):.0f} MW"
    return f"{best.title}{level} opened{when}{flow}"


def _lost(best: Candidate) -> str:
    if not best.lost_mw or not best.lost_at:
        return ""
    places = [f"bus {each}" if each.isdecimal() else each for each in best.lost_at]
    if best.equipment == "line" and len(best.branches) > 1 and best.lost_at == (places[0],):
        places = [f"the {places[0]} tap"]
    return f"; {abs(best.lost_mw):.0f} MW {'of generation ' * (best.lost_mw < 0)}lost at {listed(places)}"


def live_sentence(best: Candidate) -> str:
    """Nothing, unless it is known to be open at some of its terminals only."""
    if not best.open_at:
        return ""
    names = {bus: name or f"bus {bus}" for bus, name in zip(best.terminals, best.terminal_names, strict=True)}
    opened = [name for bus, name in names.items() if bus in best.open_at]
    live = [name for bus, name in names.items() if bus not in best.open_at]
    return f" Open at {listed(opened)} only; still live from {listed(live)}."


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + " and others" * (len(names) > MOST_NAMED)


def odds_words(ranked: Sequence[Candidate], policy: Policy) -> str:
    likely = [each for each in ranked if each.probability >= policy.mentioned] or list(ranked[:2])
    return " or ".join(f"{each.label} ({each.probability:.0%})" for each in likely)


def interval_words(between: Sequence[datetime]) -> str:
    return f" between {between[0]:%H:%M:%S} and {between[1]:%H:%M:%S} UTC" if between else ""


def subject(event: Event) -> str:
    """What it is about, to go inside a sentence."""
    if event.candidates and event.type != "disturbance":
        return event.candidates[0].subject
    if event.pmus and event.type == "data_quality":
        return listed(event.pmus)
    return event.id


def subject_of(label: str, candidates: Sequence[Candidate]) -> str:
    """Of one that is not among the candidates, only the label is known."""
    otherwise = label if label.startswith("bus ") else f"line {label}"
    return next((each.subject for each in candidates if each.label == label), otherwise)


def action_sentence(action: Action, event: Event) -> str:
    about = subject(event)
    right = f": it was {subject_of(action.line, event.candidates)}" if action.line else ""
    deed = {
        "acknowledge": f"acknowledged the alarm on {about}",
        "clear": f"cleared the alarm on {about}",
        "wrong": f"marked the report of {about} as wrong{right}",
        "note": f"added a note on {about}",
        "shelve": f"shelved {about} until {action.until or action.time:%Y-%m-%d %H:%M} UTC",
        "unshelve": f"took {about} off the shelf",
    }[action.name]
    return f"{action.by} {deed}." + (f" Note: {action.note}" if action.note else "")
