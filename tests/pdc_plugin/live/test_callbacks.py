import threading
import time

from harness.waiting import PATIENCE_S
from pdc_plugin import queues
from pdc_plugin.live.callbacks import Worker


def test_a_callback_that_falls_behind_misses_what_is_not_precious_and_it_is_logged(monkeypatch, logged):
    monkeypatch.setattr(queues, "MAX_WAITING", 2)
    done, busy, released = [], threading.Event(), threading.Event()

    def work(item):
        busy.set()
        released.wait(PATIENCE_S)
        done.append(item)

    worker = Worker("slow", work, str.isupper)
    worker.put("a")
    assert busy.wait(PATIENCE_S)
    for item in "BcdE":
        worker.put(item)
    released.set()
    worker.close(time.monotonic() + PATIENCE_S)
    assert (done, worker.dropped) == (["a", "B", "E"], 2) and "cannot keep up" in logged()
