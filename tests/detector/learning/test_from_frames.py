"""Errors that are planted in a simulated grid and its instruments, and learned from its frames."""

import cmath
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from detector import CurrentSensor, Detector, Settings
from detector.grid.corrections import Quantity, plant_factor
from detector.learning.audit import findings
from detector.learning.learned import NOTHING_LEARNED
from detector.learning.sightings import EventSighting, Label
from detector.learning.stored import from_json, to_json
from harness.equipment import equipment_grid
from harness.learning import learned_from, misread
from pdc_plugin import demo
from pdc_plugin.simulator import LineFault, Simulator, Trip
from pdc_plugin.simulator.installation import Installation
from pdc_plugin.simulator.today import with_lines_out
from tests.detector.watching import GRID, line, named

METERED = (2, 3), (3, 2), (16, 17), (17, 16), (16, 21), (21, 16), (16, 19), (7, 6), (11, 6), (13, 14)
CURRENTS = tuple(CurrentSensor(f"{bus}>{far}", bus, far) for bus, far in METERED)
FAULTED = (21, 22), (23, 24), (4, 14), (26, 27)


def maker(simulator, model=GRID):
    return lambda learned: Detector(
        model, simulator.sensors, Settings("step"), currents=simulator.currents, learned=learned
    )


def with_reactance(grid, branch, factor):
    impedance_pu = grid.branches.impedance_pu.copy()
    impedance_pu.imag[branch] *= factor
    return replace(grid, branches=replace(grid.branches, impedance_pu=impedance_pu))


def recordings(simulator, events, after_s=0.8):
    lead_in = simulator.run(2.9)
    for seed, event in enumerate(events):
        fork = simulator.fork(seed)
        fork.schedule(event)
        yield lead_in.joined([lead_in, fork.run(0.5 + after_s)])


@cache
def quiet():
    simulator = Simulator(GRID, demo.PMU_BUSES, currents=CURRENTS, seed=3)
    return simulator, simulator.run(25)


def audited(gains=None, model=GRID):
    simulator, frames = quiet()
    make = maker(simulator, model)
    learned = learned_from(make, [misread(frames, gains or {})])
    found = findings(learned, make(learned).basis)
    return {(each.suspect.kind, each.suspect.channel or each.suspect.branch.label): each for each in found}


def test_right_instruments_on_a_right_model_have_no_finding():
    assert audited() == {}


def test_a_quiet_recording_shows_each_planted_error_with_its_size():
    gains = {2: 0.96, 7: cmath.rect(1, math.radians(2)), 12: 2.0, 10: -1}
    found = audited(gains, with_reactance(GRID, line(16, 21), 1 / 1.3))
    expected = {
        ("ratio", "BUS 7"): 0.96,
        ("angle", "BUS 17"): 2.0,
        ("ratio", "16>17"): 2.0,
        ("angle", "2>3"): 180.0,
        ("impedance", "16-21"): 1.3,
    }
    assert found.keys() == expected.keys()
    for key, truth in expected.items():
        assert abs(abs(found[key].value) - truth) < 3.5 * found[key].sigma, key


@pytest.mark.parametrize(("size", "angle_deg"), [(1, 10), (1, -120), (3**0.5, 30)])
def test_a_voltage_that_is_far_off_is_found_with_its_size(size, angle_deg):
    found = audited({1: cmath.rect(size, math.radians(angle_deg))})
    assert found.pop(("angle", "BUS 3")).value == pytest.approx(angle_deg, abs=0.6)
    assert size == 1 or found.pop(("ratio", "BUS 3")).value == pytest.approx(size, rel=0.01)
    assert found == {}


def test_a_lone_meter_between_two_voltages_is_not_told_from_its_line():
    (finding,) = audited({16: 1.25}).values()
    suspects = {each.channel or each.branch.label for each in (finding.suspect, *finding.rivals)}
    assert "16>19" in suspects
    assert finding.suspect.probability + sum(each.probability for each in finding.rivals) >= 0.8


