"""Whether a window holds a fault that has cleared."""

import numpy as np

from detector.inference.window import CLEAR_SIGMAS, Window
from detector.measurements.sequences import NEGATIVE

PLAIN_SAG, FAINT_SAG = 0.02, 0.0008  # of ln|V|: one that is a fault's by its depth, and one that must also end abruptly
SAG_OVER_STEP = 0.3  # the least that a fault's sag is of the step that stays
ABRUPT = 0.45  # of a faint sag, the share that must go within four cycles
POLE_SCATTER = 0.6  # of a step, the most negative sequence that poles which switch a cycle apart leave in two cycles


def shows_fault(window: Window) -> bool:
    return _shows_sag(window) or (window.unbalance is not None and _shows_unbalance(window))


def _shows_sag(window: Window) -> bool:
    """Whether the voltages show one at several sensors that is gone by the end.

    A faint one must also end abruptly, since voltages recover from any step as the machines' flux follows.
    """
    count, lag = window.channels.voltages, window.lag
    step = (window.end - window.start)[:count]
    sags = np.nan_to_num(np.minimum(step.real, 0) - window.during[:, :count].real)
    deepest = int(sags.clip(0).sum(axis=1).argmax())
    ordered, stayed = np.sort(sags[deepest])[-2:], np.sort(np.abs(step.real))[-2:]
    if ordered[0] > max(PLAIN_SAG, SAG_OVER_STEP * stayed[0]):
        return True
    # A filter's ringing is a share of the step. But the angles that a long fault leaves are its own swing, and no step.
    turned = np.abs(step.imag - np.median(step.imag)).max() * (not window.began_as_fault)
    course = np.concatenate([sags[deepest:, sags[deepest].argmax()], np.zeros(2 * lag)])
    abrupt = (course[: -2 * lag] - course[2 * lag :]).max() > ABRUPT * ordered[-1]
    beyond_noise = np.sort(sags[deepest] / np.sqrt(window.white[: 2 * count : 2]))[-2:][0] > 5
    return bool(abrupt and beyond_noise and ordered[-1] > max(FAINT_SAG, SAG_OVER_STEP * max(stayed[-1], turned)))


def _shows_unbalance(window: Window) -> bool:
    """Whether several PMUs show a negative sequence that is gone by the end."""
    negative = np.nan_to_num(window.sequences[:, NEGATIVE] / window.sigma)
    stayed = negative[window.after[0]]
    during = negative[window.before[-1] + 1 : window.last + 1]
    deepest = during[np.linalg.norm(during, axis=1).argmax()]
    step = window.channels.remove_common_angle(window.end - window.start) / window.sigma * (deepest != 0)
    seen_by = np.count_nonzero(window.members @ (np.abs(deepest - stayed) > 2 * CLEAR_SIGMAS))
    gone = np.linalg.norm(stayed) < SAG_OVER_STEP * np.linalg.norm(deepest)
    lasted = np.linalg.norm((during - stayed).sum(axis=0)) / window.lag > POLE_SCATTER * np.linalg.norm(step)
    return bool(seen_by > 1 and gone and lasted)
