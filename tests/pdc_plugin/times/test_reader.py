"""A time reads the same in a log, a switching table, a recording and an option, or is refused with its remedy."""

from datetime import UTC, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from pdc_plugin import InputError, demo
from pdc_plugin.backtest.outage_log import read_log
from pdc_plugin.commands import _options
from pdc_plugin.mapping.breakers import read_switching
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.recordings import CsvOptions, Recording
from pdc_plugin.times import Given, TimeReader

CHICAGO = ZoneInfo("America/Chicago")
OSLO = ZoneInfo("Europe/Oslo")


def shown(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat(" ").removesuffix("+00:00").removesuffix(":00")


def saved(folder, heading, rows, more_headings, more_cells):
    lines = [f"{heading};{more_headings}", *(f"{row};{more_cells}" for row in rows)]
    (path := folder / "table.csv").write_text("\n".join(lines) + "\n")
    return path


def in_log(folder, heading, *rows, zone=None, order=None):
    return [shown(each.times_s[0]) for each in read_log(saved(folder, heading, rows, "line", "4-14"), zone, order)]


def in_switching(folder, heading, *rows):
    heading = heading.replace("Time", "Start").replace("Start zone", "Time zone").replace("Date", "Start date", 1)
    path = saved(folder, heading, rows, "end;line;status", "2099-01-01T00:00Z;4-14;planned")
    table = read_switching(path, CircuitFinder(demo.new_england()))
    if table.problems:
        raise InputError(table.problems[0])
    return [shown(window.start_s) for window, _ in table.planned]


def in_recording(folder, heading, *rows, zone=None, order=None):
    path = saved(folder, heading, rows, "A V1 Mag;A V1 Ang", "199000;30")
    batches = Recording(path, CsvOptions(timezone=zone, date_order=order))
    return [shown(time_s) for batch in batches for time_s in batch.time_s]


@pytest.mark.parametrize("read", [in_log, in_switching, in_recording])
@pytest.mark.parametrize(
    ("heading", "row", "expected"),
    [
        ("Time", "2025-03-15 09:05:00 UTC-6", "2025-03-15 15:05"),
        ("Time", "2025-03-15 09:05:00 GMT+1", "2025-03-15 08:05"),
        ("Time", "2025-07-15 09:05:00 Europe/Oslo", "2025-07-15 07:05"),
        ("Time (UTC-6)", "2025-03-15 09:05:00", "2025-03-15 15:05"),
        ("Time UTC-6", "2025-03-15 09:05:00", "2025-03-15 15:05"),
        ("Time [CET]", "2025-03-15 09:05:00", "2025-03-15 08:05"),
        ("Time [CET]", "2025-07-15 09:05:00Z", "2025-07-15 09:05"),
        ("Time (CET/CEST)", "2025-07-15 09:05:00", "2025-07-15 07:05"),
        ("Time_EPT", "2025-07-15 09:05:00", "2025-07-15 13:05"),
        ("Time (America/New_York)", "2025-01-15 09:05:00", "2025-01-15 14:05"),
        ("Time (local);Time (UTC)", "2025-03-15 04:05:00;2025-03-15 09:05:00", "2025-03-15 09:05"),
        ("Time;Time zone", "2025-03-15 09:05:00;CDT", "2025-03-15 14:05"),
        ("Time", "2025-03-15 24:00:00", "2025-03-16 00:00"),
        ("Date;Time", "31.12.2025;24:00:00", "2026-01-01 00:00"),
        ("Date;Time", "45731;09:05:00", "2025-03-15 09:05"),
        ("Date;Time", "45731;0,378472", "2025-03-15 09:05"),
        ("Date;Time", "3/15/2025 12:00:00 AM;12/30/1899 9:05:00 PM", "2025-03-15 21:05"),
        ("Date;Time", "20250315;090512", "2025-03-15 09:05:12"),
        ("Date;Time", "2025-03-15 09:05:00;9:05:12", "2025-03-15 09:05:12"),
        ("Date (UTC+1);Time", "2025-03-15;09:05:00", "2025-03-15 08:05"),
        ("Date (yy-mm-dd);Time", "25-03-15;09:05:00", "2025-03-15 09:05"),
    ],
)
def test_every_table_reads_a_time_alike(tmp_path, read, heading, row, expected):
    assert read(tmp_path, heading, row) == [expected]


@pytest.mark.parametrize("read", [in_log, in_switching, in_recording])
@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("Time", "25-03-15 09:05:00", "'25-03-15' could start with the day or the year: .*2015-03-25 or 2025-03-15"),
        ("Time", "25/03/15 09:05:00", "'25/03/15' could start with the day or the year"),
        ("Time", "03/04/2025 09:05:00", "'03/04/2025' could start with the day or the month"),
        ("Date;Time", "2025-03-15;15", "'15' could be 00:15 or 15:00: write it with a colon"),
        ("Date;Time", "2025-03-15;0.30", "'0.30' could be 00:30 or 07:12"),
        ("Time", "2025-03-15 09:05:00 CST", "CST stands for several zones: write America/Chicago or Asia/Shanghai"),
        ("Time [CET]", "2025-07-15 09:05:00", "CET on 2025-07-15 leaves summer time open: .*Europe/Berlin.*UTC.01"),
        ("Time (local)", "2025-03-15 09:05:00", "'local' could be any of several zones"),
        ("Time_utc_6", "2025-03-15 09:05:00", "'utc_6' could be any of several zones"),
        ("Time (NPT)", "2025-03-15 09:05:00", "'NPT' could be any of several zones"),
        ("Time", "2025-03-15 24:30:00", "'2025-03-15 24:30:00' is not a time of day"),
    ],
)
def test_every_table_names_the_row_the_value_and_the_remedy_of_what_is_in_doubt(tmp_path, read, heading, row, message):
    with pytest.raises(InputError, match=f"(csv:|line )2: .*{message}"):
        read(tmp_path, heading, row)


