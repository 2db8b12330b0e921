"""Serves an aiohttp application beside the monitor, within limits that keep a client from harming either."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import Endpoint, is_loopback

MAX_CONNECTIONS = 64  # a browser opens six. With three servers that is a fifth of the usual 1,024 descriptors
FIRST_REQUEST_S = 10.0  # from connecting to the end of the request's headers
EXCHANGE_S = 60.0  # from there to the end of the answer and of the next request's headers


class _Connection(asyncio.Protocol):
    """Stands before aiohttp's own protocol, which has neither a limit nor a deadline."""

    def __init__(self, inner: asyncio.Protocol, every: dict[asyncio.BaseTransport, "_Connection"]) -> None:
        self._inner, self._every = inner, every
        self._timer: asyncio.TimerHandle | None = None
        self._transport: asyncio.Transport

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if len(self._every) >= MAX_CONNECTIONS:  # the longest idle goes, so that half-sent requests lock nobody out
            self._every.pop(next(iter(self._every)))._transport.abort()
        self._transport = cast(asyncio.Transport, transport)
        self.allow(FIRST_REQUEST_S)
        self._inner.connection_made(transport)

    def allow(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, self._transport.abort)
        self._every[self._transport] = self._every.pop(self._transport, self)

    def connection_lost(self, error: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._every.pop(self._transport, None)
        self._inner.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client's malformed or abandoned request is worth no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


_failures = logging.getLogger(__name__)
_failures.addFilter(_is_our_fault)


@asynccontextmanager
async def serving(application: web.Application, host: str, port: int, what: str) -> AsyncIterator[Endpoint]:
    """Yields the address, in which a `port` of 0 has become a free one."""
    connections: dict[asyncio.BaseTransport, _Connection] = {}

    @web.middleware
    async def guard(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        if request.transport and (connection := connections.get(request.transport)):
            connection.allow(EXCHANGE_S)
        # What is served on loopback must not be read by a foreign site that points its own name at 127.0.0.1.
        asked = request.headers.get("Host", host)
        if (
            is_loopback(host)
            and asked != host
            and not is_loopback(asked if asked[-1:] == "]" else asked.rsplit(":", 1)[0])
        ):
            raise web.HTTPForbidden(text="This answers only to localhost. To serve others, set host in the site file.")
        return await handler(request)

    application.middlewares.insert(0, guard)
    runner = web.AppRunner(application, access_log=None, logger=_failures, shutdown_timeout=1)
    await runner.setup()
    protocols = runner.server
    assert protocols is not None
    try:
        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Connection(protocols(), connections), host, port, backlog=MAX_CONNECTIONS
            )
        except OSError as error:
            raise InputError(f"cannot serve {what} on {host} port {port}: {error.strerror}; choose another") from None
        try:
            yield Endpoint("tcp", host, server.sockets[0].getsockname()[1])
        finally:
            server.close()
    finally:
        await runner.cleanup()
