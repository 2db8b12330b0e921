"""Pieces of messages about a model."""

from collections.abc import Sequence

LISTED = 10  # enough to see a pattern, and still one line


def listing(items: Sequence[object]) -> str:
    """`1, 2, 3`, or the first few and `and 25 more`."""
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more
