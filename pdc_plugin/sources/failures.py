"""Why a connection could not be made, in words that say what to do."""

import errno
import socket
import ssl

from pdc_plugin.errors import InputError
from pdc_plugin.network.tls import tls_context, why_untrusted
from pdc_plugin.site.schema import SourceSection


def source_tls(section: SourceSection) -> ssl.SSLContext | None:
    """The device's certificate and name are always checked."""
    if section.device.scheme != "tls":
        return None
    try:
        return tls_context(section.ca_file, section.cert_file, section.key_file)
    except InputError as error:
        raise InputError(f"source {section.name}: its {error}") from None


def describe_failure(error: OSError, section: SourceSection) -> str:
    device = section.device
    if isinstance(error, ssl.SSLCertVerificationError):
        return why_untrusted(error, "check ca_file and server_name")
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}): check that the port speaks TLS, and whether it wants a cert_file"
    if isinstance(error, socket.gaierror):
        return f"the name {device.host!r} cannot be resolved: check its spelling and the DNS"
    if isinstance(error, ConnectionRefusedError) or ("Connect call failed" in str(error) and not error.errno):
        return f"the connection was refused: nothing listens on {device}. Check the port, and that its output is on"
    if isinstance(error, TimeoutError):
        what = "the TCP connection or the TLS handshake" if device.scheme == "tls" else "the connection"
        return f"{what} timed out after {section.timeout_s:g} s: check the address and the firewall"
    if error.errno in (errno.EADDRINUSE, errno.EADDRNOTAVAIL) and section.data_endpoint:
        return (
            f"cannot listen on {section.listen or device.port}: {error.strerror}. Each source needs its own local port"
        )
    if isinstance(error, ConnectionError):
        return "the device closed the connection" + (" during the TLS handshake" if device.scheme == "tls" else "")
    return str(error.strerror or error)
