"""Whether files that have the same PMUs at the same time hold the same frames.

They are compared where one of them ends, as two runs of a simulator may be the same until their events.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from detector.arrays import Complexes
from pdc_plugin.backtest.archive import NEAR_S, Part
from pdc_plugin.backtest.setup import Setup
from pdc_plugin.backtest.timeline import blocks
from pdc_plugin.backtest.workers import Workers, in_order

LAST_SECONDS = 3  # a frame of each is compared, as some may be lost
ROUNDING = 2e-4  # of a voltage: more than 16 bits, or hundredths of a degree, lose of it, and less than its noise
SAME_TIME_S = 1e-3
Samples = dict[int, tuple[float, Complexes]]  # the time and the voltages of the first frame in some seconds


def compared(setup: Setup, parts: Sequence[Part], workers: Workers) -> Iterator[tuple[int, int, bool]]:
    """Two of the parts, which are in order of their first frames, and whether they agree. Only overlaps are read."""
    earlier = _overlaps(parts)
    seconds = defaultdict[int, set[int]](set)
    needed_by = {}  # the last part that is compared with each
    for at, others in earlier.items():
        for other in others:
            last = _last_seconds(parts[at], parts[other])
            seconds[at] |= last
            seconds[other] |= last
            needed_by[other] = at
    order = sorted(seconds)
    held: dict[int, Samples] = {}
    work = ((setup, parts[at], sorted(seconds[at])) for at in order)
    for at, samples in zip(order, in_order(workers, _samples, work), strict=True):
        for other in earlier.get(at, ()):
            if (agree := _agree(samples, held[other])) is not None:
                yield other, at, agree
        held = {each: known for each, known in (held | {at: samples}).items() if needed_by.get(each, 0) > at}


def _overlaps(parts: Sequence[Part]) -> dict[int, list[int]]:
    """For each, the earlier ones with a voltage of its own, and more time in common than consecutive files have."""
    found, reading = {}, list[int]()
    for at, part in enumerate(parts):
        reading = [each for each in reading if parts[each].last_s > part.first_s]
        least_s = min(NEAR_S, (part.last_s - part.first_s) / 2)
        others = [each for each in reading if parts[each].voltages & part.voltages]
        if others := [each for each in others if parts[each].last_s - part.first_s > least_s]:
            found[at] = others
        reading.append(at)
    return found


def _last_seconds(one: Part, other: Part) -> set[int]:
    """Of the last time that both have."""
    common = ((max(a[0], b[0]), min(a[1], b[1])) for a in one.stretches for b in other.stretches)
    last = int(max((to_s for from_s, to_s in common if from_s < to_s), default=one.last_s))
    return set(range(last + 1 - LAST_SECONDS, last + 1))


def _samples(setup: Setup, part: Part, seconds: Sequence[int]) -> Samples:
    model, found = setup.model_at(0.0), {}
    for start_s, block in blocks([part], seconds[0], model, setup.options, []):
        if start_s > seconds[-1]:
            break
        for second in seconds[bisect_left(seconds, start_s) : bisect_right(seconds, block.time_s[-1] + SAME_TIME_S)]:
            row = block.time_s.searchsorted(second - SAME_TIME_S)
            found[second] = float(block.time_s[row]), block.values[row, : len(model.mapping.voltages)].copy()
    return found


def _agree(one: Samples, other: Samples) -> bool | None:
    """None if they have no reading in common."""
    pairs = [(one[each], other[each]) for each in one.keys() & other.keys()]
    rows = [(own, others) for (own_s, own), (others_s, others) in pairs if abs(own_s - others_s) < SAME_TIME_S]
    if not rows:
        return None
    own, others = np.array(rows).transpose(1, 0, 2)
    both = np.isfinite(own) & np.isfinite(others)
    return bool(np.allclose(own[both], others[both], ROUNDING, 0)) if both.any() else None
