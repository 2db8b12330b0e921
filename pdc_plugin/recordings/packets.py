"""The TCP and UDP payloads in a pcap or pcapng file. Nothing here opens a socket."""

import ipaddress
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import dpkt

from pdc_plugin.errors import InputError

MAX_BLOCK_BYTES = 4 << 20  # no real packet or pcapng block is larger
MAX_FRAGMENTED = 256  # datagrams that wait for their other fragments
_PCAPNG = b"\n\r\r\n"
_HEADER_BYTES = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}  # before IP, by link type
_ETHERNET = 1
_COOKED_TYPE_AT = {113: 14, 276: 0}  # where a Linux cooked header has its EtherType
_VLAN_TYPES, _VLAN_BYTES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00"), 4  # IEEE 802.1Q, 802.1ad and its forerunner
_PACKET_BLOCKS = {6: "I8xI", 2: "H10xI"}  # where the enhanced and the obsolete block have their interface and length
# dpkt lets these out on damaged input, besides its own.
_DAMAGE = (dpkt.Error, ValueError, IndexError, KeyError, AttributeError, ArithmeticError, struct.error, RecursionError)


@dataclass(frozen=True)
class Packet:
    sender: str
    port: int
    receiver: tuple[bytes, int]
    payload: bytes
    sequence: int | None  # of TCP; None for UDP
    opens: bool = False


class _Guarded:
    """dpkt reads as many bytes as the file claims, and takes a short read for a whole packet."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.cut = False

    def read(self, size: int) -> bytes:
        if not 0 <= size <= MAX_BLOCK_BYTES:
            raise ValueError(f"a block claims {size:,} bytes")
        data = self._file.read(size)
        self.cut |= 0 < len(data) < size
        return data


def read_packets(file: BinaryIO, opening: bytes, warn: Callable[[str], None]) -> Iterator[Packet]:
    guarded, known, unknown = _Guarded(file), False, set()
    fragments: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}
    try:
        for link, data in (_pcapng_frames if opening.startswith(_PCAPNG) else _pcap_frames)(guarded):
            if link != _ETHERNET and link not in _HEADER_BYTES:
                unknown.add(link)
                continue
            known = True
            if packet := _dissect(data, link, fragments):
                yield packet
    except _DAMAGE as error:
        if not known:
            raise InputError(f"the capture is damaged or truncated before its first packet: {error}") from None
        if not guarded.cut:
            warn(f"the capture is damaged ({error}); the packets before the damage were read")
    if unknown:
        skipped = f"packets of link type {min(unknown)} are not read, only Ethernet, loopback, raw IP and Linux cooked"
        if not known:
            raise InputError(skipped)
        warn(skipped)
    if guarded.cut:
        warn("the capture is truncated in the middle of a packet; the packets before it were read")


def _pcap_frames(file: _Guarded) -> Iterator[tuple[int, bytes]]:
    reader = dpkt.pcap.Reader(file)
    link = reader.datalink() & 0xFFFF  # the upper bits describe a trailing checksum
    return ((link, data) for _, data in reader)


def _pcapng_frames(file: _Guarded) -> Iterator[tuple[int, bytes]]:
    """Each packet with its own interface's link type. dpkt's reader knows one section and its first interface."""
    order, links = "<", list[int]()
    while head := file.read(12):
        if head.startswith(_PCAPNG):
            order, links = "<" if head[8] == 0x4D else ">", []
        kind, size = struct.unpack_from(f"{order}II", head)
        body = head[8:] + file.read(size - 12)
        if kind == dpkt.pcapng.PCAPNG_BT_IDB:
            links.append(struct.unpack_from(f"{order}H", body)[0])
        elif kind == dpkt.pcapng.PCAPNG_BT_SPB:
            yield links[0], body[4:-4]
        elif kind in _PACKET_BLOCKS:
            interface, length = struct.unpack_from(order + _PACKET_BLOCKS[kind], body)
            yield links[interface], body[20 : 20 + length]


def _dissect(data: bytes, link: int, fragments: dict[Any, dict[int, tuple[bytes, bool]]]) -> Packet | None:
    try:
        if link == _ETHERNET:
            ip = dpkt.ethernet.Ethernet(data).data
        else:
            data = _past_header(data, link)
            ip = (dpkt.ip6.IP6 if data[0] >> 4 == 6 else dpkt.ip.IP)(data)
        if not isinstance(ip, dpkt.ip.IP | dpkt.ip6.IP6):
            return None
        segment = _whole(ip, fragments)
    except _DAMAGE:
        return None
    if not isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
        return None
    is_tcp = isinstance(segment, dpkt.tcp.TCP)
    opens = is_tcp and bool(segment.flags & dpkt.tcp.TH_SYN)
    sender, sequence = str(ipaddress.ip_address(ip.src)), segment.seq + opens if is_tcp else None
    return Packet(sender, segment.sport, (ip.dst, segment.dport), bytes(segment.data), sequence, opens)


def _past_header(data: bytes, link: int) -> bytes:
    """What follows the link's header and any VLAN tags, each of which ends in the type of what comes next."""
    start, type_at = _HEADER_BYTES[link], _COOKED_TYPE_AT.get(link)
    while type_at is not None and data[type_at : type_at + 2] in _VLAN_TYPES:
        start, type_at = start + _VLAN_BYTES, start + 2
    return data[start:]


def _whole(ip: Any, fragments: dict[Any, dict[int, tuple[bytes, bool]]]) -> object:
    """The packet's segment, or None while fragments of it are still to come. A PDC's datagram outgrows one packet."""
    if isinstance(ip, dpkt.ip.IP):
        identity, offset, more = ip.id, ip.offset, ip.mf
    elif header := ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
        identity, offset, more = header.id, header.frag_off, header.m_flag
    else:
        return ip.data
    if not (offset or more) or ip.p != dpkt.ip.IP_PROTO_UDP:
        return ip.data
    if len(fragments) >= MAX_FRAGMENTED:
        del fragments[next(iter(fragments))]
    pieces = fragments.setdefault((ip.src, ip.dst, identity), {})
    pieces[offset * 8] = bytes(ip.data), more
    if len(pieces) > MAX_FRAGMENTED:
        pieces.clear()
    data = b""
    while (piece := pieces.get(len(data))) and piece[0]:
        data += piece[0]
        if not piece[1]:
            del fragments[ip.src, ip.dst, identity]
            return dpkt.udp.UDP(data)
    return None
