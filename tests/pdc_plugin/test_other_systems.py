"""Windows and macOS, imitated on this system."""

import multiprocessing
import ntpath
import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from harness.waiting import PATIENCE_S
from pdc_plugin import InputError
from pdc_plugin.journal.schema import sqlite_uri
from pdc_plugin.network.addresses import Endpoint
from pdc_plugin.onboarding import writing
from pdc_plugin.recordings import write_recording
from pdc_plugin.sinks import Syslog
from pdc_plugin.site import load_site
from pdc_plugin.sources import udp
from pdc_plugin.system import parallel
from tests.pdc_plugin.rig import TRIP, demo_site, simulated


@pytest.mark.parametrize(
    ("system", "host", "size"), [("win32", "", 8), ("darwin", "239.1.2.3", 8), ("linux", "239.1.2.3", 12)]
)
def test_multicast_binds_what_each_system_allows(monkeypatch, system, host, size):
    monkeypatch.setattr(udp, "sys", SimpleNamespace(platform=system))
    udp._join(link := Mock(), Endpoint("udp", "239.1.2.3", 4713), "127.0.0.1")
    link.bind.assert_called_once_with((host, 4713))
    assert link.setsockopt.call_args.args[2] == bytes([239, 1, 2, 3, 127, 0, 0, 1]).ljust(size, b"\0")


def test_a_refused_receive_buffer_is_asked_for_again_smaller():
    udp._widen(link := Mock(setsockopt=Mock(side_effect=[OSError(), OSError(), None])))
    assert link.setsockopt.call_args.args[2] == udp.BUFFER_BYTES // 4


def test_a_model_on_another_drive_is_named_in_full(monkeypatch, tmp_path):
    elsewhere = SimpleNamespace(relpath=lambda *_: ntpath.relpath("D:/grid.raw", "C:/site"))
    monkeypatch.setattr(writing, "os", SimpleNamespace(path=elsewhere))
    site, _ = writing.write_site_files(tmp_path, tmp_path.parent / "grid.raw", "")
    assert load_site(site).grid.model == tmp_path.parent / "grid.raw"


@pytest.mark.parametrize(
    "typed", [r'"\\ems\cases\now.raw"', r'"\\\\ems\\cases\\now.raw"', r"'\\ems\cases\now.raw'", '"//ems/cases/now.raw"']
)
def test_a_unc_path_keeps_its_server(tmp_path, typed):
    (tmp_path / "site.toml").write_text(f'[grid]\nmodel = {typed}\nmapping = "m.csv"\n')
    assert PureWindowsPath(str(load_site(tmp_path / "site.toml").grid.model)).drive == r"\\ems\cases"


def test_sqlite_takes_the_uri_of_a_unc_path(tmp_path):
    path = PureWindowsPath(f"/{tmp_path}/a #1.db")  # here its server is a folder of the root
    assert path.drive
    with closing(sqlite3.connect(f"{sqlite_uri(path)}?mode=rwc", uri=True)) as database:
        database.execute("CREATE TABLE t (x)")
    assert (tmp_path / "a #1.db").exists() and sqlite_uri(PureWindowsPath("C:/j.db")) == "file:///C:/j.db"


def test_syslog_asks_for_a_url_where_there_is_no_local_socket(monkeypatch):
    monkeypatch.delattr(socket, "AF_UNIX")
    with pytest.raises(InputError, match="no local syslog: give the sink a url"):
        Syslog()
    assert Syslog("tcp://127.0.0.1:514").name == "syslog"


@pytest.mark.parametrize(("system", "method"), [("darwin", None), ("win32", None), ("linux", "spawn")])
def test_nothing_forks_where_that_is_unsafe(monkeypatch, system, method):
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: method)
    assert set(parallel.in_parallel(lambda _: os.getpid(), range(4), 2)) == {os.getpid()}


def test_several_recordings_are_analysed_under_spawn_with_no_fork(tmp_path):
    write_recording(tmp_path / "trip.c37", [simulated(TRIP)])
    code = "import multiprocessing as m, os; m.set_start_method('spawn'); os.fork = None\n"
    command = [sys.executable, "-c", f"{code}from pdc_plugin.cli import main; main()", "analyze", "--json"]
    command += ["--config", demo_site(tmp_path), *[tmp_path / "trip.c37"] * 2]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.stdout.count('"type": "line_outage", "state": "raised"') == 2, done.stderr
