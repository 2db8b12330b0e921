"""A table's cells as numbers. Its first rows show how it writes them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from pdc_plugin.errors import InputError

DO_NOT_USE = 0x8000  # in STAT
SURE = 5  # a mark is the decimal one if this many times as many numbers show it as show the other
_MISSING = re.compile(r"|[-?*.]+|null|none|n/?a|#n/a|#[a-z/0]+[!?]|-?nan(\(ind\))?|bad|missing|no data")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})")  # or three decimals
_LAST_MARK = re.compile(r"([.,])\d+(?:[eE][-+]?\d+)?$")
_HEXADECIMAL = re.compile(r"[\dA-Fa-f]{1,4}")
_STAT_WORDS = {"good": 0, "ok": 0, "valid": 0, "normal": 0, "bad": DO_NOT_USE, "invalid": DO_NOT_USE}


class ValueParser:
    """`sample` is the first rows' value cells, and `stat_columns` says which of them hold a STAT word."""

    def __init__(
        self, sample: Sequence[Sequence[str]], stat_columns: Collection[int], warn: Callable[[str], None]
    ) -> None:
        cells = {cell.strip() for row in sample for cell in row}
        marks = Counter(
            found[1] for cell in cells if (found := _LAST_MARK.search(cell)) and not _THOUSANDS.fullmatch(cell)
        )
        self._grouping = "," if marks["."] > SURE * marks[","] else "." if marks[","] > SURE * marks["."] else None
        self._stat_columns, self._warn = stat_columns, warn
        self._hexadecimal: bool | None = None  # until a word is met that reads differently in the two bases
        self._settle_base(sample)

    def _settle_base(self, rows: Sequence[Sequence[str]]) -> None:
        """Where the digits do not tell, the base is that in which fewer flags are set: 8000 is one flag, or six."""
        words = {word for row in rows for at in self._stat_columns if (word := row[at].strip())}
        words = {word for word in words if re.fullmatch(r"[\dA-Fa-f]{2,5}", word, re.ASCII) and word.lower() != "bad"}
        if any(len(word) > 4 for word in words):
            self._hexadecimal = False
        elif any(word.startswith("0") or not word.isdecimal() for word in words):
            self._hexadecimal = True
        elif words:
            sixteen, ten = (sum(int(word, base).bit_count() for word in words) for base in (16, 10))
            self._hexadecimal = sixteen < ten
            if sixteen <= ten:
                base = "hexadecimal" if self._hexadecimal else "decimal"
                self._warn(f"the base of STAT words such as {max(words)} is in doubt: they are taken as {base}")

    def parse(self, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> NDArray[np.float64]:
        """(rows, columns), with NaN for what is missing."""
        if self._hexadecimal is None:
            self._settle_base(rows)
        values = np.empty((len(rows), len(rows[0])))
        for at, cells in enumerate(zip(*rows, strict=True)):
            try:
                values[:, at] = self._plain(cells, at)
            except ValueError:
                parse = self._stat if at in self._stat_columns else self._number
                values[:, at] = list(map(parse, cells, lines))
        values[np.isinf(values)] = np.nan
        return values

    def _plain(self, cells: Sequence[str], at: int) -> NDArray[np.float64]:
        """A whole column at once, which is quick. Raises ValueError if any cell needs more care."""
        if self._hexadecimal and at in self._stat_columns:
            if any(cell.strip().lower() == "bad" for cell in set(cells)):
                raise ValueError("that is a word, and no number")
            return np.array([int(cell, 16) & 0xFFFF for cell in cells], np.float64)
        if self._grouping == ".":
            if "." in "".join(cells):
                raise ValueError("a point may group thousands here")
            cells = [cell.replace(",", ".") for cell in cells]
        return np.array(cells, np.float64)

    def _stat(self, cell: str, line: int) -> float:
        word = cell.strip().lower()
        if word in _STAT_WORDS:
            return _STAT_WORDS[word]
        if _HEXADECIMAL.fullmatch(word) and (self._hexadecimal or not word.isdecimal()):
            return int(word, 16)
        return self._number(cell, line)

    def _number(self, cell: str, line: int) -> float:
        text = unicodedata.normalize("NFKC", cell).strip().lower()
        if _MISSING.fullmatch(text):
            return math.nan
        text = re.sub(r"[\s'\u200b]", "", text).replace("\u2212", "-")
        if self._grouping and _THOUSANDS.fullmatch(text):
            text = text.replace(self._grouping, "")
        try:
            if text.startswith("0x"):
                return float(int(text, 16))
            # Of a point and a comma, the later is the decimal mark.
            return float(
                text.replace(".", "").replace(",", ".") if text.rfind(",") > text.rfind(".") else text.replace(",", "")
            )
        except (ValueError, OverflowError):
            raise InputError(
                f"line {line}: {cell[:40]!r} is not a number; clear the cell if the value is missing"
            ) from None
