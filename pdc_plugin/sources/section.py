"""A `[[source]]` of the site file: where a stream comes from."""

import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import ValidationError, field_validator, model_validator

from pdc_plugin.errors import InputError
from pdc_plugin.sections import Idcode, Positive, Section, SitePath

DEFAULT_PORTS = {"tcp": 4712, "tls": 4712, "udp": 4713}
_UNSAFE_IN_FILE_NAME = re.compile(r"^\.|[^\w .-]")
_LONGEST_NAME = 100  # leaves room for a date and a suffix in a file name


@dataclass(frozen=True)
class Endpoint:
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


def checked_host(host: str) -> str:
    """The resolver answers a malformed name with an error that is no `OSError`."""
    with suppress(UnicodeError):
        if re.fullmatch(rb"[\w.:%-]*", host.encode("idna")):
            return host
    raise ValueError("should be a host's name or address, such as 127.0.0.1")


def parse_endpoint(url: str, scheme: str = "tcp") -> Endpoint:
    """`host`, `host:port` or a URL, with the standard's port by default."""
    expected = "should look like tcp://host:4712, or tcp://[::1]:4712 for IPv6, with a port from 1 to 65535"
    try:
        parts = urlsplit(url.strip() if "://" in url else f"{scheme}://{url.strip()}")
        host, port = checked_host(parts.hostname or ""), parts.port
    except ValueError:
        raise ValueError(expected) from None
    if parts.scheme not in DEFAULT_PORTS:
        raise ValueError("should start with tcp://, tls:// or udp://")
    if port == 0 or parts.path.strip("/") or parts.query or parts.username:
        raise ValueError(expected)
    return Endpoint(parts.scheme, host, port or DEFAULT_PORTS[parts.scheme])


class SourceSection(Section):
    url: str  # always the device's own address
    idcode: Idcode = 1
    name: str = ""  # made from the address when left out
    listen: str | None = None  # where UDP data arrives: a port, or a local or multicast address and a port
    commands: bool = True
    interface: str | None = None  # on which to join a multicast group
    timeout_s: Positive = 3.0  # silence after which the link counts as dead
    prefer_cfg3: bool = False
    allow_unsynchronised: bool = False
    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    server_name: str | None = None

    @property
    def device(self) -> Endpoint:
        return parse_endpoint(self.url)

    @property
    def data_endpoint(self) -> Endpoint | None:
        """Where to listen, if the data does not come back over the command channel."""
        if self.listen is not None:
            return _parse_listen(self.listen)
        return None if self.commands else Endpoint("udp", "", self.device.port)

    @model_validator(mode="before")
    @classmethod
    def _named(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("name"):
            return values
        address = str(values.get("url", "")).rpartition("://")[2].strip(" /")
        name = _UNSAFE_IN_FILE_NAME.sub("_", f"{address}_{values.get('idcode', 1)}")
        return values | {"name": name[-_LONGEST_NAME:].lstrip(".")}

    @field_validator("url")
    @classmethod
    def _names_a_device(cls, url: str) -> str:
        device = parse_endpoint(url)
        if device.is_multicast or device.host in ("", "0.0.0.0", "::"):
            raise ValueError("should name the device that sends; the address that it sends to goes in `listen`")
        return f"{device.scheme}://{device}"

    @field_validator("listen")
    @classmethod
    def _is_a_port(cls, listen: str | None) -> str | None:
        if listen is not None:
            _parse_listen(listen)
        return listen

    @field_validator("name")
    @classmethod
    def _suits_a_file(cls, name: str) -> str:
        if _UNSAFE_IN_FILE_NAME.search(name) or len(name) > _LONGEST_NAME:
            raise ValueError(f"should be up to {_LONGEST_NAME} letters, digits, spaces, dots, dashes or underscores")
        return name

    @model_validator(mode="after")
    def _keys_suit_the_transport(self) -> Self:
        scheme, data = self.device.scheme, self.data_endpoint
        if scheme != "tls" and (self.ca_file or self.cert_file or self.key_file or self.server_name):
            raise ValueError("has certificate keys, which need a tls:// url")
        if scheme == "tls" and data:
            raise ValueError("would take its data unencrypted over UDP: remove `listen`, or use a tcp:// url")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file but no cert_file")
        if not self.commands and scheme != "udp":
            raise ValueError("has commands = false, which needs a udp:// url")
        if self.interface and not (data and data.is_multicast):
            raise ValueError("has an interface, which needs a multicast group in `listen`")
        return self


def _parse_listen(listen: str) -> Endpoint:
    try:
        return parse_endpoint(f":{listen}" if listen.isdecimal() else listen, "udp")
    except ValueError:
        raise ValueError('should be a port such as 4713, or an address and a port such as "239.1.2.3:4713"') from None


def source_from_url(url: str, idcode: int = 1, **keys: object) -> SourceSection:
    """A source given on the command line. `keys` are those of a `[[source]]`."""
    try:
        return SourceSection.model_validate({"url": url, "idcode": idcode, **keys})
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0] if first["loc"] else "the source"
        reason = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{url}: {key} {reason}") from None
