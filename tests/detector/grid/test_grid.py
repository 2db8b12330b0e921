from dataclasses import replace

import numpy as np
import pytest

from detector import ModelError
from detector.grid import (
    Scope,
    files,
    islands,
    load_grid,
    mismatch_mva,
    radial_branches,
    read_grid,
    selection_matrix,
    solve,
)
from detector.grid.files import MAX_FILE_BYTES, parse_grid
from detector.grid.stored import tolerance_mva
from harness.readers import mat_case
from harness.samples import M_CASE, raw_case
from pdc_plugin.demo import new_england


def parsed(text):
    return parse_grid(text.encode())


def same_network(one, other):
    np.testing.assert_allclose(one.admittance_matrix().toarray(), other.admittance_matrix().toarray(), atol=1e-9)
    np.testing.assert_allclose(one.buses.load_pu, other.buses.load_pu)


def test_the_admittance_of_a_phase_shifter_is_as_in_the_textbook():
    y, tap = 1 / (0.001 + 0.05j), 1.02 * np.exp(1j * np.radians(3))
    matrix = parsed(M_CASE).admittance_matrix().toarray()
    assert (matrix[2, 3], matrix[3, 2], matrix[3, 3]) == pytest.approx((-y / tap.conjugate(), -y / tap, y + 0.02))


def test_names_circuits_and_bus_numbers_are_the_files_own():
    grid = parsed(M_CASE)
    assert grid.branch_name(grid.find_branch(20, 10, "2")).label == "10-20 circuit 2 (ALDER - BIRCH)"
    assert grid.bus_name(30) == "O'HARA 100%"
    with pytest.raises(ModelError, match="needs a circuit"):
        grid.find_branch(10, 20)


@pytest.mark.parametrize(
    "data",
    [
        M_CASE.replace("\n", "\r\n").encode("utf-16"),
        ("\ufeff% é\n%{\nmpc.bus = [1];\n%}\n" + M_CASE).encode(),
        M_CASE.replace("0.01   0.09", "0.01, ... more\n 9/100").encode(),
        M_CASE.replace("1;\n", "1 % a row\n").encode(),
        mat_case(),
        mat_case(compressed=True),
    ],
    ids=["utf-16", "block comment", "continued", "no semicolons", "mat", "compressed mat"],
)
def test_a_case_reads_the_same_however_it_was_saved(data):
    same_network(parse_grid(data), parsed(M_CASE))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (M_CASE.replace("30  40  0.001", "30  41  0.001"), "names bus 41"),
        (M_CASE.replace("0.09", "0,09"), "line 18.*decimal comma"),
        (M_CASE.replace("0.09", "O.09"), "line 18.*not a number"),
        (M_CASE.replace("90  30", "NaN  30"), "bus 20"),
        (M_CASE.replace("    40  1", "    30  1"), "bus 30 is in both"),
        (M_CASE[: M_CASE.index("20  30")], "truncated"),
        (M_CASE + "mpc.branch(:, 3) = 0;", "MATLAB code"),
        ("", "empty"),
        ("<cim/>", "XML"),
        ("FuP_pHySPCD#", "saved case"),
        (raw_case().replace(" 33,", " 29,"), "version 29"),
        (raw_case().replace("20,30,'1 '", "20,31,'1 '"), "line 21: bus '31'"),
        (raw_case()[:400], "truncated"),
    ],
    ids=lambda value: value if len(value) < 30 else "case",
)
def test_a_bad_model_is_refused_with_its_cause(text, cause):
    with pytest.raises(ModelError, match=cause):
        parsed(text)


def test_a_format_added_to_the_table_is_read_and_offered(monkeypatch):
    wrapped = files.ModelFormat("wrapped", lambda file: file.text.startswith("<"), lambda file: parsed(file.text[1:]))
    monkeypatch.setattr(files, "MODEL_FORMATS", (wrapped, *files.MODEL_FORMATS))
    same_network(parsed("<" + M_CASE), parsed(M_CASE))
    with pytest.raises(
        ModelError, match=r"it starts 'hello'.*MATPOWER \.m, MATPOWER \.mat, PSS/E RAW, PSS/E RAWX, wrapped"
    ):
        parsed("hello")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(ModelError, match="limit of 128 MiB"):
        read_grid(tmp_path / "huge.m")


def test_an_unsolved_case_is_solved_and_a_shortfall_is_shared_with_a_warning():
    grid = solve(parsed(M_CASE.replace("101  0", "41  0")))
    assert mismatch_mva(grid).max() < 1e-5 and "short of load" in grid.warnings[0]
    assert grid.generators.power_pu.real[1] / grid.generators.power_pu.real[0] == pytest.approx(62 / 41)


def test_a_series_capacitor_and_an_island_without_a_generator():
    grid = solve(parsed(M_CASE.replace("0.02   0.12", "0   -0.3").replace("1.02  3  1", "1.02  3  0")))
    assert list(grid.dead_buses) == [40] and mismatch_mva(grid).max() < 1e-5


def test_a_case_that_cannot_carry_its_load_says_so():
    with pytest.raises(ModelError, match="does not solve"):
        solve(parsed(M_CASE.replace("50  10", "5000  10")))


