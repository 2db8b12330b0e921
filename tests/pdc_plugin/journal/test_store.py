import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from detector.events import utc
from harness.loopback import Receiver
from harness.samples import START_S
from harness.waiting import wait_for
from pdc_plugin import queues
from pdc_plugin.errors import InputError
from pdc_plugin.journal import query
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.sinks import Webhook
from pdc_plugin.sinks.backlog import JournalBacklog
from tests.pdc_plugin.events import notice, outage

TOMORROW = datetime.now(UTC) + timedelta(days=1)
YESTERDAY = datetime.now(UTC) - timedelta(days=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a folder?" / "journal #1.db"


def events(path, **conditions):
    return [entry.event for entry in read_journal(path, Selection(**conditions))]


def set_free_space(journal, pages):
    """SQLite then fails exactly as it does on a full disk."""
    journal._file.database.execute(f"PRAGMA max_page_count = {pages}")


def test_a_disturbance_is_found_by_the_name_of_its_likeliest_bus(path):
    load = notice(buses=(8, 7), bus_names=("Alder", "Birch"))
    with closing(Journal(path)) as journal:
        journal.append([load], {})
        assert [events(path, bus=name) for name in ("ALDER", "Birch")] == [[load], []]


def test_events_state_and_open_alarms_outlive_the_process(path):
    written = [outage(1), notice(2), outage(3, message="'; DROP TABLE events; --\0\ud800"), outage(1, "cleared")]
    with closing(Journal(path)) as journal:
        journal.append(written, {"noise": [1.5]})
        assert events(path) == written
    with closing(Journal(path)) as journal:
        assert (journal.state(), journal.left_open) == ({"noise": [1.5]}, [written[2]])


def test_a_sink_goes_on_where_it_stopped_and_a_new_one_gets_no_history(path):
    with Receiver([200], status=503) as receiver:
        with closing(Journal(path, ["webhook"])) as journal, Webhook(receiver.url) as sink:
            journal.append([outage(1), outage(2), outage(3)])
            sink._follow(JournalBacklog("webhook", journal))
        assert events(path, undelivered=True) == [outage(2), outage(3)]
        receiver.status = 200
        with closing(Journal(path, ["webhook", "new"])) as journal, Webhook(receiver.url) as sink:
            sink._follow(JournalBacklog("webhook", journal))
            wait_for(lambda: journal.backlog("webhook") == 0)
            assert journal.next_for("new") is None
    assert receiver.ids == ["line_outage-1", "line_outage-2", "line_outage-3"]


def test_removing_a_sink_that_had_events_waiting_is_reported(path, logged):
    with closing(Journal(path, ["pager"])) as journal:
        journal.append([outage()])
    Journal(path).close()
    assert "pager" in logged()


def test_a_full_disk_stops_recording_but_not_delivery_and_nothing_is_lost(path):
    large = [outage(number, message="x" * 9000) for number in (1, 2)]
    with Receiver() as receiver, closing(Journal(path, ["webhook"])) as journal, Webhook(receiver.url) as sink:
        journal.append([outage(0)])
        set_free_space(journal, 1)
        journal.append(large, {"new": True})
        sink._follow(JournalBacklog("webhook", journal))
        wait_for(lambda: journal.backlog("webhook") == 0)
        assert receiver.ids == ["line_outage-0", "line_outage-1", "line_outage-2"]
        assert "full" in journal.failure and events(path) == [outage(0)]
        set_free_space(journal, 1000)
        journal.flush()
        assert (journal.failure, journal.state()) == (None, {"new": True})
    assert events(path) == [outage(0), *large] and not events(path, undelivered=True)


def test_what_waits_for_the_disk_is_bounded_and_alarms_are_kept_longest(path, monkeypatch, logged):
    monkeypatch.setattr(queues, "MAX_WAITING", 2)
    with closing(Journal(path)) as journal:
        set_free_space(journal, 1)
        journal.append([outage(1, message="x" * 9000)])
        journal.append([notice(2), outage(3)])
        set_free_space(journal, 1000)
    assert [event.id for event in events(path)] == ["line_outage-1", "line_outage-3"]
    assert "disturbance-2" in logged()


def test_a_reader_that_stalls_does_not_hold_up_the_writer(path, monkeypatch):
    monkeypatch.setattr(query, "PAGE_ROWS", 2)
    with closing(Journal(path)) as journal:
        journal.append([outage(number) for number in range(5)])
        reader = read_journal(path, Selection())
        next(reader)
        journal.append([outage(5)])
        assert journal.failure is None
        assert len(list(reader)) == 5


def test_age_spares_open_alarms_and_undelivered_events(path):
    fault = [notice(4, state, "data_quality") for state in ("raised", "updated")]
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1), outage(1, "cleared"), outage(2), outage(2, "updated"), notice(3), *fault, notice(5)])
        journal.settle("webhook", 7)
        journal.prune(YESTERDAY, 100)
        assert len(events(path)) == 8
        journal.prune(TOMORROW, 100)
    assert events(path) == [outage(2), outage(2, "updated"), fault[1], notice(5)]


def test_the_size_limit_takes_the_least_valuable_first_and_names_what_was_undelivered(path, logged):
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1), outage(2), outage(2, "cleared"), notice(3)])
        journal.settle("webhook", 4)
        journal.append([outage(4), outage(4, "cleared"), notice(5)])
        kept = []
        for limit in (6, 4, 3, 0):
            journal.prune(YESTERDAY, limit)
            kept.append("".join(event.id[-1] for event in events(path)))
            assert ("dropped" in logged()) == (limit < 4)
    assert kept == ["122445", "1445", "144", "1"]
    assert "line_outage-4" in logged()


def test_sequences_go_on_after_every_event_was_pruned(path):
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([notice(1)])
        journal.settle("webhook", 1)
        journal.prune(TOMORROW, 100)
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(2)])
        assert journal.next_for("webhook") == (2, outage(2))


@pytest.mark.parametrize(
    ("conditions", "positions"),
    [
        ({"types": ("line_outage",), "states": ("raised",)}, [0, 2]),
        ({"id": "line_outage-1"}, [0, 3]),
        ({"since": utc(START_S + 2), "until": utc(START_S + 3)}, [1]),
        ({"bus": 17}, [0, 2, 3]),
        ({"bus": 26}, [1]),
        ({"open_only": True}, [2]),
    ],
)
def test_a_selection_picks_its_events(path, conditions, positions):
    written = [outage(1), notice(2, buses=(26, 17)), outage(3), outage(1, "cleared")]
    with closing(Journal(path)) as journal:
        journal.append(written)
    assert events(path, **conditions) == [written[position] for position in positions]


def test_two_monitors_cannot_share_a_journal(path):
    with closing(Journal(path)), pytest.raises(InputError, match="in use by another monitor"):
        Journal(path)


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("PRAGMA application_id = 1346650954; PRAGMA user_version = 3;", "schema version 3.*up to version 2"),
        ("CREATE TABLE historian (x);", "another program's database"),
        (None, "damaged or is not a journal"),
    ],
)
def test_a_file_that_is_not_this_releases_journal_is_refused_and_left_alone(tmp_path, script, complaint):
    path = tmp_path / "other.db"
    if script:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(script)
    else:
        path.write_text("station,channel,bus\n" * 50)
    before = path.read_bytes()
    for use in (Journal, events):
        with pytest.raises(InputError, match=complaint):
            use(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
