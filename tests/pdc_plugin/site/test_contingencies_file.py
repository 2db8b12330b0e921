import shutil

import openpyxl
import pytest

from harness.grids import named_equipment
from harness.samples import M_CASE, raw_case
from harness.sites import write_site
from pdc_plugin import demo
from pdc_plugin.errors import InputError
from pdc_plugin.models import load_grid
from pdc_plugin.onboarding.check import check
from pdc_plugin.onboarding.writing import write_site_files
from pdc_plugin.site import load_site
from pdc_plugin.site.model import load_model, prepared_model

CON = """\
CONTINGENCY 'WEST'
 OPEN BRANCH FROM BUS 6 TO BUS 7 CKT 1
 OPEN BRANCH FROM BUS 7 TO BUS 8 CKT 1
END
CONTINGENCY 'GONE'
 OPEN BRANCH FROM BUS 6 TO BUS 99 CKT 1
END
END
"""
WEST = {"WEST": [(6, 7), (7, 8)]}


@pytest.fixture
def site(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/grid.con").write_text(CON)
    return write_site(tmp_path, demo.MODEL, [2, 6, 16], 'contingencies = "data\\grid.con"\n')


def test_it_applies_to_the_sites_model_another_case_and_a_grid_from_python(site):
    case = shutil.copy(demo.MODEL, site.parent / "later.m")
    given = load_site(site)
    for model in (load_model(given), load_model(given, case), prepared_model(given, grid=demo.new_england())):
        assert named_equipment(model.grid) == WEST


def test_a_site_that_is_written_again_keeps_it(site):
    files, folder = load_site(site).grid, site.parent / "copy"
    folder.mkdir()
    write_site_files(folder, files.model, files.mapping.read_text(), contingencies=files.contingencies, copy_model=True)
    assert named_equipment(load_model(load_site(folder / "site.toml")).grid) == WEST


def test_check_lists_what_was_taken_skipped_and_inferred(site):
    findings = check(site, None)
    (warning,) = (each for each in findings.problems if each.kind == "contingencies")
    assert findings.passed and warning.message.startswith("1 of 2 name what the model lacks")
    assert list(findings.equipment.lines())[:3] == [
        "equipment: 1 from the contingencies, 1 of several branches",
        "  WEST: 6-7, 7-8",
        "equipment: skipped 1 in the contingencies, as it names what the model lacks: GONE",
    ]
    assert findings.equipment.possible_taps < check(None, demo.MODEL).equipment.possible_taps


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (M_CASE, "no header row with the columns name, from_bus, to_bus, nor is it a PSS/E contingency file"),
        ("name,from_bus,to_bus\nWEST,6,\n", "2: a row needs both"),
        ("name,from_bus,to_bus\n,6,7\n", "2: .* needs a name"),
    ],
)
def test_a_bad_file_stops_a_run_and_is_one_of_checks_problems(site, text, problem):
    (site.parent / "data/grid.con").write_text(text)
    with pytest.raises(InputError, match=rf"grid\.con:.*{problem}"):
        load_model(load_site(site))
    findings = check(site, None)
    assert ([each.kind for each in findings.problems if each.severity == "error"], findings.voltages) == (
        ["contingencies"],
        3,
    )


@pytest.mark.parametrize(
    "text",
    [
        "name,from_bus,to_bus,circuit\nWEST,6,7,1\nWEST,8,7,1\n",
        "Circuits, 2026\n\nFrom Bus;To Bus;Ckt;Equipment\n6.0;7;1.0;WEST\n7;8;'1 ';west \nTotal;;;\n",
        "Contingency\tFrom\tTo\nWEST\t6\t7\n\t7\t8\n",
    ],
)
def test_a_table_is_recognised_however_it_is_saved(tmp_path, text):
    (tmp_path / "list.txt").write_text(text)
    assert named_equipment(load_grid(demo.MODEL, contingencies=tmp_path / "list.txt")) == WEST


def test_rows_of_one_name_that_are_not_joined_are_separate_circuits(tmp_path):
    (tmp_path / "list.csv").write_text("name,from_bus,to_bus\nL,6,7\nL,1,2\nL,7,8\n")
    grid = load_grid(demo.MODEL, contingencies=tmp_path / "list.csv")
    assert named_equipment(grid) == {"L": [(6, 7), (7, 8)], "L (2)": [(1, 2)]}


def test_a_workbook_names_buses_and_needs_a_circuit_only_between_parallel_ones(tmp_path):
    book = openpyxl.Workbook()
    rows = [("A", "alder", "BIRCH 230", 2), ("B", "ALDER", 30), ("C", "ALDER", "BIRCH")]
    for row in [("name", "from_bus", "to_bus", "circuit"), *rows]:
        book.active.append(row)
    book.save(tmp_path / "list.xlsx")
    (tmp_path / "grid.raw").write_text(raw_case())
    grid = load_grid(tmp_path / "grid.raw", contingencies=tmp_path / "list.xlsx")
    assert grid.branches.equipment.tolist() == ["", "A", "", "B", ""] and "C (branch ALDER-BIRCH" in grid.warnings[-1]
