"""What `coverage` and `place` print, against simulated outages."""

import pytest

from detector.grid import solve
from detector.grid.files import parse_grid
from detector.planning import coverage, place
from harness import planning
from harness.samples import M_CASE
from pdc_plugin import demo
from pdc_plugin.commands import place as place_command
from pdc_plugin.errors import InputError

GRID = demo.new_england()


def test_coverage_agrees_with_simulation():
    assert min(planning.agreement(GRID, demo.PMU_BUSES)) >= 0.9


def test_coverage_knows_radial_branches_parallel_circuits_and_noise():
    lines = {
        each.name.label.partition(" (")[0]: each for each in coverage(solve(parse_grid(M_CASE.encode())), [10, 20, 30])
    }
    assert (lines["30-40"].verdict, lines["10-20"].verdict) == ("radial", "confused")
    assert lines["10-20"].confused_with[0].circuit == "2"
    quiet, noisy = (coverage(GRID, demo.PMU_BUSES, noise_deg=noise)[0].least_flow_mw for noise in (0.003, 0.03))
    assert noisy == pytest.approx(10 * quiet)


def test_excluding_a_bus_that_does_not_exist_is_a_mistake():
    with pytest.raises(InputError, match="--exclude names bus 93"):
        place_command.command(1, exclude=[93])


def test_placement_keeps_what_exists_and_beats_a_poor_choice():
    additions = place(GRID, [2, 3], 3, excluded=[16])
    buses = [each.bus for each in additions]
    assert not {2, 3, 16} & set(buses) and additions[0].expected_lines < additions[2].expected_lines <= 35
    ours, poor = (sum(each.rank == 1 for each in planning.trips(GRID, [2, 3, *some])) for some in (buses, [1, 25, 30]))
    assert ours > poor
