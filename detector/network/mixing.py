"""Anderson mixing, by which an iteration x ← f(x) converges though its Jacobian has been held far from the solution."""

from collections import deque

import numpy as np

from detector.arrays import Floats

DEPTH = 5  # of the iterates that are kept. Few directions are slow or swing
MOST_STEPS = 30.0  # the furthest that it goes beyond f(x), in lengths of f(x) − x


class Mixing:
    def __init__(self) -> None:
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=DEPTH)

    def next(self, given: Floats, mapped: Floats) -> Floats:
        """The mean of the last few values of f, with the weights that leave the least of f(x) − x."""
        self._history.append((mapped, mapped - given))
        values, steps = (np.diff(each, axis=0) for each in zip(*self._history, strict=True))
        if not len(steps):
            return mapped
        correction = np.linalg.lstsq(steps.T, mapped - given)[0] @ values
        too_far = np.linalg.norm(correction) > MOST_STEPS * np.linalg.norm(mapped - given)
        return mapped if too_far else np.asarray(mapped - correction)
