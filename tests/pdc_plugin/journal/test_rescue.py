"""A journal that is locked or damaged holds up no sink, and loses no alarm."""

import json
import random
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager

import pytest

from harness.loopback import Receiver
from harness.waiting import wait_for
from pdc_plugin.errors import InputError
from pdc_plugin.journal import disk
from pdc_plugin.journal.file import JournalFile
from pdc_plugin.journal.history import History, Search
from pdc_plugin.journal.rescue import PAGE_BYTES, Unwritten
from pdc_plugin.journal.store import Journal
from pdc_plugin.sinks import Webhook, delivery
from pdc_plugin.sinks.backlog import JournalBacklog
from tests.pdc_plugin.events import outage
from tests.pdc_plugin.journal.test_store import events
from tests.pdc_plugin.rig import FIXTURES


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 0.002)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_S", 0.02)
    return tmp_path / "journal.db"


@contextmanager
def locked(path):
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


def damage(path, old, new):
    with path.open("r+b") as file:
        file.seek(path.read_bytes().index(old))
        file.write(new)
    return path.read_bytes()


def test_a_new_alarm_overtakes_older_ones_that_are_locked_in_and_none_goes_twice(path):
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1)])
    with Receiver() as receiver, closing(Journal(path, ["webhook"])) as journal, Webhook(receiver.url) as sink:
        with locked(path):
            journal.append([outage(2)])
            sink._follow(JournalBacklog("webhook", journal))
            assert wait_for(lambda: receiver.ids) == ["line_outage-2"] and "locked" in journal.failure
        wait_for(lambda: journal.backlog("webhook") == 0)
    assert receiver.ids == ["line_outage-2", "line_outage-1"]
    assert events(path) == [outage(1), outage(2)] and not events(path, undelivered=True)


def test_what_a_locked_journal_lacks_at_a_stop_goes_in_at_the_next_start(path):
    journal = Journal(path, ["webhook"])
    with locked(path):
        journal.append([outage(1), outage(2)], {"open": 2})
        journal.settle("webhook", 1)
        journal.close()
    with closing(Journal(path, ["webhook"])) as journal:
        assert (journal.next_for("webhook"), journal.state()) == ((2, outage(2)), {"open": 2})
    assert events(path) == [outage(1), outage(2)] and not Unwritten.path(path).exists()


def test_an_alarm_that_can_be_kept_nowhere_is_an_error_at_the_stop(path):
    journal = Journal(path)
    Unwritten.path(path).mkdir()
    with locked(path), pytest.raises(InputError, match=r"locked.*line_outage-1"):
        journal.append([outage(1)])
        journal.close()


@pytest.mark.parametrize("running", [False, True])
def test_a_damaged_first_page_is_set_aside_unchanged_and_recording_goes_on(path, running):
    journal = Journal(path, ["webhook"])
    journal.append([outage(1)], {"open": 1})
    if not running:
        journal.close()
    damaged = damage(path, b"SQLite format", b"\xff" * 200)
    with closing(journal if running else Journal(path, ["webhook"])) as journal:
        journal.append([outage(2)])
        assert journal.failure is None and journal.next_for("webhook")[1] == outage(1)
        assert journal.state() == {"open": 1}
        assert [each.read_bytes() for each in journal.set_aside] == [damaged]
    assert events(path, undelivered=True) == [outage(1), outage(2)]


@pytest.fixture
def filled(path):
    """Events 1 to 40, of which the sink lacks those after 30."""
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(at) for at in range(1, 41)], {"open": 40})
        journal.settle("webhook", 30)
    return path.read_bytes()


def test_a_damaged_page_costs_only_what_was_on_it(path, filled):
    whole = {at: json.dumps(outage(at).to_json()).encode() for at in range(1, 41)}
    start = filled.index(whole[33]) // PAGE_BYTES * PAGE_BYTES
    page = filled[start : start + PAGE_BYTES]
    path.write_bytes(filled.replace(page, bytes(PAGE_BYTES)))
    spared = [at for at, text in whole.items() if text not in page]
    with closing(Journal(path, ["webhook"])) as journal:
        assert journal.state() == {"open": 40} and journal.left_open == [outage(at) for at in spared]
    assert len(spared) > 30 and events(path, undelivered=True) == [outage(at) for at in spared if at > 30]


