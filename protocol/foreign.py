"""Names what some bytes are when they are not C37.118."""

from binascii import crc_hqx

from protocol.envelope import CRC_START, MIN_FRAME_BYTES, SYNC
from protocol.parser import EDITION_2024

_OPENINGS = {
    b"HTTP/": "a web server (HTTP)",
    b"SSH-": "SSH",
    b"\x15\x03": "TLS",
    b"\x16\x03": "TLS",
    b"220 ": "FTP or SMTP",
    b"220-": "FTP or SMTP",
    b"\xff\xfb": "Telnet",
    b"\xff\xfd": "Telnet",
    b"\x05\x64": "DNP3",
}


def describe_foreign(opening: bytes) -> str | None:
    """A sentence on the protocol that a stream or file opens with, if it is a known one other than ours."""
    for prefix, name in _OPENINGS.items():
        if opening.startswith(prefix):
            return f"this is {name}, not C37.118"
    size = int.from_bytes(opening[2:4])
    version_3 = size >= MIN_FRAME_BYTES and opening[0] == SYNC and opening[1] & 0xF == 3
    if version_3 and (size > len(opening) or crc_hqx(opening[:size], CRC_START) == 0):
        return EDITION_2024
    if _is_ieee_1344(opening):
        return "this is IEEE 1344, the standard before C37.118, which is not supported: set the device to send C37.118"
    return None


def _is_ieee_1344(opening: bytes) -> bool:
    """Its frames have no sync byte: seconds since 1900, a word whose top bits are the type, and one with the size."""
    size = int.from_bytes(opening[6:8]) & 0x7FF
    since_1995 = int.from_bytes(opening[:4]) > 0xB2B0_0000
    if not since_1995 or not 10 <= size <= len(opening) - 4 or opening[4] >> 5 > 2:
        return False
    return abs(int.from_bytes(opening[size : size + 4]) - int.from_bytes(opening[:4])) < 3600
