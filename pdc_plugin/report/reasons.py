"""Why an alarm names its line, in plain words and from the same figures as the page's plot of the step."""

from collections.abc import Sequence

import numpy as np

from detector.events import Candidate, Event

NAMED_PMUS = 2
CLEARLY_BETTER = 2.0  # times less left unexplained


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
    if not last.measured or len(best.predicted) != len(last.measured):
        return (
            f"The step itself was not seen. The standing measurements fit the grid best with {best.label} open "
            f"({best.probability:.0%})."
        )
    largest = sorted(zip(last.pmus, last.measured, strict=False), key=lambda each: -abs(each[1][1]))[:NAMED_PMUS]
    seen = " and ".join(f"{name} ({step[1]:+.2f}°)" for name, step in largest)
    fit = f"Opening {best.label} accounts for {_share(_unexplained(last, best))} of the steps in angle shown below."
    return f"The angle stepped most at {seen}. {fit} {_of_the_runner_up(last, reports[0].kind)}".strip()


def _of_the_runner_up(event: Event, kind: str) -> str:
    best, *others = event.candidates
    if not others or len(others[0].predicted) != len(event.measured):
        return ""
    second, left = others[0], _unexplained(event, others[0])
    if best.indistinguishable and second.indistinguishable:
        return f"These PMUs cannot tell it from {second.label} ({second.probability:.0%}), so check both."
    if left > CLEARLY_BETTER * _unexplained(event, best):
        return f"The next best, {second.label}, accounts for {_share(left)}."
    weighed = "the fault's place, the machines' swing, " * (kind == "trip_after_fault")
    return (
        f"{second.label} accounts for {_share(left)}, so the angles alone do not settle it. It has "
        f"{second.probability:.0%} against {best.probability:.0%} once {weighed}the magnitudes, the other channels "
        "and the noise of each are weighed."
    )


def _unexplained(event: Event, line: Candidate) -> float:
    """As a share of the measured steps' sum of squares. A turn of all angles together says nothing of the line."""
    measured, predicted = (np.array(steps)[:, 1] for steps in (event.measured, line.predicted))
    return float(np.var(measured - predicted) / max(np.var(measured), 1e-12))


def _share(unexplained: float) -> str:
    return "none" if unexplained >= 1 else f"{1 - unexplained:.{1 if unexplained < 0.05 else 0}%}"


def _label(event: Event) -> str:
    return event.candidates[0].label
