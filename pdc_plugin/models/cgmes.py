"""CGMES profiles, read by pypowsybl. What that library leaves out is taken from their XML."""

import cmath
import math
import re
from contextlib import suppress

from detector.errors import ModelError
from detector.grid import Grid
from pdc_plugin.models.archives import Document, zipped
from pdc_plugin.models.cgmes_faults import with_fault_data
from pdc_plugin.models.networks import importing, load_network, stored_grid, substation_places
from pdc_plugin.models.powsybl import MachineData, Supplement
from pdc_plugin.models.rdf import number, objects

_EQUIPMENT = re.compile(rb"/(?:EquipmentCore|CoreEquipment)|CIM-schema-cim14")
_STATE = re.compile(rb"/(StateVariables|SteadyStateHypothesis)")
_AUTHORITY = re.compile(rb"Model\.modelingAuthoritySet>([^<]*)")
_SCENARIO_TIME = re.compile(rb"Model\.scenarioTime>([^<]+)")
_TURNED_CLOCK = re.compile(rb"phaseAngleClock>\s*0*[1-9]")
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
        return with_fault_data(stored_grid(network, supplement), profiles)


def _check_one_moment(profiles: list[Document]) -> None:
    """pypowsybl would mix the values of a day's cases."""
    first: dict[tuple[bytes, ...], tuple[bytes, str]] = {}
    for each in profiles:
        if (state := _STATE.search(each.header)) and (time := _SCENARIO_TIME.search(each.header)):
            other_time, other = first.setdefault((state[1], *_AUTHORITY.findall(each.header)), (time[1], each.name))
            if other_time != time[1]:
                raise ModelError(f"{other} and {each.name} are cases of different times: zip one case alone")


def _line_names(profiles: list[Document]) -> dict[str, str]:
    """pypowsybl does not keep the `Line` that holds a section."""
    names, containers = {}, {}
    for values in objects([each for each in profiles if b":Line " in each.content]):
        if values["class"] == "Line":
            names[values["mRID"]] = values.get("name", "").strip()
        elif values["class"] in ("ACLineSegment", "SeriesCompensator"):
            containers[values["mRID"]] = values.get("EquipmentContainer", "")
    return {section: names[line] for section, line in containers.items() if line in names}


def _machines(profiles: list[Document]) -> dict[str, MachineData]:
    found = {}
    for values in objects([each for each in profiles if b"/Dynamics" in each.header], "SynchronousMachine", "inertia"):
        numbers = (number(values.get(name, "")) for name in ("inertia", "xDirectTrans", "xDirectSubtrans"))
        found[values["SynchronousMachine"]] = MachineData(*(each if each > 0 else math.nan for each in numbers))
    return found


def _clocks(profiles: list[Document]) -> dict[str, tuple[int, ...]]:
    """pypowsybl's own reading of them drops a clock at the first end."""
    ends: dict[str, list[tuple[float, int]]] = {}
    turned = [each for each in profiles if _TURNED_CLOCK.search(each.content)]
    for values in objects(turned, "PowerTransformer", "endNumber"):
        clock = number(values.get("phaseAngleClock", ""))
        end = number(values["endNumber"]), 0 if math.isnan(clock) else round(clock)
        ends.setdefault(values["PowerTransformer"], []).append(end)
    return {mrid: tuple(clock for _, clock in sorted(each)) for mrid, each in ends.items()}


def _node_voltages_kv(profiles: list[Document]) -> dict[str, complex]:
    """pypowsybl replaces a boundary node's voltage with one that it computes from SSH."""
    states = [each for each in profiles if b"/StateVariables" in each.header]
    return {
        values["TopologicalNode"]: cmath.rect(number(values["v"]), math.radians(number(values["angle"])))
        for values in objects(states, "TopologicalNode", "v", "angle")
    }
