"""Models as other programs, and other versions of PSS/E, write them."""

import json

import numpy as np
import pytest

from detector import ModelError
from detector.grid import mismatch_mva, read_grid, solve
from detector.grid.files import parse_grid
from detector.grid.raw.records import Records
from harness.samples import M_CASE, raw_case, rawx_case

OPEN_LINE = "99,30,'1 ',0.01,0.1,0,0,0,0,0,0,0,0,0\n"
LAST_LINE = "10,30,'1 '"


def parsed(text):
    return parse_grid(text.encode())


def assert_same(one, other):
    np.testing.assert_allclose(one.admittance_matrix().toarray(), other.admittance_matrix().toarray(), atol=1e-9)
    np.testing.assert_allclose(one.buses.load_pu, other.buses.load_pu)
    np.testing.assert_allclose(one.generators.power_pu, other.generators.power_pu)
    assert one.buses.name == other.buses.name


@pytest.mark.parametrize("name", ["20' TAP  ", "O'NEIL", "JAMES'", "20' 230  ", "5'/6 TAP", "A, B / C", "20' A/B", ""])
@pytest.mark.parametrize("line", ["1,'{}',230.0,3", "1 , '{}' , 230.0 , 3 / it's a bus", "1,'{}'"])
def test_an_apostrophe_stays_in_its_name(name, line):
    if "/" in name and "'" in name and line.endswith("'"):
        line += ","  # at a line's end it could be a comment
    assert Records(line.format(name)).peek().fields[:2] == ["1", name]


@pytest.mark.parametrize(
    ("line", "fields"),
    [("1 '20' TAP' 230 3", ["1", "20' TAP", "230", "3"]), ("1 '1' 0.1 'A/B' '' 2", ["1", "1", "0.1", "A/B", "", "2"])],
)
def test_blanks_part_quoted_fields(line, fields):
    assert Records(line).peek().fields == fields


@pytest.mark.parametrize(
    "text",
    [
        raw_case(36),
        raw_case(35).replace(" 35,", " 36,"),
        rawx_case(),
        "\ufeff" + json.dumps(json.loads(rawx_case()), indent=2).replace("\n", "\r\n").replace("ibus", "IBUS"),
    ],
    ids=["36", "36 without its new sections", "rawx", "rawx, saved again"],
)
def test_version_36_and_rawx_give_the_same_grid(text):
    assert_same(parsed(text), parsed(M_CASE))


@pytest.mark.parametrize(("ratings", "status"), [("'SET'", 0), ("'SET'", 1), (",".join("0" * 12), 1)])
def test_a_switching_device_of_version_36_names_its_ratings(ratings, status):
    device = f"20,40,'@1',0.0001,{ratings},{status},1,1,2,'CB'\n0 / END\n30,40,0"
    grid = parsed(raw_case(36).replace("0 / END\n30,40,0", device))
    assert grid.branches.in_service[grid.find_branch(20, 40)] == status


def test_rawx_gives_coordinates():
    assert parsed(rawx_case()).buses.location_deg[1] == -71 + 42.5j


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (raw_case().replace(LAST_LINE, OPEN_LINE + LAST_LINE), "out-of-service branch 99-30"),
        (raw_case().replace("30,40,0,", "30,99,0,'1',1,1,1,0,0,2,'T',0\n0,0.1\n1\n1\n30,40,0,"), "transformer 30-99"),
        (raw_case().replace("30,'1 ',62", "99,'1',0,0,0,0,1,0,100,0,1,0,0,1,0\n30,'1 ',62"), "machine at 99"),
        ("1" + raw_case()[1:], "marked as a change case"),
        (rawx_case().replace('"rev", "sbase"', '"ic", "sbase"').replace("[35,", "[1,"), "marked as a change case"),
    ],
)
def test_what_does_not_change_the_network_is_only_a_warning(text, warning):
    grid = parsed(text)
    assert_same(grid, parsed(M_CASE))
    assert any(warning in each for each in grid.warnings), grid.warnings


def test_a_swing_bus_without_a_machine_is_the_source():
    lines = [line for line in raw_case().split("\n") if ",99,-99," not in line]
    grid = solve(parsed("\n".join(lines)))
    assert grid.buses.number[grid.generators.bus].tolist() == [10] and abs(grid.buses.voltage_pu[0]) == pytest.approx(
        1.02
    )
    assert grid.generators.power_pu[0].real == pytest.approx(1.65, abs=0.03)


def test_an_unknown_machine_base_is_the_systems():
    assert parsed(M_CASE.replace("1.02  200", "1.02  NaN")).generators.rating_pu.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (raw_case().replace(LAST_LINE, "99,30,'1 '"), r"^line \d+: bus '99' is not in the bus data"),
        ("1" + raw_case().replace(LAST_LINE, "99,30,'1 '")[1:], "change case .* bus '99' is not in the bus data"),
        ("1" + raw_case().replace("0.09", "x")[1:], r"^line \d+: field 5 should be a number"),
        ("0 100.0\n\n\n1,3,0,0,0,0,1,1.02,0,'ALDER',230,1\n", "older than version 30"),
        (raw_case().replace(" 33,", " 37,"), "version 37 is newer"),
        (rawx_case().replace("0.09", '"x"'), "row 3 of `acline`: `xpu` should be a number"),
        (rawx_case().replace("[20, 30, 90]", "[20, 30, 90, 1]"), "row 1 of `load` should be a list of up to 3"),
        (rawx_case()[:300], "damaged or truncated"),
        ('{"_class": "pandapowerNet"}', "it is a pandapower net"),
        ('{"a": 1}', "JSON, but not RAWX"),
    ],
)
def test_an_error_blames_the_right_thing(text, cause):
    with pytest.raises(ModelError, match=cause):
        parsed(text)


def test_the_reported_models_read_rightly(test_data):
    for path in sorted((test_data / "reports").glob("*.raw")):
        if path.stem == "version23":
            with pytest.raises(ModelError, match="older than version 30"):
                read_grid(path)
        else:
            grid = solve(read_grid(path))
            assert (len(grid.buses), grid.branches.in_service.sum()) == (3, 3), path
    assert read_grid(test_data / "reports/apostrophe_in_name.raw").buses.name == ("20' TAP", "O'NEIL", "CEDAR")
    assert mismatch_mva(read_grid(test_data / "reports/pandapower118.mat")).max() == pytest.approx(0.02, abs=0.005)


def test_each_rawx_sample_is_its_raw_file(test_data):
    twins = sorted((test_data / "samples/rawx").glob("*.raw"))
    assert len(twins) == 5
    for path in twins:
        assert_same(solve(read_grid(path.with_suffix(".rawx"))), solve(read_grid(path)))
    assert mismatch_mva(read_grid(test_data / "samples/rawx/ieee_25_bus.rawx")).max() < 1
