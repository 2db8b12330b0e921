"""Lessons that are made up, so that the truth is known exactly."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from detector import CurrentSensor, Detector, Settings, VoltageSensor
from detector.grid.corrections import Quantity
from detector.learning import learner
from detector.learning.audit import findings
from detector.learning.basis import Basis
from detector.learning.fitting import fit
from detector.learning.gross import GrossSearch, Spread
from detector.learning.learned import MEMORY_S, NOTHING_LEARNED
from detector.learning.learner import Learner
from detector.learning.lessons import Block, Lesson, Source
from tests.detector.watching import GRID, line

SENSORS = [VoltageSensor(f"V{bus}", bus) for bus in (2, 3, 16)]
BASIS = Detector(GRID, SENSORS, Settings("step"), currents=[CurrentSensor("I", 2, 3)]).basis
PLANTS = tuple(BASIS.catalogue.key(Quantity.PLANT, GRID.bus_positions[bus]) for bus in (30, 31, 32))
RATIO, REACTANCE = BASIS.catalogue.key(Quantity.RATIO, 3), BASIS.catalogue.key(Quantity.REACTANCE, line(2, 3))
HOUR_S = 3600.0


def events(truths, seed=0, start_s=0.0):
    rng = np.random.default_rng(seed)
    for at, truth in enumerate(truths):
        columns = 10 * rng.standard_normal((3, 12))
        block = Block(Source.EVENT, PLANTS, columns, truth @ columns + rng.standard_normal(12))
        yield Lesson(start_s + at * HOUR_S, True, (block,))


def stretches(ratios, start_s=0.0):
    for at, ratio in enumerate(ratios):
        block = Block(Source.STANDING, (RATIO,), np.array([[500.0]]), np.array([500.0 * ratio]))
        yield Lesson(start_s + at * HOUR_S, False, (block,))


def values(learned):
    return np.array([learned.estimates[key].value for key in PLANTS])


def test_events_give_each_quantity_within_its_sigma():
    truth = np.array([0.3, -0.2, -1.8])
    learned = fit(list(events([truth] * 20)), BASIS)
    sigmas = np.array([learned.estimates[key].sigma for key in PLANTS])
    assert (np.abs(values(learned) - truth) < 2 * sigmas).all()
    assert sigmas.max() < 0.03
    assert [learned.estimates[key].gross > 0.9 for key in PLANTS] == [False, False, True]


def test_a_machine_that_is_off_now_and_then_keeps_its_value_and_is_trusted_less():
    running, off = np.array([0.3, 0.1, 0.0]), np.array([-1.9, 0.1, 0.0])
    learned = fit(list(events([running] * 14 + [off] * 6)), BASIS)
    assert values(learned) == pytest.approx(running, abs=0.04)
    assert learned.estimates[PLANTS[0]].scatter > 0.5 > 0.1 > learned.estimates[PLANTS[1]].scatter


def test_events_that_were_misplaced_are_outvoted():
    truth, rng = np.array([0.3, 0.1, -0.2]), np.random.default_rng(5)
    lessons = list(events([truth] * 20))
    for each in lessons[::5]:
        each.blocks[0].target[:] += 30 * rng.standard_normal(12)
    assert values(fit(lessons, BASIS)) == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize(("before", "after"), [(0.0, -0.5), (-0.5, 0.0)])
def test_a_rewired_meter_is_learned_from_its_new_lessons_alone(before, after):
    together = fit(list(stretches([before] * 12 + [after] * 4)), BASIS)
    continued = fit(list(stretches([after] * 4, 20 * HOUR_S)), BASIS, fit(list(stretches([before] * 12)), BASIS))
    for learned in (together, continued):
        assert learned.estimates[RATIO].value == pytest.approx(after, abs=0.01)
        assert [round(each.value, 1) for each in findings(learned, BASIS)] == [2.0] * bool(after)


def test_a_meter_with_a_gross_error_stays_in_doubt_until_events_bear_its_correction_out():
    def share(lessons):
        learned = fit([*stretches([-0.5] * 3), *lessons], BASIS)
        return Basis(BASIS.catalogue.channels, learned, BASIS.parameters).corrections.gain_shares(np.array([3]))[0]

    agreeing = Block(Source.EVENT, (RATIO,), np.array([[300.0]]), np.array([-150.0]))
    assert share([]) > 30
    assert share([Lesson(at * HOUR_S, True, (agreeing,)) for at in range(60)]) < 12


def test_one_wild_stretch_is_no_change():
    learned = fit(list(stretches([0.0] * 12 + [-0.5])), BASIS)
    assert abs(learned.estimates[RATIO].value) < 0.01
    assert findings(learned, BASIS) == []


def test_errors_that_look_alike_are_rivals_and_the_finding_says_so():
    block = Block(Source.STANDING, (RATIO, REACTANCE), np.array([[200.0], [200.0]]), np.array([80.0]))
    (finding,) = findings(fit([Lesson(0.0, False, (block,))], BASIS), BASIS)
    (rival,) = finding.rivals
    assert {finding.suspect.kind, rival.kind} == {"ratio", "impedance"}
    assert 0.4 < rival.probability <= finding.suspect.probability < 0.6


def test_the_odds_of_a_gross_error_are_those_of_its_marginal_likelihood():
    rng = np.random.default_rng(1)
    columns, prior = (
        rng.standard_normal((4, 6)),
        Spread(np.full(4, 0.1), np.full(4, 0.04), np.full(4, 9.0), np.full(4, 0.05)),
    )
    target = np.array([0.1, 3.2, 0, 0.2]) @ columns
    search = GrossSearch(columns @ columns.T, columns @ target, prior, np.zeros(4, bool))

    def weight(gross):
        covariance = np.eye(6) + (columns.T * (0.04 + 9 * gross)) @ columns
        return multivariate_normal(prior.mean @ columns, covariance).pdf(target) * 0.05 ** gross.sum()

    weights = np.array([weight(each) for each in np.eye(5, 4)])
    assert search.is_gross.tolist() == [False, True, False, False]
    assert search.chance(1) == pytest.approx(1 - weights[4] / weights.sum())
    assert search.chance(1) < 0.999


def test_what_is_known_fades_back_to_the_prior_but_a_gross_error_keeps_its_size():
    learned = fit(list(events([np.array([0.3, 0.0, -1.8])] * 20)), BASIS)
    soon, late = (learned.faded(learned.time_s + share * MEMORY_S) for share in (0.01, 5))
    assert values(soon) == pytest.approx(values(learned), abs=0.005)
    assert abs(late.estimates[PLANTS[0]].value) < 0.01
    assert late.estimates[PLANTS[0]].sigma == pytest.approx(BASIS.parameters.errors.machine, rel=0.01)
    assert late.estimates[PLANTS[2]].value == learned.estimates[PLANTS[2]].value
    assert late.estimates[PLANTS[2]].sigma > 1.5


def learner_of(lessons):
    found = Learner(BASIS)
    for each in lessons:
        found.add(each)
    return found


def test_a_state_is_proposed_only_if_it_explains_the_events_that_it_has_not_seen():
    truth = np.array([0.6, -0.5, 0.4])
    better = learner_of(events([truth] * 9)).proposed(NOTHING_LEARNED)
    assert better.events == 6
    assert learner_of(events([truth] * 9)).proposed(better) is None
    assert learner_of(events([truth] * 6 + [-truth] * 3)).proposed(NOTHING_LEARNED) is None
    assert learner_of(events([truth])).proposed(NOTHING_LEARNED) is None


def test_a_learner_forgets_no_event_as_it_bounds_its_memory(monkeypatch):
    monkeypatch.setattr(learner, "MOST_EVENTS", 8)
    truth = np.array([0.6, -0.5, 0.4])
    found = learner_of([*events([truth] * 30), *stretches([0.01] * 100, 31 * HOUR_S)])
    assert len(found._events) <= 8
    assert len(found._quiet) == learner.MOST_QUIET
    assert found.learned().events == 30
    assert math.dist(values(found.learned()), truth) < 0.05
