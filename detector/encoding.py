"""Text in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import io
from typing import BinaryIO

SNIFFED_BYTES = 512
_FALLBACK = "pdc_plugin.cp1252"
_MARKS = (  # UTF-32's marks first: its little-endian one begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_text)


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32 with or without a byte-order mark, or Windows-1252. Every line then ends in a line feed."""
    text = data.decode(*_codec(data[:SNIFFED_BYTES])).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def text_stream(stream: BinaryIO) -> io.TextIOWrapper:
    """`decode_text` as a stream, with line ends left for `csv.reader`. `stream` has `peek`, or can seek."""
    if hasattr(stream, "peek"):
        head = stream.peek(SNIFFED_BYTES)[:SNIFFED_BYTES]
    else:
        head = stream.read(SNIFFED_BYTES)
        stream.seek(-len(head), io.SEEK_CUR)
    return io.TextIOWrapper(stream, *_codec(head), newline="")


def _codec(head: bytes) -> tuple[str, str]:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, "replace"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # Latin text in UTF-16 has a zero in every other byte
        return "utf-16-be" if even > odd else "utf-16-le", "replace"
    return "utf-8-sig", _FALLBACK
