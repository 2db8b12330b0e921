"""systemd's notification protocol: a datagram to the socket that it names in the environment."""

import os
import socket

from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)


def notify(*assignments: str) -> None:
    """Send lines such as `READY=1`. Outside systemd this does nothing."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        log.warning("systemd could not be notified", reason=error.strerror)


def watchdog_s() -> float | None:
    """How long systemd waits for a sign of life from this process, if it does."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if ours and microseconds.isdecimal() and int(microseconds) else None
