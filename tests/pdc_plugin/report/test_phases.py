import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from detector.events import Shot, Status
from detector.measurements.sequences import TO_SEQUENCES
from detector.sensors import CurrentSensor, VoltageSensor
from harness.samples import START_S
from pdc_plugin.mapping.entries import Entry, Mapping
from pdc_plugin.plotting.traces import Curves
from pdc_plugin.report.page import render_page
from pdc_plugin.report.recorder import Recorder
from pdc_plugin.report.saved_curves import CURVES_FILE, load_curves
from tests.pdc_plugin.events import fault, outage

RATE_HZ, SHOT_S = 30, 10.0
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
NAMES = "FAR", "PLAIN", "NEAR", "DEAD"
VOLTAGES = [VoltageSensor(name, bus, three_phase=name != "PLAIN") for bus, name in enumerate(NAMES, 1)]
CURRENT = CurrentSensor("LINE", 3, 1, three_phase=True)
MAPPING = Mapping(Path(), tuple(Entry(each, each.name, ()) for each in VOLTAGES), (Entry(CURRENT, "NEAR", ()),))
RAISED = outage(fault=fault(shots=()))
RECLOSED = replace(RAISED, state="updated", fault=fault(shots=(Shot(SHOT_S, False),)))


def recorded(three_phase=True):
    """The curves that are kept of a fault on B, and of a late reclosure onto it. FAR sends no zero sequence."""
    kept, random = [], np.random.default_rng(1)
    recorder = Recorder(lambda: MAPPING, lambda _, curves: kept.append(curves))
    for frame in range(-2 * RATE_HZ, 12 * RATE_HZ):
        sizes = np.array([[200e3] * 3] * 3 + [100 * random.random(3), [300] * 3])
        if frame % (SHOT_S * RATE_HZ) in (1, 2):
            sizes[[0, 2, 4], 1] = 190e3, 80e3, 9e3
        zero, positive, negative = (sizes * BALANCED @ TO_SEQUENCES).T
        zero[0] = np.nan
        unbalance = np.array([zero, negative])[:, [0, 2, 3, 4]] if three_phase else None
        status = Status(None, None, None, None, {}, ())
        recorder.add_frame(START_S + frame / RATE_HZ, positive[:4], status, positive[4:], unbalance)
        recorder.add_events({5: [RAISED], (SHOT_S + 0.2) * RATE_HZ: [RECLOSED]}.get(frame, []))
    assert not recorder.waiting
    return kept


def test_the_phases_are_those_of_the_live_channels_that_saw_the_fault_most():
    phases = recorded()[0].phases
    assert (phases.names, phases.units) == (["NEAR", "FAR", "LINE"], ["kV", "kV", "kA"])
    assert ["zero sequence" in each for each in phases.remarks] == [False, True, False]
    assert phases.sizes[:, 0].min(axis=0) == pytest.approx([200, 80, 200])
    assert phases.sizes[:, 2].max(axis=0) == pytest.approx([0.3, 9, 0.3])


def test_a_late_reclosure_is_added_and_stored_and_drawn():
    _, curves = recorded()
    phases = Curves.from_json(json.loads(json.dumps(curves.to_json()))).phases
    faulted_s = phases.time_s[phases.sizes[:, 2, 1] > 1] - START_S
    assert faulted_s.round().tolist() == [0, 0, SHOT_S, SHOT_S] and len(phases.time_s) < 5 * RATE_HZ
    assert "<h2>The phases</h2>" in render_page([RAISED, RECLOSED], [], curves)


def test_the_positive_sequence_alone_has_no_phases():
    assert [each.phases for each in recorded(three_phase=False)] == [None]


def test_curves_of_version_1_still_open(tmp_path):
    (tmp_path / CURVES_FILE).write_text(
        '{"version": 1, "names": ["A"], "time_s": [1.0, 2.0], "angle_deg": [[0.0], [null]], '
        '"magnitude_pct": [[0.0], [0.5]], "statistics": {"step": [[1.0, 9.0], [4.0, 4.0]]}}'
    )
    curves = load_curves(tmp_path)
    assert (curves.phases, curves.magnitude_pct.tolist(), curves.to_json()["version"]) == (None, [[0], [0.5]], 2)
