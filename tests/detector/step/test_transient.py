"""Which frames belong to a transient, and when two are the beginning and the clearing of one slow fault."""

import numpy as np
import pytest

from detector.measurements.buffer import PhasorBuffer
from detector.parameters import SHIPPED
from detector.step.transient import Change, Transient

RATE_HZ, FIRST = 30.0, 40
TIMING = SHIPPED.transients
LONGEST = round(TIMING.longest_fault_s * RATE_HZ)


def transients(*changes):
    """One for each slot and size."""
    buffer, found = PhasorBuffer(np.zeros(3, np.int64), RATE_HZ, 0, SHIPPED.watching), [None]
    for slot in range(FIRST + 3 * LONGEST):
        buffer.add(slot / RATE_HZ, np.full(3, 1 + 1e-9j * slot), np.ones(3, bool))
    for slot, size in changes:
        found.append(Transient(buffer, Change(slot, 1, size, 0), found[-1], TIMING))
    return found[1:]


def test_a_slow_fault_that_was_seen_as_two_transients_is_one_from_its_onset_to_its_clearing():
    cleared = FIRST + LONGEST - 1
    onset, clearing = transients((FIRST, 100.0), (cleared, 90.0))
    whole = clearing.with_previous()
    before, after = whole.sides(cleared + 3)
    assert before[-1] == FIRST - 1 and after.tolist() == [cleared + 1, cleared + 2, cleared + 3]
    assert whole.times_s() == pytest.approx(((FIRST - 0.5) / RATE_HZ, (cleared - 0.5) / RATE_HZ))
    assert (onset.last, len(onset.changes), clearing.before) == (FIRST, 1, cleared - 1)
    assert onset.with_previous() is None


@pytest.mark.parametrize(
    ("later", "size"),
    [(LONGEST + 1, 100.0), (LONGEST - 1, 50 * TIMING.moving), (LONGEST - 1, 200 / TIMING.moving)],
    ids=["too late", "far smaller", "far larger"],
)
def test_a_step_that_cannot_be_the_clearing_stands_alone(later, size):
    assert transients((FIRST, 100.0), (FIRST + later, size))[1].with_previous() is None


def test_voltages_that_never_settled_were_no_beginning_of_a_fault():
    first, second = transients((FIRST, 100.0), (FIRST + LONGEST - 1, 100.0))
    first.give_up()
    assert second.with_previous() is None


def test_a_step_is_measured_from_frames_that_the_one_before_has_not_touched():
    second = transients((FIRST, 100.0), (FIRST + 3, 100.0))[1]
    assert second.sides(FIRST + 5)[0].tolist() == [FIRST + 1, FIRST + 2]
