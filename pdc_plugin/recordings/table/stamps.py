"""Dates and times of day, such as `31-Jan-2026 12:00:00.033`, as seconds since 1970."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import chain, pairwise

from dateutil import parser

from pdc_plugin.errors import InputError

DAY_S = 86_400
_MONTH = rf"(?:{'|'.join(names[0] for names in parser.parserinfo.MONTHS)})\w{{0,6}}"
# A stamp must be whole: dateutil would fill in a missing year, and ignore a zone that it does not know.
_STAMP = re.compile(
    r"""(?:'|=")?"""  # how a spreadsheet is kept from rounding it
    rf"(?:(?P<date>(?:\d{{4}}|\d\d?)[-/. ](?:\d\d?|{_MONTH})[-/. ]\d{{1,4}}"
    rf"|\d{{8}}|{_MONTH} \d\d?,? \d{{4}})[-T _,]+)?"
    r"(?P<hour>[01]?\d|2[0-3])(?P<colon>:|(?<=T\d\d))(?P<minute>[0-5]\d)(?P=colon)"
    r"(?P<second>[0-5]?\d|60)(?:(?P<mark>[.,:])(?P<fraction>\d{1,18}))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<utc>Z|UTC|GMT)?(?:(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?\"?",
    re.IGNORECASE,
)
_EITHER_ORDER = re.compile(r"(\d\d?)([-/. ])(\d\d?)[-/. ]\d+")


class _Calendar(parser.parserinfo):
    """Three letters name a month, as in `Januar`. A short year is in the 2000s, whenever the file is read."""

    def month(self, name: str) -> int | None:
        return super().month(name[:3])

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified else 2000 + year


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell.strip()))


def has_zone(cell: str) -> bool:
    found = _STAMP.fullmatch(cell.strip())
    return bool(found and (found["hours"] or found["utc"]))


def stamp_parser(
    sample: Sequence[str], order: str | None, start_s: float, every: Callable[[], Iterable[str]] = tuple
) -> Callable[[str], float]:
    """From the first rows' cells, and `every` cell if those leave the order of day and month open.

    A time with no date is on the day of `start_s`, and one with no zone is UTC. A bad cell raises ValueError.
    """
    order = order or _shown_order(_dates(sample)) or _date_order(_dates(chain(sample, every())))
    # After a colon, `33` is milliseconds in a file that also has `133`.
    digits = 3 if any(re.search(r":\d\d:\d\d?:\d{3}(?!\d)", cell) for cell in sample) else 0
    day = datetime.fromtimestamp(start_s // DAY_S * DAY_S, UTC)

    def seconds(cell: str) -> float:
        found = _parts(cell)
        fraction = (found["fraction"] or "").zfill(digits if found["mark"] == ":" else 0)
        minute_s = _minute_s(*found.group("date", "hour", "minute", "half", "hours", "minutes"), order, day)
        return minute_s + float(f"{found['second']}.{fraction}")

    try:
        earliest_s = -math.inf if _parts(sample[0])["date"] else seconds(sample[0]) - DAY_S / 2
    except ValueError:
        raise InputError(f"{sample[0].strip()!r} is not a time of day: check its AM or PM, and its offset") from None

    def parse(cell: str) -> float:
        time_s = seconds(cell)
        return time_s + DAY_S * (time_s < earliest_s)  # a time of day that has passed midnight

    return parse


def _parts(cell: str) -> re.Match[str]:
    if not (found := _STAMP.fullmatch(cell.strip())):
        raise ValueError(cell)
    return found


def _dates(cells: Iterable[str]) -> list[re.Match[str]]:
    """Those that could be in either order, once each."""
    dates = dict.fromkeys(found[0] for cell in cells if (found := _EITHER_ORDER.match(cell.lstrip("'=\" "))))
    return [found for date in dates if (found := _EITHER_ORDER.fullmatch(date))]


def _shown_order(dates: Sequence[re.Match[str]]) -> str | None:
    if any(int(each[3]) > 12 for each in dates):
        return "mdy"
    return "dmy" if not dates or any(int(each[1]) > 12 or each[2] == "." for each in dates) else None


def _date_order(dates: Sequence[re.Match[str]]) -> str:
    """If no number is over 12, it is the order in which one day follows another."""
    if shown := _shown_order(dates):
        return shown
    pairs = sorted({(int(each[1]), int(each[3])) for each in dates})
    steps = {(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(pairs)}
    if steps == {(0, 1)}:
        return "mdy"
    if steps == {(1, 0)} or all(first == second for first, second in pairs):
        return "dmy"
    raise InputError(f"the date {dates[0][0]!r} could start with the day or the month: give --date-order dmy or mdy")


@lru_cache(64)
def _minute_s(
    date: str | None,
    hour: str,
    minute: str,
    half: str | None,
    zone_hours: str | None,
    zone_minutes: str | None,
    order: str,
    day: datetime,
) -> float:
    """The seconds are left out, since dateutil takes longer than the rest of a row, and refuses a leap second."""
    numbers = _EITHER_ORDER.fullmatch(date or "")
    if int(hour) > 12 and half and half.upper() == "PM":  # some exports write 13:00 PM
        half = None
    clock = f"{hour}:{minute} {half or ''}"
    text = f"{re.sub('[-/. ]+', ' ', date or '')} {clock} {zone_hours or '+0'}:{zone_minutes or '00'}"
    moment = parser.parse(text, _Calendar(dayfirst=bool(numbers) and order == "dmy"), default=day)
    if numbers and moment.day != int(numbers[1 if order == "dmy" else 3]):
        raise ValueError(date)  # it fits only the other order, which dateutil then takes
    return moment.timestamp()
