"""Dates and times as people type them in a table, and as a spreadsheet saves them again."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, tzinfo

from dateutil import parser

from pdc_plugin.errors import InputError

_EITHER_ORDER = re.compile(r"(?<![\d:./-])(\d\d?)([-/.])(\d\d?)\2\d{2,4}")
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")  # Excel's days, for the years 1982 to 2091
_EXCEL_EPOCH = datetime(1899, 12, 30)
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 2)  # a whole date reads the same with either
WIDEST_OFFSET_S = 14 * 3600  # of any zone from UTC
LONGEST = 60  # characters


def moment_reader(
    cells: Iterable[str], zone: tzinfo = UTC, order: str | None = None, advice: str = ""
) -> Callable[[str], datetime]:
    """For one table, whose `cells` may show whether the day or the month comes first. `order` is `dmy` or `mdy`,
    and `advice` ends the message that says it is needed.

    The function gives an aware time, in `zone` if the cell names none, or raises `InputError`.
    """
    pairs = [(int(found[1]), int(found[3]), found[2]) for cell in cells if (found := _EITHER_ORDER.search(cell))]
    shown = {"mdy" if b > 12 else "dmy" for a, b, mark in pairs if max(a, b) > 12 or mark == "."}
    order = order or (shown.pop() if len(shown) == 1 else None)

    def read(cell: str) -> datetime:
        moment = _parse(cell.strip("'\" "), order, advice)
        return moment.replace(tzinfo=moment.tzinfo or zone)

    return read


def _parse(cell: str, order: str | None, advice: str) -> datetime:
    if _SERIAL.fullmatch(cell):
        return _EXCEL_EPOCH + timedelta(seconds=round(86_400 * float(cell.replace(",", "."))))
    numbers = _EITHER_ORDER.search(cell)
    if numbers and order is None and int(numbers[1]) != int(numbers[3]):
        raise InputError(
            f"{cell[:LONGEST]!r} could start with the day or the month: write it as 2026-01-31 14:00{advice}"
        )
    try:
        first, second = (
            parser.parse(cell[:LONGEST], dayfirst=bool(numbers) and order == "dmy", default=each, tzinfos=_zone)
            for each in _DEFAULTS
        )
        if first != second or not 1970 <= first.year < 2200 or len(cell) > LONGEST:
            raise ValueError(cell)
        if numbers and first.day != int(numbers[1 if order == "dmy" else 3]):
            raise ValueError(cell)
    except (ValueError, ArithmeticError):
        example = "2026-01-31 14:00 or 2026-01-31T14:00-06:00"
        raise InputError(f"{cell[:LONGEST]!r} is not a date and time like {example}") from None
    return first


def _zone(name: str | None, offset_s: int | None) -> int | None:
    """A name such as CST is refused, as it stands for several zones."""
    if (name and offset_s is None) or abs(offset_s or 0) > WIDEST_OFFSET_S:
        raise ValueError(name)
    return offset_s