def test_radial_branches_are_those_whose_loss_makes_an_island():
    for grid in (new_england(), parsed(M_CASE)):
        count = len(grid.branches)
        splits = [islands(grid.with_service(np.arange(count) != branch)).max() > 0 for branch in range(count)]
        assert radial_branches(grid).tolist() == splits
    assert np.count_nonzero(~radial_branches(new_england())) == 35


def test_the_selection_matrix_takes_differences_from_the_reference():
    assert (selection_matrix(parsed(M_CASE), np.array([3, 1]), 0) @ np.array([1, 10, 100, 1000])).tolist() == [999, 9]


@pytest.mark.parametrize("version", range(30, 36))
def test_every_raw_version_gives_the_same_grid(version):
    grid = parsed(raw_case(version))
    same_network(grid, parsed(M_CASE))
    assert grid.bus_name(30) == "O'HARA 100%" and not grid.warnings
    assert grid.generators.impedance_pu[0] == pytest.approx(0.1j) and np.isnan(grid.generators.impedance_pu[1])


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("2,1,1", "0.001,0.05,100", "234.6,0,3", "115,0"),
        ("3,1,1", "0.001,0.05,100", "1.0,234.6,3", "1.0,0"),
        ("1,2,1", "0.002,0.1,200", "1.02,0,3", "1.0,0"),
        ("1,3,1", f"400000,{abs(0.002 + 0.1j)},200", "1.02,0,3", "1.0,0"),
        ("1,1,1", "0.00025,0.0125,100", "2.04,0,3", "2.0,0"),
    ],
)
def test_winding_and_impedance_codes(codes, impedance, first, second):
    same_network(
        parsed(raw_case(transformer=[f"30,40,0,'1 ',{codes},0,0,2,'T',1", impedance, first, second])), parsed(M_CASE)
    )


def test_magnetising_data_and_a_correction_table():
    lines = ["30,40,0,'1 ',1,1,2,300000,0.005,2,'T',1", "0.001,0.05,100", "1.02,0,0,0,0,0,0,0,0,0,0,0,0,4", "1.0,0"]
    branches = parsed(raw_case(transformer=lines, tables=["4,0.9,0.5,1.1,1.5"])).branches
    assert (branches.from_shunt_pu[-1], branches.impedance_pu[-1]) == pytest.approx((0.003 - 0.004j, 0.0011 + 0.055j))


def test_a_three_winding_transformer_is_a_star_and_is_named_by_its_buses():
    lines = ["30,40,50,'T3',1,1,1,0,0,2,'T',1", "0,0.3,100,0,0.5,100,0,0.4,100,1,0", "1,0", "1,0", "1,0"]
    grid = parsed(raw_case(transformer=lines))
    np.testing.assert_allclose(grid.branches.impedance_pu[-3:], [0.1j, 0.2j, 0.3j])
    assert grid.branch_name(grid.find_branch(40, 30)).label.startswith("40-30-50 circuit T3")


def test_three_windings_are_magnetised_at_the_first_bus():
    lines = ["30,40,50,'T3',1,1,1,0.001,-0.004,2,'T',1", "0,0.3,100,0,0.5,100,0,0.4,100,1,0", "1,0", "1,0", "1,0"]
    grid = parsed(raw_case(transformer=lines))
    assert grid.branches.from_shunt_pu[-3:].tolist() == [0.001 - 0.004j, 0, 0] and grid.buses.shunt_pu[-1] == 0


@pytest.mark.parametrize(("zcod", "star"), [(0, [0.1, 0.2, 0.3]), (1, [0.14, 0.16, 0.34])])
def test_a_table_of_a_pair_of_windings_follows_the_one_that_has_a_tap_changer(zcod, star):
    head = f"30,40,50,'T3',1,1,1,0,0,2,'T',1,1,1,0,1,0,1,0,1,'YNyn0d1',{zcod}"
    windings = ["1.02" + ",0" * 14 + ",1", "1,0", "1" + ",0" * 21 + ",7"]
    lines = [head, "0,0.3,100,0,0.5,100,0,0.4,100,1,0", *windings]
    grid = parsed(raw_case(34, lines, ["7,0.9,0.5,0,1.0,1.0,0,1.1,2.0,0,0,0,0"]))
    np.testing.assert_allclose(grid.branches.impedance_pu[-3:].imag, star)


@pytest.mark.parametrize(
    "text",
    [
        raw_case().replace("BUSES\n\n", "BUSES\n"),
        raw_case().replace("FOUR BUSES\n\n", ""),
        raw_case().replace("BUSES\n\n", "BUSES\n\n0 / END OF SYSTEM-WIDE DATA\n"),
        raw_case().replace("0, 100.0, 33, 0, 1, 60.0", ",,33,,,"),
        raw_case().replace("\n1.0,0\n", "\n,,\n"),
        raw_case().replace("0 / END\n", ",,,,\n0 / END\n").replace("Q\n", "Q,,,\n"),
    ],
    ids=["one title", "no title", "system-wide data", "default header", "default winding", "blank rows"],
)
def test_a_raw_file_reads_the_same_as_editors_and_other_programs_leave_it(text):
    same_network(parsed(text), parsed(M_CASE))
    assert parsed(text).warnings == parsed(raw_case()).warnings