@pytest.mark.parametrize("read", [in_log, in_recording])
@pytest.mark.parametrize(
    ("heading", "row", "options", "expected"),
    [
        ("Time (UTC)", "2025-03-15 09:05:00", {"zone": CHICAGO}, "2025-03-15 09:05"),
        ("TimeUTC", "2025-03-15 09:05:00", {"zone": CHICAGO}, "2025-03-15 09:05"),
        ("Time [CET]", "2025-03-15 09:05:00", {"zone": CHICAGO}, "2025-03-15 08:05"),
        ("Time [CET]", "2025-07-15 09:05:00", {"zone": OSLO}, "2025-07-15 07:05"),
        ("Time [CET]", "2025-07-15 09:05:00", {"zone": timezone(timedelta(hours=1))}, "2025-07-15 08:05"),
        ("Time (BST)", "2025-07-15 09:05:00", {"zone": ZoneInfo("Europe/London")}, "2025-07-15 08:05"),
        ("Local Time", "2025-07-15 09:05:00", {"zone": OSLO}, "2025-07-15 07:05"),
        ("Time", "2025-11-02 01:30:00 CST", {"zone": CHICAGO}, "2025-11-02 07:30"),
        ("Time", "25-03-15 09:05:00", {"order": "ymd"}, "2025-03-15 09:05"),
    ],
)
def test_an_option_settles_only_what_the_table_leaves_open(tmp_path, read, heading, row, options, expected):
    assert read(tmp_path, heading, row, **options) == [expected]


def test_a_recordings_zone_may_be_under_its_heading_and_its_days_show_their_order(tmp_path):
    rows = "25-03-15 23:59:59", "25-03-16 00:00:00"
    assert in_recording(tmp_path, "Time", *rows) == ["2025-03-15 23:59:59", "2025-03-16 00:00"]
    assert in_recording(tmp_path, "Time (UTC+1)", "45731.5", "45731.5000115741")[0] == "2025-03-15 11:00"
    (path := tmp_path / "a.csv").write_text("Time,A Mag,A Ang\nUTC-6,V,deg\n2025-03-15 09:05:00,199000,30\n")
    assert shown(next(iter(Recording(path))).time_s[0]) == "2025-03-15 15:05"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("15 905 2400", "00:15 09:05 00:00"),
        ("0015", "00:15"),
        ("15.0 905.0", "00:15 09:05"),
        ("1500 90500 143000", "00:15 09:05 14:30"),
        ("0.30 9.05", "00:30 09:05"),
        ("0.5 0.378472 3.47E-03 1", "12:00 09:05 00:05 00:00"),
        ("0.375", "09:00"),
        ("9h05 09.05.00 9PM 12:05am 0905Z", "09:05 09:05 21:00 00:05 09:05"),
    ],
)
def test_the_rest_of_a_column_says_what_a_bare_number_means(tmp_path, cells, expected):
    found = in_log(tmp_path, "Date;Time", *(f"2025-03-15;{cell}" for cell in cells.split()))
    assert [each[11:] for each in found] == expected.split()


