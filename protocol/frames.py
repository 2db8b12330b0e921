"""The frames of C37.118-2005 and C37.118.2-2011."""

from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum

from protocol.configuration import Configuration
from protocol.configuration_codec import cfg2_keeps_names, cfg2_keeps_scales, decode_configuration, encode_configuration
from protocol.envelope import MAX_FRAME_BYTES, MIN_FRAME_BYTES, FrameType, Stamp, decode_text, seal, unseal
from protocol.errors import ProtocolError

INDEX_BYTES = 2  # CFG-3's CONT_IDX
WHOLE, FIRST_FRAGMENT, LAST_FRAGMENT = 0, 1, 0xFFFF
_FRAGMENT_PAYLOAD_BYTES = MAX_FRAME_BYTES - MIN_FRAME_BYTES - INDEX_BYTES


class Command(IntEnum):
    """What a client may ask of a device."""

    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6
    EXTENDED = 8


class DataFrame(bytes):
    """A data frame with a good CRC, still as its bytes: they mean nothing without a configuration.

    Gather as many as you like and give them to `DataBatch.decode`.
    """

    __slots__ = ()

    @property
    def idcode(self) -> int:
        return self[4] << 8 | self[5]

    @property
    def stamp(self) -> Stamp:
        return unseal(self)[3]


@dataclass(frozen=True, slots=True)
class HeaderFrame:
    """A device's free text about itself."""

    idcode: int
    text: str = ""
    stamp: Stamp = field(default_factory=Stamp)
    version: int = 1

    def encode(self) -> bytes:
        return seal(FrameType.HEADER, self.version, self.idcode, self.stamp, self.text.encode(errors="replace"))


@dataclass(frozen=True, slots=True)
class CommandFrame:
    """A command to the stream with this id."""

    idcode: int
    command: int  # a `Command`, or a vendor's own code
    stamp: Stamp = field(default_factory=Stamp)
    version: int = 1
    extended: bytes = b""

    def encode(self) -> bytes:
        if not 0 <= self.command <= 0xFFFF:
            raise ProtocolError(f"command {self.command} does not fit in 16 bits")
        return seal(FrameType.COMMAND, self.version, self.idcode, self.stamp, self.command.to_bytes(2) + self.extended)


@dataclass(frozen=True, slots=True)
class ConfigurationFrame:
    """CFG-2 and CFG-3 describe the data being sent. CFG-1 lists what the device could send: never decode with it."""

    configuration: Configuration
    kind: FrameType = FrameType.CFG2
    stamp: Stamp = field(default_factory=Stamp)
    version: int = 1

    @property
    def idcode(self) -> int:
        return self.configuration.idcode

    def encode(self) -> bytes:
        """CFG-1 and CFG-2 cut names to 16 bytes. A long CFG-3 comes as fragments, each with its own CRC."""
        if self.kind not in (FrameType.CFG1, FrameType.CFG2, FrameType.CFG3):
            raise ProtocolError(f"{self.kind.name} is not a kind of configuration frame")
        body = encode_configuration(self.configuration, extended=self.kind == FrameType.CFG3)
        if self.kind != FrameType.CFG3:
            return seal(self.kind, self.version, self.idcode, self.stamp, body)
        parts = [body[at : at + _FRAGMENT_PAYLOAD_BYTES] for at in range(0, len(body), _FRAGMENT_PAYLOAD_BYTES)]
        indices = [WHOLE] if len(parts) == 1 else [*range(FIRST_FRAGMENT, len(parts)), LAST_FRAGMENT]
        return b"".join(
            seal(self.kind, 2, self.idcode, self.stamp, index.to_bytes(INDEX_BYTES) + part)
            for index, part in zip(indices, parts, strict=True)
        )


Frame = DataFrame | HeaderFrame | CommandFrame | ConfigurationFrame


def announce(configuration: Configuration, time_s: float = 0.0, *, cut_names: bool = False) -> bytes:
    """CFG-2, which every receiver reads; or CFG-3 where CFG-2 would overflow, lose a scale or cut a name.

    `cut_names` is for a receiver that has asked for CFG-2, and may read nothing else.
    """
    stamp = Stamp.at(time_s, configuration.time_base)
    if cfg2_keeps_scales(configuration) and (cut_names or cfg2_keeps_names(configuration)):
        with suppress(ProtocolError):
            return ConfigurationFrame(configuration, FrameType.CFG2, stamp).encode()
    return ConfigurationFrame(configuration, FrameType.CFG3, stamp).encode()


def decode_frame(raw: bytes) -> Frame:
    """From one checked frame, or from a CFG-3 whose fragments have been joined."""
    kind, version, idcode, stamp, body = unseal(raw)
    if kind == FrameType.DATA:
        return DataFrame(raw)
    if kind == FrameType.HEADER:
        return HeaderFrame(idcode, decode_text(body).rstrip("\0"), stamp, version)
    if kind == FrameType.COMMAND:
        if len(body) < 2:
            raise ProtocolError("a command frame has no command")
        return CommandFrame(idcode, int.from_bytes(body[:2]), stamp, version, body[2:])
    extended = kind == FrameType.CFG3
    configuration = decode_configuration(idcode, body[INDEX_BYTES:] if extended else body, extended)
    return ConfigurationFrame(configuration, kind, stamp, version)
