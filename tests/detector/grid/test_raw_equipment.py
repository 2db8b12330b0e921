import json

import pytest

from detector.grid import read_grid, solve
from detector.grid.con import parse_con
from detector.grid.contingencies import with_contingencies
from detector.grid.files import parse_grid
from harness.grids import named_equipment
from harness.substations import BREAKER, DISCONNECTOR, LINES, STATIONS, TAP, raw_text


def read(**parts):
    return solve(parse_grid(raw_text(**parts).encode()))


def breakers(grid, at, far):
    return grid.breakers_at(grid.find_branch(at, far), grid.bus_positions[at])


def test_disconnectors_do_not_part_a_tapped_line_and_a_ring_has_two_breakers_at_an_end():
    grid = read(stations=STATIONS)
    assert named_equipment(grid) == {"WEST A + WEST B": [(1, 4), (2, 4), (4, 5)]}
    assert grid.buses.number[grid.buses.has_breakers].tolist() == [1, 2]
    found = [breakers(grid, *end) for end in ((1, 4), (1, 2), (2, 4), (4, 1), (3, 1))]
    assert found == [("R23", "R31"), ("R12", "R31"), ("S2 5-4",), (), ()]
    assert grid.branch_name(grid.find_branch(1, 2)).label == "1-2 (NORTH)" and not grid.warnings


def test_a_breaker_at_the_tap_parts_the_line_and_a_contingency_does_not_join_it_again():
    switched = [(1, 2, "S1", BREAKER), TAP[1]], STATIONS[4][1]
    grid = read(stations=STATIONS | {4: switched})
    blocks = parse_con("CONTINGENCY W\nOPEN LINE FROM BUS 1 TO BUS 4\nOPEN LINE FROM BUS 4 TO BUS 2\nEND")
    assert named_equipment(with_contingencies(grid, blocks)) == {"WEST B": [(2, 4), (4, 5)]}
    assert list(named_equipment(with_contingencies(read(stations=STATIONS), blocks))) == ["W"]


@pytest.mark.parametrize(("others", "believed"), [((1, 2), True), ((1,), False), ((), False)])
def test_a_substation_with_no_switch_is_a_tap_only_between_known_ends(others, believed):
    grid = read(stations={4: ([], {1: 1, 2: 1, 5: 1})} | {bus: STATIONS[bus] for bus in others})
    assert bool(named_equipment(grid)) == believed and not grid.buses.has_breakers[grid.bus_positions[4]]
    assert [each.name for each in grid.skipped] == ([] if believed else ["bus 4"])


def test_breakers_that_share_a_name_are_told_apart_by_their_substations():
    grid = parse_grid(raw_text(stations=STATIONS).replace("'B1',2", "'r12',2").encode())
    assert (breakers(grid, 1, 2), breakers(grid, 2, 1)) == (("R31", "S1 R12"), ("S2 r12",))


def test_a_big_bus_with_no_breakers_is_not_one_circuit():
    lines = [*LINES, (3, 4, ""), (3, 5, "")]
    grid = read(lines=lines, stations=STATIONS | {4: (TAP, {1: 2, 2: 3, 3: 1, 5: 1})})
    assert named_equipment(grid) == {} and grid.skipped[0].name == "bus 4"


def test_damaged_substation_data_is_left_out_whole_and_a_split_bus_is_listed():
    text = raw_text(stations=STATIONS)
    grid = parse_grid(text.replace("'S2',3", "'S2',x").encode())
    assert not grid.end_breakers and "skipped the substations' breakers: line" in grid.warnings[0]
    assert parse_grid(text.replace("'B3',2,1", "'B3',2,0").encode()).warnings[0].endswith("taken whole: 2")


def test_system_switching_devices_bound_a_circuit():
    lines = [*LINES[:3], (11, 12, ""), (13, 14, "")]
    devices = [(1, 11, "CB1", BREAKER), (3, 11, "CB3", BREAKER), (12, 13, "SW", DISCONNECTOR), (14, 2, "", BREAKER)]
    grid = read(lines=lines, devices=devices)
    assert named_equipment(grid) == {"B11 - B14": [(11, 12), (12, 13), (13, 14)]}
    assert (breakers(grid, 11, 12), breakers(grid, 14, 13), breakers(grid, 1, 2)) == (("CB1", "CB3"), ("14-2/1",), ())


@pytest.mark.parametrize("kind", [1, BREAKER, DISCONNECTOR])
def test_a_bus_tie_alone_does_not_join_the_lines_of_its_buses(kind):
    assert named_equipment(read(devices=[(3, 4, "TIE", kind)])) == {}


def test_a_multi_section_line_is_one_circuit_that_a_contingency_may_name_by_its_id():
    lines = [*LINES[:3], (1, 6, ""), (7, 6, ""), (7, 2, "")]
    grid = read(lines=lines, groups=["1,-2,'&1',1,6,7", "1,3,'&1',1,6", "1,3,'&2',1,99"])
    assert named_equipment(grid) == {"B1 - B2 &1": [(1, 6), (2, 7), (6, 7)]}
    assert grid.warnings[0].endswith("do not make up: 1-3 &1, 1-3 &2") and not grid.buses.has_breakers.any()
    other = with_contingencies(grid, parse_con("CONTINGENCY L1\nOPEN LINE FROM BUS 2 TO BUS 3\nEND"))
    assert other.buses.number[~other.buses.has_breakers].tolist() == [6, 7]
    named = with_contingencies(grid, parse_con("CONTINGENCY L7\nOPEN LINE FROM BUS 2 TO BUS 1 CKT &1\nEND"))
    assert named_equipment(named) == {"L7": [(1, 6), (2, 7), (6, 7)]}


def test_rawx_has_the_same_groups_devices_and_names():
    tables = {
        "caseid": ("sbase", [100]),
        "bus": ("ibus ide", [[1, 3], [2], [3], [4]]),
        "generator": ("ibus", [[1]]),
        "acline": ("ibus jbus xpu name", [[1, 2, 0.1], [3, 4, 0.1, "L7"], [4, 2, 0.1, "L7"]]),
        "sysswd": ("ibus jbus stype name", [[1, 3, BREAKER, "CB"]]),
        "msline": ("ibus jbus dum1 dum2", [[3, 2, 4, None]]),
    }
    network = {name: {"fields": fields.split(), "data": data} for name, (fields, data) in tables.items()}
    grid = parse_grid(json.dumps({"network": network}).encode())
    assert named_equipment(grid) == {"L7": [(2, 4), (3, 4)]} and breakers(grid, 3, 4) == ("CB",)


@pytest.mark.parametrize(("name", "ends"), [("twoSubstations_rev35", 7), ("IEEE_14_bus_nodeBreaker_rev35", 6)])
def test_the_samples_have_the_same_breakers_in_both_forms(test_data, name, ends):
    text, tables = (read_grid(test_data / f"samples/rawx/{name}.{suffix}") for suffix in ("raw", "rawx"))
    assert text.end_breakers == tables.end_breakers and len(text.end_breakers) == ends
