"""A running monitor's learned state: its own learning, the site's file, and the evidence."""

import shutil
import sys
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from detector.learning.learned import NOTHING_LEARNED
from detector.learning.sightings import EventSighting, Label
from detector.settings import SECONDS_PER_DAY
from harness.grids import demo_case
from harness.samples import START_S
from harness.waiting import wait_for
from pdc_plugin import InputError, Monitor, demo
from pdc_plugin.journal.evidence import evidence_folder
from pdc_plugin.journal.learned import ALL_LESSONS, IN_USE, KeptStates
from pdc_plugin.orders import Order
from pdc_plugin.pipeline.desk import carry_out
from pdc_plugin.pipeline.pipeline import Pipeline
from pdc_plugin.service import background, learning, lessons, models
from pdc_plugin.service.fitting_process import FitError, Fitter, FittingProcess, Round
from pdc_plugin.site import load_site
from pdc_plugin.site.learned import fingerprint, read_learned, write_learned
from pdc_plugin.site.model import SiteModel, load_model
from pdc_plugin.system.parallel import SHORT_TURN_S, giving_way
from protocol import DataBatch
from tests.pdc_plugin.rig import LEARNED, TRIP, demo_site, fed, named, running, simulated
from tests.pdc_plugin.service.test_following import ems_site, problem, write_case

