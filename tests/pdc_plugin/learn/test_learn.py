"""`learn`, on recordings, archives and journals."""

import json
import shutil
from contextlib import nullcontext

import pytest
from typer.testing import CliRunner

from detector.learning.sightings import EventSighting, Label
from harness.samples import START_S
from harness.waiting import wait_for
from pdc_plugin import Monitor
from pdc_plugin.backtest.progress import Progress
from pdc_plugin.backtest.survey import Survey
from pdc_plugin.backtest.workers import Here
from pdc_plugin.cli import build_app
from pdc_plugin.commands._archive import setup_of
from pdc_plugin.commands._options import Export
from pdc_plugin.errors import InputError
from pdc_plugin.learn import passes
from pdc_plugin.learn.timelines import time_lines
from pdc_plugin.recordings import write_recording
from pdc_plugin.site.learned import read_learned
from pdc_plugin.system.storage import files_under
from protocol import DataBatch
from tests.pdc_plugin.rig import TRIP, demo_site, fed, json_lines, part, running, simulated

OTHER = "trip 26-27 at=5"


def learn(site, *arguments, output=None, code=0):
    """What it prints. Bad input is raised."""
    words = ["learn", "-c", site, "-o", output or site.with_name("learned.json"), *arguments]
    done = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stdout


def written(folder, **batches):
    folder.mkdir(exist_ok=True)
    for name, batch in batches.items():
        write_recording(folder / f"{name}.c37", [batch])
    return folder


def later(batch, seconds):
    return DataBatch.from_arrays(batch.configuration, batch.time_s + seconds, batch.phasors)


@pytest.fixture
def one_pass(monkeypatch):
    monkeypatch.setattr(passes, "PASSES", 1)


@pytest.fixture
def labels(monkeypatch):
    """Those with which events' lessons are made."""
    given, lesson = [], EventSighting.lesson
    monkeypatch.setattr(EventSighting, "lesson", lambda self, label: given.append(label) or lesson(self, label))
    return given


def test_a_quiet_minute_gives_its_five_findings_with_no_other_process(test_data, tmp_path, monkeypatch):
    monkeypatch.setattr("pdc_plugin.backtest.workers.Processes", None)
    folder, page = test_data / "reports/audit", tmp_path / "audit.html"
    options = "--json", "--jobs", 2, "--report", page
    *found, summary = json_lines(learn(folder / "site.toml", folder / "quiet.c37", *options, output=tmp_path / "l"))
    places = {(each["kind"], each.get("station") or each["from_bus"], each.get("channel")) for each in found}
    assert places >= {("impedance", 16, None), ("ratio", "B3", "I2_1"), ("ratio", "B16", "I17_1")}
    assert {each[:2] for each in places} >= {("ratio", "B7"), ("angle", "B17")} and len(found) <= 6
    assert summary["type"] == "summary" and summary["quiet_stretches"] >= 5 and "too high" in page.read_text()


def test_copies_count_once_and_other_runs_of_the_same_time_are_kept_apart(tmp_path):
    one, other = simulated(TRIP), simulated(OTHER)  # the same until their events
    rounded = DataBatch.from_arrays(one.configuration, one.time_s, one.phasors * (1 + 5e-5j))
    batches = {
        "a1": one[:150],
        "a2": one[140:],
        "a_copy": rounded,
        "a_part": one[60:200],
        "c_later": later(one, 9e4),
    }
    batches |= {"b_east": part(other, range(5)), "b_west": part(other, range(5, 10), idcode=2)}
    setup = setup_of(demo_site(tmp_path), Export(), None, None, None).for_spans()
    files = files_under(str(written(tmp_path / "data", **batches)))
    survey = Survey(setup, files, Here(), Progress(tmp_path / "kept"), lambda *_: nullcontext(lambda _: None))
    lines = time_lines(setup, survey.parts, Here())
    names = [sorted(each.file.name.rpartition("data")[2][1:-4] for each in line.parts) for line in lines]
    assert names == [["a1", "a2", "a_copy", "a_part"], ["b_east", "b_west"], ["c_later"]]


