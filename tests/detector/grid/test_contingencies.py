from dataclasses import replace

import numpy as np
import pytest

from detector import ModelError, load_grid
from detector.grid.con import parse_con
from detector.grid.contingencies import with_contingencies
from detector.grid.equipment import Equipment
from harness.grids import named_equipment
from harness.samples import M_CASE, raw_case
from pdc_plugin import demo

GRID = demo.new_england()
GRID = replace(GRID, buses=replace(GRID.buses, area=np.ones(len(GRID.buses), int)))


def block(name, *lines):
    """A line is two buses, or its own text."""
    text = (
        each if isinstance(each, str) else "OPEN BRANCH FROM BUS {} TO BUS {} CKT 1".format(*each) for each in lines
    )
    return "\n".join([f"CONTINGENCY '{name}'", *text, "END\n"])


def taken(*blocks, grid=GRID):
    return with_contingencies(grid, parse_con("".join(blocks) + "END\n"))


def without_breakers(grid):
    return grid.buses.number[~grid.buses.has_breakers].tolist()


def test_sections_taps_and_a_tee_are_circuits_and_other_buses_have_breakers():
    grid = taken(block("TAPS", (6, 7), (8, 7)), block("TEE", (2, 3), (3, 4), (3, 18), (17, 18)), block("ONE", (1, 2)))
    assert named_equipment(grid) == {
        "TAPS": [(6, 7), (7, 8)],
        "TEE": [(2, 3), (3, 4), (3, 18), (17, 18)],
        "ONE": [(1, 2)],
    }
    assert without_breakers(grid) == [3, 7, 18] and grid.warnings == GRID.warnings and not grid.skipped
    equipment = Equipment(grid, np.zeros(0, int), 0.6)
    assert len(equipment.holding(grid.find_branch(3, 4)).branches) == 4
    assert len(equipment.circuits(grid.find_branch(14, 15))) == 1


@pytest.mark.parametrize(
    "text",
    [
        "contingency L1\n trip line from bus 6 to bus 7 circuit '1 '\n disconnect branch from bus 7 to bus 8\nend\n",
        'COM it\'s ours\r\n/* END */\r\nCONTINGENCY "L1" / tapped\r\n\tOPEN LINE FROM BUS 6 TO BUS 7 CKT 1/* a\r\n'
        "COM OPEN LINE FROM BUS 1 TO BUS 2\r\n\r\n OPEN LINE FROM BUS 7 TO BUS 8 CKT 1 / CKT 2\r\nEND\r\nEND\r\n",
        block("L1", (6, 7), "DISCONNECT BUS 7"),
        block("L1", (6, 7), (7, 8), "REMOVE LOAD 1 FROM BUS 7"),
        block("L1", (6, 7), (7, 8)).replace("\n", "\r"),
        block("L1", (6, 7), (7, 8)) + block("again", (7, 8), (6, 7)) + block("one section", (6, 7)),
    ],
)
def test_a_circuit_is_the_same_however_it_is_written(text):
    assert named_equipment(taken(text)) == {"L1": [(6, 7), (7, 8)]}


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["REMOVE UNIT 1 FROM BUS 30"], "opens no branch"),
        ([(6, 7), "REMOVE MACHINE 1 FROM BUS 30"], "something else"),
        ([(6, 7), (7, 8), "CLOSE BRANCH FROM BUS 1 TO BUS 2"], "something else"),
        ([(1, 2), (26, 27)], "not joined"),
        ([(3, 4), (4, 5)], "not joined"),
        ([(6, 7), (7, 8), (8, 9)], "not joined"),
        ([(19, 20), (19, 33)], "not joined"),
        (["DISCONNECT BUS 7"], "clears a bus"),
        ([(6, 7), (7, 8), "DISCONNECT BUS 6"], "clears a bus"),
        ([(15, 16), (16, 17), (16, 19), (16, 21), (16, 24)], "clears a bus"),
    ],
)
def test_other_contingencies_are_not_circuits(lines, reason):
    grid = taken(block("X", *lines))
    assert named_equipment(grid) == {} and reason in grid.skipped[0].reason and "none of them" in grid.warnings[-1]


@pytest.mark.parametrize("order", [1, -1])
def test_a_block_that_other_blocks_divide_is_not_a_circuit(order):
    singles = [block("A", (2, 3)), block("B", (3, 4)), block("C", (6, 7)), block("D", (7, 8))]
    tapped = [block("E", (26, 28), (28, 29)), block("F", (26, 29))]
    several = [block("bus", (2, 3), (3, 4), (3, 18)), block("N-2", (6, 7), (7, 8)), block("stuck", (28, 29), (26, 29))]
    grid = taken(*[*singles, *tapped, *several][::order])
    assert sorted(named_equipment(grid)) == list("ABCDEF") and without_breakers(grid) == [28]


