"""Lengths and zero-sequence data of PSS/E files. Expected values are worked out from the equivalent circuits."""

import json

import numpy as np
import pytest

from detector import ModelError
from detector.grid import load_grid, read_grid, solve
from detector.grid.files import parse_grid
from detector.grid.lengths import with_length_unit
from detector.grid.seq import with_sequence_data
from detector.network.equivalent import with_equivalent
from detector.network.impedance import ImpedanceModel
from harness.sequence_data import GENERATOR, LINE, raw_text, seq_text, zero_matrix

TWO = "3,4,0,'1',"  # then CZ0, CZG and CC
THREE = "2,5,6,'1',"


def read(version=35, groups=("", ""), **sections):
    return with_sequence_data(parse_grid(raw_text(*groups).encode()), seq_text(version, **sections))


def section(grid, *buses):
    row, table = grid.find_branch(*buses), grid.branches
    return table.zero_series_pu[row], table.zero_from_shunt_pu[row], table.zero_to_shunt_pu[row]


def earthing(grid, bus):
    return grid.buses.zero_shunt_pu[grid.bus_positions[bus]]


def test_lengths_have_no_unit_until_one_is_given_and_placeholders_are_unknown():
    grid = parse_grid(raw_text().encode())
    assert grid.branches.length[:4] == pytest.approx([42.5, np.nan, np.nan, 7], nan_ok=True) and not grid.length_unit
    miles = with_length_unit(grid, "mi")
    assert (miles.length_unit, miles.branches.length[0]) == ("mi", 42.5)
    assert with_length_unit(miles, "km").branches.length[0] == pytest.approx(68.397, abs=1e-3)


def test_rawx_has_lengths_and_vector_groups():
    tables = {
        "bus": ("ibus ide", [1, 3], [2, 1], [3, 1]),
        "acline": ("ibus jbus xpu len", [1, 2, 0.1, 12.5]),
        "transformer": ("ibus jbus kbus x1_2 vecgrp", [2, 3, 0, 0.2, "YNd1"]),
    }
    network = {name: {"fields": fields.split(), "data": rows} for name, (fields, *rows) in tables.items()}
    grid = parse_grid(json.dumps({"network": network}).encode())
    assert grid.branches.length[0] == 12.5 and section(grid, 2, 3) == pytest.approx((0, -5j, 0))


def test_psses_sample_has_its_lengths_and_its_step_up_transformers_earthed_on_the_high_side(test_data):
    grid = read_grid(test_data / "models/v34_sample.raw")
    assert grid.branches.length[grid.find_branch(151, 152, "2")] == 149
    assert [bool(each) for each in section(grid, 101, 151)] == [False, False, True]
    assert [bool(each) for each in section(grid, 201, 211)] == [False, True, False]
    assert np.isfinite(grid.branches.zero_series_pu[grid.branches.is_transformer]).all()


@pytest.mark.parametrize("group", ["", "YNzn1", "Ya0", "YNynd", "T1 SPARE"])
def test_a_vector_group_that_does_not_tell_the_windings_leaves_them_unknown(group):
    assert np.isnan(section(parse_grid(raw_text(group).encode()), 3, 4)).all()


def test_an_earthed_autotransformer_is_as_in_the_positive_sequence():
    grid = parse_grid(raw_text("YNa0").encode())
    series, near, far = section(grid, 3, 4)
    expected = grid.branches.admittance_pu[grid.find_branch(3, 4)]
    assert np.array([[series + near, -series], [-series, series + far]]) == pytest.approx(expected)


@pytest.mark.parametrize("version", [33, 34, 35])
def test_a_line_may_be_written_from_either_end_and_zeros_are_no_data(version):
    grid = read(version, lines=["2,1,'1 ',0.03,0.3,0.02,0,-0.5,0,0", "2,3,'1',0,0,0"])
    assert section(grid, 1, 2) == pytest.approx((1 / (0.03 + 0.3j), 0.01j, -0.49j))
    assert np.isnan(section(grid, 2, 3)).all() and not grid.warnings


# Its ratios are 1.05 and 0.95, its own base is 50 MVA, and 1 p.u. is 190.44 Ω at bus 3 and 4 Ω at bus 4.
@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("1,1,2,0,0.01,0,0.2", (0, 1 / (0.2j * 1.05**2 + 0.03j), 0)),
        ("2,2,12,0,0.005,0,0.1", (0, 1 / (0.2j * 1.05**2 + 0.03j), 0)),
        ("1,3,13,99,99,0,0.2,2,0", (0, 0, 1 / (0.2j * 0.95**2 + 1.5))),
        ("1,1,13", (0, 0, 1 / (0.25j * 0.95**2))),
        ("1,1,14,0,0,0,0.2", (0, 0, 0)),
    ],
)
def test_two_windings(record, expected):
    assert section(read(transformers=[TWO + record]), 3, 4) == pytest.approx(expected)


