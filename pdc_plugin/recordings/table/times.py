"""A table's times as seconds since 1970, and the reporting rate that they show."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pdc_plugin.errors import InputError
from pdc_plugin.recordings.options import CsvOptions

RATES_HZ = (1, 2, 5, 10, 12, 15, 20, 25, 30, 48, 50, 60, 100, 120, 200, 240)
ROUNDING = 0.35  # of a period: times this near the reporting grid were rounded from it
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""(?:'|=")?"""  # how a spreadsheet is kept from rounding it
    r"(?:(?P<date>\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|\d{8}|[a-z]{3,9} \d\d?,? \d{4})[-T _,]+)?"
    r"(?P<hour>[01]?\d|2[0-3])(?P<colon>:|(?<=T\d\d))(?P<minute>[0-5]\d)(?P=colon)"
    r"(?P<second>[0-5]?\d|60)(?:(?P<mark>[.,:])(?P<fraction>\d{1,18}))?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\"?",
    re.IGNORECASE,
)
_DAY_S = 86_400
_EXCEL_1970 = 25_569  # days
_TICKS_1970_S = 62_135_596_800  # openPDC counts 100 ns from the year 1
_SHORTENED = "A spreadsheet does this on saving: export the data again, or format the column as yyyy-mm-dd hh:mm:ss.000"


def time_parser(sample: Sequence[str], unit: str, options: CsvOptions) -> Callable[[str], float]:
    """From the first rows' cells. The function raises ValueError for a cell that is no time."""
    start_s = options.start.replace(tzinfo=options.start.tzinfo or UTC).timestamp() if options.start else 0.0
    first = sample[0].strip()
    if found := _STAMP.fullmatch(first):
        order = options.date_order or _date_order(sample)
        # After a colon, `33` is milliseconds in a file that also has `133`.
        digits = 3 if any(re.search(r":\d\d:\d\d?:\d{3}(?!\d)", cell) for cell in sample) else 0
        day_s = start_s // _DAY_S * _DAY_S
        earliest_s = _stamp(found, order, digits, day_s) - _DAY_S / 2 if not found["date"] else -math.inf

        def parse(cell: str) -> float:
            if not (match := _STAMP.fullmatch(cell.strip())):
                raise ValueError(cell)
            time_s = _stamp(match, order, digits, day_s)
            return time_s + _DAY_S * (time_s < earliest_s)  # a time of day that has passed midnight

        return parse
    if re.fullmatch(r"\d\d?:\d\d[.,]\d|.*\d \d\d?:\d\d( [AP]M)?|\d[.,]\d{1,5}E\+(09|1\d)", first):
        raise InputError(f"the times have lost digits, as in {first!r}. {_SHORTENED}")
    try:
        numbers = [_number(first), *(_number(cell) for cell in sample[1:200] if re.fullmatch(r"[-+.,\deE ]+", cell))]
    except ValueError:
        raise InputError(f"{first!r} is not a time: write it as 2026-01-31T12:00:00.033Z, or in seconds") from None
    steps = np.abs(np.diff(numbers))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    scale, offset_s = _scale(numbers[0], step, unit, start_s)
    return lambda cell: _number(cell) * scale + offset_s


def fraction_unit_s(name: str, sample: Sequence[str]) -> float:
    """What a column of parts of a second counts. An export leaves out FRACSEC's time base, which its values show."""
    if name != "fracsec":
        return 1e-6 if name.startswith("micro") else 1e-3
    counts = {int(cell) for cell in map(str.strip, sample) if cell.isdecimal() and len(cell) < 12}
    if max(counts, default=0) > 1e6:
        return 2.0**-24
    return 1e-3 if len(counts) > 2 and max(counts) < 1e3 else 1e-6


def _number(cell: str) -> float:
    if not math.isfinite(number := float(cell.replace(",", "."))):
        raise ValueError(cell)
    return number


def _scale(first: float, step: float, unit: str, start_s: float) -> tuple[float, float]:
    if 6e17 < first < 7e17:
        return 1e-7, -_TICKS_1970_S
    for scale in (1e-9, 1e-6, 1e-3, 1.0):
        if 3e8 < first * scale < 4.3e9:
            return scale, 0.0
    if _EXCEL_1970 < first < 3 * _EXCEL_1970 and step < 1e-4:
        return _DAY_S, -_EXCEL_1970 * _DAY_S
    scale = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6}.get(unit, 1.0)
    if scale == 1 and not unit.startswith("s") and step > 2:
        raise InputError(f"the times are {step:g} apart with no unit: name the column `Time (ms)` or `Time (s)`")
    return scale, start_s or max(math.ceil(-first * scale), 0)


def _date_order(sample: Sequence[str]) -> str:
    dates = {found["date"] for cell in sample if (found := _STAMP.fullmatch(cell.strip())) and found["date"]}
    pairs = [
        (int(found[1]), int(found[3]), found[2])
        for date in sorted(dates)
        if (found := re.fullmatch(r"(\d\d?)([-/. ])(\d\d?)[-/. ]\d+", date))
    ]
    if any(second > 12 for _, second, _ in pairs):
        return "mdy"
    if any(first > 12 or mark == "." for first, _, mark in pairs) or all(first == second for first, second, _ in pairs):
        return "dmy"
    raise InputError(f"the date {min(dates)!r} could start with the day or the month: give --date-order dmy or mdy")


def _stamp(found: re.Match[str], order: str, digits: int, day_s: float) -> float:
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    zone_s = (3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)) * (-1 if found["sign"] == "-" else 1)
    midnight_s = _midnight_s(found["date"], order) if found["date"] else day_s
    fraction = (found["fraction"] or "").zfill(digits if found["mark"] == ":" else 0)
    return midnight_s + 3600 * hour + 60 * int(found["minute"]) + float(f"{found['second']}.{fraction}") - zone_s


@lru_cache(64)
def _midnight_s(date: str, order: str) -> float:
    first, second, third = (date[:4], date[4:6], date[6:]) if date.isdecimal() else re.split(r",?[-/. ]", date)
    if first.isalpha():
        year, month, day = third, first, second
    elif len(first) == 4:
        year, month, day = first, second, third
    else:
        year, month, day = (third, first, second) if order == "mdy" and second.isdecimal() else (third, second, first)
    number = int(month) if month.isdecimal() else _MONTHS.index(month[:3].lower()) + 1
    return datetime(int(year) + 2000 * (len(year) <= 2), number, int(day), tzinfo=UTC).timestamp()


def reporting_rate(time_s: NDArray[np.float64]) -> tuple[float, bool]:
    """From distinct, rising times: the frames a second, and whether the times are that grid's, rounded."""
    steps = np.diff(time_s)
    if not len(steps):
        return 30.0, False
    usual = np.median(steps)
    measured = 1 / steps[(steps > 0.4 * usual) & (steps < 1.7 * usual)].mean()
    nearest = min(RATES_HZ, key=lambda rate: abs(math.log(rate / measured)))
    if abs(nearest / measured - 1) > 0.015:
        return (float(round(measured)) if measured >= 1 else 1 / round(1 / measured)), False
    counts = (time_s - np.floor(time_s[0])) * nearest
    return float(nearest), bool(np.mean(np.abs(counts - np.rint(counts)) < ROUNDING) > 0.99)


def refuse_coarse_times(rows: int, distinct: int) -> None:
    if rows > 10 and rows > 2.5 * distinct:
        raise InputError(
            f"about {rows / distinct:.0f} rows share each time, so the times have lost digits. {_SHORTENED}"
        )
