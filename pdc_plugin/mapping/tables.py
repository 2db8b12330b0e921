"""The small tables beside the mapping, such as coordinates and breaker status, as rows of named cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from pdc_plugin.errors import InputError
from pdc_plugin.mapping.rows import MAX_TITLE_ROWS, NOTHING, heading_key
from pdc_plugin.mapping.sheets import MAX_FILE_BYTES, Line, readings
from pdc_plugin.text import is_comment, read_bytes

TableRow = tuple[str, dict[str, str]]  # the file and line, and the cells that hold anything


def read_table(path: Path, headings: Mapping[str, Sequence[str]], required: Sequence[Sequence[str]]) -> list[TableRow]:
    """`headings` are those of each column, best first. The header is the first row with one `required` set."""
    failure = None
    for lines in readings(path, read_bytes(path, MAX_FILE_BYTES)):
        columns: dict[str, int] = {}
        try:
            for line in islice(lines, MAX_TITLE_ROWS):
                found = _columns(line.cells, headings)
                if any(set(names) <= set(found) for names in required):
                    columns = found
                    return list(_rows(path, line, columns, lines))
        except InputError as error:  # before the header, the fault may be this reading's and not the file's
            if columns:
                raise
            failure = failure or error
    wanted = "; or ".join(", ".join(names) for names in required)
    raise failure or InputError(f"{path}: there is no header row with the columns {wanted}")


def _columns(cells: Sequence[str], headings: Mapping[str, Sequence[str]]) -> dict[str, int]:
    keys = [heading_key(re.sub(r"\(.*\)", "", cell)) for cell in cells]  # without a unit in brackets
    places = {column: [keys.index(each) for each in known if each in keys] for column, known in headings.items()}
    return {column: found[0] for column, found in places.items() if found}


def _rows(path: Path, header: Line, columns: dict[str, int], lines: Iterator[Line]) -> Iterator[TableRow]:
    for number, cells in lines:
        values = {name: cells[at] for name, at in columns.items() if at < len(cells)}
        values = {name: text for name, text in values.items() if text.strip("-=:+ ") and text.lower() not in NOTHING}
        if values and not is_comment(cells[0]) and cells != header.cells:
            yield f"{path}:{number}", values
