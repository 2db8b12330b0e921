"""Sentences that need an event alone, and no model."""

from collections.abc import Sequence
from datetime import datetime

from detector.events import Action, Candidate, Event
from detector.parameters.policy import Policy

NAMED_PMUS = 4  # in one sentence


def outage_sentence(
    ranked: Sequence[Candidate], policy: Policy, after_fault: bool = False, between: Sequence[datetime] = ()
) -> str:
    """`between` is the interval, if the onset was not seen."""
    best = ranked[0]
    flow = "" if best.flow_mw is None else f", carrying about {abs(best.flow_mw):.0f} MW"
    when = (" after a fault" if after_fault else "") + interval_words(between)
    if best.probability >= policy.sure:
        return f"Line {best.label} opened{when}{flow}."
    alike = " These PMUs cannot tell them apart." if best.indistinguishable else ""
    return f"A line opened{when}: {odds_words(ranked, policy)}.{alike}"


def odds_words(ranked: Sequence[Candidate], policy: Policy) -> str:
    likely = [each for each in ranked if each.probability >= policy.mentioned] or list(ranked[:2])
    return " or ".join(f"{each.label} ({each.probability:.0%})" for each in likely)


def interval_words(between: Sequence[datetime]) -> str:
    return f" between {between[0]:%H:%M:%S} and {between[1]:%H:%M:%S} UTC" if between else ""


def subject(event: Event) -> str:
    """What it is about, to go inside a sentence."""
    if event.candidates and event.type != "disturbance":
        return f"line {event.candidates[0].label}"
    if event.pmus and event.type == "data_quality":
        return ", ".join(event.pmus[:NAMED_PMUS]) + " and others" * (len(event.pmus) > NAMED_PMUS)
    return event.id


def action_sentence(action: Action, event: Event) -> str:
    about = subject(event)
    deed = {
        "acknowledge": f"acknowledged the alarm on {about}",
        "clear": f"cleared the alarm on {about}",
        "wrong": f"marked the report of {about} as wrong" + (f": it was line {action.line}" if action.line else ""),
        "note": f"added a note on {about}",
        "shelve": f"shelved {about} until {action.until or action.time:%Y-%m-%d %H:%M} UTC",
        "unshelve": f"took {about} off the shelf",
    }[action.name]
    return f"{action.by} {deed}." + (f" Note: {action.note}" if action.note else "")
