"""What was learned finds its equipment in another model, and comes back whole from its file."""

import json
from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor, Detector, ModelError, Settings, VoltageSensor
from detector.grid.corrections import Quantity
from detector.learning.learned import Ambient, Estimate, Learned
from detector.learning.stored import from_json, to_json
from detector.learning.subjects import EVERY, Rival
from detector.network.impedance import ImpedanceModel
from harness.grids import renumbered
from tests.detector.watching import GRID, line

PLANT, BRANCH = GRID.bus_positions[32], line(16, 21)


def basis_of(grid, learned=None, current_at=(1, 2)):
    numbers = grid.buses.number.tolist()
    voltages = [VoltageSensor(f"V{at}", numbers[at]) for at in (1, 2, 15)]
    current = CurrentSensor("I", *(numbers[at] for at in current_at))
    return Detector(grid, voltages, Settings("step"), currents=[current], learned=learned or Learned()).basis


CATALOGUE = basis_of(GRID).catalogue
key = CATALOGUE.key
LEARNED = Learned(
    1.7e9,
    12,
    {
        key(Quantity.PLANT, PLANT): Estimate(2 / 3, 0.05, 0.02),
        key(Quantity.LOAD, EVERY): Estimate(-0.25, 0.1),
        key(Quantity.REACTANCE, BRANCH): Estimate(0.3, 0.01),
        key(Quantity.RATIO, 3): Estimate(-0.5, 0.01, 0.0, 0.99, ((key(Rival.STATUS, 2), 0.1),)),
    },
    {key(Quantity.NO_BREAKERS, 14): 2.5, CATALOGUE.line_side(2, BRANCH): 4.0},
    (Ambient((CATALOGUE.channel(0), CATALOGUE.channel(3)), np.array([[1e-4j, 2e-4]]), 600.0),),
)


def test_corrections_are_the_same_as_other_data_in_the_model():
    corrections = basis_of(GRID, LEARNED).corrections
    plain, corrected = ImpedanceModel(GRID), ImpedanceModel(corrections.corrected(GRID), corrections)
    impedance_pu = GRID.branches.impedance_pu.copy()
    impedance_pu.imag[BRANCH] *= 1.3
    machines_pu = plain.machine_pu * np.where(np.arange(39) == PLANT, 2, 1)
    expected = replace(GRID, branches=replace(GRID.branches, impedance_pu=impedance_pu)).admittance_matrix().toarray()
    expected += np.diag(machines_pu + 0.75 * plain.load_pu)
    np.testing.assert_allclose(corrected.admittance_matrix().toarray(), expected, atol=1e-5)
    np.testing.assert_allclose(corrections.stated_pu(corrected.grid), GRID.branches.impedance_pu)
    assert abs(corrected.plants.sigma_pu(1.0)[PLANT]) < 0.4 * abs(plain.plants.sigma_pu(1.0)[PLANT])


def test_it_outlasts_a_case_with_other_numbers_and_another_dispatch():
    units = replace(GRID.generators, in_service=GRID.generators.bus != GRID.bus_positions[30])
    other = replace(renumbered(GRID, np.random.default_rng(0)), generators=units)
    then, now = basis_of(GRID, LEARNED).corrections, basis_of(other, LEARNED).corrections
    assert then.values.keys() == now.values.keys()
    assert all((then.values[each] == now.values[each]).all() for each in then.values)
    assert now.line_side == {(2, BRANCH): 4.0}
    assert np.flatnonzero(now.ambient).tolist() == [0, 3]


def test_it_is_not_applied_to_data_that_has_since_been_corrected():
    impedance_pu = GRID.branches.impedance_pu.copy()
    impedance_pu[BRANCH] *= 1.3
    units = replace(GRID.generators, transient_reactance_pu=np.full(10, 0.01))
    mended = replace(GRID, branches=replace(GRID.branches, impedance_pu=impedance_pu), generators=units)
    corrections = basis_of(mended, LEARNED, current_at=(2, 1)).corrections
    assert corrections.values.keys() == {Quantity.LOAD, Quantity.NO_BREAKERS}


def test_the_file_gives_back_the_same_state():
    again = from_json(json.loads(json.dumps(to_json(LEARNED))))
    assert (again.time_s, again.events, again.estimates, again.evidence) == (
        1.7e9,
        12,
        LEARNED.estimates,
        LEARNED.evidence,
    )
    assert again.ambient[0].channels == LEARNED.ambient[0].channels
    assert (again.ambient[0].directions == LEARNED.ambient[0].directions).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ('"format"', '"form"', "not a file that"),
        ('"sigma": 0.05', '"sigma": -1', "entry 2 of its equipment: -1 is not a number"),
        ('"value": 0.3', '"value": NaN', "nan is not a number"),
        ('"reactance"', '"inertia"', "nothing called 'inertia'"),
        ('"events": 12, ', "", "lacks 'events'"),
        ("[[0.0, 0.0001, ", "[[", "ambient motion"),
    ],
)
def test_a_damaged_file_says_what_is_wrong_and_where(old, new, words):
    text = json.dumps(to_json(LEARNED))
    assert old in text
    with pytest.raises(ModelError, match=words):
        from_json(json.loads(text.replace(old, new)))
