"""What every frame has: the 14-byte header and the closing CRC."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from protocol.errors import ProtocolError

SYNC = 0xAA
HEADER = struct.Struct(">BBHHII")  # sync, type and version, size, stream id, SOC, time quality and fraction
CRC_BYTES = 2
CRC_START = 0xFFFF
MIN_FRAME_BYTES = HEADER.size + CRC_BYTES
MAX_FRAME_BYTES = 0xFFFF
FRACTION_MASK = 0xFFFFFF


class FrameType(IntEnum):
    """The kind of a frame, as its SYNC word gives it."""

    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


@dataclass(frozen=True, slots=True)
class Stamp:
    """A frame's time: the second of century, a count of the stream's time base, and the time-quality byte."""

    soc: int = 0
    fraction: int = 0
    time_quality: int = 0

    @classmethod
    def at(cls, time_s: float, time_base: int = 1_000_000) -> "Stamp":
        soc = int(time_s)
        return cls(soc, min(round((time_s - soc) * time_base), time_base - 1))


def with_crc(frame: bytes) -> bytes:
    return frame + crc_hqx(frame, CRC_START).to_bytes(CRC_BYTES)


def seal(kind: FrameType, version: int, idcode: int, stamp: Stamp, body: bytes) -> bytes:
    """A whole frame around `body`."""
    size = MIN_FRAME_BYTES + len(body)
    if size > MAX_FRAME_BYTES:
        raise ProtocolError(f"the {kind.name} frame needs {size:,} bytes, and a frame holds {MAX_FRAME_BYTES:,}")
    if version not in (1, 2):
        raise ProtocolError(f"version {version} is neither 1 (2005) nor 2 (2011)")
    if not 0 <= stamp.fraction <= FRACTION_MASK:
        raise ProtocolError(f"the fraction of a second, {stamp.fraction}, does not fit in 24 bits")
    try:
        header = HEADER.pack(
            SYNC, kind << 4 | version, size, idcode, stamp.soc, stamp.time_quality << 24 | stamp.fraction
        )
    except struct.error as error:
        raise ProtocolError(f"stream id {idcode} or {stamp} does not fit in a frame header") from error
    return with_crc(header + body)


def unseal(frame: bytes) -> tuple[FrameType, int, int, Stamp, bytes]:
    """The arguments of `seal`, from a frame whose type and CRC have been checked."""
    _, second, _, idcode, soc, fracsec = HEADER.unpack_from(frame)
    stamp = Stamp(soc, fracsec & FRACTION_MASK, fracsec >> 24)
    return FrameType(second >> 4), second & 0xF, idcode, stamp, frame[HEADER.size : -CRC_BYTES]


def decode_text(raw: bytes) -> str:
    """UTF-8 where it is valid and Latin-1 otherwise, so that no byte is refused."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
