"""Bytes in, frames out, however the bytes are cut and whatever lies between the frames."""

import heapq
import re
from dataclasses import dataclass

from protocol.checksum import RangeChecksum
from protocol.envelope import SYNC, FrameType
from protocol.errors import ProtocolError
from protocol.folding import has_good_crc
from protocol.fragments import PAYLOAD_START, Fragments
from protocol.frames import DataFrame, Frame, decode_frame

EDITION_2024 = (
    "this is C37.118.2-2024 (frame version 3), another wire format, which is not supported: "
    "set the device's output to the 2005 or 2011 edition"
)
_VERSION_2024 = 3
_SECOND_BYTES = bytes(
    [kind << 4 | version for kind in FrameType for version in (1, 2)] + [*range(_VERSION_2024, 256, 16)]
)
# The sync byte, a type and version, and a size of 16 or more. The lookahead lets matches overlap.
_HEADER = re.compile(b"\xaa(?=[%s](?:[^\0].|\0[^\0-\x0f]))" % re.escape(_SECOND_BYTES), re.DOTALL)
_MATCH_BYTES = 4
_SIGNATURE_BYTES = 6  # up to the stream id: the same in all of a stream's data frames
_MAX_SIGNATURES = 256


@dataclass(slots=True)
class Counters:
    """What a parser has read, and what it could not."""

    frames: int = 0
    skipped_bytes: int = 0  # in no frame
    bad_crcs: int = 0  # places where a frame was due and its CRC failed
    malformed_frames: int = 0  # with a good CRC and an impossible body
    undecodable_frames: int = 0  # data frames for which no configuration came; a `Receiver` counts these
    last_problem: str = ""


