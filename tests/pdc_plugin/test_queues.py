import pytest

from pdc_plugin import queues
from pdc_plugin.queues import BoundedQueue


@pytest.mark.parametrize(
    ("given", "keep_first", "kept", "dropped"),
    [
        ("abc", False, "abc", ""),
        ("AbcDE", False, "ADE", "bc"),
        ("ABCd", False, "ABC", "d"),
        ("ABCD", False, "BCD", "A"),
        ("aBcD", True, "aBD", "c"),
        ("aBCD", True, "aCD", "B"),
    ],
)
def test_a_full_queue_drops_the_oldest_of_the_least_value(monkeypatch, given, keep_first, kept, dropped):
    monkeypatch.setattr(queues, "MAX_WAITING", 3)
    queue = BoundedQueue(str.isupper, keep_first=keep_first)
    assert "".join(filter(None, map(queue.put, given))) == dropped
    assert (queue.first(), "".join(queue)) == (kept[0], kept)
    assert "".join(queue.take() for _ in kept) == kept and queue.first() is None
