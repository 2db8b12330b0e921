"""Work on all cores, with the same output as from one."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

SHORT_TURN_S = 1e-4
NICENESS = 5  # of a process that works beside the monitor

Item = TypeVar("Item")
Result = TypeVar("Result")
_work: Callable[[int], object]  # set before the fork, so that the prepared grid need not be pickled
_turns = threading.Lock()
_usual_turns_s: list[float] = []  # one for each block that is giving way, and the first is from before them all


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None = None) -> Iterator[Result]:
    """`map`, in order, over forked processes on Linux, and in this one elsewhere."""
    global _work
    jobs = min(jobs or cores(), len(items))
    if jobs < 2 or not _may_fork():
        yield from map(work, items)
        return

    def _work(at: int) -> Result:
        return work(items[at])

    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"))
    try:
        yield from pool.map(_do, range(len(items)))  # type: ignore[misc]
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def giving_way() -> Iterator[None]:
    """Around long work in Python beside the frames.

    Detection hands back the interpreter some fifty times a frame, and each time would wait 5 ms to get it again.
    """
    with _turns:
        _usual_turns_s.append(sys.getswitchinterval())
        sys.setswitchinterval(min(_usual_turns_s[0], SHORT_TURN_S))
    try:
        yield
    finally:
        with _turns:
            usual_s = _usual_turns_s.pop()
            if not _usual_turns_s:
                sys.setswitchinterval(usual_s)


def python_process(module: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a module's `main` beside the monitor, on one core."""
    command = [sys.executable, "-P", "-c", f"from {module} import main; main()"]
    return command, os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}


def lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(NICENESS)


def _may_fork() -> bool:
    """macOS has `fork`, but its system libraries crash after one. A host program may also have chosen against it."""
    return sys.platform == "linux" and multiprocessing.get_start_method(allow_none=True) != "spawn"


def _do(at: int) -> object:
    return _work(at)
