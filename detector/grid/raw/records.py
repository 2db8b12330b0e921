"""A RAW file's lines as records, whose fields are parted by commas or blanks and may be left to their defaults."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from detector.errors import ModelError

# PSS/E does not escape an apostrophe in a name, as in '20' TAP'. A quote is one if the next quote can only end a field.
_GOES_ON = r"""[^',]*+'\s*+,|[^',/]*+'\s*+$|\s*+[A-Za-z][^',/]*+'\s"""
_FIELD = re.compile(rf"""\s*+(?:'(.*?)'(?=[\s,/]|$)(?!{_GOES_ON})|"([^"]*)"|([^\s,/]+)|(?=,))\s*+,?""")
_BUS_RECORD = re.compile(r"\s*\d+\s*,\s*'.*'(?:\s*,\s*[-+.\dE]+){6}")
MAX_LINE = 4000  # characters; the longest real record has about 500


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]
    table: str = ""  # of a RAWX file, in which `line` counts rows
    names: Sequence[str] = ()  # of that table's fields

    @property
    def place(self) -> str:
        return f"row {self.line} of `{self.table}`" if self.table else f"line {self.line}"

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
            raise self._misfit(at, f"a number, not {cell[:30]!r}")
        return value

    def whole(self, at: int, default: int = 0) -> int:
        if (value := self.number(at, default)) % 1:
            raise self._misfit(at, f"a whole number, not {value:g}")
        return int(value)

    def pair(self, at: int) -> complex:
        return complex(self.number(at), self.number(at + 1))

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.place}: {message}")

    def _misfit(self, at: int, wanted: str) -> ModelError:
        if self.table:
            return self.error(f"`{self.names[at]}` should be {wanted}")
        return self.error(f"field {at + 1} should be {wanted}; check the version in the first line")


class Records:
    def __init__(self, text: str = "", ready: Sequence[Record] = ()) -> None:
        """The records that are `ready` come before those of the text."""
        self._ahead = list(reversed(ready))  # read and not yet taken, the next one last
        self._lines = (
            (number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")
        )
        self._ended = False  # by a `Q`, or by the end of the text
        self.quit = False  # the `Q` has been read

    def skip_titles(self) -> None:
        """Two lines that may hold anything. Blank ones get lost in editing, so a bus's record is not taken for one."""
        for _ in range(2):
            number, line = next(self._lines, (0, ""))
            if _BUS_RECORD.match(line[:MAX_LINE]):
                self._ahead.append(Record(number, _split(line[:MAX_LINE])))
                return

    def peek(self) -> Record | None:
        while not self._ahead and not self._ended:
            number, line = next(self._lines, (0, ""))
            if len(line) > MAX_LINE:
                raise ModelError(f"line {number}: longer than the limit of {MAX_LINE} characters")
            fields = _split(line)
            self.quit = line.lstrip()[:1] in ("Q", "q") and len(fields[0]) == 1 and not any(fields[1:])
            self._ended = not number or self.quit
            if fields and not self._ended:
                self._ahead.append(Record(number, fields))
        return self._ahead[-1] if self._ahead else None

    def take(self, inside: str) -> Record:
        if self.peek() is None:
            raise ModelError(f"the file ends inside its {inside} data: it is truncated")
        return self._ahead.pop()

    def section(self, name: str) -> Iterator[Record]:
        """The first record of each item, up to the closing `0`. The caller takes any others of the item."""
        if self.peek() is None:
            return
        while not (self.peek() is None and self.quit) and (record := self.take(name)).text(0) != "0":
            if any(record.fields):  # bare commas are an item's defaults inside it, and a spreadsheet's blank row here
                yield record


def _split(line: str) -> list[str]:
    fields, at = [], 0
    while (found := _FIELD.match(line, at)) and found.end() > at:
        fields.append(found[1] or found[2] or found[3] or "")
        at = found.end()
    return fields
