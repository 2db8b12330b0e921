"""One HTTP POST with aiohttp, for a caller that blocks."""

import asyncio
import math
import os
import socket
import ssl
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import aiohttp
from yarl import URL

from pdc_plugin.sinks.delivery import DeliveryError

MAX_HEADER_BYTES = 65_536  # http.client's limit; a gateway's cookies can pass aiohttp's own of 8,190


class _Loop(asyncio.SelectorEventLoop):
    """Looks names up in its own thread. Python's thread pools have closed when a sink delivers at exit."""

    async def getaddrinfo(self, *arguments: Any, **options: Any) -> Any:
        return socket.getaddrinfo(*arguments, **options)


def post(url: URL, body: bytes, headers: Mapping[str, str], tls: ssl.SSLContext | None, timeout_s: float) -> int:
    """The answer's status. No error quotes the URL or the answer, as aiohttp's own do."""

    def run() -> int:
        with asyncio.Runner(loop_factory=_Loop) as runner:
            return runner.run(_post(url, body, headers, tls, timeout_s))

    try:
        return _outside_any_loop(run)
    except aiohttp.ClientConnectorCertificateError as error:
        raise error.certificate_error from None
    except TimeoutError:
        raise DeliveryError("no HTTP answer in time") from None
    except aiohttp.ClientError as error:
        raise _cause(error) from None


async def _post(url: URL, body: bytes, headers: Mapping[str, str], tls: ssl.SSLContext | None, timeout_s: float) -> int:
    async with (
        aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls or True, resolver=aiohttp.ThreadedResolver()),
            timeout=aiohttp.ClientTimeout(total=timeout_s, ceil_threshold=math.inf),
            auto_decompress=False,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
        ) as session,
        session.post(url, data=body, headers=headers, allow_redirects=False) as response,
    ):
        return response.status


def _outside_any_loop(run: Callable[[], int]) -> int:
    """A thread can run only one loop, and an async callback may call a sink's `send`."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return run()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()


def _cause(error: aiohttp.ClientError) -> Exception:
    inner = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
    if isinstance(inner, ssl.SSLError | socket.gaierror):
        return inner
    if isinstance(inner, OSError) and inner.errno:
        return OSError(inner.errno, os.strerror(inner.errno))
    return DeliveryError("it hung up, or its answer is not HTTP")
