"""The formats of recordings. Each is known by its first bytes, whatever the file is called."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from detector.encoding import decode_text
from pdc_plugin.errors import InputError
from pdc_plugin.recordings.frames import Group, read_frames
from pdc_plugin.recordings.opening import opening_bytes, unpacked
from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.text import SEPARATORS

# pcapng's first block; then pcap, with microseconds and with nanoseconds, in either byte order.
_CAPTURE_MAGICS = (b"\n\r\r\n", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d")
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook: save the sheet as CSV",
}


class Content:
    """What a format reads from."""

    def __init__(self, path: Path, file: BinaryIO, options: CsvOptions, warn: Callable[[str], None]) -> None:
        self.path = path  # for a format that has a second file beside it, or that seeks
        self.opening = opening_bytes(file)
        self.options = options
        self.warn = warn  # of damage that leaves the rest readable
        self._file = file

    def open(self) -> BinaryIO:
        """From the start, and unpacked if it is gzipped. A stream that was opened before can no longer be read."""
        return unpacked(self._file, self.warn)


@dataclass(frozen=True)
class RecordingFormat:
    name: str
    recognises: Callable[[bytes], bool]  # given `Content.opening`
    read: Callable[[Content], Iterator[Group]]  # a little at a time; raises `InputError`, without the file's name


def _read_capture(content: Content) -> Iterator[Group]:
    from pdc_plugin.recordings.capture import read_capture  # dpkt is slow to import

    return read_capture(content.open(), content.opening, content.warn)


def _read_csv(content: Content) -> Iterator[Group]:
    from pdc_plugin.recordings.table.reader import read_table  # only tables need its libraries

    return read_table(content.open, content.options, content.warn)


def _is_text(opening: bytes) -> bool:
    text = decode_text(opening)
    odd = sum(not (letter.isprintable() or letter.isspace()) for letter in text[:1000])
    separated = any(mark in text for mark in SEPARATORS)
    return separated and opening[0] != 0xAA and odd <= len(text[:1000]) // 50


# The first that recognises a file reads it. Frames come last, since a recording may begin in the middle of one.
FORMATS = (
    RecordingFormat("capture", lambda opening: opening.startswith(_CAPTURE_MAGICS), _read_capture),
    RecordingFormat("csv", _is_text, _read_csv),
    RecordingFormat("frames", lambda _opening: True, lambda content: read_frames(content.open(), content.warn)),
)


def read_content(content: Content) -> Iterator[Group]:
    for magic, what in _OTHER_FILES.items():
        if content.opening.startswith(magic):
            raise InputError(f"this is {what}")
    return next(each for each in FORMATS if each.recognises(content.opening)).read(content)
