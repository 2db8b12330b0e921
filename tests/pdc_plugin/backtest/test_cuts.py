"""However an archive is cut and run, it gives the alarms of one unbroken run."""

import multiprocessing
import os
import signal
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from harness import archives
from harness.clusters import cluster
from harness.waiting import wait_for
from pdc_plugin import Monitor, demo
from pdc_plugin.backtest import stage
from pdc_plugin.backtest.workers import Cluster, Processes
from pdc_plugin.simulator import Simulator
from pdc_plugin.study.trials import USUAL_ERRORS
from tests.pdc_plugin.rig import demo_site, json_lines, program, started

FILE_S = 100
# Just after a file's start; open across several spans; either side of a span's start; and never closed.
OUTAGES = {(4, 14): (100.4, 128), (26, 27): (150, 530), (2, 3): (359, 390), (15, 16): (481, 580), (5, 6): (601, 999)}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder, grid = tmp_path_factory.mktemp("archive"), demo.new_england()
    outages = [archives.Outage(grid.find_branch(*line), *times) for line, times in OUTAGES.items()]
    site, simulator = (
        demo_site(folder),
        Simulator(grid, demo.PMU_BUSES, archives.switchings(outages), errors=USUAL_ERRORS),
    )
    paths = archives.write_archive(folder / "data", simulator, 7, FILE_S)
    expected = gists(Monitor.from_file(site).analyze(archives.joined(paths, folder / "whole.c37")))
    assert sorted(line for _, line, _ in expected) == sorted(f"{a}-{b}" for a, b in OUTAGES)
    log = archives.write_log(folder / "log.csv", grid, outages)
    return SimpleNamespace(site=site, data=folder / "data", paths=paths, expected=expected, log=log)


def gists(events):
    return archives.gists([each.to_json() for each in events])


def spans_kept(folder):
    return len(list(folder.glob(".progress/span-*")))


def test_cuts_change_nothing_and_most_frames_are_skipped(archive, run):
    whole, cut = (run(archive.site, *archive.paths[::-1], span_s=each, folder=str(each)) for each in (3600, 60))
    assert gists(cut.events) == archive.expected and cut.events == whole.events
    assert cut.figures.summary == whole.figures.summary and cut.figures.summary["frames"] == 7 * FILE_S * 30
    assert cut.figures.summary["frames_detected_on"] < 0.5 * cut.figures.summary["frames"]
    assert gists(run(archive.site, archive.data, screened=False).events) == archive.expected


def test_local_processes_lose_nothing_when_one_is_killed(archive, run, tmp_path, logged):
    def kill():
        wait_for(lambda: spans_kept(tmp_path / "out"))
        os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)

    threading.Thread(target=kill).start()
    with closing(Processes(2)) as workers:
        assert gists(run(archive.site, archive.data, workers=workers).events) == archive.expected
    assert "A worker process died" in logged()


def test_a_dask_cluster_loses_nothing_when_a_worker_is_killed(archive, run, tmp_path):
    with cluster(2) as (address, processes), closing(Cluster(address)) as workers:
        threading.Thread(target=lambda: wait_for(lambda: spans_kept(tmp_path / "out")) and processes[0].kill()).start()
        assert gists(run(archive.site, archive.data, workers=workers).events) == archive.expected
        assert workers.count() == 1


def test_the_command_resumes_after_a_kill_and_writes_its_report(archive, tmp_path):
    out = tmp_path / "out"
    command = "backtest", "-c", archive.site, archive.data, "--log", archive.log, "-o", out, "--span", 1, "--jobs", 1
    with started(*command):
        wait_for(lambda: spans_kept(out) >= 2)
    kept = {path: path.stat().st_mtime_ns for path in out.glob(".progress/[fs]*")}
    printed = json_lines(program(*command, "--json").stdout)
    assert kept == {path: path.stat().st_mtime_ns for path in kept} and archives.gists(printed) == archive.expected
    counts = [printed[-1][key] for key in ("logged", "named", "misnamed", "missed", "unlogged", "hours")]
    assert counts == [5, 5, 0, 0, 0, pytest.approx(7 * FILE_S / 3600, abs=1e-4)]
    report, pages = (out / "report.html").read_text(), list(out.glob("events/*.html"))
    assert "<b>5 of 5</b>" in report and len(pages) == 5
    assert all(f'href="events/{each.name}"' in report and each.read_text().count("<img") == 3 for each in pages)


def test_a_changed_file_is_read_again_and_no_other_work_is_repeated(archive, run, monkeypatch):
    run(archive.site, archive.data)
    done, run_span = [], stage.run_span
    monkeypatch.setattr(stage, "run_span", lambda *given: done.append(given) or run_span(*given))
    run(archive.site, archive.data)
    assert done == []
    os.utime(archive.paths[0])
    assert gists(run(archive.site, archive.data).events) == archive.expected and 0 < len(done) < 3
