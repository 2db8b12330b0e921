"""A UDP socket that takes datagrams from one peer only."""

import asyncio
import ipaddress
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.system.logs import get_logger

log = get_logger(__name__)

BUFFER_BYTES = 8 << 20  # holds a large PDC's frames while the detector decides; the system may grant less
BURST = 1024  # datagrams read before the other sources get their turn


class UdpPort:
    """Without `listen` it talks from any port. With only a port there, it binds the address facing the device."""

    def __init__(self, receive: Callable[[bytes], None]) -> None:
        self.stranger: str | None = None  # the last sender that was ignored
        self.refused = False
        self._receive = receive
        self._socket: socket.socket | None = None
        self._peers: set[str] = set()
        self._device: Any = None

    async def open(self, device: Endpoint, listen: Endpoint | None, interface: str | None) -> None:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(device.host, device.port, type=socket.SOCK_DGRAM)
        if listen and listen.host:
            wanted = (await loop.getaddrinfo(listen.host, listen.port, type=socket.SOCK_DGRAM))[0]
            found = [each for each in found if each[0] == wanted[0]]
            if not found:
                raise OSError(f"{device.host} and {listen.host} are not both IPv4 or both IPv6")
        family, *_, self._device = min(found, key=lambda each: each[0])
        self._peers = {str(each[4][0]).partition("%")[0] for each in found}
        self._socket = link = socket.socket(family, socket.SOCK_DGRAM)
        link.setblocking(False)
        _widen(link)
        if listen is None:
            link.connect(self._device)
            self._device = None
        elif listen.is_multicast:
            _join(link, listen, interface)
        else:
            link.bind(wanted[4] if listen.host else _facing(family, self._device, listen.port))
        loop.add_reader(link, self._read, link)

    def send(self, data: bytes) -> None:
        if self._socket:
            try:
                self._socket.sendto(data, self._device) if self._device else self._socket.send(data)
            except ConnectionError:
                self.refused = True

    def close(self) -> None:
        if self._socket:
            with suppress(ValueError):
                asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._socket = None

    def _read(self, link: socket.socket) -> None:
        for _ in range(BURST):
            try:
                data, sender = link.recvfrom(0xFFFF)
            except OSError as error:
                self.refused |= isinstance(error, ConnectionError)
                return
            if (host := sender[0].partition("%")[0]) in self._peers:
                self._receive(data)
            else:
                if self.stranger is None:
                    log.warning("Datagrams from another address than the source's are ignored", sender=host)
                self.stranger = host


def _widen(link: socket.socket) -> None:
    """Linux grants what it can. macOS refuses a size past its limit."""
    for halvings in range(6):
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES >> halvings)
            return


def _facing(family: socket.AddressFamily, device: Any, port: int) -> tuple[Any, ...]:
    with socket.socket(family, socket.SOCK_DGRAM) as route:
        route.connect(device)  # sends nothing
        host, _, *rest = route.getsockname()
    return host, port, *rest


def _join(link: socket.socket, group: Endpoint, interface: str | None) -> None:
    """`interface` is a name such as eth1, or for IPv4 its address."""
    address = ipaddress.ip_address(group.host)
    index, local = 0, bytes(4)
    if interface and interface[0].isdigit():
        local = socket.inet_aton(interface)
    elif interface:
        index = socket.if_nametoindex(interface)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    system: str = sys.platform
    host = "" if system == "win32" else group.host  # Windows binds only its own addresses, and filters by membership
    if address.version == 6:
        link.bind((host, group.port, 0, index if host else 0))
        link.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, address.packed + struct.pack("I", index))
        return
    if system == "linux":
        local += struct.pack("i", index)
    elif index:  # Windows and macOS take an address in 0.0.0.0/8 as an interface's index
        local = index.to_bytes(4)
    link.bind((host, group.port))
    link.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, address.packed + local)
