"""Serves the live page and the API. It runs beside the detecting thread, which never waits for it."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from detector.events import Event
from pdc_plugin.errors import InputError
from pdc_plugin.journal.story import Story
from pdc_plugin.live.run import Run
from pdc_plugin.network.http import serving
from pdc_plugin.orders import NoAnswerError
from pdc_plugin.service.actions import OperatorActions
from pdc_plugin.site.schema import Role, WebSection
from pdc_plugin.system.logs import get_logger
from pdc_plugin.web.access import Access, RefusalError, page_tls
from pdc_plugin.web.api import MAX_BODY_BYTES, STATIC, Api
from pdc_plugin.web.drawing import Drawing
from pdc_plugin.web.lane import Lane
from pdc_plugin.web.views import Board, open_events

log = get_logger(__name__)

FRESH_S = 0.2  # all visitors share one state for this long, so their number costs little
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


Switch = Callable[[int], bool]  # these two are a simulation's, as in `Monitor.serve_page`
Fault = Callable[[int, str, float], bool]


class _Page:
    def __init__(self, run: Run, switch: Switch | None, fault: Fault | None, reading: Lane, writable: bool) -> None:
        self._fault = fault
        self._run, self._switch, self._reading, self._writable = run, switch, reading, writable
        self._board, self._drawing = Board(), Drawing(run.pipeline.model)
        self._answers: dict[str, tuple[float, str]] = {}
        self._revision = time.time_ns() // 1_000_000  # changes when the history has
        self._stories: dict[str, Story] = {}
        self._stories_of: object = None
        self._fetching = asyncio.ensure_future(self._fetch_stories(self._revision, []))  # for the first visitor
        run.pipeline.frame_hooks.append(self._board.traces.add_frame)
        run.event_hooks.append(self._board.add_events)
        run.callbacks.add(self._journalled, alarms_only=False)

    def _journalled(self, _event: Event) -> None:
        self._revision += 1

    async def index(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def grid(self, _request: web.Request) -> web.Response:
        offers = {"switchable": self._switch is not None, "faultable": self._fault is not None}
        return web.json_response(await self._drawing.view() | offers)

    async def state(self, _request: web.Request) -> web.Response:
        return self._shared("state", lambda: self._board.state(self._run.pipeline.model, self._run.status()))

    async def view(self, _request: web.Request) -> web.Response:
        def make() -> dict[str, Any]:
            status = self._run.status()
            wanted = self._revision, [each.id for each in open_events(status)]
            if wanted != self._stories_of and self._fetching.done():
                self._fetching = asyncio.ensure_future(self._fetch_stories(*wanted))
            view = self._board.view(self._run.pipeline.model, status, self._stories)
            return view | {"revision": self._revision, "writable": self._writable}

        return self._shared("view", make)

    async def _fetch_stories(self, revision: int, ids: list[str]) -> None:
        """In the background, so that a journal that is locked or hung holds up no alarm on the page."""
        with suppress(NoAnswerError):
            self._stories = await self._reading.do(partial(self._run.history.stories, ids))
            self._stories_of = revision, ids

    def _shared(self, name: str, make: Callable[[], dict[str, Any]]) -> web.Response:
        self._drawing.follow(self._run.pipeline.model)
        if name not in self._answers or time.monotonic() - self._answers[name][0] > FRESH_S:
            self._answers[name] = time.monotonic(), json.dumps(make() | {"grid_version": self._drawing.version})
        return web.json_response(text=self._answers[name][1])

    async def switch(self, request: web.Request) -> web.Response:
        """Another site's page cannot send JSON here without the browser asking first, which is never granted."""
        assert self._switch is not None
        try:
            asked: Any = await request.json() if request.content_type == "application/json" else None
            if not isinstance(asked, dict) or type(asked.get("branch")) is not int:
                raise InputError('Send {"branch": number} as application/json.')
            if "phases" not in asked:
                return web.json_response({"closed": self._switch(asked["branch"])})
            if self._fault is None:
                raise InputError("This simulation takes no faults.")
            if type(asked["phases"]) is not str or type(asked.get("position")) not in (int, float):
                raise InputError('A fault needs "phases", such as "AG", and a "position" between 0 and 1.')
            return web.json_response({"closed": self._fault(asked["branch"], asked["phases"], asked["position"])})
        except (ValueError, RecursionError) as error:
            return web.json_response({"error": str(error)}, status=400)


def _guarded(access: Access, role: Role, handler: Handler) -> Handler:
    async def answer(request: web.Request) -> web.StreamResponse:
        try:
            access.admit(request, role)
        except RefusalError as error:
            return error.response()
        return await handler(request)

    return answer


@web.middleware
async def _with_headers(request: web.Request, handler: Handler) -> web.StreamResponse:
    response = await handler(request)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    # The grid's data is left in no cache, where it would outlast a sign-out.
    response.headers["Cache-Control"] = "no-store" if request.path.startswith("/api/") else "no-cache"
    return response


@asynccontextmanager
async def serving_page(
    section: WebSection,
    actions: OperatorActions,
    report: Callable[[str], str],
    audit: Callable[[], str],
    switch: Switch | None,
    fault: Fault | None,
    run: Run,
) -> AsyncIterator[None]:
    tls = page_tls(section)
    access = Access(section.tokens)
    with closing(Api(run, actions, report, audit, access)) as api:
        page = _Page(run, switch, fault, api.reading, access.has_tokens)
        application = web.Application(middlewares=[_with_headers], client_max_size=MAX_BODY_BYTES)
        application.router.add_get("/", page.index)
        application.router.add_static("/static", STATIC)
        for path, handler in {"/api/grid": page.grid, "/api/state": page.state, "/api/view": page.view}.items():
            application.router.add_get(path, _guarded(access, "read", handler))
        api.add_to(application)
        if switch:  # of a simulation, which anybody may play with unless it has tokens
            role: Role = "operate" if access.has_tokens else "read"
            application.router.add_post("/api/switch", _guarded(access, role, page.switch))
        async with serving(application, section.host, section.port, "the live page", tls=tls) as address:
            log.info("Serving the live page", url=f"{address.scheme}://{address}/")
            yield
