"""The link to one PMU or PDC, over any transport."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace

from pdc_plugin.site.schema import SourceSection
from pdc_plugin.sources.failures import describe_failure, source_tls
from pdc_plugin.sources.reconnecting import ReconnectingSource
from pdc_plugin.sources.udp import UdpPort
from protocol import Client, Counters, DataBatch, ProtocolError

TICK_S = 0.25
STARTING_TICK_S = 0.02  # until the data flows
_COUNTED = ("frames", "skipped_bytes", "bad_crcs", "malformed_frames", "undecodable_frames")


class Link(ReconnectingSource):
    """A `Source` of C37.118. It needs a selector event loop, which is the default everywhere but on Windows."""

    def __init__(self, section: SourceSection) -> None:
        super().__init__(section)
        self.client = Client(section.idcode)
        self._tls = source_tls(section)
        self._earlier = Counters()
        self._leftover: list[DataBatch] = []
        self._delivered = False
        self._ended: str | None = None
        self._send: Callable[[bytes], None] | None = None  # while commands can be sent

    @property
    def counters(self) -> Counters:
        now = self.client.counters
        return replace(now, **{name: getattr(now, name) + getattr(self._earlier, name) for name in _COUNTED})

    def take(self, *, ended: bool = False) -> list[DataBatch]:
        batches = self.client.finish() if ended else self.client.take()
        if batches:
            self._delivered = True
            self._flowing(batches[-1].configuration)
        if self.streaming and self.client.awaiting_configuration:
            self._ask()  # at once, since the data is held until the answer comes
        if self._leftover:
            batches, self._leftover = self._leftover + batches, []
        return batches

    async def _connection(self) -> str:
        try:
            problem = await self._converse()
        except OSError as error:
            problem = describe_failure(error, self.section)
        self._leftover = self.take(ended=True)
        if self._leftover:
            self._on_data(self)
        return problem

    async def _converse(self) -> str:
        section, device = self.section, self.section.device
        self._earlier, self._ended = self.counters, None
        self.client = Client(section.idcode, prefer_cfg3=section.prefer_cfg3, retry_s=section.timeout_s / 4)
        with ExitStack() as stack:
            port = stack.enter_context(closing(UdpPort(lambda data: self._receive(data, self.client.receive_datagram))))
            send = port.send
            async with asyncio.timeout(section.timeout_s):
                if device.scheme == "udp" or section.data_endpoint:
                    await port.open(device, section.data_endpoint, section.interface)
                if device.scheme != "udp":
                    transport, stream = await asyncio.get_running_loop().create_connection(
                        lambda: _Stream(self),
                        device.host,
                        device.port,
                        ssl=self._tls,
                        server_hostname=(section.server_name or device.host) if self._tls else None,
                    )
                    stack.callback(transport.abort)
                    stack.callback(stream.detach)
                    send = transport.write
            self.connections += 1
            self._send = send if section.commands else None
            stack.callback(setattr, self, "_send", None)
            return await self._watch(port)

    def _ask(self) -> None:
        if self._send and self._ended is None and (command := self.client.poll(time.time())):
            try:
                self._send(command)
            except OSError as error:
                self._ended = describe_failure(error, self.section)

    async def _watch(self, port: UdpPort) -> str:
        """Silence is counted in ticks, so that a stall of this process is not held against the device."""
        silent_s = 0.0
        while self._ended is None:
            self._ask()
            tick_s = min(TICK_S, self.section.timeout_s / 4) if self.streaming else STARTING_TICK_S
            await asyncio.sleep(tick_s)
            silent_s, self._delivered = 0.0 if self._delivered else silent_s + tick_s, False
            configuration = self.client.configuration
            if port.refused:
                return (
                    f"nothing listens on UDP {self.section.device}: check the port, and that the device's output is on"
                )
            if silent_s >= max(self.section.timeout_s, 3 / configuration.rate_hz if configuration else 0):
                ignored = f". Datagrams from {port.stranger} were ignored: the url must name the sender"
                problem = self.client.diagnosis() + (ignored if port.stranger else "")
                if self.section.commands:
                    return problem
                self._fail(problem)  # the next configuration may be a minute away, so keep what has come
        return self._ended

    def _receive(self, data: bytes, into: Callable[[bytes], None]) -> None:
        try:
            into(data)
        except ProtocolError as error:
            self._ended = str(error)
        self._on_data(self)

    def _closed(self, error: Exception | None) -> None:
        counters = self.client.counters
        if self.streaming or counters.frames > 1:
            reason = "the device closed the connection"
        elif counters.frames or counters.skipped_bytes:
            reason = self.client.diagnosis()
        elif isinstance(error, OSError) and not isinstance(error, ConnectionError):
            reason = describe_failure(error, self.section)
        else:
            reason = (
                f"the device closed the connection without answering stream id {self.section.idcode}. "
                "Some do so for a wrong id or an unknown client: check the idcode, and the device's list of clients"
            )
        self._ended = self._ended or reason


class _Stream(asyncio.Protocol):
    def __init__(self, link: Link) -> None:
        self._link: Link | None = link

    def detach(self) -> None:
        self._link = None

    def data_received(self, data: bytes) -> None:
        if link := self._link:
            link._receive(data, link.client.receive)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._link:
            self._link._closed(exc)
