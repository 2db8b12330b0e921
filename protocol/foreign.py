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
    if size >= MIN_FRAME_BYTES and opening[0] == SYNC and opening[1] & 0xF == 3:
        if size > len(opening) or crc_hqx(opening[:size], CRC_START) == 0:
            return EDITION_2024
    return None
