"""Model files, CGMES and XIIDM among them."""

from os import PathLike

from detector.errors import ModelError
from detector.grid import Grid
from detector.grid.files import MAX_FILE_BYTES, parse_grid, read_file, solved
from pdc_plugin.models.archives import ARCHIVE_LEADS, Document, unpack
from pdc_plugin.models.cgmes import is_cgmes, parse_cgmes
from pdc_plugin.models.contingencies import with_listed_equipment
from pdc_plugin.models.xiidm import is_xiidm, parse_xiidm


def read_grid(path: str | PathLike[str]) -> Grid:
    """The model as the file stores it: MATPOWER, PSS/E RAW or RAWX, XIIDM, or a zip of CGMES files."""
    return read_file(path, MAX_FILE_BYTES, _parse)


def _parse(data: bytes) -> Grid:
    if not data.startswith(ARCHIVE_LEADS):
        document = Document("model.xml", data)
        return parse_xiidm(document) if is_xiidm(document) else parse_grid(data)
    documents = unpack(data, lambda each: is_cgmes(each) or is_xiidm(each))
    if profiles := list(filter(is_cgmes, documents)):
        return parse_cgmes(profiles)
    if not documents:
        raise ModelError("it is an archive or a workbook with no CGMES file in it, nor XIIDM. Unpack any other model")
    if len(documents) > 1:
        raise ModelError(f"it holds {len(documents)} XIIDM networks: unpack the one that is wanted")
    return parse_xiidm(*documents)


def load_grid(
    path: str | PathLike[str],
    dynamics: str | PathLike[str] | None = None,
    contingencies: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
) -> Grid:
    """`detector.load_grid`, with the formats that need an extra as well: CGMES and XIIDM."""
    return with_listed_equipment(solved(read_grid(path), path, dynamics, sequence), contingencies)
