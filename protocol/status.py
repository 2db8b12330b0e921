"""The STAT word and the time-quality byte: their bits, and what they say in words."""

from typing import Final


class Stat:
    """Masks for STAT. Plain integers, so that they combine with arrays without changing their type."""

    ERROR: Final = 0xC000  # not 00: error, test mode or absent data
    ABSENT: Final = 0x8000
    UNSYNCHRONISED: Final = 0x2000
    SORTED_BY_ARRIVAL: Final = 0x1000
    TRIGGER: Final = 0x0800
    CONFIGURATION_CHANGE: Final = 0x0400
    MODIFIED: Final = 0x0200
    TIME_ERROR: Final = 0x01C0
    UNLOCKED: Final = 0x0030
    TRIGGER_REASON: Final = 0x000F


class TimeQuality:
    """Masks for a frame's time-quality byte."""

    LEAP_DELETES: Final = 0x40
    LEAP_OCCURRED: Final = 0x20
    LEAP_PENDING: Final = 0x10
    CLOCK: Final = 0x0F  # with every bit set, a clock fault


_ERRORS = ("", "PMU error", "test mode or absent data", "PMU error, do not use the values")
_FLAGS = {
    Stat.UNSYNCHRONISED: "not synchronised",
    Stat.SORTED_BY_ARRIVAL: "sorted by arrival",
    Stat.CONFIGURATION_CHANGE: "configuration change",
    Stat.MODIFIED: "data modified",
}
_INTERVALS = ("1 ns", "10 ns", "100 ns", "1 µs", "10 µs", "100 µs", "1 ms", "10 ms", "100 ms", "1 s", "10 s")
_TIME_ERRORS = ("", *(f"time error under {limit}" for limit in _INTERVALS[2:8]), "time error over 10 ms or unknown")
_UNLOCKED = ("", "unlocked for 10 to 100 s", "unlocked for 100 to 1000 s", "unlocked for over 1000 s")
_REASONS = {
    0: "manual",
    1: "magnitude low",
    2: "magnitude high",
    3: "phase angle difference",
    4: "frequency high or low",
    5: "ROCOF high",
    7: "digital",
}
_CLOCK_FAULT = 0xF


def describe_stat(stat: int) -> list[str]:
    """A phrase for each thing that STAT reports; none for zero."""
    stat = int(stat)
    if stat == 0xFFFF:
        return ["no data"]
    phrases = [_ERRORS[stat >> 14], *(phrase for mask, phrase in _FLAGS.items() if stat & mask)]
    phrases += [_TIME_ERRORS[(stat & Stat.TIME_ERROR) >> 6], _UNLOCKED[(stat & Stat.UNLOCKED) >> 4]]
    if stat & Stat.TRIGGER:
        reason = stat & Stat.TRIGGER_REASON
        phrases.append(f"trigger ({_REASONS.get(reason, f'reason {reason}')})")
    return [phrase for phrase in phrases if phrase]


def describe_time_quality(time_quality: int) -> list[str]:
    """A phrase for each thing that the byte reports; none for a locked clock and no leap second."""
    phrases = []
    clock = int(time_quality) & TimeQuality.CLOCK
    if clock == _CLOCK_FAULT:
        phrases.append("clock fault, time not reliable")
    elif clock > len(_INTERVALS):
        phrases.append(f"clock code {clock}")
    elif clock:
        phrases.append(f"clock unlocked, within {_INTERVALS[clock - 1]}")
    leap = "deleted" if time_quality & TimeQuality.LEAP_DELETES else "added"
    if time_quality & TimeQuality.LEAP_PENDING:
        phrases.append(f"leap second to be {leap}")
    if time_quality & TimeQuality.LEAP_OCCURRED:
        phrases.append(f"leap second {leap}")
    return phrases
