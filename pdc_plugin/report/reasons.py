"""Why an alarm names its line, in plain words and from the figures that the page shows."""

from collections.abc import Sequence

import numpy as np

from detector.events import Candidate, Event
from detector.parameters import SHIPPED
from detector.sentences import phase_words

NAMED_PMUS = 2
CLEARLY_BETTER = 2.0  # times less left unexplained
MOSTLY = 0.5  # the share of the steps in angle that an opening must account for, to be seen in them after a fault
TELLING = 3.0  # evidence that moves the odds by less has decided nothing: Jeffreys's "barely worth mentioning"
_THE_REST = "the magnitudes, the other channels and the noise of each"
_NOT_THE_ANGLES = "The steps in angle are not the reason: the opening's own was too small, or lost in the swing."


def why_this_line(reports: Sequence[Event]) -> str:
    """`reports` are those of one line outage, in order."""
    last = reports[-1]
    best = last.candidates[0]
    for report in reversed(reports):
        if report.candidates[0].label != best.label:
            break
        if report.action and report.action.line == best.label:
            return f"{report.action.by} says that it was {best.label}. The monitor had named {_label(reports[0])}."
        if report.confirmed:
            first = _label(reports[0])
            other = f" From the PMUs alone, the monitor had named {first}." * (first != best.label)
            return f"The status of its breaker says that {best.label} opened.{other}"
    if reports[0].kind == "reported":
        return f"The monitor was told that {best.label} opened. It did not name the line from the PMUs."
    if reports[0].kind == "chart":
        return f"The angles' fluctuations changed most as they would with {best.label} open. That is weak evidence."
    naming = [each for each in reports if _label(each) == best.label]
    if poles := next((each.open_phases for each in naming if each.open_phases), None):
        return _of_open_poles(last, poles)
    if best.faulted is not None:
        return _after_located_fault(last, best.faulted)
    if not _has_step(last, best):
        return (
            f"The step itself was not seen. The standing measurements fit the grid best with {best.label} open "
            f"({best.probability:.0%})."
        )
    after_fault = reports[0].kind == "trip_after_fault"
    if after_fault and not _shows_in_angles(last):
        weighed = f"once the fault's place, the machines' swing, {_THE_REST} are weighed"
        return f"{_NOT_THE_ANGLES} {best.label} has {_standing(last)} {weighed}.{_twins(last)}"
    return f"{_of_the_angles(last)} {_of_the_runner_up(last, after_fault)}".strip()


def _of_open_poles(event: Event, poles: str) -> str:
    best = event.candidates[0]
    lasting = (
        f"The lasting negative sequence {_verdict(best)}. Its pattern at the PMUs fits {phase_words(poles)} open on "
        f"{best.label} best, with {_standing(event)}."
    )
    return lasting + ("" if best.faulted is None else f" {_of_the_fault(event)}") + _twins(event)


def _after_located_fault(event: Event, faulted: float) -> str:
    """Which did more for the odds: the frames within the fault, or those after it."""
    best, *others = event.candidates
    was_first = all(faulted >= (each.faulted or 0) for each in others)
    gain = _odds(best.probability) / _odds(faulted)
    in_angles, fault = _shows_in_angles(event), _of_the_fault(event)
    if was_first and (faulted >= SHIPPED.policy.sure or gain < TELLING):
        if gain < 1 / TELLING:
            lasting = f"What followed the fault speaks less for it, and leaves it {best.probability:.0%}."
        elif in_angles:
            lasting = f"The lasting step agrees, and leaves it {best.probability:.0%}. {_of_the_angles(event)}"
        else:
            lasting = f"It has {best.probability:.0%} once what followed is weighed too. {_NOT_THE_ANGLES}"
        return f"The fault {_verdict(best)}. {fault} {lasting}{_twins(event)}"
    if in_angles:
        lasting = f"{_of_the_angles(event)} That gives it {_standing(event)}."
        return f"The lasting step {_verdict(best)}. {fault} {lasting}{_twins(event)}"
    weighed = f"once the step that each other line would have left, {_THE_REST} are weighed"
    lasting = f"It has {_standing(event)} {weighed}. {_NOT_THE_ANGLES}"
    return f"What followed the fault {_verdict(best)}. {fault} {lasting}{_twins(event)}"


def _verdict(best: Candidate) -> str:
    return "decided" if best.probability >= SHIPPED.policy.sure else "is the main evidence, and does not settle it"


def _of_the_fault(event: Event) -> str:
    best, *others = event.candidates
    rival = max((each for each in others if each.faulted), key=lambda each: each.faulted or 0, default=None)
    against = f", against {rival.faulted:.0%} for {rival.label}" if rival else ""
    return f"The frames within the fault alone give {best.faulted:.0%} for {best.label}{against}."


def _standing(event: Event) -> str:
    best, *others = event.candidates
    return f"{best.probability:.0%}" + "".join(
        f" against {each.probability:.0%} for {each.label}" for each in others[:1]
    )


def _twins(event: Event) -> str:
    best, *others = event.candidates
    if not (others and best.indistinguishable and others[0].indistinguishable):
        return ""
    return f" These PMUs cannot tell it from {others[0].label} ({others[0].probability:.0%}), so check both."


def _of_the_angles(event: Event) -> str:
    best = event.candidates[0]
    largest = sorted(zip(event.pmus, event.measured, strict=False), key=lambda each: -abs(each[1][1]))[:NAMED_PMUS]
    seen = " and ".join(f"{name} ({step[1]:+.2f}°)" for name, step in largest)
    fit = f"Opening {best.label} accounts for {_share(_unexplained(event, best))} of the steps in angle shown below."
    return f"The angle stepped most at {seen}. {fit}"


def _of_the_runner_up(event: Event, after_fault: bool) -> str:
    best, *others = event.candidates
    if not others or not _has_step(event, others[0]):
        return ""
    second, left = others[0], _unexplained(event, others[0])
    if twins := _twins(event):
        return twins.strip()
    if left > CLEARLY_BETTER * _unexplained(event, best):
        return f"The next best, {second.label}, accounts for {_share(left)}."
    weighed = "the fault's place, the machines' swing, " * after_fault
    return (
        f"{second.label} accounts for {_share(left)}, so the angles alone do not settle it. It has "
        f"{second.probability:.0%} against {best.probability:.0%} once {weighed}{_THE_REST} are weighed."
    )


def _has_step(event: Event, line: Candidate) -> bool:
    return bool(event.measured) and len(line.predicted) == len(event.measured)


def _shows_in_angles(event: Event) -> bool:
    """Whether the named opening accounts for most of the steps in angle, and no rival for clearly more."""
    best, *others = event.candidates
    if not _has_step(event, best):
        return False
    left = _unexplained(event, best)
    rivals = [_unexplained(event, each) for each in others if _has_step(event, each)]
    return left <= 1 - MOSTLY and all(left <= CLEARLY_BETTER * each for each in rivals)


def _odds(probability: float) -> float:
    return (probability + 1e-6) / (1 - probability + 1e-6)


def _unexplained(event: Event, line: Candidate) -> float:
    """As a share of the measured steps' sum of squares. A turn of all angles together says nothing of the line."""
    measured, predicted = (np.array(steps)[:, 1] for steps in (event.measured, line.predicted))
    return float(np.var(measured - predicted) / max(np.var(measured), 1e-12))


def _share(unexplained: float) -> str:
    return "none" if unexplained >= 1 else f"{1 - unexplained:.{1 if unexplained < 0.05 else 0}%}"


def _label(event: Event) -> str:
    return event.candidates[0].label
