"""Where a sink delivers. No message here repeats its input, which may hold a secret."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from pdc_plugin.errors import InputError

_LEGAL_IN_TARGET = "%/:=&?~+!$,;'@()*[]"


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    target: str = field(repr=False)  # the path and query
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)


def parse_address(url: str, default_ports: Mapping[str, int]) -> Address:
    """`default_ports` names the schemes that are allowed."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port
    except ValueError:
        raise InputError("the URL's host or port is malformed: write it as scheme://host:port") from None
    if parts.scheme not in default_ports or not parts.hostname:
        raise InputError(
            f"the URL must start with {' or '.join(f'{scheme}://' for scheme in default_ports)} and a host"
        )
    target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), safe=_LEGAL_IN_TARGET)
    username, password = (text and unquote(text) for text in (parts.username, parts.password))
    return Address(parts.scheme, parts.hostname, port or default_ports[parts.scheme], target, username, password)


def tls_context(ca_file: str | Path | None) -> ssl.SSLContext:
    """Checks the receiver's certificate and name, against `ca_file` or else the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"ca_file {ca_file} cannot be read as PEM certificates: {error.strerror}") from None
