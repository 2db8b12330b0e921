"""What all live sources share: they reconnect for ever, and say once why there is no data."""

import asyncio
import time
from abc import ABC, abstractmethod

from pdc_plugin.network.backoff import backoff
from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.source import Listener
from pdc_plugin.system.logs import get_logger
from protocol import Configuration, Counters, DataBatch

log = get_logger(__name__)

FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 10.0
RETRY_JITTER = 0.5  # of each wait
STEADY_S = 1.0  # a connection that gave data for this long starts the back-off afresh
MOST_WARNINGS = 10  # of a configuration, that are logged


class ReconnectingSource(ABC):
    real_time = True
    _on_data: Listener
    _on_change: Listener

    def __init__(self, section: SourceSection) -> None:
        self.section, self.name, self.allow_unsynchronised = section, section.name, section.allow_unsynchronised
        self.problem: str | None = None
        self.streaming = False
        self.connections = 0

    @property
    @abstractmethod
    def counters(self) -> Counters: ...

    @abstractmethod
    def take(self) -> list[DataBatch]: ...

    @abstractmethod
    async def _connection(self) -> str:
        """Holds one connection until it ends, and returns why it did."""

    async def run(self, on_data: Listener, on_change: Listener) -> None:
        self._on_data, self._on_change = on_data, on_change
        waits_s = backoff(FIRST_RETRY_S, LONGEST_RETRY_S, RETRY_JITTER)
        while True:
            began_s = time.monotonic()
            problem = await self._connection()
            if self.streaming and time.monotonic() - began_s > STEADY_S:
                waits_s = backoff(FIRST_RETRY_S, LONGEST_RETRY_S, RETRY_JITTER)
            self._fail(problem)
            await asyncio.sleep(next(waits_s))

    def _flowing(self, configuration: Configuration) -> None:
        if not self.streaming:
            log.info("Data is flowing", source=self.name, stations=len(configuration.stations))
            for warning in configuration.warnings[:MOST_WARNINGS]:
                log.warning(warning, source=self.name)
            self.streaming, self.problem = True, None
            self._on_change(self)

    def _fail(self, problem: str) -> None:
        self.streaming = False
        if problem != self.problem:
            self.problem = problem
            log.warning("No data; trying again", source=self.name, url=self.section.url, reason=problem)
            self._on_change(self)
