import io

import openpyxl
import pytest

from detector.grid import solve
from detector.grid.files import parse_grid
from harness.samples import M_CASE, raw_case
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import read_mapping

GRID = solve(parse_grid(M_CASE.encode()))
CLEAN = "station,channel,bus,to_bus,circuit\nÅs,V1,10,,\nÅs,I1,10,20,2\nB,V1,40,,\n"


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["PMU list"],
        [],
        ["Station", "Channel", "Bus", "To bus", "Circuit"],
        ["Ås", "V1", 10],
        ["Ås", "I1", 10, 20, 2],
        ["B", "V1", 40.0],
    ):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.replace("40", "4.00E+01").encode(),
        CLEAN.replace("40", "4E+01").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Our PMUs;;;;\r\n;;;;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n\r\n")).encode("cp1252"),
        "BUS,Notes,CKT,To Bus,Channel Name,PMU\nalder,x,,,V1,Ås\nAlder,,2,Birch,I1,Ås\n40.0,,,,V1,B\n".encode(
            "utf-8-sig"
        ),
        workbook(),
    ],
    ids=["clean", "exponent", "short exponent", "utf-16", "European Excel", "names and other headings", "xlsx"],
)
def test_a_mapping_reads_the_same_however_it_was_kept(tmp_path, data):
    (tmp_path / "m").write_bytes(data)
    mapping = read_mapping(tmp_path / "m", GRID)
    assert [(each.station, each.channels, each.sensor.bus) for each in mapping.entries] == [
        ("Ås", ("V1",), 10),
        ("B", ("V1",), 40),
        ("Ås", ("I1",), 10),
    ]
    assert (mapping.currents[0].sensor.to_bus, mapping.currents[0].sensor.circuit) == (20, "2")


@pytest.mark.parametrize(("circuit", "typed"), [("02", "02"), ("02", "2"), ("BL", "bl"), ("2", "2.0")])
def test_a_circuit_is_found_as_typed_or_as_a_spreadsheet_changed_it(tmp_path, circuit, typed):
    grid = solve(parse_grid(raw_case().replace("-20,'2 '", f"-20,'{circuit}'").encode()))
    (tmp_path / "m.csv").write_text(CLEAN.replace("20,2", f"20,{typed}"), "utf-8")
    assert read_mapping(tmp_path / "m.csv", grid).currents[0].sensor.circuit == circuit


def test_every_bad_row_is_named_at_once(tmp_path):
    (tmp_path / "m.csv").write_text("station,channel,bus,to_bus\nA,V1,11,\nB,,10,\nC,I1,10,40\n")
    with pytest.raises(InputError, match=r"(?s)m.csv:2: bus 11.*m.csv:3: the channel is blank.*m.csv:4: .*no branch"):
        read_mapping(tmp_path / "m.csv", GRID)


def test_a_mapping_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text("# pdc-plugin mapping, version 2\n" + CLEAN, "utf-8")
    with pytest.raises(InputError, match="version 2"):
        read_mapping(tmp_path / "m.csv", GRID)
