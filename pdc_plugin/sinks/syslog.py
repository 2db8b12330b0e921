"""Events as syslog messages."""

import json
import os
import socket
import ssl
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from detector.events import Event, EventType, iso_time
from pdc_plugin.errors import InputError
from pdc_plugin.faults import fault_cells
from pdc_plugin.network.addresses import parse_address
from pdc_plugin.network.tls import tls_context
from pdc_plugin.sinks.delivery import TIMEOUT_S, DeliveryError, Sink, delivery_key
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

PORTS = {"udp": 514, "tcp": 514, "tls": 6514}
LOCAL_SOCKET = "/dev/log"
MACOS_SOCKET = "/var/run/syslog"
FACILITIES = {"user": 1, "daemon": 3} | {f"local{number}": 16 + number for number in range(8)}
MAX_BYTES = 2048  # what RFC 5424 asks every receiver to accept
ADMISSION_S = 0.25  # for a rejection to come: a round trip across a continent, and a certificate's check
_CRITICAL, _WARNING, _NOTICE = 2, 4, 5


class Syslog(Sink):
    """RFC 5424 to `udp://`, `tcp://` or `tls://host:port`, or the traditional form to a local socket's path.

    Syslog has no acknowledgement. Over TCP and TLS an event counts once the receiver has kept the connection, read to
    its end and closed it. Over UDP it counts once it is sent, whether or not anything listens.
    """

    def __init__(
        self,
        url: str = LOCAL_SOCKET,
        *,
        facility: str = "daemon",
        ca_file: str | Path | None = None,
        types: Collection[EventType] | None = None,
        name: str = "syslog",
        cert_file: str | Path | None = None,
        key_file: str | Path | None = None,
    ) -> None:
        super().__init__(name, types)
        if facility not in FACILITIES:
            raise InputError(f"facility must be user, daemon or local0 to local7, not {facility!r}")
        self._facility = FACILITIES[facility]
        if url.startswith("/") and not hasattr(socket, "AF_UNIX"):
            raise InputError("this system has no local syslog: give the sink a url, such as tcp://host:514")
        self._url = MACOS_SOCKET if url == LOCAL_SOCKET and sys.platform == "darwin" else url
        self._address = None if url.startswith("/") else parse_address(url, PORTS)
        scheme = self._address and self._address.scheme
        if (cert_file and scheme != "tls") or (key_file and not cert_file):
            raise InputError("a cert_file needs a tls:// url, and a key_file needs a cert_file")
        self._tls = tls_context(ca_file, cert_file, key_file) if scheme == "tls" else None
        if scheme == "udp":
            log.warning("Syslog over UDP cannot promise delivery: use tcp:// or tls:// for alarms", sink=name)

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
                _await_admission(link)
                link.sendall(message + b"\n")
                link.shutdown(socket.SHUT_WR)
                while link.recv(MAX_BYTES):  # a receiver that closes with it unread resets the link
                    pass
                return
            with self._tls.wrap_socket(link, server_hostname=address.host) as secure:
                _await_admission(secure)
                secure.sendall(b"%d %b" % (len(message), message))  # RFC 5425 counts octets
                with suppress(ssl.SSLEOFError):  # many receivers close without a close_notify of their own
                    secure.unwrap()


def _await_admission(link: socket.socket) -> None:
    """A receiver that rejects a sender, or in TLS 1.3 its certificate, does so by closing a connection that is made."""
    link.settimeout(ADMISSION_S)
    with suppress(TimeoutError):
        if not link.recv(MAX_BYTES):
            raise DeliveryError("it closed the connection at once: check that it admits this host and its cert_file")
    link.settimeout(TIMEOUT_S)


def _send_datagram(family: int, peer: str | tuple[object, ...], message: bytes) -> None:
    with socket.socket(family, socket.SOCK_DGRAM) as link:
        link.settimeout(TIMEOUT_S)
        link.sendto(message, peer)


def _severity(event: Event) -> int:
    remark = event.action is not None and event.action.line is None
    is_news = event.type == "disturbance" or event.kind == "learned"
    if event.state == "cleared" or event.planned or is_news or remark:
        return _NOTICE
    return _CRITICAL if event.type == "line_outage" else _WARNING


def _short(value: object) -> object:
    return round(value, 3) if isinstance(value, float) else value


def _message(header: str, event: Event) -> bytes:
    """`key="value"` pairs, which log collectors split. JSON's escapes keep a device's text on one line."""
    pairs: dict[str, object] = {"type": event.type, "state": event.state, "id": event.id, "key": delivery_key(event)}
    pairs["event_time"] = iso_time(event.event_time)
    best = next(iter(event.candidates), None)
    if best:
        pairs |= {"branch": best.label, "probability": round(best.probability, 3), "equipment": best.equipment}
        pairs |= {"open_at": ",".join(map(str, best.open_at)) or None, "lost_mw": best.lost_mw or None}
    pairs |= {"planned": event.planned or None, "kind": event.kind or None, "source": event.source}
    if event.action:
        pairs |= {"action": event.action.name, "by": event.action.by}
    pairs |= {key: _short(value) for key, value in fault_cells(event).items() if value != "" and value is not False}
    pairs["message"] = event.message
    if best and len(best.branches) > 1:  # last, since a long line is cut short
        pairs["branches"] = "; ".join(each.label for each in best.branches)
    text = " ".join(f"{key}={json.dumps(value)}" for key, value in pairs.items() if value is not None)
    return f"{header} {text}".encode("ascii", "replace")[:MAX_BYTES]
