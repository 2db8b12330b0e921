"""Serves an aiohttp application beside the monitor."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import Endpoint


@asynccontextmanager
async def serving(application: web.Application, host: str, port: int, what: str) -> AsyncIterator[str]:
    """Yields the address, in which a `port` of 0 has become a free one."""
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(f"cannot serve {what} on {host} port {port}: {error.strerror}; choose another") from None
        yield f"http://{Endpoint('tcp', host, runner.addresses[0][1])}"
    finally:
        await runner.cleanup()
