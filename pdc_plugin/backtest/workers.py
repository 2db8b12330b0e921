"""Where the work is done: here, in local processes, or on a Dask cluster. One that dies is made up for."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from pdc_plugin.errors import InputError
from pdc_plugin.system.extras import needing
from pdc_plugin.system.logs import configure_logging, get_logger
from pdc_plugin.system.parallel import cores

log = get_logger(__name__)

Result = TypeVar("Result")
TRIES = 4
CONNECT_S = 10.0


class Workers(Protocol):
    def submit(self, work: Callable[..., Result], *arguments: Any) -> Future[Result]: ...

    def count(self) -> int: ...

    def close(self) -> None: ...


class Here:
    def submit(self, work: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return finished(work(*arguments))

    def count(self) -> int:
        return 1

    def close(self) -> None:
        """There is nothing to end."""


class Processes:
    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.RLock()
        self._pool: ProcessPoolExecutor | None = self._new_pool()

    def submit(self, work: Callable[..., Result], *arguments: Any) -> Future[Result]:
        outcome = Future[Result]()

        def attempt(tries: int, broken: ProcessPoolExecutor | None = None) -> None:
            with self._lock:
                if self._pool is None:
                    return
                if self._pool is broken:
                    log.warning("A worker process died. Its work is done again")
                    self._pool = self._new_pool()
                pool = self._pool
            try:
                pool.submit(work, *arguments).add_done_callback(lambda done: ended(done, tries, pool))
            except BrokenProcessPool:
                attempt(tries, pool)

        def ended(done: Future[Result], tries: int, pool: ProcessPoolExecutor) -> None:
            if done.cancelled():
                return
            if not isinstance(error := done.exception(), BrokenProcessPool):
                outcome.set_exception(error) if error else outcome.set_result(done.result())
            elif tries < TRIES:  # not on the broken pool's own thread, which holds its lock
                threading.Thread(target=attempt, args=(tries + 1, pool), daemon=True).start()
            else:
                outcome.set_exception(InputError("the worker processes keep dying, as if out of memory: lower --jobs"))

        attempt(1)
        return outcome

    def count(self) -> int:
        return self._count

    def close(self) -> None:
        with self._lock:
            pool, self._pool = self._pool, None
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)
        for child in multiprocessing.active_children():
            child.terminate()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _begin)


def _begin() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    configure_logging()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


class Cluster:
    """Dask itself gives a dead worker's work to another."""

    def __init__(self, address: str) -> None:
        with needing("dask", "--scheduler"):
            from distributed import Client
        try:
            self._client = Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"the Dask scheduler at {address} cannot be reached: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        if not self._client.nthreads():
            log.warning("The Dask scheduler has no workers yet. Waiting for some")

    def submit(self, work: Callable[..., Result], *arguments: Any) -> Future[Result]:
        # In one piece, or Dask would search the arguments for tasks of its own.
        future: Future[Result] = self._executor.submit(_call, pickle.dumps((work, arguments)))
        return future

    def count(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()


def choose_workers(jobs: int | None, scheduler: str | None) -> Workers:
    if scheduler:
        return Cluster(scheduler)
    return Processes(count) if (count := jobs or cores()) > 1 else Here()


def _call(packed: bytes) -> Any:
    work, arguments = pickle.loads(packed)
    with threadpool_limits(1):
        return work(*arguments)


def finished(result: Result) -> Future[Result]:
    future = Future[Result]()
    future.set_result(result)
    return future


def in_order(workers: Workers, work: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """`map`, with no more under way than keeps the workers busy."""
    waiting, most = deque[Future[Result]](), 2 * workers.count()
    for each in arguments:
        waiting.append(workers.submit(work, *each))
        if len(waiting) >= most:
            yield waiting.popleft().result()
    yield from (future.result() for future in waiting)
