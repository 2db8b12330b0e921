import pytest

from detector.events import Candidate
from pdc_plugin.report.reasons import why_this_line
from tests.pdc_plugin.events import outage

MEASURED = (0.0, 1.0), (0.0, -1.0), (0.0, 0.0)
FITS, HALF_FITS, TINY = (tuple((0.0, size * angle) for _, angle in MEASURED) for size in (0.9, 0.23, -0.01))


def why(best, rival, kind="trip_after_fault", **changes):
    """Each candidate is its probability, that from the fault alone, and its step."""
    candidates = tuple(
        Candidate(1, bus, probability=probability, faulted=faulted, predicted=step)
        for bus, (probability, faulted, step) in ((2, best), (3, rival))
    )
    event = outage(kind=kind, candidates=candidates, pmus=("A", "B", "C"), measured=MEASURED, **changes)
    return why_this_line([event])


@pytest.mark.parametrize(
    ("best", "rival", "opening"),
    [
        ((0.98, 0.97, TINY), (0.02, 0.02, HALF_FITS), "The fault decided. The frames within the fault alone give"),
        ((0.6, 0.55, TINY), (0.4, 0.45, HALF_FITS), "The fault is the main evidence, and does not settle it."),
        ((0.98, 0.3, TINY), (0.02, 0.7, HALF_FITS), "What followed the fault decided."),
        ((0.98, None, TINY), (0.02, None, HALF_FITS), "The steps in angle are not the reason"),
    ],
)
def test_a_step_that_is_lost_in_the_swing_is_never_given_as_the_reason(best, rival, opening):
    words = why(best, rival)
    assert words.startswith(opening) and "too small, or lost in the swing" in words and "accounts for" not in words


def test_a_step_that_shows_either_decides_or_agrees():
    overturned = why((0.98, 0.3, FITS), (0.02, 0.7, TINY))
    assert overturned.startswith("The lasting step decided.") and "30% for 1-2, against 70% for 1-3" in overturned
    borne_out = why((0.999, 0.95, FITS), (0.001, 0.05, TINY))
    assert borne_out.startswith("The fault decided.") and "The lasting step agrees" in borne_out


def test_a_step_that_speaks_against_the_fault_is_not_hidden():
    assert "speaks less for it, and leaves it 60%" in why((0.6, 0.95, TINY), (0.4, 0.05, FITS))


def test_an_open_pole_is_put_down_to_the_negative_sequence():
    words = why((0.98, None, TINY), (0.02, None, FITS), "trip", open_phases="B")
    assert words.startswith("The lasting negative sequence decided.") and "phase B open on 1-2" in words


def test_with_no_fault_the_step_is_the_reason():
    assert why((0.98, None, FITS), (0.02, None, HALF_FITS), "trip") == (
        "The angle stepped most at A (+1.00°) and B (-1.00°). Opening 1-2 accounts for 99.0% of the steps in angle "
        "shown below. The next best, 1-3, accounts for 41%."
    )
