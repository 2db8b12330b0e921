import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from detector.events import Action, Candidate, utc
from harness.journals import filled_journal
from harness.samples import START_S
from pdc_plugin.journal import history, schema, writing
from pdc_plugin.journal.history import History, Search, read_page
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.journal.story import Story, story_of
from pdc_plugin.orders import NoAnswerError
from tests.pdc_plugin.events import notice, outage
from tests.pdc_plugin.rig import FIXTURES


@pytest.fixture(params=["journal", "memory"])
def told(request, tmp_path):
    """A function that adds events, and gives the history."""
    path = tmp_path / "journal" if request.param == "journal" else None
    with closing(Journal(tmp_path / "journal")) as journal, closing(History(path)) as past:

        def tell(*events):
            journal.append(events)
            past.add_events(events)
            return past

        yield tell


def later(event, seconds, **changes):
    return replace(event, frame_time=utc(event.event_time.timestamp() + seconds), **{"state": "updated"} | changes)


def test_a_cleared_outage_keeps_what_happened(told):
    raised = outage(kind="trip_after_fault", explains="disturbance-0")
    back = later(raised, 60, kind="reclosed", message="It reclosed.")
    past = told(notice(), raised, notice(state="cleared"), back, later(back, 61, state="cleared", message="Back."))
    (story,) = past.page(Search()).entries
    assert story.headline == "Line 17-27 opened after a fault, carrying about 24 MW."
    assert (story.began, story.closed, story.ended, story.fault) == (
        *map(utc, (START_S, START_S + 60, START_S + 61)),
        True,
    )


def test_a_withdrawn_alarm_is_not_said_to_have_closed(told):
    (story,) = told(outage(), later(outage(), 5, state="cleared", message="Withdrawn.")).page(Search()).entries
    assert (story.closed, story.news) == (None, "Withdrawn.")


@pytest.mark.parametrize(
    ("state", "right", "first", "headline"),
    [
        ("cleared", None, 17, "Marked wrong: it was not line 17-27."),
        ("cleared", "26-27", 17, "Marked wrong: it was line 26-27, not 17-27."),
        ("updated", "26-27", 26, "Marked wrong: it was not line 17-27. Line 26-27 opened."),
    ],
)
def test_an_alarm_marked_wrong_says_so_also_as_an_earlier_release_stored_it(state, right, first, headline):
    verdict = Action("wrong", "A", utc(START_S), line=right)
    wrong = later(outage(), 5, state=state, action=verdict, candidates=(Candidate(first, 27, probability=1.0),))
    story = story_of([outage(), wrong, replace(wrong, action=Action("note", "A", utc(START_S)))])
    stored = story.to_json() | {"headline": "Line 17-27 opened."}
    del stored["refuted"]
    assert story.headline == headline and Story.from_json(stored) == story


def test_a_console_is_given_the_alarms_that_ended_with_nobody_knowing(told):
    ends = [{}, {"acknowledged_by": "A"}, {"planned": True}, {"shelved": True}, {"state": "updated"}]
    reports = [(outage(at), later(outage(at), 5, **{"state": "cleared"} | end)) for at, end in enumerate(ends)]
    past = told(*(each for pair in reports for each in pair), notice(9, type="data_quality"))
    assert list(past.stories([])) == ["line_outage-0"]
    assert [each.id for each in past.page(Search()).entries if each.ended_unacknowledged] == ["line_outage-0"]


@pytest.mark.parametrize(
    ("kind", "after_s", "message", "unknown"),
    [
        ("source_down", 60, "Data is flowing.", False),
        ("source_down", 0, "Data is flowing.", True),
        ("source_down", -60, "Data is flowing.", True),
        ("missing", 0.1, "Closed at a restart of the monitor.", True),
        ("time_jump", 0, "The monitor follows the new time.", False),
    ],
)
def test_an_end_that_no_frame_dated_is_unknown_also_as_an_earlier_release_stored_it(kind, after_s, message, unknown):
    raised = notice(type="data_quality", kind=kind)
    story = story_of([raised, later(raised, after_s, state="cleared", message=message)])
    stored = story.to_json()
    del stored["end_unknown"]
    assert story.end_unknown == unknown and Story.from_json(stored) == story


def test_an_alarm_that_is_cleared_while_no_data_comes_ends_by_the_operators_clock():
    cleared = outage(0, "cleared", action=Action("clear", "A", utc(START_S + 3600)))
    assert story_of([outage(), cleared, cleared]).ended == utc(START_S + 3600)