KEY = 'learned = "learned.json"\n'
JOURNAL = '[journal]\npath = "j"\n'
FINDING = "BUS 16's voltage reads"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(background, "LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(models, "PATIENCE_S", 0.05)


@pytest.fixture
def eager(monkeypatch):
    for name, value in {"FIRST_REST_S": 0, "SOONEST_S": 2, "BUSY_SHARE": 1}.items():
        monkeypatch.setattr(learning, name, value)


@cache
def misread(*events, seconds):
    """BUS 16 reads a tenth too high."""
    batch = simulated(*events, seconds=seconds)
    phasors = batch.phasors.copy()
    phasors[:, demo.PMU_BUSES.index(16)] *= 1.1
    return DataBatch.from_arrays(batch.configuration, batch.time_s, phasors, stat=batch.stat)


@contextmanager
def watched(site):
    give = fed(monitor := Monitor.from_file(site))
    with running(monitor) as events:
        yield monitor, give, events


def changes(events):
    return [each.message for each in events if (each.kind, each.state) == ("learned", "raised")]


def alarm(events):
    return next((each for each in events if each.type == "line_outage"), None)


def test_it_learns_tells_of_it_keeps_it_and_starts_from_it_unless_the_users_file_is_new(tmp_path, eager):
    site, batch = demo_site(tmp_path, JOURNAL), misread("trip 4-14 at=28", seconds=32)
    with watched(site) as (monitor, give, events):
        give(batch[:810])
        (told,) = wait_for(lambda: changes(events))
        assert f"New finding: {FINDING}" in told and FINDING.replace("'", "&#39;") in monitor.audit()
        give(batch[810:])
        assert monitor.status().unhealthy is None and not monitor.status().problems
    assert named(events) == ["4-14"]
    kept = fingerprint(read_learned(tmp_path / "j.learned" / IN_USE))
    assert fingerprint(read_learned(evidence_folder(tmp_path / "j", alarm(events).id) / "learned.json")) == kept
    assert read_learned(tmp_path / "j.learned" / ALL_LESSONS).estimates

    def starts_with(more):
        with watched(demo_site(tmp_path, more)) as (monitor, give, _):
            give(batch[-5:])
            assert named(monitor.status().detector.alarms) == ["4-14"]
            return fingerprint(monitor._models.run.pipeline.model.learned)

    shutil.copy(LEARNED, tmp_path / "learned.json")
    assert starts_with(JOURNAL) == kept
    assert starts_with(JOURNAL + "learn = false") == fingerprint(NOTHING_LEARNED)
    assert starts_with(KEY + JOURNAL) == fingerprint(read_learned(LEARNED))
    assert (tmp_path / "learned.json").read_bytes() == LEARNED.read_bytes()


def test_a_fit_that_fails_stops_neither_detection_nor_the_next_fit(tmp_path, eager, monkeypatch, logged):
    rounds = []

    class Failing:
        def __init__(self, _earlier):
            self.close = list

        def fit(self, work):
            rounds.append(work)
            (result := Future()).set_exception(FitError("out of memory"))
            return result

    monkeypatch.setattr(learning, "FittingProcess", Failing)
    batch = simulated("trip 4-14 at=14", seconds=19)
    with watched(demo_site(tmp_path, JOURNAL)) as (_, give, events):
        give(batch[:390])
        wait_for(lambda: "out of memory" in logged())
        give(batch[390:])
        wait_for(lambda: any(each.is_event for work in rounds for each in work.lessons))
    assert named(events) == ["4-14"] and not changes(events)


def test_a_process_that_is_killed_is_an_error_and_no_wait(tmp_path):
    process = FittingProcess(NOTHING_LEARNED)
    result = process.fit(Round.of([], load_model(load_site(demo_site(tmp_path)))))
    process.close()
    assert isinstance(result.exception(), FitError)


def test_states_that_are_damaged_or_of_another_origin_are_set_aside(tmp_path):
    folder, learned = tmp_path / "j.learned", read_learned(LEARNED)
    KeptStates(folder, NOTHING_LEARNED).write(ALL_LESSONS, learned)
    assert [each.events for each in KeptStates(folder, NOTHING_LEARNED).resume()] == [0, 1]
    (other := KeptStates(folder, learned)).resume()
    other.write(IN_USE, learned)
    assert {each.name for each in tmp_path.glob("*.previous/*.json")} == {ALL_LESSONS}
    assert not (folder / ALL_LESSONS).exists()

    shutil.copy(LEARNED, tmp_path / "learned.json")
    (folder / IN_USE).write_text("{")
    with watched(demo_site(tmp_path, KEY + JOURNAL)) as (monitor, _, events):
        (told,) = wait_for(lambda: changes(events))
        assert f"{IN_USE}: the learned file cannot be used" in told and "too high" in monitor.audit()


def test_a_bad_file_is_an_event_that_holds_up_no_case_and_a_new_one_is_taken(tmp_path, logged):
    shutil.copy(LEARNED, path := tmp_path / "learned.json")
    with watched(ems_site(tmp_path, KEY)) as (monitor, give, events):
        give(simulated()[:120])
        learned = monitor._models.newest.learned
        path.write_text("{")
        write_case(tmp_path, 1, demo_case(5))
        told = wait_for(lambda: "Took a new case" in logged() and problem(monitor, "reload_failed"))
        assert "learned.json" in told and "case" not in told.replace(str(tmp_path), "")
        with pytest.raises(InputError, match=r"learned\.json"):
            monitor.reload()
        shutil.copy(LEARNED, path)
        monitor.reload()
        wait_for(lambda: not problem(monitor, "reload_failed"))
        assert monitor._models.newest.learned is learned and not changes(events)
        give(simulated()[120:])
        write_learned(path, NOTHING_LEARNED)
        (told,) = wait_for(lambda: changes(events))
        assert f"No longer found: {FINDING}" in told and not monitor._models.newest.learned.estimates


def test_a_kept_state_that_cannot_be_prepared_does_not_stop_a_start(tmp_path, monkeypatch):
    def refuse(model):
        return 1 / 0 if model.learned.estimates else model

    monkeypatch.setattr(SiteModel, "prepare", refuse)
    KeptStates(tmp_path / "j.learned", NOTHING_LEARNED).write(IN_USE, read_learned(LEARNED))
    with watched(demo_site(tmp_path, JOURNAL)) as (_, give, events):
        give(simulated(TRIP))
    assert named(events) == ["4-14"]
    assert changes(events) == ["A learned state cannot be used, and the one before stays: division by zero."]


def test_a_run_fades_what_it_knows_by_the_time_of_its_frames(tmp_path):
    write_learned(tmp_path / "learned.json", replace(read_learned(LEARNED), time_s=START_S - 370 * SECONDS_PER_DAY))
    with watched(demo_site(tmp_path, KEY)) as (monitor, give, events):
        give(simulated()[:120])
        (told,) = wait_for(lambda: changes(events))
        assert "2024-12-27" in told and monitor._models.newest.learned.time_s == START_S - 10 * SECONDS_PER_DAY


@pytest.mark.parametrize("ends_learned", [True, False])
def test_evidence_replays_with_the_state_that_decided_its_alarm(tmp_path, ends_learned):
    """The state changes in the lead-in, and the site's file changes back afterwards."""
    states = [read_learned(LEARNED), NOTHING_LEARNED][:: -1 if ends_learned else 1]
    write_learned(path := tmp_path / "learned.json", states[0])
    batch, site = misread(TRIP, seconds=8), demo_site(tmp_path, KEY + JOURNAL)
    with watched(site) as (monitor, give, events):
        give(batch[:120])
        write_learned(path, states[1])
        monitor.reload()
        give(batch[120:])
    write_learned(path, states[0])
    folder, live, monitor = evidence_folder(tmp_path / "j", alarm(events).id), alarm(events), Monitor.from_file(site)
    again, otherwise = (alarm(monitor.analyze(each)) for each in (folder, *folder.glob("*.c37")))
    steps = [np.array(each.candidates[0].predicted) for each in (live, again, otherwise)]
    assert (folder / "learned.json").exists() == ends_learned
    assert (again.id, named([again])) == (live.id, named([live]))
    assert np.abs(steps[1] - steps[0]).max() < np.abs(steps[2] - steps[0]).max() / 10


def played(model, batch, change=None):
    """`change` is a frame, and the model that is taken before it."""
    pipeline = Pipeline(model, (events := []).extend, learning=True)
    for now_s, part in enumerate([batch[: change[0]], batch[change[0] :]] if change else [batch]):
        if now_s:
            pipeline.replace_model(change[1], now_s)
        pipeline.add("pdc", part, now_s)
        pipeline.advance(now_s)
    return pipeline, events


def test_a_change_of_state_beside_a_trip_changes_no_alarm(tmp_path):
    plain, batch = load_model(load_site(demo_site(tmp_path))), misread(TRIP, seconds=8)
    learned = plain.knowing(read_learned(LEARNED))

    def raised(change):
        events = played(plain, batch, change)[1]
        return [(each.id, named([each])) for each in events if each.state == "raised" and each.type != "disturbance"]

    expected = raised(None)
    assert expected[-1][1] == ["4-14"]
    assert [raised((frame, learned)) for frame in (149, 151, 155)] == [expected] * 3


@pytest.mark.parametrize(
    ("right", "is_early", "is_kept"), [("4-5", False, True), (None, True, True), (None, False, False)]
)
def test_an_operators_wrong_relabels_the_lesson(tmp_path, monkeypatch, right, is_early, is_kept):
    """The case has been renumbered since. An early word comes before the sighting has been taken."""
    monkeypatch.setattr(lessons, "KEPT_SIGHTINGS", 8 if is_kept else 0)
    labels, lesson = [], EventSighting.lesson
    monkeypatch.setattr(EventSighting, "lesson", lambda self, label: labels.append(label) or lesson(self, label))
    site = load_site(ems_site(tmp_path))
    pipeline, events = played(load_model(site), simulated(TRIP, seconds=10))
    (sighting,) = (each for each in pipeline.take_sightings() if isinstance(each, EventSighting))
    pipeline.replace_model(load_model(site, write_case(tmp_path, 1, demo_case(5))), 1)
    carry_out(pipeline, Order("wrong", "night shift", alarm(events).id, "", right and "S4-S5"))
    book = lessons.Lessons()
    steps = [lambda: book.add(sighting), lambda: book.correct(pipeline.corrections.pop())]
    for step in steps[:: -1 if is_early else 1]:
        step()
    assert bool(book.waiting[-1].blocks) == is_kept
    assert labels[-1] == (Label(((4, 5, "1"),) if right else (), ((4, 14, "1"),)) if is_kept else Label())
    work = Round.of(list(book.waiting), pipeline.model)
    learned = Fitter(work.basis(), NOTHING_LEARNED).fit(work).all_lessons
    assert learned.events == 1 and (is_kept or not learned.estimates)


def test_frames_from_a_clock_that_is_years_ahead_teach_nothing(tmp_path):
    pipeline, _ = played(load_model(load_site(demo_site(tmp_path))), simulated()[:120])
    (sighting,), book = pipeline.take_sightings(final=True), lessons.Lessons()
    book.add(replace(sighting, time_s=START_S + 100 * 365 * SECONDS_PER_DAY))
    book.add(sighting)
    assert [each.time_s for each in book.waiting] == [sighting.time_s]


def test_two_threads_that_give_way_may_end_in_either_order():
    usual_s, first, second = sys.getswitchinterval(), ExitStack(), ExitStack()
    first.enter_context(giving_way())
    second.enter_context(giving_way())
    first.close()
    assert sys.getswitchinterval() <= SHORT_TURN_S
    second.close()
    assert sys.getswitchinterval() == pytest.approx(usual_s, rel=1e-3)
