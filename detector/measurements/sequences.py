"""Symmetrical components. Phases are in the order A, B, C, and sequences in the order zero, positive, negative."""

import numpy as np

ZERO, POSITIVE, NEGATIVE = range(3)
TO_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / 3  # symmetric, so it multiplies on either side
TO_PHASES = 3 * TO_SEQUENCES.conj()
