"""A backtest that learns as it goes, and one that is given a learned file."""

import math
import os
import pickle
from types import SimpleNamespace

import pytest

from detector.learning.learned import Learned
from detector.learning.learner import Learner
from detector.learning.sightings import Label
from harness import archives
from harness.samples import START_S
from pdc_plugin import demo
from pdc_plugin.backtest import stage
from pdc_plugin.backtest.learning_plan import DataTime, TimedLabel
from pdc_plugin.backtest.lessons import unpacked
from pdc_plugin.backtest.online import Change
from pdc_plugin.backtest.outage_log import Logged
from pdc_plugin.backtest.shares import share_rows, state_rows
from pdc_plugin.backtest.verdicts import Verdict
from pdc_plugin.backtest.workers import Here
from pdc_plugin.errors import InputError
from pdc_plugin.recordings import write_recording
from pdc_plugin.simulator import Pmus, Simulator
from pdc_plugin.simulator.stream import PmuStream
from pdc_plugin.site.learned import read_learned, write_learned
from pdc_plugin.study.trials import USUAL_ERRORS
from protocol import DataBatch
from tests.pdc_plugin.rig import TRIP, demo_site, named, simulated

RATE_HZ = 10
OUTAGES = {(4, 14): (70, 999), (26, 27): (135, 999)}


class Guessing(Here):
    """It has spans begun on a guess, and with copies of their arguments, as other processes do."""

    def submit(self, work, *arguments):
        return super().submit(work, *pickle.loads(pickle.dumps(arguments)))

    def count(self):
        return 3


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder, grid = tmp_path_factory.mktemp("learning"), demo.new_england()
    outages = [archives.Outage(grid.find_branch(*line), *times) for line, times in OUTAGES.items()]
    simulator = Simulator(grid, demo.PMU_BUSES, archives.switchings(outages), errors=USUAL_ERRORS, pmus=Pmus(RATE_HZ))
    frames = DataBatch.concatenate(list(PmuStream(simulator).batches(145)))
    site = demo_site(folder, 'learned = "not-there.json"\n')
    return SimpleNamespace(site=site, frames=frames, log=archives.write_log(folder / "log.csv", grid, outages))


def files(folder, frames, *stretches_s):
    for from_s, to_s in stretches_s:
        write_recording(folder / f"{from_s:03}.c37", [frames[from_s * RATE_HZ : to_s * RATE_HZ]])
    return sorted(folder.glob("*.c37"))


@pytest.fixture
def spans(monkeypatch):
    """The set-up and the start of each span that is run."""
    begun, run_span = [], stage.run_span

    def noting(setup, parts, start, *limits):
        begun.append((setup, start))
        return run_span(setup, parts, start, *limits)

    monkeypatch.setattr(stage, "run_span", noting)
    return begun


def test_it_learns_from_the_past_alone_whatever_the_workers_and_resumes(archive, run, spans, tmp_path, monkeypatch):
    paths = files(tmp_path, archive.frames, (0, 55), (55, 110), (110, 145))
    result = run(archive.site, *paths, log=archive.log, learn=True)
    taught = [(setup.taught.learned.time_s, start.time_s) for setup, start in spans]
    assert taught[0][0] == 0 < taught[-1][0] and all(newest_s <= start_s for newest_s, start_s in taught)
    found = result.figures
    assert named(result.events) == ["4-14", "26-27"] and found.summary["frames"] == len(archive.frames)
    assert [row["share_so_far"] for row in found.shares] == [1, 1] and found.shares[-1]["state"] > 0
    assert sum(row["named"] for row in found.states) == 2 and read_learned(result.learned).events == 2
    assert "data:image/svg" in result.report.read_text() and "share_low" in (tmp_path / "out/shares.csv").read_text()

    other = run(archive.site, *paths, log=archive.log, learn=True, workers=Guessing(), folder="other")
    assert (other.events, other.figures) == (result.events, found)
    assert other.learned.read_bytes() == result.learned.read_bytes()

    spans.clear()
    next((tmp_path / "out").glob(".progress/lessons-*")).write_bytes(b"damaged")
    monkeypatch.setattr(Learner, "proposed", None)
    assert run(archive.site, *paths, log=archive.log, learn=True).figures == found and len(spans) == 1


def test_an_archive_of_short_records_changes_state_in_its_gaps(archive, run, spans, tmp_path, monkeypatch):
    monkeypatch.setattr("pdc_plugin.backtest.running.BLOCK_S", 34)  # the shortest stage
    paths = files(tmp_path, archive.frames, (0, 10), (62, 85), (136, 145))
    result = run(archive.site, *paths, learn=True)
    assert {(start.time_s - START_S, start.after_gap) for _, start in spans} == {(0, False), (120, True)}
    assert named(result.events) == ["4-14", "26-27"]  # the second opened in the gap
    assert "give --log" in result.notes[0]


def test_a_stage_has_no_word_that_may_be_of_a_later_event():
    data = DataTime([(0, 50), (30, 100), (1000, 1400)], 0, math.inf)
    words = [TimedLabel(from_s, from_s + 60, Label(opened=((from_s, 1, "1"),))) for from_s in (10, 1000, 1050)]
    learning_plan = data.learning_plan(0, 200, 120, words)
    assert (data.total_s, learning_plan.stop_s, learning_plan.quiet) == (500, 1080, ((0, 60), (1020, 1035)))
    assert learning_plan.label(1055) == words[1].label and learning_plan.label(500) == Label()


def test_shares_move_over_the_last_outages_and_have_wilsons_interval():
    results = ["missed"] * 10 + ["named"] * 8 + ["misnamed"] * 2
    verdicts = [Verdict(Logged("", (60.0 * at,), True, {}), [], "", result=each) for at, each in enumerate(results)]
    changes = [Change(600.0, 500.0, 9, ())]
    last = share_rows(verdicts, changes)[-1]
    assert (last["state"], last["outages"], last["share_named"], last["share_so_far"]) == (1, 10, 0.8, 0.4)
    assert (last["share_low"], last["share_high"]) == pytest.approx((0.541, 0.931), abs=1e-3)
    assert [(row["logged"], row["named"]) for row in state_rows(verdicts, changes, 0.0)] == [(10, 0), (10, 8)]


def test_saved_lessons_can_run_no_code():
    with pytest.raises(ValueError, match="no part of a lesson"):
        unpacked(pickle.dumps([os.getcwd]))


def test_a_learned_file_is_applied_with_a_warning_if_it_may_have_seen_the_period(run, spans, tmp_path):
    site = demo_site(tmp_path, 'learned = "known.json"\n')
    write_recording(path := tmp_path / "a.c37", [simulated(TRIP)[:60]])
    with pytest.raises(InputError, match="no such learned file"):
        run(site, path)
    for time_s, warned in ((START_S, False), (START_S + 5, True)):
        write_learned(tmp_path / "known.json", known := Learned(time_s, 3))
        assert any("may have seen" in each for each in run(site, path).notes) == warned
        assert vars(spans[-1][0].taught_model_at(START_S).detector.basis.learned) == vars(known)


def test_learning_refuses_the_chart_and_to_overwrite_another_file(run, tmp_path):
    write_recording(path := tmp_path / "a.c37", [simulated(TRIP)[:60]])
    with pytest.raises(InputError, match="needs the step test"):
        run(demo_site(tmp_path, '[detector]\nmethod = "chart"\n'), path, learn=True)
    (tmp_path / "learned.json").write_text("{}")
    with pytest.raises(InputError, match="no learned file"):
        run(demo_site(tmp_path), path, learn=True, folder=".")
