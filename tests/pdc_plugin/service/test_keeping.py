"""A write is answered once it is on the journal's disk, or with what did and did not take effect."""

import asyncio
import json
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from harness.grids import demo_case
from harness.samples import START_S
from pdc_plugin import InputError, Monitor
from pdc_plugin.journal import store
from pdc_plugin.journal.file import JournalFile
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.rescue import Unwritten
from pdc_plugin.orders import NotKeptError
from tests.pdc_plugin.journal.test_rescue import damage, locked
from tests.pdc_plugin.rig import TRIP, demo_site, fed, running, simulated
from tests.pdc_plugin.service.test_actions import TWO_TRIPS
from tests.pdc_plugin.service.test_following import ems_site, write_case
from tests.pdc_plugin.service.test_services import run_on

JOURNAL = '[journal]\npath = "journal"\nevidence_mb = 0\n'
LATER = datetime(2026, 1, 2)


def saved(folder):
    """The actions and the state, as another program finds them."""
    actions = [each.event.action.name for each in read_journal(folder / "journal", Selection()) if each.event.action]
    with closing(sqlite3.connect(folder / "journal")) as database:
        return actions, json.loads(database.execute("SELECT json FROM detector").fetchone()[0])


def planned(events):
    return [each.planned for each in events if (each.type, each.state) == ("line_outage", "raised")]


