"""Bytes in, batches out: pairs each data frame with the configuration that really describes it."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from protocol.configuration import Configuration
from protocol.data import DataBatch
from protocol.envelope import FrameType
from protocol.frames import ConfigurationFrame, DataFrame, Frame, HeaderFrame
from protocol.parser import Parser
from protocol.status import Stat

# Data waits for its configuration up to this much in all: over a minute of most streams, which is how often one
# without a command channel repeats it.
MAX_HELD_BYTES = 16 << 20
MAX_STREAMS = 1024
PROMPT_S = 1.0  # a configuration this soon after a sign of change is the answer to it
ANNOUNCED_S = 65.0  # one that has not come after this long is not coming
_FRAME_OVERHEAD_BYTES = 64  # what Python adds to each held frame


class _Stream:
    def __init__(self) -> None:
        self.configuration: Configuration | None = None
        self.previous: Configuration | None = None  # while it is unknown which of the two describes `held`
        self.held: list[DataFrame] = []
        self.change_bits: NDArray[np.uint16] | None = None  # each station's bit 10 when it last could be trusted


class Receiver:
    """`feed` only finds frames, so it is cheap on every read; `take` decodes all that has gathered at once.

    Data is held back when its configuration is unknown or in doubt: before the first, after a frame of another size,
    and from either edge of STAT bit 10, since channels may have moved within the same size. The next configuration
    releases it. If none comes before the limit or the end, it is dropped and counted, unless `trust_last` says to
    decode it with the last one known, as suits a recording.
    """

    def __init__(self, *, trust_last: bool = False) -> None:
        self.parser = Parser()
        self.counters = self.parser.counters
        self._datagram_parser = Parser(self.counters)
        self.header: str | None = None
        self._trust_last = trust_last
        self._frames: list[Frame] = []
        self._streams: dict[int, _Stream] = {}
        self._held_bytes = 0

    @property
    def configurations(self) -> dict[int, Configuration]:
        """By stream id, as of the last `take`. An unchanged configuration stays the same object."""
        return {idcode: stream.configuration for idcode, stream in self._streams.items() if stream.configuration}

    @property
    def waiting(self) -> list[int]:
        """The ids of the streams whose data is held for want of a configuration."""
        return [idcode for idcode, stream in self._streams.items() if stream.held] if self._held_bytes else []

    def feed(self, data: bytes, *, datagram: bool = False) -> list[Frame]:
        """Returns the frames found. Datagrams are parsed apart from other reads, so the two may come in any order."""
        frames = (self._datagram_parser if datagram else self.parser).feed(data)
        self._frames += frames
        return frames

    def take(self) -> list[DataBatch]:
        """The data since the last call, in order within each stream."""
        frames, self._frames = self._frames, []
        batches: list[DataBatch] = []
        runs: dict[int, list[DataFrame]] = {}
        for frame in frames:
            if isinstance(frame, DataFrame):
                runs.setdefault(frame[4] << 8 | frame[5], []).append(frame)
            elif isinstance(frame, HeaderFrame):
                self.header = frame.text
            elif isinstance(frame, ConfigurationFrame) and frame.kind != FrameType.CFG1:
                self._decode(frame.idcode, runs.pop(frame.idcode, []), batches)
                self._configure(frame.configuration, batches)
        for idcode, run in runs.items():
            self._decode(idcode, run, batches)
        return batches

    def finish(self) -> list[DataBatch]:
        """`take`, at the end of the bytes."""
        self._frames += self.parser.finish() + self._datagram_parser.finish()
        batches = self.take()
        for stream in self._streams.values():
            self._settle(stream, None, batches)
            self._give_up(stream, batches)
        return batches

    def _stream(self, idcode: int) -> _Stream:
        if idcode not in self._streams:
            if len(self._streams) >= MAX_STREAMS:
                evicted = next((key for key, old in self._streams.items() if not old.configuration), None)
                evicted = next(iter(self._streams)) if evicted is None else evicted
                self.counters.undecodable_frames += len(self._release(self._streams.pop(evicted)))
            self._streams[idcode] = _Stream()
        return self._streams[idcode]

    def _decode(self, idcode: int, run: list[DataFrame], batches: list[DataBatch]) -> None:
        stream = self._stream(idcode)
        if stream.previous is not None and run:
            self._settle(stream, run[0], batches)
        if stream.configuration is not None and not stream.held:
            if sound := _fitting(run, stream.configuration.layout.frame_bytes):
                batch = DataBatch.decode(stream.configuration, run[:sound])
                edges, bits = _edges(batch.stat, stream.change_bits)
                stream.change_bits = bits
                if edges:
                    sound, batch = edges[0], batch[: edges[0]]
                if sound:
                    batches.append(batch)
            run = run[sound:]
        if run:
            stream.held += run
            self._held_bytes += _weight(run)
            configuration = stream.configuration
            if self._trust_last and configuration and len(stream.held) > ANNOUNCED_S * configuration.rate_hz:
                self._give_up(stream, batches)
            while self._held_bytes > MAX_HELD_BYTES:
                self._make_room(max(self._streams.values(), key=lambda other: _weight(other.held)), batches)

    def _configure(self, configuration: Configuration, batches: list[DataBatch]) -> None:
        stream = self._stream(configuration.idcode)
        self._settle(stream, None, batches)
        previous = stream.configuration
        if configuration != previous:
            if previous is not None and previous.layout.frame_bytes != configuration.layout.frame_bytes:
                old_size = previous.layout.frame_bytes
                self._decode_fitting(stream, self._release(stream, _fitting(stream.held, old_size)), batches)
            stream.configuration, stream.change_bits = configuration, None
            unsure = _before_last_change(configuration, stream.held)
            self.counters.undecodable_frames += len(self._release(stream, unsure))
            same_size = previous is not None and previous.layout.frame_bytes == configuration.layout.frame_bytes
            long_held = len(stream.held) > (0 if self._trust_last else PROMPT_S * configuration.rate_hz)
            if same_size and long_held and not unsure:
                stream.previous = previous
                return
        self._decode_fitting(stream, self._release(stream), batches)

    def _settle(self, stream: _Stream, following: DataFrame | None, batches: list[DataBatch]) -> None:
        """Releases frames that were held when the layout changed at the same size.

        openPDC sets bit 10 with the new layout and may announce it later. Other devices set it as a warning, and clear
        it with the announcement. So an edge just after the announcement means that the held frames are not its own.
        """
        previous, stream.previous = stream.previous, None
        if previous is None or stream.configuration is None:
            return
        held = self._release(stream)
        if following is None or not _before_last_change(stream.configuration, [*held, following]):
            self._decode_fitting(stream, held, batches)
        elif self._trust_last:
            batches.append(DataBatch.decode(previous, held))
        else:
            self.counters.undecodable_frames += len(held)

    def _make_room(self, stream: _Stream, batches: list[DataBatch]) -> None:
        if stream.previous is not None:
            self._settle(stream, None, batches)
        elif self._trust_last:
            self._give_up(stream, batches)
        else:
            self.counters.undecodable_frames += len(self._release(stream, len(stream.held) // 2 + 1))

    def _give_up(self, stream: _Stream, batches: list[DataBatch]) -> None:
        held = self._release(stream)
        if self._trust_last:
            self._decode_fitting(stream, held, batches)
        else:
            self.counters.undecodable_frames += len(held)

    def _release(self, stream: _Stream, count: int | None = None) -> list[DataFrame]:
        held = stream.held[:count]
        del stream.held[:count]
        self._held_bytes -= _weight(held)
        return held

    def _decode_fitting(self, stream: _Stream, frames: list[DataFrame], batches: list[DataBatch]) -> None:
        configuration = stream.configuration
        for size, group in groupby(frames, len):
            run = list(group)
            if configuration is not None and size == configuration.layout.frame_bytes:
                batches.append(DataBatch.decode(configuration, run))
                stream.change_bits = _edges(batches[-1].stat, stream.change_bits)[1]
            else:
                self.counters.undecodable_frames += len(run)


def _fitting(frames: list[DataFrame], size: int) -> int:
    """How many of the first frames have this size."""
    return next((index for index, frame in enumerate(frames) if len(frame) != size), len(frames))


def _before_last_change(configuration: Configuration, frames: list[DataFrame]) -> int:
    """How many frames come before the last sign of change: only those after it are surely in this layout."""
    start = len(frames) - _fitting(frames[::-1], configuration.layout.frame_bytes)
    edges, _ = _edges(DataBatch.decode(configuration, frames[start:]).stat, None)
    return start + (edges[-1] if edges else 0)


def _weight(frames: list[DataFrame]) -> int:
    return sum(map(len, frames)) + _FRAME_OVERHEAD_BYTES * len(frames)


def _edges(stat: NDArray[np.uint16], before: NDArray[np.uint16] | None) -> tuple[list[int], NDArray[np.uint16] | None]:
    """The rows in which a station's bit 10 differs from its last trusted value, and those values afterwards.

    The bit is not trusted while the station is in error. With no `before`, the first row sets the values.
    """
    if not len(stat):
        return [], before
    bits = stat & Stat.CONFIGURATION_CHANGE
    if before is None:
        before = np.where(stat[0] & Stat.ERROR, 0, bits[0])
    if bits.tobytes() == before.tobytes() * len(bits):
        return [], before
    rows = np.arange(1, len(stat) + 1)[:, None]
    last_trusted = np.maximum.accumulate(np.where(stat & Stat.ERROR, 0, rows))
    history = np.vstack([before, np.take_along_axis(np.vstack([before, bits]), last_trusted, axis=0)])
    return np.flatnonzero((history[1:] != history[:-1]).any(axis=1)).tolist(), history[-1]
