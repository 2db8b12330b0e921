"""A zip of CGMES files, read by pypowsybl. That library leaves out machine data, which comes from the DY profile."""

import io
import math
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

import numpy as np

from detector.errors import ModelError
from detector.grid import Grid
from detector.grid.files import checked_finite
from pdc_plugin.models.powsybl import MachineData, network_grid
from pdc_plugin.system.extras import needing

MAX_UNPACKED_BYTES = 2 << 30
HEADER_BYTES = 8192  # a file names its profiles within these
_EQUIPMENT = re.compile(rb"/(?:EquipmentCore|CoreEquipment)|CIM-schema-cim14")
_RESOURCE = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}resource"
_WITH_COORDINATES = {"iidm.import.cgmes.post-processors": "cgmesGLImport"}


def parse_cgmes(data: bytes) -> Grid:
    has_coordinates, machines = _look_inside(data)
    with needing("cgmes", "a CGMES model"):
        import pypowsybl
    try:
        network = pypowsybl.network.load_from_binary_buffer(io.BytesIO(data))
        notes = []
        if network.get_buses().query("connected_component == 0").v_mag.isna().any():
            notes.append("some buses have no voltage in the SV profile, so pypowsybl's load flow gave them all")
            if pypowsybl.loadflow.run_ac(network)[0].status.name != "CONVERGED":
                notes = ["some buses have no voltage in the SV profile, and pypowsybl's load flow failed"]
    except pypowsybl.PyPowsyblError as error:
        raise ModelError(f"pypowsybl cannot read it: {' '.join(str(error).split())[:300]}") from None
    places = {}
    if has_coordinates:  # a load of their own, since asking for them loses the voltages of CGMES 3.0
        with suppress(pypowsybl.PyPowsyblError):  # detection does without them
            located = pypowsybl.network.load_from_binary_buffer(io.BytesIO(data), _WITH_COORDINATES)
            positions = located.get_extensions("substationPosition")
            places = dict(zip(positions.index, positions.longitude + 1j * positions.latitude, strict=True))
    with np.errstate(all="ignore"):  # the result is checked instead
        grid = checked_finite(network_grid(network, machines, places))
    return replace(grid, warnings=(*notes, *grid.warnings))


def _look_inside(data: bytes) -> tuple[bool, dict[str, MachineData]]:
    """Whether it has coordinates, and its machines' data by their mRID."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ModelError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB")
            names = [name for name in archive.namelist() if name.lower().endswith(".xml")]
            headers = {name: archive.open(name).read(HEADER_BYTES) for name in names}
            if not any(b"/CIM" in header for header in headers.values()):
                raise ModelError(
                    "it is a zip archive or a workbook with no CGMES file in it. "
                    "Unpack any other model, and zips within the zip"
                )
            if not any(_EQUIPMENT.search(header) for header in headers.values()):
                raise ModelError("it has no EQ profile: zip EQ, SSH, TP, SV and the boundary together")
            machines: dict[str, MachineData] = {}
            for name in (name for name, header in headers.items() if b"/Dynamics" in header):
                machines |= _machines(ElementTree.parse(archive.open(name)).getroot())
    except (BadZipFile, zlib.error, EOFError, RuntimeError, ElementTree.ParseError) as error:
        raise ModelError(f"it is a zip archive that is damaged, truncated or encrypted: {error}") from None
    return any(b"/GeographicalLocation" in header for header in headers.values()), machines


def _machines(profile: ElementTree.Element) -> dict[str, MachineData]:
    found = {}
    for item in profile:
        values = {child.tag.rpartition(".")[2]: child.get(_RESOURCE) or child.text or "" for child in item}
        if "SynchronousMachine" in values and "inertia" in values:
            numbers = (_positive(values.get(name, "")) for name in ("inertia", "xDirectTrans", "xDirectSubtrans"))
            found[values["SynchronousMachine"].removeprefix("urn:uuid:").lstrip("#_")] = MachineData(*numbers)
    return found


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    return math.nan
