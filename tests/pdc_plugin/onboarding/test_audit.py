"""`check` with data from instruments that are grossly wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest

from detector import CurrentSensor
from detector.learning.learned import NOTHING_LEARNED
from pdc_plugin import demo
from pdc_plugin.onboarding import area
from pdc_plugin.onboarding.check import check
from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.simulator import Installation, Open, Simulator
from pdc_plugin.site.learned import write_learned
from pdc_plugin.study.trials import USUAL_ERRORS
from tests.pdc_plugin.onboarding.test_switching import GRID, LINE, kinds, problems
from tests.pdc_plugin.rig import demo_site, program, simulated

CURRENTS = [CurrentSensor(f"{bus}-{far}", bus, far) for bus, far in ((2, 3), (16, 17), (16, 21), (21, 22))]
SIMULATOR = Simulator(GRID, demo.PMU_BUSES, errors=USUAL_ERRORS, currents=CURRENTS)
FRAMES = SIMULATOR.run(3)


def with_voltage(bus, factor):
    return replace(FRAMES, volts=FRAMES.volts * np.where(np.equal(demo.PMU_BUSES, bus), factor, 1))


def test_a_wrong_ratio_is_a_warning_at_its_row(tmp_path):
    (found,) = problems(tmp_path, SIMULATOR, replace(FRAMES, currents=FRAMES.currents * [2, 1, 1, 1]))
    row = (tmp_path / "mapping.csv").read_text().splitlines()[int(found.place.rpartition(":")[2]) - 1]
    assert (found.severity, found.kind) == ("warning", "ratio") and row.endswith(",2,3,")
    assert found.message.startswith("BUS 2's current to bus 3 reads ") and found.message.endswith("times too high")


def test_a_current_in_another_unit_is_found_though_nothing_is_learned_of_it(tmp_path):
    (found,) = problems(tmp_path, SIMULATOR, replace(FRAMES, currents=FRAMES.currents * [1000, 1, 1, 1]))
    assert found.kind == "ratio" and "more than its branch could carry" in found.message


def test_a_current_on_the_wrong_branch_is_told_the_one_that_it_fits(tmp_path):
    found = problems(tmp_path, SIMULATOR, FRAMES, (",21,22,", ",21,16,"))
    assert found and all("BUS 21's current to bus 16" in each.message for each in found)
    assert all(f"the current of {GRID.branch_name(GRID.find_branch(21, 22)).label}" in each.remedy for each in found)


@pytest.mark.parametrize(
    ("degrees", "kind", "words"),
    [(10, "wrong_bus", "fits bus"), (-30, "wrong_bus", "delta"), (60, "wiring_offset", "both")],
)
def test_a_voltage_with_which_no_operating_point_fits_does_not_hide_the_rest(tmp_path, degrees, kind, words):
    frames = with_voltage(3, np.exp(1j * np.radians(degrees)))
    turned, ratio = problems(tmp_path, SIMULATOR, replace(frames, currents=frames.currents * [1, 1, 2, 1]))
    assert (turned.severity, turned.kind, ratio.kind) == ("error", kind, "ratio") and words in str(turned)


def test_a_sample_too_short_for_the_detector_is_still_checked(tmp_path):
    short = replace(SIMULATOR.run(0.5), volts=with_voltage(7, 0.95).volts[:15], currents=FRAMES.currents[:15])
    (found,) = problems(tmp_path, SIMULATOR, short)
    assert found.message.startswith("BUS 7's voltage reads ") and found.message.endswith("% too low")


def test_areas_that_overlap_tell_of_an_error_once(tmp_path, monkeypatch):
    monkeypatch.setattr(area, "neighbourhoods", lambda channels: [np.arange(1, 10), np.arange(len(channels))])
    assert kinds(problems(tmp_path, SIMULATOR, with_voltage(7, 0.95))) == ["ratio"]


def test_a_voltage_that_leaves_with_its_line_later_in_the_sample_is_not_dead(tmp_path):
    simulator = Simulator(GRID, demo.PMU_BUSES, [Open(3.2, LINE)], installed=[Installation(3, line_side=LINE)])
    assert problems(tmp_path, simulator, simulator.run(7)) == []


def test_readings_that_fit_no_operating_point_are_not_passed_in_silence(tmp_path):
    batch, sample = simulated(seconds=3), Sample("data")
    sample.add(replace(batch, phasors=batch.phasors * np.exp(1j * np.radians([15, -15] * 5))))
    assert "model_mismatch" in kinds(check(demo_site(tmp_path), None, lambda _: [sample]).problems)


def test_the_learned_file_is_checked(tmp_path):
    site = demo_site(tmp_path, 'learned = "learned.json"\n')
    (missing,) = check(site, None).problems
    assert (missing.severity, missing.kind) == ("error", "learned") and "no such learned file" in missing.message
    write_learned(tmp_path / "learned.json", NOTHING_LEARNED)
    assert check(site, None).problems == []


def test_five_errors_in_a_quiet_minute_of_another_simulator_are_found(test_data):
    folder = test_data / "reports/audit"
    done = program("check", "-c", folder / "site.toml", "--data", folder / "quiet.c37", "--json")
    assert sorted((each["kind"], each["message"].split()[0]) for each in json.loads(done.stdout)["problems"]) == [
        ("angle", "B17's"),
        ("impedance", "16-21"),
        ("ratio", "B16's"),
        ("ratio", "B3's"),
        ("ratio", "B7's"),
    ]
