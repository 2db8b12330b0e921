"""A queue that never blocks and never outgrows its limit."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Generic, TypeVar

MAX_WAITING = 10_000  # items; chosen to bound the memory that a stalled callback, receiver or disk can take
Item = TypeVar("Item")


class BoundedQueue(Generic[Item]):
    """First in, first out. When it is full, the oldest item that is not `precious` goes, or failing that the oldest.

    With `keep_first`, the first item is in use and never goes. The owner does the locking.
    """

    def __init__(self, precious: Callable[[Item], bool], *, keep_first: bool = False) -> None:
        self._precious, self._spared = precious, int(keep_first)
        self._items = deque[Item]()

    def put(self, item: Item) -> Item | None:
        """Returns the item that was dropped to make room, which may be this one."""
        self._items.append(item)
        if len(self._items) <= MAX_WAITING:
            return None
        candidates = islice(enumerate(self._items), self._spared, None)
        position = next((at for at, each in candidates if not self._precious(each)), self._spared)
        dropped = self._items[position]
        del self._items[position]
        return dropped

    def first(self) -> Item | None:
        return self._items[0] if self._items else None

    def take(self) -> Item:
        return self._items.popleft()

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)
