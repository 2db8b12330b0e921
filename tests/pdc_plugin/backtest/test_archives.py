"""Archives and logs as they really are."""

import gzip
import zipfile
from dataclasses import replace
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from harness.grids import demo_case
from harness.samples import START_S
from pdc_plugin import InputError, demo
from pdc_plugin.backtest.outage_log import read_log
from pdc_plugin.recordings import write_recording
from pdc_plugin.recordings.export import write_csv
from protocol import DataBatch
from tests.pdc_plugin.rig import demo_site, named, part, program, simulated

EVENTS = "trip 4-14 at=61", "trip 26-27 at=100", "close 4-14 at=130"


def between(from_s, to_s, events=EVENTS, rate_hz=30):
    return simulated(*events, seconds=150, rate_hz=rate_hz)[round(rate_hz * from_s) : round(rate_hz * to_s)]


def folder_of(tmp_path, **files):
    (folder := tmp_path / "data").mkdir()
    for name, batches in files.items():
        write_recording(folder / f"{name}.c37", batches)
    return folder


def test_files_in_any_order_and_format_with_overlaps_streams_and_damage(tmp_path, run):
    west, east = (part(between(55, 150), stations, code) for stations, code in ((range(5), 1), (range(5, 10), 2)))
    folder = folder_of(
        tmp_path, z=[between(0, 60)], west=[west[:1500]], cut=[west[1400:], west[-1:]], other=[part(west, [0])]
    )
    with (folder / "east.csv").open("w") as file:
        write_csv([east], file)
    (folder / "cut.c37").write_bytes(gzip.compress((folder / "cut.c37").read_bytes()[:-9]))
    (folder / "other.c37").write_bytes(b"not a recording at all")
    (folder / "notes.md").write_text("Exported in January, for the trial")
    result = run(demo_site(tmp_path), folder, folder / "z.c37")
    assert (named(result.events), named(result.events, "cleared")) == (["4-14", "26-27"], ["4-14"])
    summary = result.figures.summary
    assert (summary["frames"], summary["files"]) == (4500, 4) and not result.figures.pmus[0]["share_unusable"]
    assert ["other.c37: it is not C37.118" in each for each in summary["passed_over"]] == [True]
    assert "cut.c37: the recording is truncated" in result.report.read_text()


@pytest.mark.parametrize("rate_hz", [60, 50])
def test_a_faster_stream_is_brought_to_the_slower_ones_times(tmp_path, run, rate_hz):
    fine = between(40, 80, rate_hz=60)  # a simulation at 50 frames/s would have other loads, and another frequency
    elapsed_s, own_s = np.arange(40 * rate_hz - 1) / rate_hz, np.arange(len(fine)) / 60
    phasors = np.column_stack([np.interp(elapsed_s, own_s, each) for each in fine.phasors.T])
    whole = DataBatch.from_arrays(replace(fine.configuration, rate_hz=rate_hz), fine.time_s[0] + elapsed_s, phasors)
    fast = part(whole, range(5, 10), 2)
    result = run(demo_site(tmp_path), folder_of(tmp_path, a=[part(between(40, 80), range(5))], b=[fast]))
    assert named(result.events) == ["4-14"] and result.figures.pmus[0]["share_unusable"] < 0.01


def test_a_line_that_opens_in_a_gap_across_a_cut_is_alarmed_and_stray_times_do_no_harm(tmp_path, run):
    events, early = ("trip 4-14 at=70",), between(0, 50, ("trip 4-14 at=70",))
    strays = early.retimed(early.time_s + 1e6 * np.isin(np.arange(len(early)), [7, 900]))
    later = between(110, 150, events)
    result = run(demo_site(tmp_path), folder_of(tmp_path, a=[strays], b=[later[600:], later[:600]]))
    assert named(result.events) == ["4-14"] and result.events[0].onset_after.second == 49
    assert result.figures.summary["hours_without_data"] == pytest.approx(60 / 3600, abs=1e-4)


def test_a_range_of_time_and_a_url(tmp_path, run):
    with zipfile.ZipFile(packed := tmp_path / "a.zip", "w") as file:
        file.write(folder_of(tmp_path, a=[between(0, 150)]) / "a.c37", "2026/a.c37")
    for url in (f"zip://2026::file://{packed}", (tmp_path / "data").as_uri()):
        result = run(demo_site(tmp_path), url, since_s=START_S + 99, until_s=START_S + 120)
        assert named(result.events) == ["26-27"] and result.figures.summary["frames"] == 21 * 30
    with pytest.raises(InputError, match="no frames in that range"):
        run(demo_site(tmp_path), tmp_path / "data", since_s=START_S + 160)


def test_each_dated_case_is_used_in_its_time_and_a_bad_one_is_passed_over(tmp_path, run):
    (cases := tmp_path / "cases").mkdir()
    for name, text in {
        "20251231": demo_case(),
        "20260101_000120": demo_case(7, [(4, 14)]),
        "2026-01-01T00.01.30": "mpc.",
    }.items():
        (cases / f"se_{name}.m").write_text(text)
    (site := tmp_path / "site.toml").write_text('[grid]\nmodel = "cases"\nmapping = "mapping.csv"')
    (tmp_path / "mapping.csv").write_text(
        "station,channel,bus\n" + "".join(f"BUS {b},V1,S{b}\n" for b in demo.PMU_BUSES)
    )
    (log := tmp_path / "log.csv").write_text("time,line\n2026-01-01 00:01:01,S4-S14\n2026-01-01 00:01:40,33-34\n")
    result = run(site, folder_of(tmp_path, a=[between(0, 150)]), log=log)
    assert (
        named(result.events) == ["4-14 (S4 - S14)", "33-34 (S26 - S27)"] and len(named(result.events, "cleared")) == 1
    )
    assert result.figures.summary["named"] == 2 and "00.01.30.m" in result.figures.summary["passed_over"][0]