@cache
def after_faults():
    """The plant at bus 35 is an inverter, which the model does not know. One PMU is late, and one is of class M."""
    units = GRID.generators
    truth = replace(GRID, generators=replace(units, is_inverter=GRID.buses.number[units.bus] == 35))
    installed = (
        Installation(3, delay_frames=2),
        Installation(17, pmu_class="M"),
        Installation(21, line_side=line(21, 22)),
    )
    simulator = Simulator(truth, demo.PMU_BUSES, currents=CURRENTS, installed=installed, plant_data=True, seed=1)
    frames = list(recordings(simulator, [LineFault(3.2, line(*pair), 0.4) for pair in FAULTED]))
    make = maker(simulator)
    learned = learned_from(make, frames)
    return learned, make, frames


def test_faults_show_that_a_plant_is_no_machine():
    learned, make, _ = after_faults()
    factors = np.abs(plant_factor(make(learned).basis.corrections.plants))
    plants = {bus: factors[GRID.bus_positions[bus]] for bus in range(30, 40)}
    assert plants.pop(35) < 0.35
    assert min(plants.values()) > 0.5


def test_faults_show_each_pmus_delay_filter_and_side():
    learned, make, _ = after_faults()
    corrections = make(learned).basis.corrections
    delays = 30 * corrections.value(Quantity.DELAY)[:10]
    assert delays.round().tolist() == [0, 2, 0, 0, 0, 0, 0, 0, 0, 0]
    assert np.flatnonzero(corrections.value(Quantity.SLOW_FILTER) > 2).tolist() == [demo.PMU_BUSES.index(17)]
    assert [key for key, ratio in corrections.line_side.items() if ratio > 0] == [(9, line(21, 22))]


def test_the_stored_state_gives_the_very_same_events():
    learned, make, frames = after_faults()
    first, again = (make(each).process(*frames[1].arrays()) for each in (learned, from_json(to_json(learned))))
    assert named(first) == ["23-24"]
    assert first == again
    assert first != make(NOTHING_LEARNED).process(*frames[1].arrays())


def test_a_label_that_the_readings_refuse_changes_nothing_much():
    _, make, frames = after_faults()
    run = make(NOTHING_LEARNED).fresh(learning=True)
    run.process(*frames[2].arrays())
    (sighting,) = (each for each in run.take_sightings(final=True) if isinstance(each, EventSighting))
    plain, mislabelled = (sighting.lesson(each).blocks[0] for each in (Label(), Label(((26, 27, None), (1, 99, None)))))
    assert mislabelled.keys == plain.keys
    assert mislabelled.target == pytest.approx(plain.target, abs=0.05)


def test_a_detector_that_is_not_learning_keeps_nothing():
    _, make, frames = after_faults()
    run = make(NOTHING_LEARNED).fresh()
    run.process(*frames[0].arrays())
    assert run.take_sightings(final=True) == []


def test_a_circuit_that_trips_whole_shows_that_its_tap_has_no_breakers():
    told, untold = equipment_grid(), equipment_grid(told=False)
    simulator = Simulator(told, demo.PMU_BUSES, seed=2)
    equipment = maker(simulator, untold)(NOTHING_LEARNED).basis.catalogue.channels.equipment
    known = maker(simulator, told)(NOTHING_LEARNED).basis.catalogue.channels.equipment
    tap = int(np.flatnonzero((known.no_breakers == 1) & (equipment.no_breakers == 0.5))[0])
    trip = Trip(3.2, int(equipment.at_bus(tap)[0]))
    learned = learned_from(maker(simulator, untold), recordings(simulator, [trip, trip]), passes=1)
    evidence = maker(simulator, untold)(learned).basis.corrections.value(Quantity.NO_BREAKERS)
    assert np.flatnonzero(evidence > 1).tolist() == [tap]


def test_a_detector_that_takes_up_a_new_state_keeps_the_operating_point_and_the_lines_that_are_out():
    learned, make, _ = after_faults()
    simulator = Simulator(with_lines_out(GRID, [line(4, 14)]), demo.PMU_BUSES, currents=CURRENTS, seed=4)
    old, new = make(NOTHING_LEARNED).fresh(), make(learned).fresh()
    old.process(*simulator.run(3).arrays())
    new.inherit(old)
    then, now = (each._parts.network.belief for each in (old, new))
    assert np.flatnonzero(~now.model.in_service).tolist() == [line(4, 14)]
    np.testing.assert_allclose(now.currents, then.currents)