@pytest.mark.parametrize("release", ["release_0_1_0", "release_0_2_0"])
def test_a_released_journal_keeps_its_events_and_its_history_without_its_first_page(tmp_path, release):
    found = []
    for name in ("whole", "damaged"):
        copy = shutil.copy(FIXTURES / release / "journal.sqlite", tmp_path / name)
        if name == "damaged":
            damage(copy, b"SQLite format", bytes(PAGE_BYTES))
        with closing(Journal(copy)) as journal, closing(History(copy)) as history:
            found.append((events(copy), history.page(Search()).entries, journal.state()))
    assert found[0] == found[1] and all(found[0])


@pytest.mark.parametrize("seed", range(8))
def test_recording_goes_on_whatever_the_damage(path, filled, seed):
    rng = random.Random(seed)
    start = rng.randrange(8 if seed % 2 else len(filled) // PAGE_BYTES) * PAGE_BYTES
    rest = filled[start + 300 :] if seed % 3 else b""  # or it is cut short
    path.write_bytes(filled[:start] + rng.randbytes(300) + rest)
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(41)])
        assert journal.failure is None and len(journal.set_aside) == 1
    kept = events(path)
    assert kept[-1] == outage(41) and set(kept) <= {outage(at) for at in range(1, 42)}


@pytest.mark.parametrize("byte", [b"\xff", b"]"])
def test_a_damaged_byte_costs_only_its_own_event_or_the_state(path, byte):
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1)], {"open": 1})
    damage(path, b'{"type"', byte)
    damage(path, b'{"open"', byte)
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(2)])
        assert (journal.state(), journal.left_open) == (None, [])
        assert journal.next_for("webhook") == (2, outage(2)) and len(journal.set_aside) == 1


def test_an_event_that_was_passed_over_is_listed_as_undelivered(path):
    with Receiver([422] * delivery.MAX_REFUSALS) as receiver, closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1), outage(2)])
        with Webhook(receiver.url) as sink:
            sink._follow(JournalBacklog("webhook", journal))
            wait_for(lambda: journal.backlog("webhook") == 0)
    assert events(path, undelivered=True) == [outage(1)]


def test_a_journal_that_is_locked_at_the_start_gives_its_state_and_takes_the_new_events_later(path):
    with closing(Journal(path, ["webhook"])) as journal:
        journal.append([outage(1)], {"open": 1})
        journal.settle("webhook", 1)
    with locked(path):
        journal = Journal(path, ["webhook"])
        journal.append([outage(2)])
        assert (journal.state(), journal.left_open) == ({"open": 1}, [outage(1)]) and "locked" in journal.failure
        assert journal.next_for("webhook") == (2, outage(2))
    journal.close()
    assert events(path) == [outage(1), outage(2)]


def test_a_disk_that_hangs_holds_up_no_sink(path, monkeypatch):
    answering, write = threading.Event(), JournalFile.write
    with Receiver() as receiver, closing(Journal(path, ["webhook"])) as journal, Webhook(receiver.url) as sink:
        with monkeypatch.context() as hung:
            hung.setattr(disk, "HUNG_S", 0.05)
            hung.setattr(JournalFile, "write", lambda *given: answering.wait() and write(*given))
            journal.append([outage(1), outage(2)])
            sink._follow(JournalBacklog("webhook", journal))
            wait_for(lambda: journal.backlog("webhook") == 0)
            assert len(receiver.ids) == 2 and "does not answer" in journal.failure and not events(path)
            answering.set()
        wait_for(lambda: journal.flush() or journal.failure is None)
    assert events(path) == [outage(1), outage(2)] and not events(path, undelivered=True)
