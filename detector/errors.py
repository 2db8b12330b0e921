"""The package's one exception, and the lists in its messages and warnings."""

from collections.abc import Sequence

LISTED = 10  # enough to see a pattern, and still one line


class ModelError(ValueError):
    """A grid model, or a placement or setting on it, cannot be used. The message says why."""


def listing(items: Sequence[object]) -> str:
    """`1, 2, 3`, or the first few and `and 25 more`."""
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more