@contextmanager
def full(_path):
    def write(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(JournalFile, "write", write)
        yield


def test_on_a_slow_disk_each_write_is_there_with_its_state_when_it_is_answered(tmp_path, monkeypatch):
    write = JournalFile.write
    monkeypatch.setattr(JournalFile, "write", lambda *given: time.sleep(0.03) or write(*given))
    give = fed(monitor := Monitor.from_file(demo_site(tmp_path, JOURNAL)))
    with running(monitor):
        give(simulated(*TWO_TRIPS))
        first, second = (each.id for each in monitor.status().detector.alarms)
        for name, order in {
            "acknowledge": lambda: monitor.acknowledge(first, by="A"),
            "clear": lambda: monitor.clear(first, by="A"),
            "wrong": lambda: monitor.mark_wrong(second, by="A"),
            "shelve": lambda: monitor.shelve(by="A", minutes=5, line="1-2"),
            "unshelve": lambda: monitor.unshelve(monitor.status().detector.shelves[0].id, by="A"),
            "plan": lambda: monitor.plan_switching(26, 27, until=LATER),
        }.items():
            before = saved(tmp_path)
            assert order().kept
            actions, state = saved(tmp_path)
            assert actions == before[0] + [name] * (name != "plan") and state != before[1]
        monitor.add_note(second, "Ended.", by="A")
        assert saved(tmp_path)[0][-1] == "note"


@pytest.mark.parametrize(("failing", "cause"), [(locked, "locked"), (full, "full")])
def test_a_journal_that_fails_gives_an_error_that_says_what_was_done(tmp_path, monkeypatch, failing, cause):
    monkeypatch.setattr(store, "LOCK_WAIT_S", 0)
    give = fed(monitor := Monitor.from_file(demo_site(tmp_path, JOURNAL)))
    with running(monitor):
        give(simulated(TRIP))
        (alarm,) = monitor.status().detector.alarms
        with failing(tmp_path / "journal"), pytest.raises(NotKeptError, match=f"taken effect.*not saved.*{cause}"):
            monitor.acknowledge(alarm.id, by="A")
        assert monitor.status().detector.alarms[0].acknowledged_by == "A"
        monitor.add_note(alarm.id, "It works again.", by="A")
        assert saved(tmp_path)[0] == ["acknowledge", "note"]
    before = saved(tmp_path)
    with failing(tmp_path / "journal"), pytest.raises(InputError, match=f"{cause}.*nothing was done"):
        monitor.shelve(by="A", minutes=5, line="1-2")
    assert saved(tmp_path) == before and not Unwritten.path(tmp_path / "journal").exists()


def test_with_no_journal_the_answer_says_that_nothing_is_kept(monitor):
    give = fed(monitor)
    assert not monitor.plan_switching(1, 2, until=LATER).kept
    with running(monitor) as events:
        give(simulated(TRIP)[:10])
        receipt = monitor.shelve(by="A", minutes=5, line="1-2")
        assert not receipt.kept and not monitor.set_branch_status(1, 2, closed=True).kept
    assert receipt in events and receipt.to_json()["kept"] is False


def test_a_plan_outlives_restarts_and_renumberings_and_is_dropped_when_it_is_over(tmp_path):
    site, batch = ems_site(tmp_path, JOURNAL), simulated(*TWO_TRIPS)
    monitor = Monitor.from_file(site)
    monitor.plan_switching("S15", "S16", until=datetime.fromtimestamp(START_S + 6, UTC))
    give = fed(monitor)
    with running(monitor):
        Monitor.from_file(site).plan_switching(4, 14, until=LATER)  # as another program would, through the journal
        write_case(tmp_path, 1, demo_case(3))
        monitor.reload()
        give(batch[:10])
    assert len(saved(tmp_path)[1]["plans"]["asked"]) == 2
    write_case(tmp_path, 2, demo_case(7))
    assert planned(run_on(site, batch[10:])) == [True, False]
    assert len(saved(tmp_path)[1]["plans"]["asked"]) == 1


def test_a_monitor_that_starts_while_an_order_has_the_journal_waits_for_it(tmp_path):
    monitor, batch = Monitor.from_file(demo_site(tmp_path, JOURNAL)), simulated(TRIP)[:10]
    monitor.add_source([batch])
    release = threading.Timer(1.0, store.Journal(tmp_path / "journal").close)
    release.start()
    monitor.run()
    release.join()
    assert monitor.status().frames == len(batch)


def test_a_plan_waits_out_a_model_that_lacks_its_line(tmp_path):
    site = ems_site(tmp_path, JOURNAL)
    Monitor.from_file(site).plan_switching(4, 14, until=LATER)
    rows = demo_case().splitlines()
    without = [row for row in rows if row.split()[:2] != ["4", "14"]]
    assert len(without) == len(rows) - 1
    write_case(tmp_path, 1, "\n".join(without))
    Monitor.from_file(site).plan_switching(1, 2, until=LATER)
    write_case(tmp_path, 2, demo_case(5))
    assert planned(run_on(site, simulated(TRIP))) == [True]


def test_plans_of_a_later_release_are_refused_and_left_as_they_are(tmp_path):
    site = demo_site(tmp_path, JOURNAL)
    Monitor.from_file(site).plan_switching(4, 14, until=LATER)
    with closing(sqlite3.connect(tmp_path / "journal")) as database, database:
        database.execute("UPDATE detector SET json = json_set(json, '$.plans.version', 99)")
    with pytest.raises(InputError, match="plans have version 99"):
        run_on(site, simulated(TRIP))
    assert saved(tmp_path)[1]["plans"]["version"] == 99


def test_an_asyncio_program_may_write_while_its_monitor_is_starting(tmp_path):
    monitor, events = Monitor.from_file(demo_site(tmp_path, JOURNAL)), []
    monitor.add_source([simulated(TRIP)])
    monitor.on_alarm(events.append)

    async def main():
        run = asyncio.create_task(monitor.run_async())
        await asyncio.sleep(0)
        assert monitor.plan_switching(4, 14, until=LATER).kept and "plans" in saved(tmp_path)[1]
        await run

    asyncio.run(main())
    assert planned(events) == [True]


def test_an_alarm_and_a_plan_outlive_a_journal_that_sqlite_cannot_open(tmp_path):
    site, batch = demo_site(tmp_path, JOURNAL), simulated(*TWO_TRIPS)
    (alarm,) = (each for each in run_on(site, batch[:180]) if each.type == "line_outage")
    Monitor.from_file(site).plan_switching(1, 2, until=LATER)
    damage(tmp_path / "journal", b"SQLite format", bytes(4096))
    monitor = Monitor.from_file(site)
    monitor.add_source([batch[180:200]])
    monitor.run()
    assert [each.id for each in monitor.status().detector.alarms] == [alarm.id] and "plans" in saved(tmp_path)[1]
    assert len(list(tmp_path.glob("journal.damaged-*"))) == 1
