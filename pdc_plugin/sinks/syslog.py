"""Events as syslog messages."""

import json
import os
import socket
from collections.abc import Collection
from pathlib import Path

from detector.events import Event, EventType, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import parse_address
from pdc_plugin.network.tls import tls_context
from pdc_plugin.sinks.delivery import TIMEOUT_S, Sink, delivery_key

PORTS = {"udp": 514, "tcp": 514, "tls": 6514}
LOCAL_SOCKET = "/dev/log"
FACILITIES = {"user": 1, "daemon": 3} | {f"local{number}": 16 + number for number in range(8)}
MAX_BYTES = 2048  # what RFC 5424 asks every receiver to accept
_CRITICAL, _WARNING, _NOTICE = 2, 4, 5


class Syslog(Sink):
    """RFC 5424 to `udp://`, `tcp://` or `tls://host:port`, or the traditional form to a local socket's path."""

    def __init__(
        self,
        url: str = LOCAL_SOCKET,
        *,
        facility: str = "daemon",
        ca_file: str | Path | None = None,
        types: Collection[EventType] | None = None,
        name: str = "syslog",
    ) -> None:
        super().__init__(name, types)
        if facility not in FACILITIES:
            raise InputError(f"facility must be user, daemon or local0 to local7, not {facility!r}")
        self._facility = FACILITIES[facility]
        self._url = url
        self._address = None if url.startswith("/") else parse_address(url, PORTS)
        self._tls = tls_context(ca_file) if self._address and self._address.scheme == "tls" else None

    def send(self, event: Event) -> None:
        priority = f"<{8 * self._facility + _severity(event)}>"
        address = self._address
        if address is None:
            _send_datagram(socket.AF_UNIX, self._url, _message(f"{priority}pdc-plugin[{os.getpid()}]:", event))
            return
        origin = f"{socket.gethostname()} pdc-plugin {os.getpid()}"
        message = _message(f"{priority}1 {iso_time(event.event_time)} {origin} {event.type} -", event)
        if address.scheme == "udp":
            family, *_, peer = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0]
            _send_datagram(family, peer, message)
            return
        with socket.create_connection((address.host, address.port), TIMEOUT_S) as link:
            if self._tls is None:
                link.sendall(message + b"\n")
                return
            with self._tls.wrap_socket(link, server_hostname=address.host) as secure:
                secure.sendall(b"%d %b" % (len(message), message))  # RFC 5425 counts octets
                _await_close(secure)


def _await_close(link: socket.socket) -> None:
    """Closing with TLS session tickets unread would reset the link, and the receiver might discard the message."""
    link.shutdown(socket.SHUT_WR)
    while link.recv(MAX_BYTES):
        pass


def _send_datagram(family: int, peer: str | tuple[object, ...], message: bytes) -> None:
    with socket.socket(family, socket.SOCK_DGRAM) as link:
        link.settimeout(TIMEOUT_S)
        link.sendto(message, peer)


def _severity(event: Event) -> int:
    if event.state == "cleared" or event.planned or event.type == "disturbance":
        return _NOTICE
    return _CRITICAL if event.type == "line_outage" else _WARNING


def _message(header: str, event: Event) -> bytes:
    """`key="value"` pairs, which log collectors split. JSON's escapes keep a device's text on one line."""
    pairs: dict[str, object] = {"type": event.type, "state": event.state, "id": event.id, "key": delivery_key(event)}
    pairs["event_time"] = iso_time(event.event_time)
    if event.candidates:
        pairs |= {"branch": event.candidates[0].label, "probability": round(event.candidates[0].probability, 3)}
    pairs |= {"planned": event.planned or None, "kind": event.kind or None, "source": event.source}
    pairs["message"] = event.message
    text = " ".join(f"{key}={json.dumps(value)}" for key, value in pairs.items() if value is not None)
    return f"{header} {text}".encode("ascii", "replace")[:MAX_BYTES]
