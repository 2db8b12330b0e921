import asyncio
import threading
import time
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from harness.waiting import PATIENCE_S, wait_for
from pdc_plugin import InputError, Monitor
from pdc_plugin.recordings import write_recording
from tests.pdc_plugin.rig import TRIP, demo_site, fed, named, running, serving, simulated, source

WHOLE = simulated(TRIP)


def test_plain_and_async_callbacks_are_called_whatever_the_others_do(monitor):
    alarms, events, release = [], [], threading.Event()
    monitor.on_event(lambda _: release.wait(PATIENCE_S))
    monitor.on_event(lambda _: 1 / 0)
    monitor.on_event(events.append)

    @monitor.on_alarm
    async def page(alarm):
        await asyncio.sleep(0.01)
        alarms.append(alarm)
        release.set()

    monitor.add_source([WHOLE])
    monitor.run()
    assert [each.candidates[0].label for each in alarms] == ["4-14"]
    assert {each.type for each in events} == {"data_quality", "disturbance", "line_outage"}


async def test_it_runs_inside_asyncio_and_can_be_cancelled(tmp_path):
    with serving([WHOLE]) as url:
        monitor, alarms = Monitor.from_file(demo_site(tmp_path, source(url))), asyncio.Queue()
        monitor.on_alarm(alarms.put)
        with pytest.raises(InputError, match="run_async"):
            monitor.run()
        task = asyncio.create_task(monitor.run_async())
        assert named([await asyncio.wait_for(alarms.get(), PATIENCE_S)]) == ["4-14"]
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    assert monitor.status().unhealthy == "stopped"


@pytest.mark.parametrize("seed", range(4))
def test_live_and_recorded_give_the_same_events_however_they_are_cut(tmp_path, seed):
    batch = simulated(
        "zeros 7 at=3 duration=1",
        "trip 5-6 at=5 fault=0.07 reclose=1",
        "gap at=9 duration=0.8",
        "load 4 at=12 fraction=30%",
        "loss at=0 size=2%",
        seconds=17,
    )
    write_recording(tmp_path / "r.c37", [batch])
    cuts = sorted({0, len(batch), *np.random.default_rng(seed).integers(len(batch), size=5**seed).tolist()})
    with serving([batch[start:end] for start, end in pairwise(cuts)], speed=[0, 0, 50, 10][seed]) as url:
        monitor = Monitor.from_file(demo_site(tmp_path, source(url)))
        with running(monitor) as live:
            wait_for(lambda: monitor.status().frames == len(batch))
    recorded = monitor.analyze(tmp_path / "r.c37")
    assert live == [replace(each, recording=None) for each in recorded] and named(live, "cleared") == ["5-6"]


def test_a_reload_keeps_what_was_learned_and_a_bad_file_leaves_the_old_one_running(monitor, tmp_path):
    give, mapping = fed(monitor), tmp_path / "mapping.csv"
    with running(monitor) as events:
        give(WHOLE[:100])
        mapping.write_text(mapping.read_text().replace("V1,21", "V1,93"))
        with pytest.raises(InputError, match=r"mapping.csv:11: bus 93"):
            monitor.reload()
        give(WHOLE[100:130])
        mapping.write_text(mapping.read_text().replace("BUS 21,V1,93\n", ""))
        monitor.reload()
        give(WHOLE[130:])
    assert named(events) == ["4-14"] and all("BUS 21" not in each.pmus for each in events)
    assert [(each.kind, each.state) for each in events if each.type == "data_quality"] == [
        (kind, state) for kind in ("warming_up", "reload_failed") for state in ("raised", "cleared")
    ]


def test_planned_switching_and_a_status_from_scada(monitor):
    give, batch = fed(monitor), simulated(TRIP, "trip 2-30 at=8", seconds=10)
    monitor.plan_switching(14, 4, until=datetime(2026, 1, 2, tzinfo=UTC))
    with pytest.raises(InputError, match="no branch between"):
        monitor.set_branch_status(1, 3, closed=False)
    with running(monitor) as events:
        give(batch[:260])
        monitor.set_branch_status(2, 30, closed=False)
        give(batch[260:])
    raised = [each for each in events if (each.type, each.state) == ("line_outage", "raised")]
    assert [(each.candidates[0].label, each.kind) for each in raised] == [("4-14", "planned"), ("2-30", "reported")]


def test_what_was_told_before_the_run_holds_at_any_rate_and_across_a_reload(monitor):
    give, batch = fed(monitor), simulated(TRIP, rate_hz=60, seconds=6, out=(17, 27))
    monitor.plan_switching(4, 14, until=datetime(2026, 1, 2, tzinfo=UTC))
    monitor.set_branch_status(17, 27, closed=False)
    with running(monitor) as events:
        give(batch[:250])
        monitor.reload()
        give(batch[250:])
    raised = [each for each in events if (each.type, each.state) == ("line_outage", "raised")]
    assert [(each.candidates[0].label, each.kind) for each in raised] == [("17-27", "reported"), ("4-14", "planned")]


def test_a_stop_that_comes_before_the_run_has_begun_is_not_lost(monitor):
    monitor.add_source([WHOLE])
    monitor.stop()
    monitor.run()
    assert monitor.status().frames == 0
    monitor.stop()
    monitor.run()
    assert monitor.status().frames == len(WHOLE)


def test_running_needs_a_source(monitor):
    with pytest.raises(InputError, match=r"no \[\[source\]\]"):
        monitor.run()


def test_a_reload_of_an_unchanged_file_by_a_relative_path_asks_for_no_restart(tmp_path, monkeypatch, logged):
    monkeypatch.chdir(tmp_path)
    Monitor.from_file(demo_site(tmp_path, '[journal]\npath = "journal.db"\n').name).reload()
    assert "Reloaded" in logged() and "next start" not in logged()


def test_a_plans_time_with_no_zone_is_utc_wherever_the_host_is(monitor, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC-12")
        time.tzset()
        monitor.plan_switching(14, 4, until=datetime(2026, 1, 1, 1))
    time.tzset()
    give = fed(monitor)
    with running(monitor) as events:
        give(WHOLE)
    assert [each.planned for each in events if each.type == "line_outage"] == [True]
