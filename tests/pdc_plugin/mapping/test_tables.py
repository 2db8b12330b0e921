"""The tables of coordinates and of breaker status, and what they share with the mapping."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from detector import ModelError
from detector.encoding import decode_text
from detector.grid import Scope, load_grid
from pdc_plugin import InputError
from pdc_plugin.mapping import read_mapping
from pdc_plugin.mapping.breakers import Status, read_switching
from pdc_plugin.mapping.circuits import CircuitFinder
from pdc_plugin.mapping.coordinates import map_positions
from tests.pdc_plugin.rig import FIXTURES

GRID = load_grid(FIXTURES / "valley" / "valley.raw")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bus,latitude,longitude\n101,60,10.5\n203,60.5,11.5\n", "utf-8"),
        (
            "Substations\r\n\r\nName;kV;Long (°);Lat (°)\r\nAlder;230;10,5;60\r\nCEDAR;115;11,5;60,5\r\nELM;230;;\r\n",
            "cp1252",
        ),
        ("```\nbus,lat,lon\n101,60,１０．５\n203,60.5,11.5\n```\n", "utf-8"),
        ("Bus\tLat\tLon\nALDER\t60°\t10.5°\nCEDAR 115\t60.5\t11.5\nFIR\t0\t0\n", "utf-16"),
    ],
)
def test_coordinates_as_people_save_them(saved, text, encoding):
    places, warnings = map_positions(GRID, saved(text, encoding))
    assert GRID.buses.number[np.isfinite(places)].tolist() == [101, 203] and warnings == []
    assert np.diff(places[np.isfinite(places)])[0] == pytest.approx(np.cos(np.radians(60.25)) + 0.5j)


def test_a_bad_coordinate_is_an_error_and_an_unknown_bus_a_warning(saved):
    with pytest.raises(InputError, match=r"table.csv:2: latitude should be a decimal number within ±90"):
        map_positions(GRID, saved("bus,lat,lon\n101,100,5\n"))
    assert "OAK" in map_positions(GRID, saved("bus,x,y\nOAK,1,2\n"))[1][0]


def test_a_spreadsheets_error_is_not_taken_for_a_remark(saved):
    (problem,) = read_switching(saved("from,to,status\n# a remark\n#REF!,102,open\n"), CircuitFinder(GRID)).problems
    assert ":3: bus '#REF!'" in problem


def test_a_line_is_open_if_either_end_says_so_and_each_bad_row_is_named(saved):
    rows = [
        "From,To,Status,Start,End",
        "ALDER,BIRCH,closed",
        "102,101,Open",
        "101,CEDAR,1",
        "102,104,planned,2026-03-01 06:00,2026-03-01T12:00-06:00",
        "102,104,tripped",
        "102,104,,,03/04/2026",
        "CEDAR,FIR,open",
    ]
    table = read_switching(saved("\n".join(rows)), CircuitFinder(GRID))
    assert table.at(0.0) == {(101, 102, "1"): Status.OPEN, (101, 103, "1"): Status.CLOSED}
    ((window, line),) = table.planned
    hours = [datetime.fromtimestamp(each, UTC).hour for each in (window.start_s, window.end_s)]
    assert (line, hours) == ((102, 104, "1"), [6, 18])
    for problem, words in zip(
        table.problems, (":6: the status", ":7: '03/04/2026' could start with", ":8: bus 'CEDAR'"), strict=True
    ):
        assert words in problem


@pytest.mark.parametrize(
    ("hour", "expected"), [(5, [None, None]), (6, ["DUE", "OPEN"]), (17, ["DUE", "OPEN"]), (18, [None, "CLOSED"])]
)
def test_a_row_with_times_holds_only_then(saved, hour, expected):
    rows = "line,status,start,end\n101-102,out,{0} 06:00,{0} 18:00\n101-103,in,{0} 18:00,\n101-103,out,{0} 06:00,\n"
    table = read_switching(saved(rows.format("2031-03-01")), CircuitFinder(GRID))
    statuses = table.at(datetime(2031, 3, 1, hour, tzinfo=UTC).timestamp())
    assert [statuses.get((101, far, "1")) for far in (102, 103)] == [each and Status[each] for each in expected]


@pytest.mark.parametrize(
    "text",
    [
        "101-102",
        "BIRCH – alder",
        "ALDER-102/1",
        "101-102 (ALDER - BIRCH)",
        "ALDER-BIRCH ckt 1",
        "Alder to Birch 230kV line",
        "Line 101-102 #1",
    ],
)
def test_a_line_may_be_typed_in_several_ways(text):
    assert CircuitFinder(GRID).typed(text).branches == (GRID.find_branch(101, 102),)


def renamed(name):
    """The grid, with bus 101 called `name`."""
    return replace(GRID, buses=replace(GRID.buses, name=(name, *GRID.buses.name[1:])))


@pytest.mark.parametrize("row", ["102,,11", "102,61,", "102,#N/A,11", "102,TBD,11", "102,61"])
def test_a_row_with_half_a_place_costs_that_bus_alone(saved, row):
    places, (warning,) = map_positions(GRID, saved(f"bus,lat,lon\n101,60,10\n{row}\n203,61,12\n"))
    assert GRID.buses.number[np.isfinite(places)].tolist() == [101, 203] and "table.csv:3: l" in warning


def test_coordinates_of_which_none_can_be_read_are_refused(saved):
    with pytest.raises(InputError, match=r"table.csv:2: latitude should be a decimal number"):
        map_positions(GRID, saved("bus,lat,lon\n101,60°10'N,10\n"))


@pytest.mark.parametrize("total", ["Total,,", "TOTAL:,2,203", "Grand Total,,101", "Summe,121.5,-", ",Total,2 rows"])
def test_a_row_of_totals_changes_nothing(saved, total):
    mapping = read_mapping(saved(f"station,channel,bus\nA,V1,101\nB,V1,102\n{total}\n"), GRID)
    assert [each.station for each in mapping.entries] == ["A", "B"] and not mapping.problems
    places, warnings = map_positions(GRID, saved(f"bus,lat,lon\n101,60,10\n203,61,12\n{total}\n"))
    assert GRID.buses.number[np.isfinite(places)].tolist() == [101, 203] and not warnings
    table = read_switching(saved(f"from,to,status\n101,102,0\n{total}\n"), CircuitFinder(GRID))
    assert table.at(0.0) == {(101, 102, "1"): Status.OPEN} and not table.problems


def test_total_may_be_a_name(saved):
    grid = renamed("TOTAL")
    assert read_mapping(saved("station,channel,bus\nTotal,V1,Total\n"), grid).voltages[0].sensor.bus == 101
    assert np.isfinite(map_positions(grid, saved("bus,lat,lon\nTotal,60,10\n"))[0][0])
    assert read_switching(saved("from,to,status\nTotal,102,0\n"), CircuitFinder(grid)).at(0.0)


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("北京西", "gb18030")])
def test_a_name_that_fails_to_match_for_its_code_page_says_so(saved, name, encoding):
    cause = "encoding is the likely cause"
    garbled = decode_text(f"101,'{name}',230.0\n".encode(encoding)).split("'")[1]
    for grid, saved_as in ((renamed(name), encoding), (renamed(garbled), "utf-8")):
        with pytest.raises(InputError, match=cause):
            read_mapping(saved(f"station,channel,bus\nA,V1,{name}\n", saved_as), grid)
        assert cause in map_positions(grid, saved(f"bus,lat,lon\n{name},60,10\n", saved_as))[1][0]
        table = read_switching(saved(f"line,status\n{name}-BIRCH,open\n", saved_as), CircuitFinder(grid))
        assert cause in table.problems[0]
    with pytest.raises(ModelError, match=cause):
        Scope(areas=(garbled,)).buses(replace(GRID, area_names={1: name}))


def test_a_slip_in_an_accented_name_is_not_blamed_on_the_encoding(saved):
    with pytest.raises(InputError, match=r"did you mean 'Müller'\?\); use"):
        read_mapping(saved("station,channel,bus\nA,V1,Müler\n"), renamed("Müller"))
