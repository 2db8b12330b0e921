"""CGMES profiles, read by pypowsybl. What that library leaves out is taken from their XML."""

import cmath
import io
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from detector.errors import ModelError
from detector.grid import Grid
from pdc_plugin.models.archives import Document, zipped
from pdc_plugin.models.networks import importing, load_network, stored_grid, substation_places
from pdc_plugin.models.powsybl import MachineData, Supplement

_EQUIPMENT = re.compile(rb"/(?:EquipmentCore|CoreEquipment)|CIM-schema-cim14")
_STATE = re.compile(rb"/(StateVariables|SteadyStateHypothesis)")
_AUTHORITY = re.compile(rb"Model\.modelingAuthoritySet>([^<]*)")
_SCENARIO_TIME = re.compile(rb"Model\.scenarioTime>([^<]+)")
_TURNED_CLOCK = re.compile(rb"phaseAngleClock>\s*0*[1-9]")
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
# Split by operator, a merged model loses the voltages of all operators but one, and cannot have two boundary files.
_AS_ONE = {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
_WITH_COORDINATES = _AS_ONE | {"iidm.import.cgmes.post-processors": "cgmesGLImport"}


def is_cgmes(document: Document) -> bool:
    return b"/CIM" in document.header and b"rdf-syntax-ns" in document.header


def parse_cgmes(profiles: list[Document]) -> Grid:
    if not any(_EQUIPMENT.search(each.header) for each in profiles):
        raise ModelError("it has no EQ profile: zip EQ, SSH, TP, SV and the boundary together")
    _check_one_moment(profiles)
    archive = zipped(profiles)
    with importing("a CGMES model"):
        network = load_network(archive, _AS_ONE)
        places = {}
        if any(b"/GeographicalLocation" in each.header for each in profiles):
            # A load of their own, since asking for them loses the voltages of CGMES 3.0. Detection does without them.
            with suppress(ModelError), importing("a CGMES model"):
                places = substation_places(load_network(archive, _WITH_COORDINATES))
        has_open_boundary = not network.get_boundary_lines().paired.all()
        voltages_kv = _node_voltages_kv(profiles) if has_open_boundary else {}
        line_names = _line_names(profiles) if len(network.get_switches()) else {}
        supplement = Supplement(_machines(profiles), places, _clocks(profiles), voltages_kv, line_names)
        return stored_grid(network, supplement)


def _check_one_moment(profiles: list[Document]) -> None:
    """pypowsybl would mix the values of a day's cases."""
    first: dict[tuple[bytes, ...], tuple[bytes, str]] = {}
    for each in profiles:
        if (state := _STATE.search(each.header)) and (time := _SCENARIO_TIME.search(each.header)):
            other_time, other = first.setdefault((state[1], *_AUTHORITY.findall(each.header)), (time[1], each.name))
            if other_time != time[1]:
                raise ModelError(f"{other} and {each.name} are cases of different times: zip one case alone")


def _objects(profiles: list[Document], *having: str) -> Iterator[dict[str, str]]:
    """The properties of each object that has those of `having`. A reference is given as its mRID."""
    for profile in profiles:
        depth = 0
        try:
            for event, item in ElementTree.iterparse(io.BytesIO(profile.content), ("start", "end")):
                depth += 1 if event == "start" else -1
                if event == "end" and depth == 1:
                    values = {child.tag.rpartition(".")[2]: _value(child) for child in item}
                    key = item.get(f"{_RDF}ID") or item.get(f"{_RDF}about", "")
                    values |= {"class": item.tag.rpartition("}")[2], "mRID": _mrid(key)}
                    item.clear()
                    if all(name in values for name in having):
                        yield values
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise ModelError(f"{profile.name} cannot be read as XML: {error}") from None


def _value(element: ElementTree.Element) -> str:
    return _mrid(element.get(f"{_RDF}resource", "")) or element.text or ""


def _mrid(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#_")


def _line_names(profiles: list[Document]) -> dict[str, str]:
    """pypowsybl does not keep the `Line` that holds a section."""
    names, containers = {}, {}
    for values in _objects([each for each in profiles if b":Line " in each.content]):
        if values["class"] == "Line":
            names[values["mRID"]] = values.get("name", "").strip()
        elif values["class"] in ("ACLineSegment", "SeriesCompensator"):
            containers[values["mRID"]] = values.get("EquipmentContainer", "")
    return {section: names[line] for section, line in containers.items() if line in names}


def _machines(profiles: list[Document]) -> dict[str, MachineData]:
    found = {}
    for values in _objects([each for each in profiles if b"/Dynamics" in each.header], "SynchronousMachine", "inertia"):
        numbers = (_number(values.get(name, "")) for name in ("inertia", "xDirectTrans", "xDirectSubtrans"))
        found[values["SynchronousMachine"]] = MachineData(*(each if each > 0 else math.nan for each in numbers))
    return found


def _clocks(profiles: list[Document]) -> dict[str, tuple[int, ...]]:
    """pypowsybl's own reading of them drops a clock at the first end."""
    ends: dict[str, list[tuple[float, int]]] = {}
    turned = [each for each in profiles if _TURNED_CLOCK.search(each.content)]
    for values in _objects(turned, "PowerTransformer", "endNumber"):
        clock = _number(values.get("phaseAngleClock", ""))
        end = _number(values["endNumber"]), 0 if math.isnan(clock) else round(clock)
        ends.setdefault(values["PowerTransformer"], []).append(end)
    return {mrid: tuple(clock for _, clock in sorted(each)) for mrid, each in ends.items()}


def _node_voltages_kv(profiles: list[Document]) -> dict[str, complex]:
    """pypowsybl replaces a boundary node's voltage with one that it computes from SSH."""
    states = [each for each in profiles if b"/StateVariables" in each.header]
    return {
        values["TopologicalNode"]: cmath.rect(_number(values["v"]), math.radians(_number(values["angle"])))
        for values in _objects(states, "TopologicalNode", "v", "angle")
    }


def _number(text: str) -> float:
    """NaN unless it is a finite one."""
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    return math.nan