@pytest.mark.parametrize(
    "cells", ["15 09:05", "0.5", "9.5 14.25", "14.25 14.75", "0.378", "975 905", "1900-01-01T00:00:00"]
)
def test_a_bare_number_that_the_column_leaves_open_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match="csv:2: "):
        in_log(tmp_path, "Date;Time", *(f"2025-03-15;{cell}" for cell in cells.split()))


@pytest.mark.parametrize(
    "cell",
    [
        "2027-03-04T06",
        "4.3.2027 6:00",
        "4. 3. 2027 6.00",
        "04/03/2027 06:00",
        "04/03/27 06:00",
        "4 Mar 2027 6:00 AM",
        "04MAR2027:06:00:00",
        "Thursday, March 4th, 2027 at 6 a.m.",
        "Thu Mar  4 06:00:00 UTC 2027",
        "06:00 04/03/2027",
        "46450.25",
        "46450,25",
        "202703040600",
        "1804140000",
        "2027/03/04 00:00 -0600",
        "2027-03-04 00:00 (UTC−06:00)",
        "2027-03-04 11:30 UTC+5.5",
        "2027-03-04T07:00+01:00[Europe/Oslo]",
        "2027-03-04 01:00 EST",
        '="2027-03-03 24:00 GMT -6"',
    ],
)
def test_a_time_may_be_written_in_several_ways(cell):
    assert TimeReader([cell, "15/03/2027"]).moment(cell) == datetime(2027, 3, 4, 6, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("06:00", "has no date"),
        ("4 March 06:00", "not a date and time"),
        ("03/15/2027", "not a date in the order of the other rows"),
        ("2027-02-30", "not a date"),
        ("2027-03-04 06:00+99:00", "not a zone"),
        ("2027-03-04 06:00 - 10:00", "not a date and time"),
        ("46450.38", "has lost digits"),
        ("2027-03-14 02:30", "the clocks skip"),
        ("2027-11-07 01:30", "the clocks repeat: add its offset, -0500 or -0600"),
        ("soon", "not a date and time"),
    ],
)
def test_a_time_that_is_not_whole_or_not_like_the_others_is_refused(cell, message):
    with pytest.raises(InputError, match=message):
        TimeReader(["15/03/2027"], given=Given(CHICAGO)).moment(cell)


def test_a_workbook_tells_a_date_from_its_midnight_and_has_its_own_24_00(tmp_path):
    book = openpyxl.Workbook()
    day = datetime(2025, 3, 15)
    for row in (["Date", "Time"], [day, time()], [day, timedelta(days=1)], [day, 1], [day, None]):
        book.active.append([*row, "line" if row[0] == "Date" else "4-14"])
    book.active["B4"].number_format = "h:mm"
    book.save(path := tmp_path / "log.xlsx")
    assert [shown(each.times_s[0])[8:] for each in read_log(path, None, None)] == [
        "15 00:00",
        "16 00:00",
        "16 00:00",
        "15 00:00",
    ]
    book.active["A5"].number_format = "yyyy-mm-dd"
    book.save(path)
    with pytest.raises(InputError, match="xlsx:5: '2025-03-15' has no time of day"):
        read_log(path, None, None)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Start [CET];End", "2031-03-01 07:00;2031-03-02 01:00"),
        ("Start (UTC-6);End (UTC)", "2031-03-01 00:00;2031-03-01 24:00"),
        ("Date;Start;End", "47908;600;2400"),
        ("Start Date;Start Time;End Date;End Time", "1.3.2031;6:00;2.3.2031;0:00"),
        ("Planned start;Planned end date", "2031-03-01 06:00;2031-03-02"),
    ],
)
def test_planned_work_may_have_its_dates_and_its_zone_in_any_column(tmp_path, heading, row):
    table = read_switching(
        saved(tmp_path, heading, [row], "line;status", "4-14;out"), CircuitFinder(demo.new_england())
    )
    ((window, _),) = table.planned
    assert (shown(window.start_s), shown(window.end_s)) == ("2031-03-01 06:00", "2031-03-02 00:00")
    assert not table.at(0.0)


def test_options_take_the_same_forms():
    assert shown(_options.moment("15.03.2025 09:05 UTC-6", "--since").timestamp()) == "2025-03-15 15:05"
    options = _options.Export(start="2025-03-15 09:05", zone="GMT+1").options()
    assert shown(options.start.timestamp()) == "2025-03-15 08:05"
    with pytest.raises(InputError, match=r"--until: '03/04/2025' could start with"):
        _options.moment("03/04/2025", "--until")
    with pytest.raises(InputError, match=r"--timezone: 'EST' leaves summer time open: write America/New_York"):
        _options.time_zone("EST", "--timezone")
