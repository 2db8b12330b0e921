"""The HTTP API, version 1."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from functools import partial
from http import HTTPStatus
from pathlib import Path

from aiohttp import web
from pydantic import ValidationError

from pdc_plugin.errors import InputError
from pdc_plugin.journal.history import Search
from pdc_plugin.journal.story import story_of
from pdc_plugin.live.run import Run
from pdc_plugin.orders import Accepted, NoAnswerError, NotKeptError, Receipt, UnknownEventError
from pdc_plugin.service.actions import OperatorActions
from pdc_plugin.system.logs import get_logger
from pdc_plugin.web import messages
from pdc_plugin.web.access import Access, Holder, RefusalError
from pdc_plugin.web.lane import Lane
from pdc_plugin.web.messages import Json
from pdc_plugin.web.openapi import PREFIX, Call, Route, Unavailable, describe

log = get_logger(__name__)

STATIC = Path(__file__).with_name("static")
MAX_BODY_BYTES = 32_768  # the longest note, with every character escaped
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
_FETCHING_POLICY = "default-src 'self'; img-src data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


class Api:
    def __init__(
        self, run: Run, actions: OperatorActions, report: Callable[[str], str], audit: Callable[[], str], access: Access
    ) -> None:
        self._run, self._actions, self._report, self._access = run, actions, report, access
        self._audit = audit
        self.reading, self._writing, self._drawing = Lane("history", 32), Lane("actions", 32), Lane("reports", 4)

    def add_to(self, application: web.Application) -> None:
        routes = self._routes()
        for route in routes:
            application.router.add_route(route.method, PREFIX + route.path, partial(self._answer, route))

        async def description(_request: web.Request) -> web.Response:
            return web.json_response(describe(routes))

        application.router.add_get(f"{PREFIX}/openapi.json", description)

    def close(self) -> None:
        for lane in (self.reading, self._writing, self._drawing):
            lane.close()

    def _routes(self) -> list[Route]:
        actions, post = self._actions, partial(Route, "POST", role="operate")

        def on_event(name: str, summary: str, method: Callable[..., Receipt], takes: type[messages.Remark]) -> Route:
            return post(f"/events/{{id}}/{name}", summary, self._acting(method), Receipt, takes)

        return [
            Route("GET", "/status", "Health, open alarms, shelvings and problems", self._status, messages.Status),
            Route("GET", "/history", "A page of the history", self._page, messages.HistoryPage, messages.HistoryQuery),
            Route("GET", "/events/{id}", "An event with its reports", self._event, messages.EventReports),
            Route("GET", "/events/{id}/report", "An event's page of evidence. It takes seconds", self._evidence, str),
            Route("GET", "/audit", "The page of findings, and of all that has been learned", self._findings, str),
            Route("GET", "/operator", "Whose token this is, and its roles", self._operator, Holder, role=None),
            on_event("acknowledge", "Acknowledge an alarm", actions.acknowledge, messages.Remark),
            on_event("clear", "End an alarm. The model keeps its line open", actions.clear, messages.Remark),
            on_event("wrong", "Mark an alarm wrong, and name the right line", actions.mark_wrong, messages.Correction),
            on_event("note", "Add a note to any event", actions.add_note, messages.Remark),
            on_event("unshelve", "End a shelving early", actions.unshelve, messages.Remark),
            post("/shelves", "Shelve a PMU or a line", self._acting(actions.shelve), Receipt, messages.Shelving),
            post(
                "/breakers",
                "Tell the status of a branch or a circuit",
                self._telling(actions.set_branch_status),
                Accepted,
                messages.BreakerStatus,
                role="feed",
            ),
            post(
                "/plans",
                "Announce planned work",
                self._telling(actions.plan_switching),
                Accepted,
                messages.PlannedWork,
                role="feed",
            ),
        ]

    async def _answer(self, route: Route, request: web.Request) -> web.Response:
        try:
            holder = self._access.admit(request, route.role)
            if route.method == "POST":
                self._access.count_write(holder.name)
            answer = await route.handle(Call(request.match_info.get("id", ""), holder, await _asked(route, request)))
        except RefusalError as error:
            followed_a_link = route.gives is str and "text/html" in request.headers.get("Accept", "")
            needs_token = followed_a_link and error.status == HTTPStatus.UNAUTHORIZED
            return _asking_for_token(route) if needs_token else error.response()
        except (NoAnswerError, NotKeptError) as error:
            failure = Unavailable(error=str(error), done=isinstance(error, NotKeptError))
            return web.json_response(failure.model_dump(), status=HTTPStatus.SERVICE_UNAVAILABLE)
        except InputError as error:
            status = HTTPStatus.NOT_FOUND if isinstance(error, UnknownEventError) else HTTPStatus.BAD_REQUEST
            return web.json_response({"error": str(error)}, status=status)
        if isinstance(answer, str):
            policy = {"Content-Security-Policy": _REPORT_POLICY}
            return web.Response(text=answer, content_type="text/html", headers=policy)
        return web.json_response(answer)

    async def _status(self, _call: Call) -> Json:
        return self._run.status().to_json()

    async def _operator(self, call: Call) -> Json:
        return asdict(call.holder)

    async def _page(self, call: Call) -> Json:
        page = await self.reading.do(partial(self._run.history.page, Search(**dict(call.asked))))
        return {"entries": [story.to_json() for story in page.entries], "next": page.next}

    async def _event(self, call: Call) -> Json:
        if not (reports := await self.reading.do(partial(self._run.history.reports, call.id))):
            raise UnknownEventError(f"there is no event with the id {call.id[:100]!r}")
        return {"story": story_of(reports).to_json(), "reports": [each.to_json() for each in reports]}

    async def _evidence(self, call: Call) -> str:
        return await self._drawing.do(partial(self._report, call.id))

    async def _findings(self, _call: Call) -> str:
        return await self._drawing.do(self._audit)

    def _acting(self, method: Callable[..., Receipt]) -> Callable[[Call], Awaitable[Json]]:
        async def act(call: Call) -> Json:
            ids = [call.id] if call.id else []
            return (await self._writing.do(partial(method, *ids, by=call.holder.name, **dict(call.asked)))).to_json()

        return act

    def _telling(self, method: Callable[..., Accepted]) -> Callable[[Call], Awaitable[Json]]:
        async def tell(call: Call) -> Json:
            answer = await self._writing.do(partial(method, **dict(call.asked)))
            log.info("Told of switching through the API", by=call.holder.name, **call.asked.model_dump(mode="json"))
            return asdict(answer)

        return tell


def _asking_for_token(route: Route) -> web.Response:
    """A link carries no token, so a browser gets a page that fetches the real one with a token."""
    headers = {"WWW-Authenticate": "Bearer", "Content-Security-Policy": _FETCHING_POLICY}
    to_root = "../" * ((PREFIX + route.path).count("/") - 1)
    text = (STATIC / "evidence.html").read_text("utf-8").replace("ROOT/", to_root)
    return web.Response(text=text, content_type="text/html", status=HTTPStatus.UNAUTHORIZED, headers=headers)


async def _asked(route: Route, request: web.Request) -> messages.Request | None:
    if route.takes is None:
        return None
    try:
        if route.method == "GET":
            return route.takes.model_validate({key: value for key, value in request.query.items() if value})
        if (body := await request.read()) and request.content_type != "application/json":
            raise RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send the body as application/json")
        return route.takes.model_validate_json(body or b"{}")
    except web.HTTPRequestEntityTooLarge:
        raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a body may have {MAX_BODY_BYTES} bytes") from None
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, each['loc']))[:100] or 'the body'}: {each['msg']}" for each in error.errors()[:5]
        )
        raise InputError("; ".join(problems)) from None
