"""Events posted over HTTP."""

import base64
import contextlib
import http.client
import socket
import threading
from collections.abc import Collection
from http import HTTPStatus
from pathlib import Path

from detector.events import Event, EventType
from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import parse_address
from pdc_plugin.network.tls import tls_context
from pdc_plugin.sinks.delivery import TIMEOUT_S, DeliveryError, RefusedError, Sink, delivery_key, payload

PORTS = {"http": 80, "https": 443}
# These answers are about one event. Any other, such as 401 or 404, would be the same for all, so all of them wait.
_REFUSALS = {
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.CONFLICT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
}


class Webhook(Sink):
    """POSTs each event's JSON with an `Idempotency-Key`. Only a 2xx answer counts, and no redirect is followed."""

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        timeout_s: float = TIMEOUT_S,
        ca_file: str | Path | None = None,
        types: Collection[EventType] | None = None,
        name: str = "webhook",
    ) -> None:
        super().__init__(name, types)
        self._address = address = parse_address(url, PORTS)
        self._tls = tls_context(ca_file) if address.scheme == "https" else None
        self._timeout_s = timeout_s
        self._headers = {"Content-Type": "application/json", "User-Agent": "pdc-plugin", "Connection": "close"}
        if token is not None:
            if not (token.isascii() and token.isprintable()):
                raise InputError("the token has a line break or a character that an HTTP header cannot carry")
            self._headers["Authorization"] = f"Bearer {token}"
        elif address.username is not None:
            login = f"{address.username}:{address.password or ''}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"

    def send(self, event: Event) -> None:
        status = self._post(payload(event), self._headers | {"Idempotency-Key": delivery_key(event)})
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            raise (RefusedError if status in _REFUSALS else DeliveryError)(f"it answered HTTP {status}")

    def _post(self, body: bytes, headers: dict[str, str]) -> int:
        host, port = self._address.host, self._address.port
        connection = (
            http.client.HTTPSConnection(host, port, timeout=self._timeout_s, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=self._timeout_s)
        )
        with contextlib.closing(connection):
            connection.connect()
            # A socket's timeout starts again with each byte, so alone it would not end an answer that trickles.
            deadline = threading.Timer(self._timeout_s, _hang_up, [connection.sock])
            deadline.daemon = True
            deadline.start()
            try:
                connection.request("POST", self._address.target, body, headers)
                with connection.getresponse() as response:
                    return response.status
            except (OSError, http.client.HTTPException) as error:
                if deadline.finished.is_set() or not isinstance(error, OSError) or error.errno is None:
                    raise DeliveryError("no HTTP answer in time") from None
                raise
            finally:
                deadline.cancel()


def _hang_up(link: socket.socket) -> None:
    with contextlib.suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
