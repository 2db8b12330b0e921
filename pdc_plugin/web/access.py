"""Who may write through the page and the API."""

import hashlib
import hmac
import time
from collections import deque
from collections.abc import Mapping
from http import HTTPStatus

from aiohttp import web

from pdc_plugin.errors import InputError
from pdc_plugin.system.secrets import secret

SHORTEST_TOKEN = 16  # characters, so that guessing is hopeless at any rate
WRITES_A_MINUTE = 600  # for each token


class RefusalError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Access:
    """A token travels in a header, never in a cookie, so a browser adds it to no other site's request."""

    def __init__(self, token_env: Mapping[str, str]) -> None:
        self._names: dict[bytes, str] = {}
        self._writes = {name: deque[float](maxlen=WRITES_A_MINUTE) for name in token_env}
        for name, variable in token_env.items():
            token = (secret(f"[web] token_env of {name}", variable) or "").strip()
            if len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
                raise InputError(f"[web] the token of {name} must have at least {SHORTEST_TOKEN} ASCII characters")
            if other := self._names.get(_digest(token)):
                raise InputError(f"[web] {other} and {name} have the same token, so they could not be told apart")
            self._names[_digest(token)] = name

    @property
    def writable(self) -> bool:
        return bool(self._names)

    def operator(self, request: web.Request) -> str:
        """The name that the request's token belongs to."""
        if not self._names:
            raise RefusalError(HTTPStatus.FORBIDDEN, "writing is off: the site file has no [web] token_env")
        if _is_cross_site(request):
            raise RefusalError(HTTPStatus.FORBIDDEN, "a request from another site's page is refused")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        for digest, name in self._names.items():
            if hmac.compare_digest(digest, _digest(token.strip())) and scheme.lower() == "bearer":
                return name
        raise RefusalError(HTTPStatus.UNAUTHORIZED, "that needs an operator's token, as Authorization: Bearer TOKEN")

    def count_write(self, name: str) -> None:
        writes = self._writes[name]
        if len(writes) == WRITES_A_MINUTE and time.monotonic() - writes[0] < 60:
            raise RefusalError(HTTPStatus.TOO_MANY_REQUESTS, f"a token may write {WRITES_A_MINUTE} times a minute")
        writes.append(time.monotonic())


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _is_cross_site(request: web.Request) -> bool:
    """A browser says so itself, on loopback and over HTTPS. Otherwise its `Origin` does. Other clients send neither."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host
