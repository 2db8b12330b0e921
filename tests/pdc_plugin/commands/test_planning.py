"""What `coverage` and `place` print, against simulated outages."""

from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor, VoltageSensor
from detector.grid import solve
from detector.grid.files import parse_grid
from detector.measurements.channels import Channels
from detector.parameters.whole import SHIPPED
from detector.planning import coverage, place
from detector.planning.coverage import Survey
from detector.planning.fleet import Fleet
from detector.planning.forecast import Forecaster
from detector.planning.likeness import Patterns
from harness import planning
from harness.equipment import equipment_grid
from harness.grids import lattice
from harness.samples import M_CASE
from pdc_plugin import demo
from pdc_plugin.commands import place as place_command
from pdc_plugin.errors import InputError
from pdc_plugin.system.parallel import in_parallel

GRID = demo.new_england()


def test_coverage_agrees_with_simulation():
    detection, verdict = planning.agreement(GRID, demo.PMU_BUSES)
    assert detection >= 0.9 and verdict >= 0.8  # a line that is named only now and then is called confused


def test_coverage_knows_radial_branches_parallel_circuits_and_noise():
    lines = {
        each.name.label.partition(" (")[0]: each for each in coverage(solve(parse_grid(M_CASE.encode())), [10, 20, 30])
    }
    assert (lines["30-40"].verdict, lines["10-20"].verdict) == ("radial", "confused")
    assert lines["10-20"].confused_with[0].circuit == "2"
    quiet, noisy = (Survey(GRID, demo.PMU_BUSES, noise_deg=noise).judged(0).least_flow_mw for noise in (0.003, 0.03))
    assert 3 * quiet < noisy < 10 * quiet  # the loads wander whatever the noise


@pytest.mark.parametrize("metered", [False, True])
def test_located_holds_inside_and_outside_the_area_that_has_the_pmus(metered):
    held = planning.located_holds(lattice(7), range(1, 22), 6, metered, most=6, seed=0)
    assert held.keys() >= {"inside", "outside"} and ("metered" in held) == metered
    assert all(each.named >= 0.8 * each.tried for each in held.values()), held


def test_a_meter_names_its_circuit_and_its_twin():
    grid, meter = solve(parse_grid(M_CASE.encode())), CurrentSensor("I", 10, 20, "2")
    twins = [each for each in coverage(grid, [10, 20, 30], currents=[meter]) if each.name.label.startswith("10-20")]
    assert [each.verdict for each in twins] == ["located", "located"]


def test_a_fault_is_placed_best_on_a_line_with_both_ends_measured_and_not_at_all_by_distant_pmus():
    line, ends = GRID.find_branch(4, 14), [CurrentSensor("near", 4, 14), CurrentSensor("far", 14, 4)]
    ends = [replace(each, three_phase=True) for each in ends]
    both, beside, distant = (
        Survey(GRID, buses, currents, three_phase=buses).prepared().with_fault(line)
        for buses, currents in (([4, 14, 2, 16], ends), ([3, 5, 13, 15], []), ([22, 23, 28, 29], []))
    )
    assert both.fault_located and both.fault_error < beside.fault_error and distant.fault_error is None


def test_a_metered_line_that_carries_nothing_is_not_located():
    table = GRID.branches
    line, impedance, charging = GRID.find_branch(2, 3), table.impedance_pu.copy(), table.charging_pu.copy()
    impedance[line], charging[line] = 100j, 0
    idle = solve(replace(GRID, branches=replace(table, impedance_pu=impedance, charging_pu=charging)))
    verdicts = [Survey(grid, demo.PMU_BUSES, [CurrentSensor("I", 2, 3)]).judged(line).verdict for grid in (GRID, idle)]
    assert verdicts[0] == "located" != verdicts[1]


@pytest.mark.parametrize("buses", [[], [2], [2, 3]])
def test_too_few_pmus_see_nothing(buses):
    assert {each.verdict for each in coverage(GRID, buses)} == {"unseen", "radial"}


def test_a_fleet_too_large_for_one_decision_locates_what_a_part_of_it_does():
    surveys = [Survey(lattice(9), range(1, 82, step)) for step in (10, 1)]
    some, every = ({line for line in each.lines[::6] if each.judged(line).verdict == "located"} for each in surveys)
    assert len(every) > len(some) > 0 and len(some - every) <= 1