def test_each_logged_outage_gets_its_verdict_and_each_miss_its_reason(tmp_path, run):
    events = "trip 4-14 at=20", "trip 26-27 at=35", "trip 2-3 at=50", "load 8 at=70 fraction=-50%"
    few = between(120, 150, events)
    few = DataBatch.from_arrays(few.configuration, few.time_s, np.where(np.arange(10) < 2, few.phasors, np.nan))
    folder = folder_of(tmp_path, a=[between(0, 100, events), few])
    rows = {
        "00:00,14-4": ("repeat", f"the same outage as {folder}/log.csv:3"),
        "00:00:22,4-14": ("named", ""),
        "00:00:38,25-26": ("misnamed", ""),
        "00:00:01,5-6": ("missed", "warming up"),
        "00:01:11,7-8": ("missed", "seen, but not taken for an outage"),
        "00:01:25,2-30": ("missed", "these PMUs cannot see the line"),
        "00:01:26,5-6": ("missed", "no step was seen"),
        "00:01:27,=OAK-<ELM>": ("missed", "the line is not in the model"),
        "00:01:50,5-6": ("outside", "in a gap of the data"),
        "00:02:15,5-6": ("missed", "too few PMUs"),
    }
    (log := folder / "log.csv").write_text("time,line\n" + "".join(f"2026-01-01 {row}\n" for row in rows))
    result = run(demo_site(tmp_path), folder, log=log)
    found = sorted(result.figures.outages, key=lambda row: int(row["row"].rpartition(":")[2]))
    assert [(row["result"], row["reason"]) for row in found] == list(rows.values())
    assert [row["line"] for row in result.figures.alarms if row["result"] == "unlogged"] == ["2-3"]
    assert [result.figures.summary[key] for key in ("sure_named", "sure_misnamed", "sure_unlogged", "passed_over")] == [
        1,
        1,
        1,
        [],
    ]
    assert "=OAK-&lt;ELM&gt;" in result.report.read_text() and ",'=OAK" in (tmp_path / "out/outages.csv").read_text()
    assert result.figures.pmus[0]["share_unusable"] == pytest.approx(30 / 130, abs=0.01)


def test_a_log_in_another_zone_is_noticed(tmp_path, run):
    (log := tmp_path / "log.csv").write_text("time,line\n2025-12-31 18:01,4-14\n")
    assert "6 h later" in run(demo_site(tmp_path), folder_of(tmp_path, a=[between(40, 80)]), log=log).notes[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Outage Time,From Bus,To Bus\n2026-03-15 09:05,4,14\nTotal,4,14\n", "utf-8-sig"),
        ("Störungen 2026\r\n\r\nDate;Time;From;To;kV\r\n15.03.2026;09:05;4;14;345\r\n;;Total;;\r\n", "cp1252"),
        ("Time;From;To\n15.03.2026 09:05;4;14\nSumme;4;14\n", "utf-8"),
        ("Date\tTime Out\tCircuit\n3/15/26\t0905\t4-14\n", "utf-16"),
        ("Start (local),End,Line Name\n15-Mar-2026 9:05 AM,,4-14\n", "utf-8"),
        ("time_utc,time,element\n2026-03-15 14:05,whenever,4-14\n", "utf-8"),
        ("time,line\n46096.378472,4-14\n", "utf-8"),
        (None, "xlsx"),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    path = tmp_path / "log"
    if text:
        path.write_bytes(text.encode(encoding))
    else:
        book = openpyxl.Workbook()
        for row in (
            ["Forced outages"],
            ["Date", "Time", "From bus", "To bus"],
            [datetime(2026, 3, 15), time(9, 5), 4.0, 14],
        ):
            book.active.append(row)
        book.save(path)
    (row,) = read_log(path, ZoneInfo("America/Chicago"), None)
    assert (row.times_s, row.to_the_minute, row.line) == (
        (datetime(2026, 3, 15, 14, 5, tzinfo=UTC).timestamp(),),
        True,
        "4-14",
    )


def test_a_log_whose_times_are_in_doubt_names_each_row_and_the_repeated_hour_has_both(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,line\n03/04/2026 10:00,4-14\n2026-03-05,4-14\nMonday,4-14\n")
    with pytest.raises(InputError, match=r"(?s)csv:2: .*--date-order.*csv:3: .*no time of day.*csv:4: "):
        read_log(path, None, None)
    path.write_text("time,line\n2026-11-01 01:30,4-14\n")
    assert np.diff(read_log(path, ZoneInfo("America/Chicago"), None)[0].times_s) == [3600]


def test_analyze_points_here_when_its_files_follow_one_another(tmp_path):
    folder = folder_of(tmp_path, a=[between(0, 5)], b=[between(5, 10)])
    assert "pdc-plugin backtest" in program("analyze", "-c", demo_site(tmp_path), *folder.iterdir()).stderr


def test_an_archive_of_other_pmus_says_why_it_is_of_no_use(tmp_path, run):
    batch = between(0, 5)
    stations = tuple(replace(each, name=f"X{at}") for at, each in enumerate(batch.configuration.stations))
    folder = folder_of(tmp_path, a=[replace(batch, configuration=replace(batch.configuration, stations=stations))])
    with pytest.raises(InputError, match=r"none of the mapping's channels is in it: .*no station 'BUS 2'"):
        run(demo_site(tmp_path), folder)
