"""That the trials on single phases are what their truths say, and how what is said of them is scored."""

from dataclasses import replace

import numpy as np
import pytest

from detector import Candidate, CurrentSensor, Event, FaultRecord
from detector.events import utc
from detector.measurements.sequences import TO_PHASES
from pdc_plugin import demo
from pdc_plugin.simulator import Pmus, draw_day
from pdc_plugin.study.day_trials import DAY_OUTAGES, PHASE_OUTAGES, draw_trials
from pdc_plugin.study.faults import Fault, fault_figures
from pdc_plugin.study.scoring import Outage, Truth, score

GRID = demo.new_england()
ENDS = [CurrentSensor("near", 4, 14), CurrentSensor("far", 14, 4)]
EXACT = Pmus(120, noise_deg=0, ratio_error=0, phase_error_deg=0, unbalance=0)
LINE = GRID.find_branch(4, 14)
PLAIN_DAY = replace(draw_day(GRID, 3, buses=[4, 14], currents=ENDS, pmus=EXACT, keep=[LINE]), installed=())
DAY = PLAIN_DAY.with_three_phases(1)
TRUTH = Truth("slg", 100, [Outage(3, 7, 100.1, open_phases="B")], fault=Fault("BG", ends=(3, 7), fraction=0.3))
SAID = FaultRecord("BG", 0.07, 0.95, from_bus=7, to_bus=3, fraction=0.66, fraction_range=(0.6, 0.75))


def letters(chosen):
    return "".join(np.array(list("ABC"))[chosen])


@pytest.mark.parametrize(
    "trial",
    draw_trials(DAY, 7, 0, outage_kinds=["slg", "three_phase", *PHASE_OUTAGES], branches=[LINE], returning=True),
    ids=lambda trial: trial.truth.kind,
)
def test_the_currents_are_on_the_phases_that_the_truth_gives(trial):
    frames, fault, (outage,) = DAY.simulator(trial.events).run(trial.duration_s), trial.truth.fault, trial.truth.outages
    sequences = np.stack([frames.unbalance[:, 0, 2:], frames.currents, frames.unbalance[:, 1, 2:]], axis=1)
    times_s = trial.truth.onset_s + 0.02, outage.opened_s + 0.45, outage.returned_s - 0.05, outage.returned_s + 1.2
    faulted, opened, waiting, back = TO_PHASES @ sequences[np.searchsorted(frames.time_s, times_s)]
    assert letters(np.abs(faulted.sum(axis=1)) > 2) == "".join(sorted(fault.phases.strip("G") if fault else ""))
    assert letters(np.abs(opened[:, 0]) < 0.2) == (outage.open_phases or "ABC") and np.abs(back).min() > 0.2
    assert (np.abs(waiting).max() < 0.2) == (trial.truth.kind not in ("single_pole", "broken_conductor"))


def test_a_day_has_the_same_trials_whoever_measures_phases_and_most_faults_are_of_one_phase():
    plain, phased = (draw_trials(day, 2 * len(DAY_OUTAGES), 0) for day in (PLAIN_DAY, DAY))
    assert [(each.seed, each.truth.outages[0].pair) for each in plain] == [
        (each.seed, each.truth.outages[0].pair) for each in phased
    ]
    types = [each.truth.fault.phases for each in phased if each.truth.fault]
    assert 0.7 <= sum(map(types.count, ("AG", "BG", "CG"))) / len(types) <= 0.85 and {"BG", "CG"} < set(types)


def test_a_share_of_the_pmus_has_three_phases_with_their_currents():
    day = draw_day(GRID, 1, buses=demo.PMU_BUSES)
    few, most = day.with_three_phases(0.3), day.with_three_phases(0.8)
    assert len(few.three_phase) == 3 and set(few.three_phase) < set(most.three_phase)
    assert {each.bus for each in (*few.sensors, *few.currents) if each.three_phase} == set(few.three_phase)
    assert most.with_three_phases(0).simulator().run(0.1).unbalance is None


def outcome(*records, truth=TRUTH, poles=(None,)):
    alarm = Event("line_outage", "raised", "a", utc(100), utc(100.2), candidates=(Candidate(3, 7, probability=1),))
    events = [replace(alarm, open_phases=each) for each in poles] + [replace(alarm, fault=each) for each in records]
    return score(events, truth)[0]


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, (True, True, False, 0.04, True)),
        ({"phases": "BCG", "from_bus": 3, "to_bus": 7}, (False, False, False, 0.36, False)),
        ({"phases": None, "to_bus": 8}, (False, False, True, None, None)),
        ({"to_bus": 8, "probability": 0.8}, (True, False, False, None, None)),
        ({"fraction": None, "bus": 3}, (True, False, True, None, None)),
    ],
)
def test_a_fault_is_judged_by_the_last_word_on_it(changes, verdict):
    own = outcome(replace(SAID, to_bus=9), replace(SAID, **changes))
    assert (own.typed, own.placed, own.wrongly_placed, own.place_error, own.in_range) == verdict


@pytest.mark.parametrize(("bus", "placed"), [(3, True), (7, True), (8, False)])
def test_a_fault_in_a_transformer_is_at_either_terminal(bus, placed):
    truth = replace(TRUTH, fault=replace(TRUTH.fault, in_transformer=True))
    own = outcome(FaultRecord("BG", 0.07, 0.95, bus=bus), truth=truth)
    assert (own.placed, own.wrongly_placed) == (placed, not placed)


def test_the_figures_count_faults_at_buses_and_on_feeders_and_poles():
    at_bus = FaultRecord("CA", 0.2, 0.99, bus=4)
    outcomes = [
        outcome(SAID, poles=["B", None]),
        outcome(poles=["B", "BC"]),
        outcome(at_bus, truth=Truth("feeder_fault", 100, fault=Fault(None, 4))),
        outcome(at_bus, truth=Truth("bus_fault", 100, [Outage(3, 7, 100.1)], fault=Fault("AG", 5)), poles=["A"]),
        outcome(at_bus, truth=Truth("load", 100)),
    ]
    assert list(fault_figures(outcomes).values()) == [4, "1 of 3", 2, 1, 4.0, "1 of 1", "1 of 2", 2]