def test_what_is_undetected_is_known_without_scoring_and_a_line_is_judged_alike_on_its_own():
    progress = []
    lines = coverage(GRID, [2, 3, 25], noise_deg=0.03, advance=progress.append)
    survey = Survey(GRID, [2, 3, 25], noise_deg=0.03)
    assert {each.verdict for each in lines} >= {"confused", "unseen", "radial"}
    assert [survey.detects(line) for line in survey.lines] == [each.detected for each in lines]
    assert [survey.judged(each.branch) for each in lines[::-5]] == lines[::-5]
    assert sum(progress) == pytest.approx(1)


@pytest.mark.parametrize(("false_alarm_cost", "named"), [(19, True), (1e15, False)])
def test_the_forecast_follows_the_detectors_policy(false_alarm_cost, named):
    parameters = replace(SHIPPED, policy=replace(SHIPPED.policy, false_alarm_cost=false_alarm_cost))
    fleet = Fleet(Channels(GRID, [VoltageSensor(str(bus), bus) for bus in demo.PMU_BUSES]), 0.003, parameters)
    assert Forecaster(fleet).forecast(fleet.opening(GRID.find_branch(3, 4))).named == named


def test_pmus_see_nothing_of_another_island():
    split = GRID.with_service(np.arange(len(GRID.branches)) != GRID.find_branch(16, 19))
    found = Survey(split, [2, 19, 20, 33]).judged(GRID.find_branch(2, 3))
    assert (found.verdict, found.least_flow_mw) == ("unseen", None)


def test_each_piece_of_equipment_is_one_line_with_what_it_would_cut_off():
    grid = equipment_grid()
    survey = Survey(grid, demo.PMU_BUSES)
    tapped, mill, lake, auto = (
        survey.judged(grid.find_branch(*ends)) for ends in ((40, 48), (21, 46), (17, 47), (45, 11))
    )
    assert [each.name.lost_mw for each in (tapped, mill, lake, auto)] == [100, 120, -250, 30]
    assert [each.verdict for each in (tapped, mill, auto)] == ["located", "radial", "located"]
    assert (tapped.name.lost_at, len(tapped.branches)) == (("BIRCH", "SPUR"), 3)
    assert len(set(tapped.branches) & set(survey.lines)) == 1 and not set(tapped.branches) & set(survey.undetected())


def test_place_takes_a_circuit_to_open_whole():
    grid = equipment_grid()
    fleet = Fleet(Channels(grid, [VoltageSensor(str(bus), bus) for bus in demo.PMU_BUSES]), 0.003, SHIPPED)
    patterns = Patterns(grid, fleet.channels.bus, 0.003, SHIPPED)
    for ends in ((4, 40), (41, 18), (42, 43), (12, 11), (5, 6)):
        opening = fleet.opening(grid.find_branch(*ends))
        (standing,) = [each for each in opening.element.branches if patterns.meshed[each]]
        step = fleet.step(opening.model, opening.model.voltage_pu) / np.radians(0.003)
        assert np.linalg.norm(patterns.values[standing] - step) < 1e-3 * np.linalg.norm(step)


def test_several_processes_give_the_same_verdicts():
    shared = coverage(GRID, [2, 3, 25], mapper=lambda work, lines: in_parallel(work, lines, 2), noise_deg=0.1)
    assert shared == coverage(GRID, [2, 3, 25], noise_deg=0.1) and any(each.detected for each in shared)


def test_excluding_a_bus_that_does_not_exist_is_a_mistake():
    with pytest.raises(InputError, match="--exclude: bus 93 is not in the model"):
        place_command.command(1, exclude=["93"])


def test_placement_keeps_what_exists_and_beats_a_poor_choice():
    additions = place(GRID, [2, 3], 3, excluded=[16])
    buses = [each.bus for each in additions]
    assert not {2, 3, 16} & set(buses) and additions[0].expected_lines < additions[2].expected_lines <= 35
    ours, poor = (planning.trips(GRID, [2, 3, *some]).values() for some in (buses, [1, 25, 30]))
    assert sum(each.first for each in ours) > sum(each.first for each in poor)
