"""Pieces of messages about a model."""

from collections.abc import Sequence

LISTED = 10  # enough to see a pattern, and still one line
QUOTED_CHARACTERS = 60


def listing(items: Sequence[object]) -> str:
    """`1, 2, 3`, or the first few and `and 25 more`."""
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more


def quoted(text: str) -> str:
    """A file's text, cut short and with its control characters escaped."""
    text = text.strip()
    return repr(text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "...")