class Parser:
    """Keeps less than one frame between calls. Damage is skipped and counted in `counters`.

    The only error raised is for a stream that opens in the 2024 edition.
    """

    def __init__(self, counters: Counters | None = None) -> None:
        self.counters = counters or Counters()
        self._buffer = bytearray()
        self._offset = 0  # bytes that have left the buffer
        self._in_step = True  # the buffer starts where the last frame ended
        self._signatures: set[bytes] = set()
        self._checksum = RangeChecksum()
        self._fragments = Fragments()
        self._scanned = 0  # how far `_look_past` has searched, from the stream's start
        self._candidates: list[tuple[int, int]] = []  # a heap of its findings as (end, start)

    @property
    def pending_bytes(self) -> int:
        """Bytes kept because they may be the start of a frame."""
        return len(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        if not self._buffer and (signature := data[:_SIGNATURE_BYTES]) in self._signatures:
            # By far the commonest read: whole data frames like the last, and mostly just one.
            size = data[2] << 8 | data[3]
            if len(data) == size and has_good_crc(data):
                self.counters.frames += 1
                self._in_step = True
                return [DataFrame(data)]
            if len(data) % size == 0:
                frames = [DataFrame(data[start : start + size]) for start in range(0, len(data), size)]
                if all(frame.startswith(signature) and has_good_crc(frame) for frame in frames):
                    self.counters.frames += len(frames)
                    self._in_step = True
                    return [*frames]
        self._buffer += data
        return self._parse(final=False)

    def finish(self) -> list[Frame]:
        """At the end of the bytes: the frames behind any unfinished one, which is counted as skipped."""
        frames = self._parse(final=True) if self._buffer else []
        self._in_step = True
        return frames

    def _parse(self, final: bool) -> list[Frame]:
        buffer, position = self._buffer, 0
        frames: list[Frame] = []
        try:
            while match := _HEADER.search(buffer, position):
                start = match.start()
                if start > position:
                    position = self._skip(position, start)
                end = start + (buffer[start + 2] << 8 | buffer[start + 3])
                if end <= len(buffer):
                    position = end if self._take(start, end, frames) else self._skip(start, start + 1)
                elif final:
                    position = self._skip(start, start + 1)
                elif (later := self._look_past(start)) is not None:
                    position = self._skip(start, later)
                else:
                    return frames
            partial = -1 if final else buffer.find(SYNC, max(position, len(buffer) - _MATCH_BYTES + 1))
            position = self._skip(position, len(buffer) if partial < 0 else partial)
            return frames
        finally:
            del buffer[:position]
            self._offset += position

    def _skip(self, start: int, end: int) -> int:
        if end > start:
            self.counters.skipped_bytes += end - start
            self._in_step = False
        return end

    def _take(self, start: int, end: int, frames: list[Frame]) -> bool:
        """Adds what these bytes hold to `frames`, or returns False if they are no frame."""
        buffer = self._buffer
        second = buffer[start + 1]
        is_fragment = second >> 4 == FrameType.CFG3 and self._fragments.expects(buffer[start : start + PAYLOAD_START])
        if not is_fragment and not self._has_good_crc(start, end):
            self.counters.bad_crcs += self._in_step
            return False
        if second & 0xF == _VERSION_2024:
            if not self.counters.frames and self._in_step:
                buffer.clear()
                raise ProtocolError(EDITION_2024)
            self.counters.last_problem = EDITION_2024
            return False
        self._in_step = True
        if second >> 4 == FrameType.DATA:
            frame = DataFrame(buffer[start:end])
            if len(self._signatures) >= _MAX_SIGNATURES:
                self._signatures.clear()
            self._signatures.add(frame[:_SIGNATURE_BYTES])
            frames.append(frame)
            self.counters.frames += 1
        else:
            self._take_other(bytes(buffer[start:end]), is_fragment, frames)
        return True

    def _take_other(self, raw: bytes, is_fragment: bool, frames: list[Frame]) -> None:
        try:
            if whole := self._fragments.add(raw) if is_fragment else raw:
                if not is_fragment and raw[1] >> 4 == FrameType.CFG3 and any(raw[PAYLOAD_START - 2 : PAYLOAD_START]):
                    raise ProtocolError("a fragment of a CFG-3 came without those before it")
                frames.append(decode_frame(whole))
                self.counters.frames += 1
        except ProtocolError as error:
            self.counters.malformed_frames += 1
            self.counters.last_problem = str(error)

    def _has_good_crc(self, start: int, end: int) -> bool:
        if self._in_step and bytes(self._buffer[start : start + _SIGNATURE_BYTES]) in self._signatures:
            return has_good_crc(self._buffer[start:end])
        return self._checksum.is_good(self._buffer, self._offset, start, end)

    def _look_past(self, waiting: int) -> int | None:
        """The start of a whole frame inside what the header at `waiting` claims, which shows that header to be false.

        Without this, four bytes of garbage could hold back 65,535 bytes of a slow stream. A real frame can contain a
        good CRC by chance, so a familiar header is always waited for, and the inner frame needs more than its CRC:
        a familiar header, or nothing but a sync byte after it. Each byte is searched once.
        """
        buffer, offset = self._buffer, self._offset
        if bytes(buffer[waiting : waiting + _SIGNATURE_BYTES]) in self._signatures:
            return None
        for match in _HEADER.finditer(buffer, max(waiting + 1, self._scanned - offset)):
            start = offset + match.start()
            heapq.heappush(
                self._candidates, (start + int.from_bytes(buffer[match.start() + 2 : match.start() + 4]), start)
            )
        self._scanned = offset + len(buffer) - _MATCH_BYTES + 1
        while self._candidates and self._candidates[0][0] <= offset + len(buffer):
            end, start = (place - offset for place in heapq.heappop(self._candidates))
            if start <= waiting:
                continue
            familiar = bytes(buffer[start : start + _SIGNATURE_BYTES]) in self._signatures
            if (familiar or end == len(buffer) or buffer[end] == SYNC) and self._checksum.is_good(
                buffer, offset, start, end
            ):
                return start
        return None
