"""A recording of any format, recognised by its content."""

from collections.abc import Callable, Iterator
from io import UnsupportedOperation
from os import PathLike, fspath
from pathlib import Path
from typing import BinaryIO

from detector.encoding import decode_text
from pdc_plugin.errors import InputError
from pdc_plugin.recordings.frames import Group, read_frames
from pdc_plugin.recordings.opening import opening_bytes, unpacked
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.system.logs import get_logger
from pdc_plugin.text import SEPARATORS
from protocol import DataBatch, ProtocolError

log = get_logger(__name__)

MAX_WARNINGS = 50
_CAPTURE_LEADS = b"\n\xd4\xa1\x4d"  # the first bytes of pcap and pcapng files; dpkt is slow to import
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook: save the sheet as CSV",
}


class Recording:
    """Iterating gives its data as `DataBatch`es, a little at a time. Each `InputError` starts with the file's name.

    Damage that leaves the rest readable is logged, and listed in `warnings`.
    """

    def __init__(self, path: str | PathLike[str], options: CsvOptions | None = None) -> None:
        self.name = fspath(path)
        self.warnings: list[str] = []
        self.read_bytes = 0  # of the file as it is stored, for a progress bar
        self._options = options or CsvOptions()
        try:
            with Path(path).open("rb") as file:
                self.size_bytes = file.seek(0, 2)
        except UnsupportedOperation:
            raise InputError(f"{self.name}: a pipe cannot be read twice; save the recording to a file") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: cannot be read: {reason}; check the path") from None

    def __iter__(self) -> Iterator[DataBatch]:
        return (batch for group in self.groups() for _, batch in group)

    def reporting_to(self, advance: Callable[[float], None]) -> Iterator[DataBatch]:
        """The batches, while `advance` is told of the bytes read."""
        told = 0
        for batch in self:
            advance(self.read_bytes - told)
            told = self.read_bytes
            yield batch

    def one_stream(self, idcode: int | None = None) -> Iterator[DataBatch]:
        """The batches of the stream with this id, or of the first."""
        chosen, others = None, set()
        for name, batch in (each for group in self.groups() for each in group):
            if chosen is None and idcode in (None, batch.configuration.idcode):
                chosen = name
            if name == chosen:
                yield batch
            elif batch.configuration.idcode not in others:
                others.add(batch.configuration.idcode)
                if idcode is None:
                    self._warn(f"it also holds {name}, which is left out; choose one with --stream")
        if chosen is None:
            raise InputError(f"{self.name}: it has no stream {idcode}, only {', '.join(map(str, sorted(others)))}")

    def groups(self) -> Iterator[Group]:
        """Batches from the same stretch of the file, each with the name of its stream."""
        with Path(self.name).open("rb") as file:
            try:
                for group in self._read(file):
                    self.read_bytes = file.tell()
                    yield group
            except (InputError, ProtocolError) as error:
                raise InputError(f"{self.name}: {error}") from None

    def _read(self, file: BinaryIO) -> Iterator[Group]:
        opening = opening_bytes(file)
        for magic, what in _OTHER_FILES.items():
            if opening.startswith(magic):
                raise InputError(f"this is {what}")
        if opening[:1] in _CAPTURE_LEADS:
            from pdc_plugin.recordings import capture, packets

            if packets.is_capture(opening):
                return capture.read_capture(unpacked(file, self._warn), opening, self._warn)
        if _is_text(opening):
            from pdc_plugin.recordings.table.reader import read_table

            return read_table(lambda: unpacked(file, self._warn), self._options, self._warn)
        return read_frames(unpacked(file, self._warn), self._warn)

    def _warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(message)
            log.warning(message, recording=self.name)


def _is_text(opening: bytes) -> bool:
    text = decode_text(opening)
    odd = sum(not (letter.isprintable() or letter.isspace()) for letter in text[:1000])
    separated = any(mark in text for mark in SEPARATORS)
    return separated and opening[0] != 0xAA and odd <= len(text[:1000]) // 50
