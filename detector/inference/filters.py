"""What each PMU's own step response leaves in the frames on both sides of a step.

A class M filter is centred on its timestamp, so it rings before a step as much as after it. A slower PMU's step is
spread over several frames. Until either has settled, its latest jump is known in direction but not in size.
"""

import numpy as np
from scipy.special import expit, logit

from detector.arrays import Bools, Complexes, Floats, median_rows, reals
from detector.inference.estimator import Motion
from detector.inference.window import CLEAR_SIGMAS, MOVING, SECOND_DIFFERENCE_GAIN, Window
from detector.measurements.buffer import RIPPLE_LAGS
from detector.measurements.sequences import NEGATIVE
from detector.parameters.response import Errors

RINGING_S = 0.06  # the decay of class M's ripple, in the standard's filter for 30 frames/s
PRECURSOR = 0.01  # of a step, the most that a class P filter shows outside its two cycles
RIPPLE_BEND = 0.07  # of a step, the second differences of that ripple ahead of it
SHARE_ROUNDS = 8  # of estimating the share of class M in a fleet
SKEW = 0.2  # a PMU that is this share of a step ahead of the others, or behind, has another filter


class Filters:
    def __init__(self, window: Window, doubt: Floats) -> None:
        """`doubt` is the chance that each device is slow, or late by an unknown time."""
        self._window = window
        self._untimed: Floats = np.asarray(window.members * np.sqrt(doubt)[:, None], np.float64)[doubt > 0]
        self._weights = 1 / window.sigma**2
        members, lag = window.members, window.lag
        rows = np.arange(len(window.values))
        first = int(window.jumps[0])
        rows = rows[
            (rows >= first - (RIPPLE_LAGS + 1) * lag) & (rows <= min(first + RIPPLE_LAGS * lag, window.rows[-1]))
        ]

        # Each device's course: its readings along the direction in which it went furthest, as a share of that.
        moved = np.nan_to_num(window.values[rows] - window.start)
        known = np.isfinite(window.values[rows]) @ members.T
        self._first_jump = self._furthest(moved)
        energy = members @ (np.abs(self._first_jump) ** 2 * self._weights) + 1e-300
        course = ((moved * self._first_jump.conj()).real * self._weights) @ members.T / energy
        noise = CLEAR_SIGMAS / np.sqrt(energy)
        ahead = np.abs(course[rows <= first - 2 * lag]).max(axis=0, initial=0.0)
        skew = (np.abs(course - median_rows(course)) * known)[(rows >= first - lag) & (rows <= first)]
        self._ringing = (ahead > np.maximum(noise, PRECURSOR)) | (skew.max(axis=0, initial=0.0) > noise + SKEW)
        self.still: Bools = (noise > 1) @ members  # the channels whose PMU has not moved

    def _furthest(self, moved: Complexes) -> Complexes:
        """(channels,): each device's readings in the frame where they are largest."""
        members = self._window.members
        frames = ((np.abs(moved) ** 2 * self._weights) @ members.T).argmax(axis=0)
        return np.asarray(moved[frames @ members, np.arange(moved.shape[1])])

    def ringing(self, change: Complexes, sigma: Errors) -> Floats:
        """The directions, at one sigma, in which the ripple makes `change` too large or too small."""
        rings = self._window.members[self._ringing] * change * sigma.ringing
        return reals(np.vstack([PRECURSOR * change, rings.sum(axis=0), sigma.phase * rings]))

    def smeared(self, change: Complexes, sigma: Errors) -> Floats:
        """The same for each PMU whose timing is not known."""
        return reals(self._untimed * change * sigma.smear)

    def delayed(self, estimate: Complexes, sigma: Errors) -> Floats:
        """The same for their delays, where `estimate` is that of the readings' speeds."""
        return reals(self._untimed * estimate * sigma.delay_s)

    def motions(self, sigma: Errors) -> list[Motion]:
        window = self._window
        recent = window.values[max(window.last - (RIPPLE_LAGS + 1) * window.lag, 0) : window.after[0] + 1]
        jump = self._furthest(np.nan_to_num(recent - window.end))
        is_after = window.rows > window.last
        apart_s = np.abs(window.times_s[window.rows] - np.where(is_after, window.switched_s, window.onset_s))
        ripple = np.exp(-2 * apart_s / RINGING_S)
        smear = np.exp(-((apart_s / sigma.smear_s) ** 2))
        return [
            Motion(self.ringing(self._first_jump, sigma), np.diag(ripple * ~is_after)),
            Motion(self.ringing(jump, sigma), np.diag(ripple * is_after)),
            Motion(self.smeared(self._first_jump, sigma), np.diag(smear * ~is_after)),
            Motion(self.smeared(jump, sigma), np.diag(smear * is_after)),
        ]


def class_m_chances(window: Window, usual: float) -> Floats:
    """(devices,). `usual` is the share of class M before the fleet has been seen."""
    log_ratios = class_m_evidence(window) + window.of_devices(window.slow_evidence, 0.0)
    share = usual
    for _ in range(SHARE_ROUNDS):
        share = (expit(log_ratios + logit(share)).sum() + usual) / (len(log_ratios) + 1)
    return np.asarray(expit(log_ratios + logit(share)))


def class_m_evidence(window: Window) -> Floats:
    """(devices,): log-likelihood ratios. Ahead of an edge a class M filter ripples, and a class P one shows nothing.

    Second differences take out the ambient swing.
    """
    rows = np.arange(window.before[-1] + 1, window.last + 1)
    positive = window.channels.to_linear(window.values - window.start)  # the common rotation has a swing of its own
    white = np.nan_to_num(np.stack([positive, window.sequences[:, NEGATIVE]], axis=1) / window.sigma * np.sqrt(2))
    energies = (np.abs(white[rows]) ** 2).sum(axis=1) @ window.members.T
    fleet = energies.sum(axis=1)
    edge = rows[np.argmax(fleet >= MOVING**2 * fleet.max())]
    deepest = white[rows[energies.argmax(axis=0)] @ window.members, :, np.arange(len(window.channels))].T
    bends = np.diff(white[(edge - window.lag * np.arange(2, 6)).clip(0)], 2, axis=0)
    depths = energies.max(axis=0) + 1e-100
    ripples = (bends * deepest.conj()).real.sum(axis=1) @ window.members.T / depths
    sharp = SECOND_DIFFERENCE_GAIN / depths + (PRECURSOR / 2) ** 2
    slow = sharp + RIPPLE_BEND**2
    return np.asarray((ripples**2 * (1 / sharp - 1 / slow) - np.log(slow / sharp)).sum(axis=0) / 2)
