"""The state that many lessons teach."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from detector.learning.basis import Basis
from detector.learning.covariance import merged
from detector.learning.learned import NOTHING_LEARNED, Estimate, Learned, fading
from detector.learning.lessons import Lesson
from detector.learning.problem import Problem

MOST_EVIDENCE = 4.0  # nats. More is not kept, so that a few events can overturn it
LEAST_EVIDENCE = 0.05  # nor is less
UNTOLD = 0.97  # of its usual sigma. An estimate that is no surer, and is within a tenth of that of zero, is not kept


def fit(lessons: Sequence[Lesson], basis: Basis, earlier: Learned = NOTHING_LEARNED) -> Learned:
    """In the words of the basis's model. `earlier` is what other lessons have taught, and is the prior."""
    lessons = sorted(lessons, key=lambda each: each.time_s)
    if not lessons:
        return earlier
    time_s, current = max(lessons[-1].time_s, earlier.time_s), cache(basis.catalogue.current)
    earlier = earlier.faded(time_s, basis.parameters)
    estimates = basis.catalogue.rekeyed(earlier.estimates)
    blocks = [
        (replace(each, keys=tuple(map(current, each.keys))), lesson.time_s)
        for lesson in lessons
        for each in lesson.blocks
    ]
    if blocks:
        estimates |= Problem(blocks, basis.priors, estimates, time_s).solved()

    evidence = basis.catalogue.rekeyed(earlier.evidence)
    stretches = list(earlier.ambient)
    for lesson in lessons:
        weight = fading(time_s - lesson.time_s)
        for key, ratio in lesson.evidence.items():
            total = evidence.get(key := current(key), 0.0) + weight * ratio
            evidence[key] = min(max(total, -MOST_EVIDENCE), MOST_EVIDENCE)
        if lesson.ambient is not None:
            stretches.append(replace(lesson.ambient, seconds=weight * lesson.ambient.seconds))
    return Learned(
        time_s,
        earlier.events + sum(each.is_event for each in lessons),
        {key: each for key, each in estimates.items() if _tells(each, basis.priors.of(key).sigma)},
        {key: ratio for key, ratio in evidence.items() if abs(ratio) > LEAST_EVIDENCE},
        merged(stretches),
    ).rounded()


def _tells(estimate: Estimate, usual: float) -> bool:
    return estimate.sigma < UNTOLD * usual or abs(estimate.value) > usual / 10
