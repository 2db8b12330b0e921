import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from detector import Detector
from harness.waiting import wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.live import engine
from tests.pdc_plugin.rig import TRIP, demo_site, fed, running, serving, simulated, source

WHOLE = simulated(TRIP)


def test_a_notice_before_the_first_frame_has_the_hosts_time(monitor, tmp_path):
    fed(monitor)
    (tmp_path / "mapping.csv").unlink()
    began = datetime.now(UTC)
    with running(monitor) as events:
        wait_for(lambda: monitor.status().running)
        with pytest.raises(InputError):
            monitor.reload()
        assert wait_for(lambda: events)[0].event_time >= began


def test_one_long_pause_of_the_process_is_not_overload(monitor, monkeypatch):
    clock, update = [0.0], Detector.update
    monkeypatch.setattr(engine, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + clock[0], time=time.time))
    monkeypatch.setattr(Detector, "update", lambda *arguments: clock.__setitem__(0, 60.0) or update(*arguments))
    give = fed(monitor)
    with running(monitor):
        give(WHOLE[:2])
    assert 0 < monitor.status().load < 1


def test_overload_is_reported_and_frames_are_skipped(tmp_path, monkeypatch):
    update = Detector.update
    with serving([simulated(seconds=60)], speed=3, loop=True) as url:
        monitor = Monitor.from_file(demo_site(tmp_path, source(url)))
        monkeypatch.setattr(engine, "LOAD_MEMORY_S", 0.2)
        monkeypatch.setattr(engine, "BACKLOG_S", 0.1)
        monkeypatch.setattr(Detector, "update", lambda *arguments: time.sleep(0.05) or update(*arguments))
        with running(monitor) as events:
            wait_for(lambda: monitor.status().unhealthy == "overload")
    assert monitor.status().skipped_frames > 0 and "overload" in {each.kind for each in events}


def test_a_fault_in_detection_stops_the_run_loudly(monitor, monkeypatch):
    monkeypatch.setattr(Detector, "update", lambda *_: 1 / 0)
    monitor.add_source([WHOLE])
    with pytest.raises(ZeroDivisionError):
        monitor.run()