def test_a_flapping_pmu_is_one_entry_until_it_has_been_well_for_an_hour(told):
    def spell(at_s, pmu, kind):
        return [notice(at_s, state, "data_quality", kind=kind, pmus=(pmu,)) for state in ("raised", "cleared")]

    spells = [spell(10 * at, "A", ["missing", "frozen"][at % 2]) for at in range(50)]
    past = told(*(each for pair in [*spells, spell(505, "B", "missing"), spell(5000, "A", "dead")] for each in pair))
    assert [(each.pmus, each.times) for each in past.page(Search()).entries] == [(("A",), 1), (("B",), 1), (("A",), 50)]


def test_pages_and_filters(told, monkeypatch):
    monkeypatch.setattr(history, "STRIDE", 4)
    monkeypatch.setattr(history, "MAX_STRIDES", 2)
    lines = [
        Candidate(at, 99, from_name="Ålder", to_name="B", kv=[115, 230][at % 2], area=at % 3 + 1) for at in range(30)
    ]
    alarms = [outage(at, candidates=(line,)) for at, line in enumerate(lines)]
    wrong = Action("wrong", "night shift", utc(START_S), "50% of a_b")
    past = told(*alarms, notice(40), later(alarms[3], 9, state="cleared", action=wrong, acknowledged_by=wrong.by))

    def found(**keys):
        pages = [past.page(Search(limit=3, **keys))]
        while pages[-1].next:
            pages.append(past.page(Search(limit=3, before=pages[-1].next, **keys)))
        return [int(each.id.rpartition("-")[2]) for page in pages for each in page.entries]

    assert found() == [40, *range(29, -1, -1)] and found(type="disturbance") == [40]
    assert found(type="line_outage", areas=(1,), min_kv=200) == [27, 21, 15, 9, 3]
    assert found(since=utc(START_S + 5), until=utc(START_S + 8)) == [7, 6, 5]
    assert found(wrong=True) == found(acknowledged=True) == found(text="NIGHT åLDER") == found(text="a_b") == [3]
    assert found(text="a%b") == found(text="' OR 1") == []


def test_old_entries_leave_with_their_events(tmp_path):
    with closing(Journal(tmp_path / "journal")) as journal, closing(History(journal.path)) as past:
        journal.append([outage(), *(notice(at) for at in range(1, 300))])
        journal.prune(utc(0), 100)
        assert len(past.page(Search(limit=200)).entries) == 100 and past.page(Search("line_outage")).entries


def test_the_first_view_costs_no_more_with_a_hundred_thousand_events(tmp_path):
    def steps(events):
        counted = []
        with closing(sqlite3.connect(filled_journal(tmp_path / str(events), events))) as database:
            assert database.execute("SELECT count(*) FROM events").fetchone() == (events,)
            database.set_progress_handler(lambda: counted.append(1), 10)
            assert [len(read_page(database, Search(kind)).entries) for kind in ("line_outage", None)] == [25, 25]
        return len(counted)

    assert steps(100_000) <= 1.1 * steps(20_000)


def test_a_locked_journal_is_reported_and_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "READ_WAIT_S", 0.01)
    with closing(sqlite3.connect(path := filled_journal(tmp_path / "journal", 100))) as other:
        other.execute("BEGIN EXCLUSIVE")
        with closing(History(path)) as past, pytest.raises(NoAnswerError, match="locked"):
            past.page(Search())


@pytest.fixture
def released(tmp_path):
    return shutil.copy(FIXTURES / "release_0_1_0/journal.sqlite", tmp_path / "journal.sqlite")


def version(path):
    with closing(sqlite3.connect(path)) as database:
        return schema.version(database)


def test_a_journal_of_version_1_gains_its_history_and_loses_nothing(released):
    before = [list(read_journal(released, Selection(undelivered=each))) for each in (False, True)]
    assert version(released) == 1, "reading alone leaves it as it is"
    Journal(released, ["log", "pager"]).close()
    assert version(released) == 2
    assert [list(read_journal(released, Selection(undelivered=each))) for each in (False, True)] == before
    with closing(History(released)) as past:
        stories = past.page(Search("line_outage")).entries
    assert [(each.candidates[0].label, bool(each.closed), bool(each.ended)) for each in stories] == [
        ("15-16", False, False),
        ("4-14", True, True),
    ]


def test_a_migration_that_fails_changes_nothing_and_is_tried_again(released, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    before = released.read_bytes()
    monkeypatch.setattr(writing, "_add_to_history", full)
    with closing(Journal(released)) as journal:
        journal.append([outage(99)])
        assert "full" in journal.failure and released.read_bytes() == before
        monkeypatch.undo()
    with closing(History(released)) as past:
        assert len(past.page(Search("line_outage")).entries) == 3