def test_a_dc_terminal_whose_bus_has_gone_is_listed():
    grid = parsed(raw_case(dc=["'DC',1,0,20,400", "30,2", "777,2"]))
    assert grid.buses.load_pu[2] == pytest.approx(0.4 + 0.15j) and "no bus is 777" in grid.warnings[0]


def with_output_added(grid, bus, power_pu):
    machines = grid.generators
    added = power_pu * (grid.buses.number[machines.bus] == bus)
    return replace(grid, generators=replace(machines, power_pu=machines.power_pu + added))


def test_a_solved_case_keeps_its_voltages_whatever_output_is_stored_for_the_slack():
    grid = solve(with_output_added(new_england(), 31, -2.0))
    np.testing.assert_allclose(grid.buses.voltage_pu, new_england().buses.voltage_pu, atol=1e-6)
    assert not grid.warnings


def test_a_dispatch_that_was_edited_after_solving_is_used_and_listed():
    grid = solve(with_output_added(new_england(), 35, 0.5))
    assert np.abs(grid.buses.voltage_pu - new_england().buses.voltage_pu).max() > 0.01
    assert grid.warnings[0].endswith("solved for others: bus 35")


def test_rounded_voltages_across_a_short_line_are_no_sign_of_an_unsolved_case():
    grid = solve(parsed(M_CASE.replace("0.01   0.09", "0   0.00011")))
    error_pu = np.array([0, 4.9e-6, -4.9e-6, 0])
    for scale, solved in ((1, True), (10, False)):
        stored = replace(grid, buses=replace(grid.buses, voltage_pu=grid.buses.voltage_pu + scale * error_pu))
        assert mismatch_mva(stored).max() > 5 and (mismatch_mva(stored) < tolerance_mva(stored)).all() == solved


def test_current_and_admittance_loads_and_a_dc_line_become_power():
    grid = parsed(raw_case(loads=["10,'2 ',1,1,1,0,0,10,5,10,-5"], dc=["'DC',1,0,20,400", "30,2", "20,2"]))
    np.testing.assert_allclose(grid.buses.load_pu[:3], [(0.1 + 0.05j) * (1.02 + 1.02**2), 0.7 + 0.4j, 0.4 + 0.15j])
    assert any("DC lines" in warning for warning in grid.warnings)


def test_other_programs_files_load_and_a_solved_one_keeps_its_voltages(test_data):
    grids = {path.name: load_grid(path) for path in (test_data / "models").iterdir()}
    assert len(grids) >= 6 and all(mismatch_mva(grid).max() < 1e-3 for grid in grids.values())
    stored = read_grid(test_data / "models/v34_sample.raw")
    assert mismatch_mva(stored).max() < 0.25
    assert mismatch_mva(replace(stored, buses=replace(stored.buses, shunt_pu=0 * stored.buses.shunt_pu))).max() > 100


@pytest.mark.parametrize(("mode", "impedance_pu", "moved_pu"), [(1, None, 0.3), (2, 1e-4j, 0), (3, 0.01 - 0.05j, 0)])
def test_a_series_facts_device_is_a_branch_unless_it_holds_its_flow(mode, impedance_pu, moved_pu):
    device = f"'TCSC',20,30,{mode},30,0,1,0,9999,0.9,1.1,1,0,0.05,100,1,0.01,-0.05"
    plain, grid = parsed(raw_case()), parsed(raw_case().replace("Q\n", "0\n" * 5 + f"{device}\n0\nQ\n"))
    added = grid.branches.impedance_pu[[circuit == "TCSC" for circuit in grid.branches.circuit]]
    assert added.tolist() == pytest.approx([impedance_pu] if impedance_pu else [])
    assert (grid.buses.load_pu - plain.buses.load_pu)[1:3] == pytest.approx([moved_pu, -moved_pu])


def test_a_dclines_received_power_is_what_was_sent_less_its_losses():
    link = "mpc.dcline = [ 20 40 1 50 0 0 0 1 1 0 99 0 0 0 0 1 0.02 ];\n"
    assert (parsed(M_CASE + link).buses.load_pu - parsed(M_CASE).buses.load_pu) == pytest.approx([0, 0.5, 0, -0.48])


def test_areas_zones_owners_and_coordinates_come_from_a_raw_file():
    text = raw_case(35)
    substations = "1,'NORTH',45.5,-93.25,0.1\n1,'N1',10,1,1.0,0.0\n0\n0\n0\n0 / END OF SUBSTATION DATA\nQ"
    grid = parsed(text[: text.rindex("Q")] + "0\n" * 9 + substations)
    places = dict(zip(grid.buses.number.tolist(), grid.buses.location_deg.tolist(), strict=True))
    assert places[10] == complex(-93.25, 45.5) and np.isnan(places[30])
    assert Scope(areas=(grid.area_names[1].lower(),), zones=(1,), owners=(1,)).buses(grid).any()
