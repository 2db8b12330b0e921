"""Model files, CGMES among them."""

from os import PathLike

from detector.grid import Grid
from detector.grid.files import MAX_FILE_BYTES, parse_grid, read_file, solved
from pdc_plugin.models.cgmes import parse_cgmes

ZIP_LEAD = b"PK\3\4"


def read_grid(path: str | PathLike[str]) -> Grid:
    """The model as the file stores it: MATPOWER, PSS/E RAW or RAWX, or a zip of CGMES files."""
    return read_file(path, MAX_FILE_BYTES, _parse)


def _parse(data: bytes) -> Grid:
    return parse_cgmes(data) if data.startswith(ZIP_LEAD) else parse_grid(data)


def load_grid(path: str | PathLike[str], dynamics: str | PathLike[str] | None = None) -> Grid:
    """The energised part of the file's model, solved, with the machine data of the `.dyr` file `dynamics`."""
    return solved(read_grid(path), path, dynamics)
