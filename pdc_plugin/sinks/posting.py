"""One HTTP POST with aiohttp, for a caller that blocks."""

import asyncio
import math
import os
import socket
import ssl
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from email.utils import mktime_tz, parsedate_tz
from typing import Any, NamedTuple
from urllib.request import getproxies, proxy_bypass

import aiohttp
from yarl import URL

from pdc_plugin.network.addresses import is_loopback
from pdc_plugin.sinks.delivery import DeliveryError

MAX_HEADER_BYTES = 65_536  # http.client's limit; a gateway's cookies can pass aiohttp's own of 8,190


class Answer(NamedTuple):
    status: int
    retry_after_s: float


class _Loop(asyncio.SelectorEventLoop):
    """Looks names up in its own thread. Python's thread pools have closed when a sink delivers at exit."""

    async def getaddrinfo(self, *arguments: Any, **options: Any) -> Any:
        return socket.getaddrinfo(*arguments, **options)


def post(url: URL, body: bytes, headers: Mapping[str, str], tls: ssl.SSLContext | None, timeout_s: float) -> Answer:
    """Through the proxy that the environment names, unless to loopback.

    No error quotes the URL or the answer, as aiohttp's own do.
    """

    def run() -> Answer:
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


async def _post(
    url: URL, body: bytes, headers: Mapping[str, str], tls: ssl.SSLContext | None, timeout_s: float
) -> Answer:
    async with (
        aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls or True, resolver=aiohttp.ThreadedResolver()),
            timeout=aiohttp.ClientTimeout(total=timeout_s, ceil_threshold=math.inf),
            auto_decompress=False,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
        ) as session,
        session.post(url, data=body, headers=headers, allow_redirects=False, proxy=_proxy(url)) as response,
    ):
        return Answer(response.status, _seconds(response.headers.get("Retry-After", "")))


def _proxy(url: URL) -> URL | None:
    """aiohttp's own `trust_env` would also send a login from ~/.netrc."""
    proxy = getproxies().get(url.scheme)
    if not proxy or is_loopback(url.host or "") or proxy_bypass(f"{url.host}:{url.port}"):
        return None
    return URL(proxy if "://" in proxy else f"http://{proxy}")


def _seconds(retry_after: str) -> float:
    """It is a number of seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    moment = parsedate_tz(retry_after)
    return 0.0 if moment is None else mktime_tz(moment) - time.time()


def _outside_any_loop(run: Callable[[], Answer]) -> Answer:
    """A thread can run only one loop, and an async callback may call a sink's `send`."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return run()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()


def _cause(error: aiohttp.ClientError) -> Exception:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return DeliveryError(f"the proxy answered HTTP {error.status}")
    if isinstance(error, aiohttp.ClientProxyConnectionError):
        return DeliveryError("the proxy that the environment names cannot be reached")
    inner = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
    if isinstance(inner, ssl.SSLError | socket.gaierror):
        return inner
    if isinstance(inner, OSError) and inner.errno:
        return OSError(inner.errno, os.strerror(inner.errno))
    return DeliveryError("it hung up, or its answer is not HTTP")
