"""Joins the fragments of a long CFG-3."""

from binascii import crc_hqx

from protocol.envelope import CRC_BYTES, CRC_START, HEADER
from protocol.errors import ProtocolError
from protocol.frames import FIRST_FRAGMENT, INDEX_BYTES, LAST_FRAGMENT

PAYLOAD_START = HEADER.size + INDEX_BYTES
# A data frame has room for about 10,000 channels; this allows each the longest name and its scaling.
MAX_CONFIGURATION_BYTES = 4 << 20


class Fragments:
    """Either each fragment has a CRC, or, as Grid Solutions Framework sends them, one at the very end covers the first
    header and all payloads. So a fragment is recognised by its index alone, and checked when the last has come.
    """

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._bytes = 0

    def expects(self, head: bytes | bytearray) -> bool:
        """Whether a CFG-3 that opens with these PAYLOAD_START bytes starts a series or continues this one."""
        index = int.from_bytes(head[HEADER.size : PAYLOAD_START])
        if index == FIRST_FRAGMENT:
            return True
        return bool(self._parts) and head[4:6] == self._parts[0][4:6] and index in (len(self._parts) + 1, LAST_FRAGMENT)

    def add(self, fragment: bytes) -> bytes | None:
        """The joined frame, once an expected fragment is the last."""
        index = int.from_bytes(fragment[HEADER.size : PAYLOAD_START])
        if index == FIRST_FRAGMENT:
            self._parts, self._bytes = [], 0
        self._parts.append(fragment)
        self._bytes += len(fragment)
        if self._bytes > MAX_CONFIGURATION_BYTES:
            self._parts = []
            raise ProtocolError(f"a CFG-3 is longer than the limit of {MAX_CONFIGURATION_BYTES:,} bytes")
        if index != LAST_FRAGMENT:
            return None
        parts, self._parts = self._parts, []
        head = parts[0][:PAYLOAD_START]
        if all(crc_hqx(part, CRC_START) == 0 for part in parts):
            return head + b"".join(part[PAYLOAD_START:-CRC_BYTES] for part in parts) + bytes(CRC_BYTES)
        joined = head + b"".join(part[PAYLOAD_START:] for part in parts)
        if crc_hqx(joined, CRC_START) != 0:
            raise ProtocolError("the fragments of a CFG-3 fail their CRC")
        return joined
