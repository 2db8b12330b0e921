"""That the trials of whole equipment are what their truths say."""

from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor
from harness.equipment import equipment_grid, with_series_capacitors
from harness.grids import lattice
from pdc_plugin import demo
from pdc_plugin.simulator import Pmus, draw_day
from pdc_plugin.simulator.system import known_equipment
from pdc_plugin.study.day_trials import DAY_OTHERS, DAY_OUTAGES, EQUIPMENT_OUTAGES, draw_trials
from pdc_plugin.study.places import Places
from pdc_plugin.study.scoring import pair

GRID = equipment_grid()
NAMES = [GRID.branch_name(branch) for branch in range(len(GRID.branches))]
PAIRS = np.array([pair(name.from_bus, name.to_bus) for name in NAMES])
METERS = [
    CurrentSensor(f"{one}-{other}", one, other)
    for name in NAMES
    for one, other in ((name.from_bus, name.to_bus), (name.to_bus, name.from_bus)[:: -1 if name.third_bus else 1])
]
EXACT = Pmus(60, noise_deg=0, ratio_error=0, phase_error_deg=0)
DAY = replace(draw_day(GRID, 1, buses=demo.PMU_BUSES, currents=METERS, pmus=EXACT), installed=())


def open_pairs(frames, time_s):
    """Those with no current at one end, or at both."""
    stopped = np.abs(frames.currents[np.searchsorted(frames.time_s, time_s)]).reshape(-1, 2) < 1e-7
    return set(map(tuple, PAIRS[stopped.any(axis=1)].tolist()))


def test_the_fixture_has_a_place_for_every_kind():
    kinds = [trial.truth.kind for trial in draw_trials(DAY, len(DAY_OUTAGES), len(DAY_OTHERS))]
    assert set(kinds) == {*DAY_OUTAGES, *DAY_OTHERS}


@pytest.mark.parametrize(
    "trial", draw_trials(DAY, 21, 0, outage_kinds=EQUIPMENT_OUTAGES, returning=True), ids=lambda each: each.truth.kind
)
def test_one_outage_lists_the_branches_that_stop_and_they_come_back(trial):
    frames, (outage,) = DAY.simulator(trial.events).run(trial.duration_s), trial.truth.outages
    before = open_pairs(frames, 0)
    stopped = open_pairs(frames, outage.isolated_s + 0.05) - before
    assert outage.opened - before <= stopped <= outage.lost and not open_pairs(frames, outage.opened_s - 0.4) - before
    assert open_pairs(frames, outage.returned_s - 0.05) - before >= outage.opened - before
    leading_to_plants = {each for each in outage.lost if set(each) & set(GRID.buses.number[GRID.generators.bus])}
    assert open_pairs(frames, frames.time_s[-1]) - before <= leading_to_plants


def test_a_split_has_two_things_on_each_half_and_stops_no_current():
    for trial in draw_trials(DAY, 0, 12, other_kinds=["bus_split"]):
        split, grid = trial.event, DAY.truth
        bus = grid.bus_positions[split.bus]
        staying = (grid.branches.ends[grid.branches.in_service] == bus).sum() - len(split.lines)
        loaded, plant = grid.buses.load_pu[bus].real > 0, bus in grid.generators.bus[grid.generators.in_service]
        assert len(split.lines) + (split.load > 0) + split.plant >= 2
        assert staying + (loaded and split.load < 1) + (plant and not split.plant) >= 2
        frames = DAY.simulator([replace(split, at_s=0.1)]).run(0.3)
        assert open_pairs(frames, frames.time_s[-1]) == open_pairs(frames, 0)


def test_drawn_taps_are_in_the_truth_and_in_the_model_only_when_it_is_told():
    day = draw_day(lattice(10), 2, taps=True)
    names, ends = day.truth.branches.equipment, day.truth.branches.ends
    inner = np.flatnonzero(~day.truth.buses.has_breakers)
    assert len(inner) > 5 and not set(day.truth.buses.number[inner]) & set(day.buses)
    assert all(len(set(names[(ends == bus).any(axis=1)]) - {""}) == 1 for bus in inner)
    assert set(names[day.maintenance]) == {""}
    for grid, told_grid in ((day.model, day.told().model), (day.snapshot, day.told().snapshot)):
        assert (known_equipment(grid, day.buses).alone == 1).all()
        assert np.flatnonzero(known_equipment(told_grid, day.buses).no_breakers == 1).tolist() == inner.tolist()


def test_no_tap_is_drawn_where_the_model_says_what_trips_together():
    assert draw_day(GRID, 2, taps=True).truth.branches.equipment.tolist() == GRID.branches.equipment.tolist()


def test_added_capacitors_trip_with_their_lines():
    plain = demo.new_england()
    grid = with_series_capacitors(plain, 3, np.random.default_rng(0))
    capacitors = np.flatnonzero(grid.branches.is_series_capacitor)
    assert len(capacitors) == 3 == len(grid.buses) - len(plain.buses)
    for capacitor in capacitors:
        line, own = grid.branches.impedance_pu[list(known_equipment(grid, ()).holding(capacitor).branches)].imag
        assert 0.3 < -own / line < 0.6


def test_a_tap_whose_spur_the_model_does_not_list_is_no_substation():
    names = np.where(np.arange(len(NAMES)) == GRID.find_branch(40, 48), "", GRID.branches.equipment)
    places = Places(replace(DAY, truth=replace(DAY.truth, branches=replace(DAY.truth.branches, equipment=names))))
    assert 40 not in places.substations and 14 in places.substations and GRID.find_branch(4, 40) in places.sections