@pytest.mark.parametrize(
    "record",
    [
        "1,1,113,0,0,0,0.10,0,0,0,0.02,0,0,0,0.2",
        "1,1,2,0,0,0,0.10,0,0,0,0.02,0,0,0,0.2",
        "1,1,12,0,0,0,0.12,0,0,0,0.22,0,0,0,0.3",
        "2,1,17,0,0,0,0.24,0,0,0,0.11,0,0,0,0.06",
    ],
)
def test_three_windings_with_a_delta_tertiary(record):
    grid = read(transformers=[THREE + record])
    at = [grid.bus_positions[bus] for bus in (2, 5, *grid.stars)]
    impedance = np.linalg.inv(zero_matrix(grid)[np.ix_(at, at)])
    assert impedance[:2, :2] == pytest.approx(np.array([[0.3j, 0.2j], [0.2j, 0.22j]]))
    assert section(grid, 6, 2) == (0, 0, 0)


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("0,0.1,1,0,0", 1 / 0.05j),
        ("0,0.1,1,0.2,0", 1 / (0.05j + 0.3)),
        ("0,0.1,2,19.044,0", 1 / (0.05j + 0.3)),
        ("0,0,1,0,0", 0),
    ],
)
def test_a_machine_is_on_its_own_base_with_three_times_its_neutral(record, expected):
    grid = read(generators=[f"1,'1',0,0.2,0.3,1.5,0,0.2,{record}"], lines=[LINE])
    assert earthing(grid, 1) == pytest.approx(expected)


def test_a_bus_is_unknown_beyond_the_files_lines_and_where_a_machine_has_no_record():
    grid = read(loads=["2,'1',0,0,1,1,20", "2,'2',0,0,0,50,50"], lines=[LINE])
    assert earthing(grid, 2) == pytest.approx(0.01 - 0.2j) and np.isnan([earthing(grid, 1), earthing(grid, 3)]).all()


def test_what_is_skipped_is_listed_and_a_transformer_keeps_its_vector_group():
    transformers = [TWO + "1,1,20,0,0,0,0.2", "5,2,6,'1',1,1,12"]
    mutuals = ["1,2,'1',1,3,'1',0,0.1"]
    grid = read(groups=("Dyn1", ""), lines=["1,9,'1',0,0.3"], mutuals=mutuals, transformers=transformers)
    assert [each.rpartition(": ")[2] for each in grid.warnings] == ["line 7", "line 9", "line 11", "line 12"]
    assert section(grid, 3, 4) == pytest.approx((0, 0, 1 / (0.25j * 0.95**2)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("0 / from version 32\n", "line 1: .* version 33 to 35"),
        ("0, 32\n", "version 32 is not read"),
        (raw_text(), "line 1: a sequence data file starts with"),
        (seq_text(33, lines=["1,2,'1',0.03,O.3"]), "line 4: field 5 should be a number"),
        (seq_text(33, lines=[LINE]).partition(LINE)[0] + LINE, "truncated"),
        ("0, 33\n0\n0\n", "truncated"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "grid.raw").write_text(raw_text())
    (tmp_path / "grid.seq").write_text(text)
    with pytest.raises(ModelError, match=f"grid.seq: .*{message}"):
        load_grid(tmp_path / "grid.raw", sequence=tmp_path / "grid.seq")


def test_the_data_outlasts_solving_and_a_reduction_leaves_its_boundary_unknown():
    lines = [LINE, "1,3,'1',0,0.4", "2,3,'1',0,0.5", "3,7,'1',0,0.6"]
    stored = read(generators=[GENERATOR], lines=lines, groups=("YNd1", "YNynd"))
    grid = solve(stored)
    assert 7 in grid.dead_buses and not stored.warnings
    assert section(grid, 3, 4) == section(stored, 3, 4) and earthing(grid, 1) == earthing(stored, 1) != 0
    small = with_equivalent(ImpedanceModel(grid), ~np.isin(grid.buses.number, [3, 4]))
    links, star = small.branches.is_equivalent, next(iter(grid.stars))
    assert links.any() and np.isnan(small.branches.zero_series_pu[links]).all()
    assert small.branches.length[0] == 42.5 and small.branches.zero_series_pu[0] == section(grid, 1, 2)[0]
    assert np.isnan(earthing(small, 1)) and earthing(small, star) == earthing(grid, star) != 0
