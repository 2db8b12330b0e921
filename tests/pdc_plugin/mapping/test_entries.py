import io

import openpyxl
import pytest

from detector.grid import solve
from detector.grid.files import parse_grid
from harness.samples import M_CASE, raw_case
from pdc_plugin.errors import InputError
from pdc_plugin.mapping import read_mapping
from pdc_plugin.mapping.writing import entries_csv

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


LINE_SIDE = "station,channel,bus,to_bus,circuit,Line side\nA,V1,10,,2,Birch\nA,V2,10,,,30\nB,V1,20,,1,\nB,I1,20,30,,\n"


def test_a_voltage_from_the_lines_side_names_its_line_and_is_written_again(tmp_path):
    (tmp_path / "m.csv").write_text(LINE_SIDE)
    mapping = read_mapping(tmp_path / "m.csv", GRID)
    lines = [(each.sensor.line_to_bus, each.sensor.circuit) for each in mapping.voltages]
    assert lines == [(20, "2"), (30, "1"), (None, None)]
    (tmp_path / "m.csv").write_text(entries_csv(mapping.entries))
    assert read_mapping(tmp_path / "m.csv", GRID) == mapping


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("10,,,20", "branch 10-20 needs a circuit.*correct line_side or circuit"),
        ("10,,,40", "no branch between buses 10 and 40"),
        ("10,,,yes", "line_side.*far end"),
        ("10,30,,30", "both to_bus and line_side"),
    ],
)
def test_a_line_side_that_is_no_line_of_the_bus_is_refused(tmp_path, row, message):
    (tmp_path / "m.csv").write_text(f"{LINE_SIDE}C,V1,{row}\n")
    with pytest.raises(InputError, match=f"m.csv:6: .*{message}"):
        read_mapping(tmp_path / "m.csv", GRID)
