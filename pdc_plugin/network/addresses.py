"""URLs of devices and of receivers. No message here repeats its input, which may hold a secret."""

import ipaddress
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from pdc_plugin.errors import InputError

DEVICE_PORTS = {"tcp": 4712, "tls": 4712, "udp": 4713}  # the defaults of C37.118.2, by scheme
SOURCE_PORTS = DEVICE_PORTS | {"sttp": 7165}  # openPDC's
_LEGAL_IN_TARGET = "%/:=&?~+!$,;'@()*[]"


@dataclass(frozen=True)
class Endpoint:
    """Where a device is: `tcp`, `udp` or `tls`, a host and a port."""

    scheme: str
    host: str  # empty in a `listen` that gives only a port
    port: int

    @property
    def is_multicast(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_multicast
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Address(Endpoint):
    """An endpoint with the rest of its URL."""

    target: str = field(repr=False)  # the path and query
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)


def checked_host(host: str) -> str:
    """The resolver answers a malformed name with an error that is no `OSError`."""
    with suppress(UnicodeError):
        if re.fullmatch(rb"[\w.:%-]*", host.encode("idna")):
            return host
    raise ValueError("should be a host's name or address, such as 127.0.0.1")


def parse_endpoint(url: str, scheme: str = "tcp", ports: Mapping[str, int] = DEVICE_PORTS) -> Endpoint:
    """A device's `host`, `host:port` or URL. The `ValueError` is a predicate, for the caller to name its subject."""
    address = _parse_url(url if "://" in url else f"{scheme}://{url.strip()}", ports)
    with suppress(ValueError):
        if not address.target.strip("/") and not address.username:
            return Endpoint(address.scheme, checked_host(address.host), address.port)
    raise _malformed(ports)


def parse_address(url: str, default_ports: Mapping[str, int]) -> Address:
    """A receiver's URL, which may have a path and a login. `default_ports` names the schemes that are allowed."""
    try:
        address = _parse_url(url, default_ports)
        if not address.host:
            raise _malformed(default_ports)
    except ValueError as error:
        raise InputError(f"the URL {error}") from None
    return address


def has_password(url: str) -> bool:
    try:
        return urlsplit(url).password is not None
    except ValueError:
        return False  # `parse_address` refuses it


def _parse_url(url: str, default_ports: Mapping[str, int]) -> Address:
    try:
        parts = urlsplit(url.strip())
        port = parts.port
    except ValueError:
        raise _malformed(default_ports) from None
    if parts.scheme not in default_ports:
        *others, last = (f"{scheme}://" for scheme in default_ports)
        raise ValueError(f"should start with {', '.join(others)} or {last}" if others else f"should start with {last}")
    if port == 0:
        raise _malformed(default_ports)
    target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), safe=_LEGAL_IN_TARGET)
    username, password = (text and unquote(text) for text in (parts.username, parts.password))
    return Address(parts.scheme, parts.hostname or "", port or default_ports[parts.scheme], target, username, password)


def _malformed(default_ports: Mapping[str, int]) -> ValueError:
    scheme, port = next(iter(default_ports.items()))
    return ValueError(
        f"should look like {scheme}://host:{port}, or {scheme}://[::1]:{port} for IPv6, with a port from 1 to 65535"
    )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
