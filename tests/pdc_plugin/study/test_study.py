import csv

import numpy as np
import pytest

from harness import twins
from pdc_plugin import demo
from pdc_plugin.study.paper import baselines
from pdc_plugin.study.trials import meshed_lines
from tests.pdc_plugin.rig import program

GRID = demo.new_england()


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_evaluate_writes_tables_and_plots(tmp_path):
    program("evaluate", "--tidy", "--runs", 8, "-o", tmp_path)
    assert sum(int(row["runs"]) for row in table(tmp_path / "summary.csv")) == len(table(tmp_path / "runs.csv")) == 12
    assert "| trip | 4 |" in (tmp_path / "report.md").read_text("utf-8") and len(list(tmp_path.glob("*.png"))) == 2
    runs = table(tmp_path / "runs.csv")
    assert {row["kind"] for row in runs} == {"trip", "fault", "load", "generator", "shunt", "cleared_fault"}
    assert {row["lines_out"] for row in runs} == {"0"}


def test_the_papers_study_gives_every_method_with_its_false_alarms(tmp_path):
    program("evaluate", "--paper", "--runs", 4, "-o", tmp_path)
    rows = table(tmp_path / "comparison.csv")
    assert {row["method"].partition(",")[0] for row in rows} == {
        "as printed",
        "chart",
        "learning chart",
        "combined",
        "DC",
        "Ohm's law",
    }
    assert (
        all(row["false alarms before the trip"].endswith("of 4") for row in rows)
        and len(list(tmp_path.glob("*.png"))) == 5
    )


def test_the_closed_form_is_the_cusum():
    ratios, total, expected = np.random.default_rng(0).standard_normal(50), 0.0, []
    for ratio in ratios:
        expected.append(total := max(0.0, total + ratio))
    np.testing.assert_allclose(baselines.cusum(ratios), expected, atol=1e-12)


def test_as_printed_only_three_outages_change_the_papers_matrix():
    at = np.array(demo.PMU_BUSES) - 1
    increments = 0.02 * np.random.default_rng(0).standard_normal((5, 10))
    sums = baselines.as_printed(
        GRID, at, meshed_lines(GRID), np.tile(GRID.buses.voltage_pu[at], (5, 1)), increments, 0.005
    )
    assert [GRID.branch_name(meshed_lines(GRID)[at]).label for at in np.flatnonzero(sums.any(axis=0))] == [
        "2-3",
        "16-17",
        "16-21",
    ]


def test_the_dc_chart_finds_an_outage_in_data_from_its_own_model():
    lines, out = meshed_lines(GRID), GRID.find_branch(5, 6)
    flat = twins.reduced(GRID, twins.admittances(GRID, [(out,)])[1], np.ones(39))
    increments = np.insert(
        np.linalg.solve(flat, np.random.default_rng(0).normal(0, 0.005**0.5, (38, 200))), 30, 0, axis=0
    ).T
    assert lines[baselines.DcChart(GRID, np.arange(39), lines, 0.005).sums(increments)[-1].argmax()] == out


def test_ohms_law_is_quiet_in_a_steady_state_and_not_when_the_voltages_part():
    rng = np.random.default_rng(0)
    volts = np.exp(
        1e-4j * rng.standard_normal((300, 1, 2))
        + np.array([0, 0.1j])
        + 0.02j * np.array([0, 1]) * np.maximum(np.arange(300) - 220, 0)[:, None, None]
    )
    sums = baselines.ohms_law(volts, 20j * (volts - volts[:, :, ::-1]), 120)
    assert sums[:100].max() == pytest.approx(0, abs=5) and sums[-1, 0] > 20
