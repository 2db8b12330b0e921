"""PMUs that are late, or whose frames a concentrator has filled in."""

from dataclasses import replace

import numpy as np
import pytest

from detector.inference.timing import aligned, first_edges, until_last_edge, without_interpolation
from detector.parameters import SHIPPED
from tests.detector.step.steps import AHEAD, RATE_HZ, SIGMA, frames_of, noisy, window_of

STEP = np.array([-10 + 8j, -8 - 9j, -6 + 2j, 7 - 4j, -9 + 5j, 6 - 1j, -7 + 0j]) * 1e-3
EVENTS = {"a step": [STEP / 2], "a fault": [8 * STEP.real, 16 * STEP.real, 16 * STEP.real, 8 * STEP.real]}
ODD = 2  # the PMU that differs


def levels_of(event, seed=0):
    return noisy(frames_of(EVENTS[event], STEP, 8), seed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("event", EVENTS)
def test_a_clean_fleet_is_left_alone(event, seed):
    window = window_of(levels_of(event, seed), len(EVENTS[event]) + 1)
    edges = first_edges(window, SHIPPED.errors.late)
    assert not edges.doubt.any() and not edges.delays.any()
    assert until_last_edge(aligned(without_interpolation(window), edges)) is window


@pytest.mark.parametrize("delay", [1, 2])
@pytest.mark.parametrize("event", EVENTS)
def test_a_late_pmu_is_found_and_its_readings_are_moved_to_their_frames(event, delay):
    true = levels_of(event)
    levels = true.copy()
    levels[delay:, ODD] = true[:-delay, ODD]
    window = window_of(levels, len(EVENTS[event]) + 1 + delay)
    edges = first_edges(window, SHIPPED.errors.late)
    assert not edges.doubt.any() and edges.delays.tolist() == [delay * (at == ODD) for at in range(len(STEP))]
    mended = aligned(window, edges)
    errors = mended.channels.remove_common_angle(mended.values - true)
    assert np.abs(errors[: mended.after[-1] + 1]).max() < SIGMA
    assert mended.before[-1] < AHEAD <= mended.last <= window.last


def test_a_pmu_that_did_not_move_has_no_known_timing():
    levels = noisy(frames_of([STEP.real / 2], STEP.real) * (np.arange(len(STEP)) != ODD))
    edges = first_edges(window_of(levels, 2), SHIPPED.errors.late)
    assert np.flatnonzero(edges.doubt).tolist() == [ODD] and not edges.delays.any()


@pytest.mark.parametrize(("period", "phase"), [(2, 0), (2, 1), (3, 1), (6, 4)])
def test_the_frames_that_were_interpolated_are_no_readings(period, phase):
    levels = levels_of("a step")
    frames = np.arange(len(levels))
    real = frames % period == phase
    levels[:, ODD] = np.interp(frames, frames[real], levels[real, ODD])
    ambient = frames <= AHEAD - period  # its line towards the step begins early
    missing = np.isnan(without_interpolation(replace(window_of(levels, period), ambient=ambient)).values)
    np.testing.assert_array_equal(missing, np.outer(~real, np.arange(len(STEP)) == ODD))


def test_frames_that_only_swing_on_are_no_part_of_the_step():
    levels = frames_of([STEP / 2], STEP, 12)
    since_s = np.maximum(np.arange(len(levels)) - AHEAD, 0) / RATE_HZ
    window = until_last_edge(window_of(noisy(levels + np.outer(1 - np.cos(6 * since_s), 1j * STEP.imag)), 8))
    assert AHEAD <= window.last <= AHEAD + 2 and window.after[0] == window.last + 1
    assert window.onset_s == window.switched_s == pytest.approx(AHEAD / RATE_HZ, abs=1 / RATE_HZ)
