"""Work on all cores, with the same output as from one."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_work: Callable[[int], object]  # set before the fork, so that the prepared grid need not be pickled


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None = None) -> Iterator[Result]:
    """`map`, in order, over forked processes where the system has them."""
    global _work
    jobs = min(jobs or cores(), len(items))
    if jobs < 2 or "fork" not in multiprocessing.get_all_start_methods():
        yield from map(work, items)
        return

    def _work(at: int) -> Result:
        return work(items[at])

    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"))
    try:
        yield from pool.map(_do, range(len(items)))  # type: ignore[misc]
    finally:
        pool.shutdown(cancel_futures=True)


def _do(at: int) -> object:
    return _work(at)
