"""Work on another core. What it gives, and on which frame, never depends on how fast it runs.

Each piece has a thread of its own, so that none is left over when a study forks.
"""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

Result = TypeVar("Result")
Steps = Generator[None, None, Result]  # work that pauses between its steps, so that it can be spread over frames


def aside(work: Callable[[], Result]) -> Future[Result]:
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="detector").start()
    return future


def ahead(steps: Steps[Result], first_pauses: int, pauses: int) -> Steps[Result]:
    """Takes the `steps` on another thread, as fast as it can. They must read nothing that changes meanwhile.

    It pauses so many times for the first step and for each later one, and then waits for that step if it is not done.
    """
    more, dropped = SimpleQueue[bool](), threading.Event()

    def take_all() -> Result | None:
        try:
            while not dropped.is_set():
                next(steps)
                more.put(True)
            return None
        except StopIteration as end:
            result: Result = end.value
            return result
        finally:
            more.put(False)

    taken = aside(take_all)
    try:
        yield from [None] * first_pauses
        while more.get():
            yield from [None] * pauses
        return taken.result()  # type: ignore[return-value]
    finally:
        dropped.set()
