"""What earlier releases stored still opens."""

import shutil
from contextlib import closing

import pytest

from detector import Event
from detector.learning.audit import findings
from pdc_plugin import Monitor
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.query import Selection, read_journal
from pdc_plugin.journal.store import Journal
from pdc_plugin.site import load_site
from pdc_plugin.site.learned import matched
from pdc_plugin.site.model import load_model
from tests.pdc_plugin.rig import FIXTURES, LEARNED, demo_site, json_lines, named, program, simulated


@pytest.fixture
def journal(tmp_path):
    shutil.copytree(FIXTURES / "release_0_1_0", tmp_path, dirs_exist_ok=True)
    return tmp_path / "journal.sqlite"


def events(journal, **conditions):
    return [entry.event for entry in read_journal(journal, Selection(**conditions))]


def without_additions(now, then):
    if isinstance(then, dict):
        return {key: without_additions(now[key], then[key]) for key in then}
    return [without_additions(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now


def test_its_journal_reads_as_it_did_then(journal):
    then = json_lines((FIXTURES / "release_0_1_0/events.jsonl").read_text("utf-8"))
    now = json_lines(program("events", "--journal", journal.name, "--json", cwd=journal.parent).stdout)
    assert without_additions(now, then) == then
    alarms = [(each.candidates[0].label, each.state) for each in events(journal, types=("line_outage",))]
    assert alarms == [*(("4-14", state) for state in ("raised", "updated", "updated", "cleared")), ("15-16", "raised")]
    assert named(events(journal, open_only=True)) == named(events(journal, undelivered=True)) == ["15-16"]
    with closing(Journal(journal, ["log", "pager"])) as opened:
        assert (opened.backlog("log"), opened.backlog("pager")) == (0, len(events(journal, undelivered=True)))


def test_its_evidence_gives_each_alarm_again(journal, tmp_path):
    monitor = Monitor.from_file(demo_site(tmp_path))
    raised = events(journal, types=("line_outage",), states=("raised",))
    assert [named(monitor.analyze(evidence_folder(journal, each.id))) for each in raised] == [["4-14"], ["15-16"]]


def test_a_monitor_goes_on_from_its_journal(journal, tmp_path):
    """The open alarm clears under its old id, and each sink starts where it had stopped."""
    more = '[journal]\npath = "journal.sqlite"\nkeep_days = 36500\n'
    more += "".join(f'[[sink]]\ntype = "jsonl"\nname = "{name}"\npath = "{name}"\n' for name in ("log", "pager"))
    before, waiting = events(journal), events(journal, undelivered=True)
    monitor = Monitor.from_file(demo_site(tmp_path, more))
    monitor.add_source([simulated("trip 15-16 at=22", "close 15-16 at=32", seconds=36)[26 * 30 :]])
    monitor.run()
    later = events(journal)[len(before) :]
    assert events(journal)[: len(before)] == before
    alarms = [each for each in later if each.type == "line_outage"]
    assert {each.id for each in alarms} == {each.id for each in waiting if each.type == "line_outage"}
    assert alarms[-1].state == "cleared"
    log, pager = (map(Event.from_json, json_lines((tmp_path / name).read_text())) for name in ("log", "pager"))
    assert (list(log), list(pager)) == (later, waiting + later)


def test_a_monitor_goes_on_from_a_journal_of_version_2_and_the_file_beside_it(tmp_path):
    shutil.copytree(FIXTURES / "release_0_2_0", tmp_path, dirs_exist_ok=True)
    before = events(journal := tmp_path / "journal.sqlite")
    monitor = Monitor.from_file(demo_site(tmp_path, '[journal]\npath = "journal.sqlite"\nkeep_days = 36500\n'))
    monitor.add_source([simulated("trip 4-14 at=5", "trip 15-16 at=7", seconds=18)[12 * 30 :]])
    monitor.run()
    after = events(journal)
    assert after[: len(before)] == before and named(after) == ["4-14", "15-16"]
    assert [each.action.name for each in after if each.action][:3] == ["acknowledge", "clear", "shelve"]
    (alarm,) = monitor.status().detector.alarms
    assert (alarm.candidates[0].label, alarm.acknowledged_by) == ("4-14", "day shift")


def test_a_learned_file_of_version_1_applies_whole(tmp_path):
    model = load_model(load_site(demo_site(tmp_path, f'learned = "{LEARNED.as_posix()}"')))
    found, known = matched(model.detector.basis)
    (finding,) = findings(model.learned, model.detector.basis)
    assert found == known > 30
    assert (finding.suspect.channel, finding.value) == ("BUS 16", pytest.approx(1.1, abs=0.01))
