"""A RAW file's lines as records, whose fields are parted by commas or blanks and may be left to their defaults."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from detector.errors import ModelError

_FIELD = re.compile(r"""\s*+(?:'(.*?)'(?=\s*+(?:[,/]|$)|\s)|"([^"]*)"|([^\s,/]+)|(?=,))\s*+,?""")
MAX_LINE = 4000  # characters; the longest real record has about 500


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]

    def text(self, at: int, default: str = "") -> str:
        return (self.fields[at].strip() if at < len(self.fields) else "") or default

    def number(self, at: int, default: float = 0.0) -> float:
        if not (cell := self.text(at)):
            return default
        try:
            value = float(cell.replace("D", "E").replace("\u2212", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or abs(value) > 1e15:
            raise self.error(
                f"field {at + 1} should be a number, not {cell[:30]!r}; check the version in the first line"
            )
        return value

    def whole(self, at: int, default: int = 0) -> int:
        if (value := self.number(at, default)) % 1:
            raise self.error(
                f"field {at + 1} should be a whole number, not {value:g}; check the version in the first line"
            )
        return int(value)

    def pair(self, at: int) -> complex:
        return complex(self.number(at), self.number(at + 1))

    def error(self, message: str) -> ModelError:
        return ModelError(f"line {self.line}: {message}")


class Records:
    def __init__(self, text: str) -> None:
        self._lines = (
            (number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")
        )
        self._ahead: Record | None = None
        self.ended = False  # by a `Q`, or by the end of the text
        self.quit = False

    def skip_lines(self, count: int) -> None:
        """The titles, which may be blank or hold anything."""
        for _ in range(count):
            next(self._lines, None)

    def peek(self) -> Record | None:
        while self._ahead is None and not self.ended:
            number, line = next(self._lines, (0, ""))
            if len(line) > MAX_LINE:
                raise ModelError(f"line {number}: longer than the limit of {MAX_LINE} characters")
            fields = _split(line)
            self.quit = len(fields) == 1 and line.lstrip()[:1] in "Qq" and fields[0] in "Qq"
            self.ended = not number or self.quit
            if fields and not self.ended:
                self._ahead = Record(number, fields)
        return self._ahead

    def take(self, inside: str) -> Record:
        if (record := self.peek()) is None:
            raise ModelError(f"the file ends inside its {inside} data: it is truncated")
        self._ahead = None
        return record

    def section(self, name: str) -> Iterator[Record]:
        """The first record of each item, up to the closing `0`. The caller takes any others of the item."""
        if self.peek() is None:
            return
        while not (self.peek() is None and self.quit) and (record := self.take(name)).text(0) != "0":
            yield record


def _split(line: str) -> list[str]:
    fields, at = [], 0
    while (found := _FIELD.match(line, at)) and found.end() > at:
        fields.append(found[1] or found[2] or found[3] or "")
        at = found.end()
    return fields if any(fields) else []