def test_a_circuit_is_kept_though_the_blocks_for_the_buses_at_its_ends_cover_it():
    circuits = [block("A", (16, 21)), block("B", (21, 22), (22, 23)), block("C", (23, 24))]
    others = [block("bus 21", (16, 21), (21, 22)), block("bus 23", (22, 23), (23, 24))]
    grid = taken(*others, block("N-2", (16, 21), (21, 22), (22, 23)), *circuits)
    assert sorted(named_equipment(grid)) == list("ABC") and without_breakers(grid) == [22]


def test_blocks_that_contradict_each_other_leave_their_buses_to_inference():
    grid = taken(block("A", (2, 1), (1, 39)), block("B", (1, 39), (39, 9)))
    assert named_equipment(grid) == {} and without_breakers(grid) == [1, 39]


def test_a_spur_goes_with_its_tap_unless_it_has_a_block_of_its_own():
    line = block("L", (2, 25), (25, 26))
    assert named_equipment(taken(line)) == {"L": [(2, 25), (25, 26), (25, 37)]}
    assert named_equipment(taken(line, block("T", (25, 37)))) == {"L": [(2, 25), (25, 26)], "T": [(25, 37)]}


def test_equal_names_do_not_merge_circuits():
    grid = taken(block("L", (1, 2)), block("L (2)", (3, 4)), block("L", (6, 7), (7, 8)))
    assert named_equipment(grid) == {"L": [(1, 2)], "L (2)": [(3, 4)], "L (3)": [(6, 7), (7, 8)]}


def test_what_the_model_lacks_is_counted_and_the_rest_is_used():
    stale = block("spur gone", (6, 7), (7, 8), (7, 99)), block("renamed", (14, 15), (15, 98)), block("gone", (1, 3))
    grid = taken(*stale, "SINGLE BRANCH IN SUBSYSTEM 'ALL'\n")
    assert named_equipment(grid) == {"spur gone": [(6, 7), (7, 8)]} and without_breakers(grid) == [7, 15]
    assert "3 of 4 name what the model lacks: spur gone (branch 7-99 circuit 1)" in grid.warnings[-1]
    assert [each.name for each in grid.skipped] == ["renamed", "gone", "SINGLE BRANCH IN SUBSYSTEM ALL"]


def test_a_file_says_nothing_of_an_area_that_only_its_tie_lines_reach():
    areas = replace(GRID, buses=replace(GRID.buses, area=np.where(np.isin(GRID.buses.number, [26, 28, 29]), 2, 1)))
    assert without_breakers(taken(block("A", (1, 2)), block("tie", (25, 26)), grid=areas)) == [26, 28, 29]


def test_names_windings_and_parallel_circuits_in_a_raw_file(tmp_path):
    windings = ["30,40,50,'1 ',1,1,1,0,0,2,'',1", "0,0.05,100,0,0.05,100,0,0.05,100", "1", "1", "1"]
    (tmp_path / "grid.raw").write_text(raw_case(transformer=windings))
    text = "CONTINGENCY T1_230/115 / a bank\n OPEN BRANCH FROM BUS 30 TO BUS 40 TO BUS 50 CKT 1\nEND\n"
    text += block("O'HARA 2", "OPEN LINE FROM BUS 'ALDER       230.00' TO BUS 'birch 230' CKT 2")
    text += block("tower", (10, 20), "OPEN LINE FROM BUS 10 TO BUS 20 CKT 2")
    (tmp_path / "grid.con").write_text(text, encoding="utf-16")
    grid = load_grid(tmp_path / "grid.raw", contingencies=tmp_path / "grid.con")
    assert grid.branches.equipment.tolist() == ["", "O'HARA 2", "", "", *["T1_230/115"] * 3]


def test_a_branch_keeps_its_own_name():
    named = replace(GRID, branches=replace(GRID.branches, name=np.full(len(GRID.branches), "own")))
    assert list(named_equipment(taken(block("A", (1, 2)), block("B", (6, 7), (7, 8)), grid=named))) == ["B"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [(M_CASE, "not a PSS/E contingency file"), ("", "is empty"), (block("A", (1, 2))[:-5], "line 1: .*'A' has no END")],
)
def test_another_kind_of_file_or_half_of_one_is_refused(tmp_path, text, problem):
    (tmp_path / "grid.con").write_text(text)
    with pytest.raises(ModelError, match=rf"grid\.con: .*{problem}"):
        load_grid(demo.MODEL, contingencies=tmp_path / "grid.con")


@pytest.mark.parametrize("name", ["illinois", "carolina", "texas"])
def test_every_circuit_of_the_trial_grids_is_taken_as_written(test_data, name):
    path = test_data / f"trials/circuits/grids/{name}.con"
    written = {each.name: sorted(tuple(sorted(b.buses)) for b in each.branches) for each in parse_con(path.read_text())}
    assert named_equipment(load_grid(path.with_suffix(".m"), contingencies=path)) == written
