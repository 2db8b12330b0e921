"""That a day's trials are what their truths say. How well the detector does on them is not asked here."""

import csv
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from detector import CurrentSensor
from harness import as_found
from pdc_plugin import demo
from pdc_plugin.errors import InputError
from pdc_plugin.simulator import Conditions, Pmus, draw_day
from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES, LINE_OUTAGES, PLAIN_OTHERS, draw_trials
from pdc_plugin.study.days import LEAD_IN_S, DayBench, day_seed, run_days
from tests.pdc_plugin.rig import program

GRID = demo.new_england()
PAIRS = GRID.buses.number[GRID.branches.ends[~GRID.branches.is_transformer]].tolist()
EVERY_END = [CurrentSensor(f"{one}-{other}", one, other) for pair in PAIRS for one, other in (pair, pair[::-1])]
EXACT = Pmus(120, noise_deg=0, ratio_error=0, phase_error_deg=0)
DAY = replace(draw_day(GRID, 3, currents=EVERY_END, pmus=EXACT, out=[GRID.find_branch(3, 4)]), installed=())


def dead_ends(frames):
    """(frames, lines, 2): where no current flows."""
    return (np.abs(frames.currents) < 1e-9).reshape(-1, len(PAIRS), 2)


TIDY_TRIALS = draw_trials(DAY, 2, 1, outage_kinds=["trip", "fault"], other_kinds=["cleared_fault"])


@pytest.mark.parametrize("trial", draw_trials(DAY, 7, 7) + TIDY_TRIALS, ids=lambda trial: trial.truth.kind)
def test_currents_stop_on_the_lines_and_at_the_times_that_the_truth_gives(trial):
    frames = DAY.simulator([trial.event]).run(trial.duration_s)
    dead, truth = dead_ends(frames), trial.truth
    assert [tuple(PAIRS[at]) for at in np.flatnonzero(dead[0].all(axis=1))] == list(truth.maintenance)
    opened = np.flatnonzero(dead.any(axis=(0, 2)) & ~dead[0].any(axis=1))
    assert sorted(tuple(sorted(PAIRS[at])) for at in opened) == sorted(outage.pair for outage in truth.outages)
    for outage in truth.outages:
        ends = dead[:, PAIRS.index([outage.from_bus, outage.to_bus])]
        one, both = frames.time_s[ends.any(axis=1)], frames.time_s[ends.all(axis=1)]
        late_s = np.array([one[0] - outage.opened_s, both[0] - outage.isolated_s])
        assert late_s == pytest.approx(1.25 / 60, abs=0.3 / 60)  # the filter reaches back a cycle
        assert both[-1] - (outage.returned_s or frames.time_s[-1]) == pytest.approx(0, abs=1.6 / 60)


def test_every_kind_comes_round_unless_the_day_has_no_place_for_it():
    assert [trial.truth.kind for trial in draw_trials(DAY, 7, 7)] == [*LINE_OUTAGES, *PLAIN_OTHERS]
    whole = draw_day(GRID, conditions=Conditions(maintenance=0))
    assert {trial.truth.kind for trial in draw_trials(whole, 0, 9)} == set(DAY_OTHERS) - {"closing", "bypass"}
    with pytest.raises(InputError, match="'fire' is not one of switch"):
        draw_trials(DAY, 1, 0, outage_kinds=["fire"])


def test_trials_share_their_lead_in_and_do_not_disturb_each_other():
    day = draw_day(GRID, 1)
    bench, (one, other) = DayBench(day), draw_trials(day, 2, 0)
    first, second, again = (bench.frames(trial).volts for trial in (one, other, one))
    shared = round(LEAD_IN_S * day.pmus.rate_hz)
    assert np.array_equal(first, again) and np.array_equal(first[:shared], second[:shared])
    assert (first[shared + 6] != second[shared + 6]).all()


def test_a_study_depends_on_its_seed_and_not_on_the_processes():
    one, two = (list(run_days(partial(draw_day, GRID), 2, 1, seed=2, jobs=jobs)) for jobs in (1, 2))
    assert one == two and [(each.run, each.day) for each in one] == [(run, day_seed(2, 0)) for run in range(3)]
    assert len({day_seed(seed, at) for seed in range(20) for at in range(20)}) == 400


def test_evaluate_draws_ordinary_days_and_prints_their_tables(tmp_path):
    printed = program("evaluate", "--model", demo.MODEL, "--runs", 4, "--jobs", 1, "-o", tmp_path).stdout
    assert all(title in printed for title in ("Do the probabilities hold?", "By voltage level", "By flow", "poles"))
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        assert [row["kind"] for row in csv.DictReader(file)] == [*DAY_OUTAGES[:4], *DAY_OTHERS[:2]]


def test_a_long_stretchs_truth_follows_the_lines_that_go_out_and_come_back():
    diary, simulator = as_found.Diary(DAY, np.random.default_rng(0)), DAY.simulator()
    for turn, kind in enumerate(["maintenance", "maintenance", "return", "return", "return", "load"]):
        events = diary.next_events(kind, 20 * turn + 1)
        for event in events:
            simulator.schedule(event)
        out = np.flatnonzero(dead_ends(simulator.run(20))[0].all(axis=1))
        assert sorted(tuple(PAIRS[at]) for at in out) == sorted(diary.truths[-1].maintenance)
    assert not len(out) and all(truth.outages[0].returned_s > truth.onset_s for truth in diary.truths[:2])