def test_it_starts_from_nothing_labels_from_a_log_and_goes_on_past_bad_files(tmp_path, labels):
    site = demo_site(tmp_path, 'learned = "learned.json"\n')
    (tmp_path / "learned.json").write_text("damaged")
    data = written(
        tmp_path / "data", a=simulated(TRIP), b=later(simulated(OTHER), 600), future=later(simulated(TRIP), 2e9)
    )
    shutil.copy(data / "a.c37", data / "copy.c37")
    (bad := tmp_path / "bad.c37").write_bytes(b"\xaa" * 99)
    (log := data / "log.csv").write_text("time,line\n2026-01-01 00:00:09,4-14\n2026-01-01 00:05:00,2-3\n")
    said = learn(site, data, bad, tmp_path / "lacking.c37", "--log", log, code=2)
    assert "2 events (1 with a label)" in said and "in the future" in said and said.count("Passed over") == 3
    assert labels == [Label(((4, 14, "1"),)), Label()] * passes.PASSES
    assert read_learned(tmp_path / "learned.json").events == 2


def test_a_journal_gives_its_evidence_and_its_corrections(tmp_path, labels, one_pass, monkeypatch, logged):
    site = demo_site(tmp_path, '[journal]\npath = "journal.db"\n')
    monitor = Monitor.from_file(site)
    give = fed(monitor)
    with running(monitor):
        give(simulated(TRIP))
        alarm = wait_for(lambda: monitor.status().detector.alarms)[0]
        monitor.mark_wrong(alarm.id, by="A", line="13-14")
        monitor.mark_wrong(alarm.id, by="A", line="14-15")
    before = (journal := tmp_path / "journal.db").read_bytes()
    archive = written(tmp_path / "data", same=simulated(TRIP))
    (archive / "bad.c37").write_bytes(b"\xaa" * 99)  # in a folder, it is no failure
    starts, run_span = [], passes.run_span
    monkeypatch.setattr(passes, "run_span", lambda *given: starts.append(given[2]) or run_span(*given))
    summary = json_lines(learn(site, journal, archive, "--json"))[-1]
    assert [summary[key] for key in ("files", "time_lines", "events", "labelled")] == [2, 1, 1, 1]
    assert labels == [Label(((14, 15, "1"),), ((4, 14, "1"), (13, 14, "1")))] and journal.read_bytes() == before
    (saved,) = tmp_path.glob("*.evidence/*/state.json")
    learn(site, saved.parent)
    assert starts[-1].state == json.loads(saved.read_text())
    saved.write_text("[]")
    assert "1 event" in learn(site, saved.parent) and "without its saved state" in logged()


def test_a_long_archive_is_read_in_stages_and_its_first_pass_only_in_part(tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "LONGEST_STAGE_S", 120)
    monkeypatch.setattr(passes, "EARLY_PASS_S", 20)
    stages, stage = [], passes.Stage
    monkeypatch.setattr(passes, "Stage", lambda setup, *more: stages.append(setup) or stage(setup, *more))
    frames = simulated("trip 4-14 at=150", seconds=160, rate_hz=10)
    data = written(tmp_path / "data", a=frames[:800], b=frames[800:])
    summary = json_lines(learn(demo_site(tmp_path), data, "--json", "--span", 1))[-1]
    assert [each.stop_s - START_S for each in stages] == [120, float("inf")]
    assert stages[0].taught.learned.events == summary["events"] == 1 and summary["quiet_stretches"] >= 6


def test_with_nothing_to_learn_from_the_old_file_stays(tmp_path, one_pass):
    (output := tmp_path / "learned.json").write_text(old := '{"format": "pdc-plugin learned", "vers')
    site, data = demo_site(tmp_path), written(tmp_path / "data", short=simulated(TRIP)[:5])
    for path, words in (
        (data, "nothing to learn from"),
        (tmp_path / "mapping.csv", "no frames"),
        ("none", "path"),
    ):
        with pytest.raises(InputError, match=words):
            learn(site, path)
    assert output.read_text() == old


@pytest.mark.parametrize(
    ("output", "report", "words"),
    [
        (".", None, "is a folder"),
        ("mapping.csv", None, "no learned file"),
        ("site.toml/learned.json", None, "is no folder"),
        ("new.json", "new.json", "a file each"),
        ("new.json", "mapping.csv", "no page"),
    ],
)
def test_a_bad_output_is_refused_before_anything_is_read(tmp_path, output, report, words):
    more = ["--report", tmp_path / report] if report else []
    with pytest.raises(InputError, match=words):
        learn(demo_site(tmp_path), "no-such-recording", *more, output=tmp_path / output)
