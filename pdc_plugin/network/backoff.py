"""The waits between attempts that fail."""

import random
from collections.abc import Iterator


def backoff(first_s: float, longest_s: float, jitter: float) -> Iterator[float]:
    """Seconds, doubling up to `longest_s`. Each is cut by a random share of up to `jitter`, to spread clients out."""
    wait_s = first_s
    while True:
        yield wait_s * random.uniform(1 - jitter, 1)
        wait_s = min(2 * wait_s, longest_s)
