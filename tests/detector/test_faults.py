"""Faults as evidence, and other large events that open no line."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from detector import Detector, Settings
from detector.step import assessment
from detector.step.decision import Stage
from pdc_plugin.analysis.run import analyze
from pdc_plugin.recordings import Recording
from pdc_plugin.simulator import FeederFault, GeneratorTrip, Installation, LineFault
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model
from tests.detector.watching import (
    GRID,
    alarms,
    claims,
    disturbances,
    label,
    line,
    meters,
    named,
    simulated,
    verdict,
    watch,
)

METERS = meters((2, 25), (3, 4), (7, 8), (11, 6), (13, 14), (16, 15), (17, 27), (21, 22))


@pytest.mark.parametrize("lag_s", [0.03, 0.3], ids=["two cycles", "zone 2"])
def test_a_fault_whose_ends_clear_apart_is_one_alarm(lag_s):
    lines, right = [(4, 14), (5, 6), (15, 16), (26, 27), (2, 3), (23, 24)], 0
    for ends in lines:
        events = watch([LineFault(3, line(*ends), 0.2, lag_s=lag_s)], 5, currents=METERS)
        assert len(alarms(events)) <= 1 and claims(events) <= {label(*ends)}, ends
        right += named(events) == [label(*ends)]
    assert right >= len(lines) - 1


@pytest.mark.parametrize("ends", [(3, 4), (15, 16), (5, 6)], ids=str)
def test_ends_that_reclose_apart_clear_the_one_alarm(ends):
    events = watch([LineFault(3, line(*ends), lag_s=0.02, reclose_s=0.6, reclose_lag_s=0.4)], 6.5, currents=METERS)
    assert named(events) == named(events, "cleared") == [label(*ends)]


def test_a_stuck_breakers_second_line_has_its_own_alarm():
    pairs = [((3, 4), (3, 18)), ((17, 27), (17, 18)), ((4, 14), (3, 4)), ((16, 24), (16, 15)), ((5, 8), (7, 8))]
    missed = {}
    for faulted, stuck in pairs:
        events = watch([LineFault(3, line(*faulted), stuck=line(*stuck))], 5, currents=METERS)
        both = {label(*faulted), label(*stuck)}
        assert claims(events) <= both, faulted
        if sorted(named(events)) != sorted(both) or len({each.id for each in alarms(events)}) != 2:
            missed[faulted] = named(events)
    assert len(missed) <= 1, missed


@pytest.mark.parametrize("currents", [[], METERS], ids=["voltages", "and currents"])
@pytest.mark.parametrize("duration_s", [0.08, 0.5], ids=["short", "long"])
def test_a_feeder_fault_is_a_fault_with_its_place_and_no_outage(duration_s, currents):
    beside = 0
    for bus in (3, 4, 8, 16, 21):
        events = watch([FeederFault(3, bus, duration_s, 300)], 5.2, currents=currents)
        said = verdict(events)
        assert not alarms(events) and said.kind == "fault" and said.candidates, (bus, said.message)
        beside += said.fault.bus == bus and said.fault.on_feeder
    assert beside >= 4


@pytest.mark.parametrize("currents", [[], METERS], ids=["voltages", "and currents"])
def test_a_generator_trip_is_called_one_with_its_output(currents):
    plants, missed = (30, 32, 33, 35, 36, 37, 38), {}
    for bus in plants:
        events, units = watch([GeneratorTrip(3, bus)], 4, currents=currents), GRID.generators
        said, output_mw = (
            verdict(events),
            units.power_pu[units.bus == GRID.bus_positions[bus]].real.sum() * GRID.base_mva,
        )
        assert not alarms(events), bus
        if said.kind != "generator" or said.power_mw != pytest.approx(output_mw, rel=0.25):
            missed[bus] = round(output_mw), said.message
    assert len(missed) <= 1, missed


def test_the_last_word_on_a_fault_has_a_deadline_from_the_clearing(monkeypatch):
    waits_s, prepare = [], assessment.Assessor.prepare

    def timed(assessor, look):
        buffer = assessor.windows.buffer
        late_s = buffer.time_s(buffer.slot) - look.transient.times_s()[1] - assessor.parameters.transients.post_fault_s
        waits_s.append(late_s)
        return prepare(assessor, look)

    monkeypatch.setattr(assessment.Assessor, "prepare", timed)
    watch([FeederFault(3, 4, 0.08, 300)], 5.5, installed=[Installation(at, rate_hz=10) for at in (3, 7)])
    assert 0 <= max(waits_s) < 1.5 / 30


def test_a_line_that_is_closed_onto_its_fault_is_named_from_the_frames_after_the_second(monkeypatch):
    """Only the post-fault stage may name it here, and too few frames come between the faults for that."""
    decide = assessment.decide

    def unsure_at_first(posterior, channels, stage, parameters):
        decision = decide(posterior, channels, stage, parameters)
        if stage is Stage.POST_FAULT:
            return decision
        return replace(decision, names_line=False, final=stage is Stage.SECOND, review=Stage.POST_FAULT)

    monkeypatch.setattr(assessment, "decide", unsure_at_first)
    for ends in [(4, 14), (15, 16), (2, 3)]:
        detector, frames = simulated([LineFault(3, line(*ends), three_phase=True)], 5)
        sag = frames.volts[90:94] / frames.volts[89] / np.linspace(1, frames.volts[94] / frames.volts[89], 6)[1:-1]
        frames.volts[97:101] *= sag
        assert named(detector.process(frames.time_s, frames.volts)) == [label(*ends)]


@pytest.mark.parametrize(("case", "seed"), [("11", 0), ("11", 1), ("12", 2)])
def test_cleared_faults_of_the_oscillation_contest_are_no_outage_with_half_its_pmus(case, seed, test_data):
    """The model's swings are furthest from the truth in these recordings."""
    model = load_model(load_site(test_data / "trials/outside/tsat-wecc240-osl/site.toml"))
    frames = []
    with patch.object(
        Detector, "update", lambda _, time_s, volts, *others: frames.append((time_s, volts.copy())) or []
    ):
        analyze(model, [Recording(test_data / f"trials/outside/tsat-wecc240-osl/case{case}.csv.gz")], print)
    times_s, volts = map(np.array, zip(*frames, strict=True))
    rng, sensors = np.random.default_rng(seed), model.detector.sensors
    for kept in (rng.choice(len(sensors), 30, replace=False) for _ in range(6)):
        detector = Detector(model.grid, [sensors[at] for at in kept], Settings("step"))
        events = detector.process(times_s, volts[:, kept])
        assert not alarms(events) and disturbances(events)
