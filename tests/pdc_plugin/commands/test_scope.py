"""The utility's own part of the model. The demo's grid has three areas."""

import csv

import pytest

from detector.grid import Scope
from pdc_plugin import InputError, Monitor, demo
from tests.pdc_plugin.rig import TRIP, demo_site, json_lines, program, simulated

GRID = demo.new_england()
OWN = set(GRID.buses.number[GRID.buses.area == 3].tolist())


def test_the_site_files_area_is_the_default_of_coverage_and_place(tmp_path):
    site = demo_site(tmp_path, "areas = [3]\nmin_kv = 300")
    own, whole = (json_lines(program("coverage", "-c", site, "--json", *more).stdout) for more in ([], ["--whole"]))
    assert 0 < len(own) < len(whole) == 46 and own == [
        each for each in whole if OWN & {each["from_bus"], each["to_bus"]}
    ]
    added = json_lines(program("place", "-c", site, "--add", 3, "--json").stdout)
    assert len(added) == 3 and {each["bus"] for each in added} <= OWN


def test_evaluate_trips_the_own_lines_and_leads_with_the_confident_mistakes(tmp_path):
    text = program("evaluate", "--area", 3, "--runs", 6, "--jobs", 1, "-o", tmp_path).stdout
    assert "wrong at 0.9 or more" in text.splitlines()[1]
    with (tmp_path / "lines.csv").open() as file:
        lines = [row["line"] for row in csv.DictReader(file)]
    assert lines and all(OWN & set(map(int, line.replace("+", "-").split("-"))) for line in lines)


def test_an_area_that_the_model_lacks_is_refused_with_those_that_it_has(tmp_path):
    with pytest.raises(InputError, match="area 'North' is not in the model, which has 1, 2"):
        Monitor.from_file(demo_site(tmp_path, 'areas = "North"'))


def test_candidates_carry_their_voltage_and_areas(monitor):
    events = []
    monitor.on_alarm(events.append)
    monitor.add_source([simulated(TRIP.replace("4-14", "14-15"))])
    monitor.run()
    best = events[0].candidates[0]
    assert (best.label, best.kv, best.area, best.to_area) == ("14-15", 345, 1, 3)
    assert Scope((1,)).branches(GRID)[tie := GRID.find_branch(14, 15)] and Scope((3,)).branches(GRID)[tie]
