"""The trigger's work in plain numpy, for its compiled loops to agree with."""

import numpy as np

from detector.measurements.buffer import LEAST_STEP, LEAST_VARIANCE, MEDIAN_ROUNDS
from detector.measurements.channels import ROTATION_VARIANCE
from detector.parameters import SHIPPED
from detector.step.trigger import NEWCOMER_SHARE, SWINGS

WATCHING = SHIPPED.watching


def as_reals(values):
    return np.stack([values.real, values.imag], axis=-1).reshape(*values.shape[:-1], -1)


def levels(volts):
    """(frames, sensors): ln V less the common rotation, for one island in which a reading is either good or NaN."""
    direction, angle = np.zeros(volts.shape[1], complex), np.zeros(volts.shape[1])
    stayed, found = np.zeros(volts.shape[1], bool), []
    for frame in volts:
        here = np.isfinite(frame)
        change, say = (np.exp(1j * np.angle(frame)) * direction.conj())[here], np.where(stayed, 1, 1e-9)[here]
        turn = change @ say or 1
        for _ in range(MEDIAN_ROUNDS):
            turn = change @ (say / (np.abs(np.sin(np.angle(change / turn))) * np.abs(change) + LEAST_STEP)) or 1
        turned = np.exp(1j * np.angle(frame * np.conj(turn)))
        angle[here] += np.angle(turned * np.where(direction == 0, 1, direction).conj())[here]
        direction[here], stayed = turned[here], here
        found.append(np.log(np.abs(frame)) + 1j * angle)
    return np.array(found)


class Region:
    """One region of the trigger, at up to 30 frames/s, with most of its sensors in every frame."""

    def __init__(self, patterns, rate_hz):
        self.pairs = np.stack([as_reals(patterns), as_reals(1j * patterns)], axis=1)
        self.rate_hz, self.width = rate_hz, self.pairs.shape[-1]
        self.learned, self.covariance = np.zeros((self.width, self.width)), np.eye(self.width)
        self.white, self.watched, self.in_use, self.last = np.zeros((4, self.width))
        self.level, self.samples, self.swings = 1.0, 0, []

    def refresh(self):
        samples = min(self.samples, WATCHING.memory_s * self.rate_hz)
        unseen = np.maximum(np.clip(1.5 * self.width / (samples + 1), 0.2, 1), 1 - self.in_use)
        turn = as_reals(np.full(self.width // 2, 1j))
        self.covariance = self.learned + np.diag(unseen * self.white + LEAST_VARIANCE)
        self.covariance += ROTATION_VARIANCE * np.outer(turn, turn)

    def update(self, slot, change, ready, pickup):
        """The ratio and the size. It learns from the change unless that is over the pickup."""
        z, least_share = as_reals(change), 1 / (WATCHING.memory_s * self.rate_hz)
        z[np.repeat(np.isnan(change), 2)] = np.nan
        used = np.isfinite(z) & (not ready or self.watched > round(NEWCOMER_SHARE * WATCHING.warm_up_s * self.rate_hz))
        self._learn_white(z, least_share)
        freedom, among = used.sum() - 1, np.ix_(used, used)
        solved = np.linalg.solve(self.covariance[among], z[used])
        whole, filled = z[used] @ solved, self.covariance[:, used] @ solved

        recent = [swing for at, swing in self.swings[-SWINGS:] if slot - at <= WATCHING.swing_s * self.rate_hz]
        solved = np.linalg.solve((self.covariance + sum(np.outer(each, each) for each in recent))[among], z[used])
        energy, along = z[used] @ solved, self.pairs[:, :, used] @ solved
        lengths = self.pairs @ np.linalg.solve(self.covariance, self.pairs.swapaxes(1, 2))
        best = (along * np.linalg.solve(lengths, along[..., None])[..., 0]).sum(axis=1).max()
        level = max(self.level, 1)
        found = (0.5 * best / level, np.sqrt(max(energy - freedom, 0))) if ready else (0.0, 0.0)

        excess = max(energy / level / freedom / 1.5, 1)
        if ready and max(found[0], 0.5 * freedom * (excess - 1 - np.log(excess))) > pickup:
            return found
        if ready:
            self.level += (min(energy / freedom, WATCHING.large * level) - self.level) / (
                WATCHING.recent_s * self.rate_hz + 1
            )
            self.swings += [(slot, filled)] * bool(whole > WATCHING.large * freedom)
        self.samples += 1
        share, most = max(1 / self.samples, least_share), WATCHING.large * freedom * (1 if ready else 9)
        self.in_use += share * (used - self.in_use)
        self.learned += share * (min(1, most / whole) * np.outer(filled, filled) - self.learned)
        return found

    def _learn_white(self, z, least_share):
        square, self.last = (z - self.last) ** 2 / 3, z
        known = np.isfinite(square)
        square = np.where(self.watched > 8, np.fmin(square, 9 * self.white + LEAST_VARIANCE), square)
        self.watched += known
        self.white[known] += (np.minimum(2 / (self.watched + 1) + least_share, 1) * (square - self.white))[known]
