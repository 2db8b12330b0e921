"""Slow work that requests ask for, one piece at a time, on a thread that the monitor's own services do not need."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pdc_plugin.orders import NoAnswerError

Result = TypeVar("Result")


class Lane:
    def __init__(self, name: str, most_waiting: int) -> None:
        self._name, self._room = name, most_waiting
        self._thread = ThreadPoolExecutor(1, name)

    async def do(self, work: Callable[[], Result]) -> Result:
        if not self._room:
            raise NoAnswerError(f"too many requests for {self._name} are waiting. Try again")
        self._room -= 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        finally:
            self._room += 1

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
