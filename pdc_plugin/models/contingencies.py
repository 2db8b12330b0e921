"""The file that says which branches trip together: a PSS/E contingency file, or a table with a row for each branch."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from detector.encoding import decode_text
from detector.errors import ModelError
from detector.grid import Grid
from detector.grid.con import Contingency, NamedBranch, is_con
from detector.grid.contingencies import with_contingencies
from detector.grid.files import MAX_CONTINGENCY_BYTES, read_contingencies, read_file
from pdc_plugin.errors import InputError
from pdc_plugin.mapping.buses import BusFinder, whole_number
from pdc_plugin.mapping.rows import HEADINGS
from pdc_plugin.mapping.tables import read_table
from pdc_plugin.text import name_key

_HEADINGS = {
    "name": ("name", "equipment", "equipmentname", "contingency", "contingencyname", "circuitname", "linename", "line"),
    "from_bus": ("frombus", "frombusnumber", "frombusnum", "frombusno", "frombusname", "from"),
    "to_bus": (*HEADINGS["to_bus"], "to"),
    "circuit": HEADINGS["circuit"],
}
_REQUIRED = [("name", "from_bus", "to_bus")]


def with_listed_equipment(grid: Grid, path: str | PathLike[str] | None) -> Grid:
    if path is None:
        return grid
    return with_contingencies(grid, read_listed(path), partial(_numbers, BusFinder(grid)))


def read_listed(path: str | PathLike[str]) -> list[Contingency]:
    """Either kind of file, recognised by its content. Errors start with the file's name."""
    if read_file(path, MAX_CONTINGENCY_BYTES, lambda data: is_con(decode_text(data))):
        return read_contingencies(path)
    try:
        return _table(Path(path))
    except InputError as error:
        hint = ", nor is it a PSS/E contingency file" if "no header row" in str(error) else ""
        raise ModelError(f"{error}{hint}") from None


def _table(path: Path) -> list[Contingency]:
    """A row with no name goes with the one above, as under a spreadsheet's merged cell."""
    table, name = read_table(path, _HEADINGS, _REQUIRED), ""
    found: dict[str, Contingency] = {}
    for place, cells in table.rows:
        if "from_bus" not in cells or "to_bus" not in cells:
            if place in table.totals or cells.keys() == {"name"}:  # or a heading, a note or a footer
                name = cells.get("name", "")
                continue
            raise InputError(f"{place}: a row needs both from_bus and to_bus")
        if not (name := " ".join(cells.get("name", name).split())):
            raise InputError(f"{place}: the first row needs a name")
        circuit = cells.get("circuit", "").strip("'\" ") or None
        if circuit and (number := whole_number(circuit)) is not None:
            circuit = str(number)
        listed = found.setdefault(name_key(name), Contingency(name, len(found), is_gathered=True))
        listed.branches.append(NamedBranch((cells["from_bus"], cells["to_bus"]), circuit))
    return list(found.values())


def _numbers(finder: BusFinder, name: str) -> Sequence[int]:
    try:
        return finder.choices(name)
    except InputError:
        return ()
