"""Serves the live page. It runs beside the detecting thread, which never waits for it."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from aiohttp import web

from pdc_plugin.errors import InputError
from pdc_plugin.live.run import Run
from pdc_plugin.network.http import serving
from pdc_plugin.site.model import SiteModel
from pdc_plugin.system.logs import get_logger
from pdc_plugin.web.views import Board, blind_branches, grid_view

log = get_logger(__name__)

STATIC = Path(__file__).with_name("static")
FRESH_S = 0.2  # all visitors share one state for this long, so their number costs little
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class _Page:
    def __init__(self, run: Run, switch: Callable[[int], bool] | None) -> None:
        self._run, self._switch, self._board = run, switch, Board()
        self._state = 0.0, ""
        self._draw(run.pipeline.model)
        run.pipeline.frame_hooks.append(self._board.traces.add_frame)
        run.event_hooks.append(self._board.add_events)

    def _draw(self, model: SiteModel) -> None:
        self._model, self._version = model, time.time_ns() // 1_000_000
        self._grid = asyncio.ensure_future(asyncio.to_thread(grid_view, model))
        self._blind = asyncio.ensure_future(asyncio.to_thread(blind_branches, model))

    async def index(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def grid(self, _request: web.Request) -> web.Response:
        version, blind = self._grid_version(), self._blind.result() if self._blind.done() else None
        extra = {"version": version, "blind": blind, "switchable": self._switch is not None}
        return web.json_response(await asyncio.shield(self._grid) | extra)

    async def state(self, _request: web.Request) -> web.Response:
        if self._run.pipeline.model is not self._model:
            self._draw(self._run.pipeline.model)
        if time.monotonic() - self._state[0] > FRESH_S:
            state = self._board.state(self._model, self._run.status()) | {"grid_version": self._grid_version()}
            self._state = time.monotonic(), json.dumps(state)
        return web.json_response(text=self._state[1])

    async def switch(self, request: web.Request) -> web.Response:
        """Another site's page cannot send JSON here without the browser asking first, which is never granted."""
        assert self._switch is not None
        try:
            asked: Any = await request.json() if request.content_type == "application/json" else None
            if not isinstance(asked, dict) or type(asked.get("branch")) is not int:
                raise InputError('Send {"branch": number} as application/json.')
            return web.json_response({"closed": self._switch(asked["branch"])})
        except (ValueError, RecursionError) as error:
            return web.json_response({"error": str(error)}, status=400)

    def _grid_version(self) -> int:
        return self._version + self._blind.done()


@asynccontextmanager
async def serving_page(host: str, port: int, switch: Callable[[int], bool] | None, run: Run) -> AsyncIterator[None]:
    @web.middleware
    async def with_headers(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    page, application = _Page(run, switch), web.Application(middlewares=[with_headers], client_max_size=1024)
    application.add_routes(
        [web.get("/", page.index), web.get("/api/grid", page.grid), web.get("/api/state", page.state)]
    )
    application.router.add_static("/static", STATIC)
    if switch:
        application.router.add_post("/api/switch", page.switch)
    async with serving(application, host, port, "the live page") as address:
        log.info("Serving the live page", url=f"http://{address}/")
        yield
