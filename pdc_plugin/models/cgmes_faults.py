"""The lengths and the zero-sequence data in a CGMES model's EQ profiles, which pypowsybl does not keep."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from detector.grid import Grid, zero_sequence
from detector.grid.lengths import known_length
from detector.grid.zero_sequence import UNKNOWN, Connection, Section, Winding, base_ohms
from pdc_plugin.models.archives import Document
from pdc_plugin.models.rdf import Properties, number, objects

LEAST_OHMS_PER_KM = 0.01  # a tenth of a cable's. With less, the length is in metres or is a placeholder


def with_fault_data(grid: Grid, profiles: list[Document]) -> Grid:
    """A profile may add properties to an object of another, as the short-circuit profile of CGMES 3.0 does."""
    marks = b"Conductor.length", b".x0>", b".connectionKind"
    if not any(mark in each.content for each in profiles for mark in marks):
        return grid
    equipment = (b"ACLineSegment.", b"TransformerEnd.")
    found: dict[str, Properties] = defaultdict(dict)
    for values in objects([each for each in profiles if any(mark in each.content for mark in equipment)]):
        if values["class"] in ("ACLineSegment", "SeriesCompensator", "PowerTransformerEnd"):
            found[values["mRID"]] |= values
    ends = defaultdict(list)
    for values in sorted(found.values(), key=lambda each: each.get("endNumber", "")):
        ends[values.get("PowerTransformer")].append(values)
    rows = defaultdict(list)
    for row, mrid in enumerate(grid.branches.mrid.tolist()):
        rows[mrid].append(row)

    length_km = np.full(len(grid.branches), np.nan)
    sections: dict[int, Section] = {}
    for mrid, own in rows.items():
        if grid.branches.is_transformer[own[0]]:
            sections |= _transformer(grid, own, ends[mrid.lstrip("_")])
        else:
            halves = [found[half.lstrip("_")] for half in mrid.split(" + ")]
            length_km[own] = sum(map(_length_km, halves))
            sections |= _line(grid, own[0], halves)
    grid = replace(grid, branches=replace(grid.branches, length=length_km), length_unit="km")
    return zero_sequence.with_earthing(
        zero_sequence.with_sections(grid, sections), np.full(len(grid.generators), UNKNOWN)
    )


def _pair(values: Properties, real: str, imaginary: str) -> complex:
    return complex(number(values.get(real, "0")), number(values.get(imaginary, "0")))


def _length_km(segment: Properties) -> float:
    length_km = known_length(number(segment.get("length", "")))
    return length_km if abs(_pair(segment, "r", "x")) >= LEAST_OHMS_PER_KM * length_km else math.nan


def _line(grid: Grid, row: int, halves: list[Properties]) -> dict[int, Section]:
    """The profile demands the properties, so an impedance of 0 stands for none."""
    ohms = [_pair(half, "r0", "x0") for half in halves]
    if not all(ohms):
        return {}
    one_pu_ohms, ratio = base_ohms(grid, grid.branches.to_bus[row]), float(abs(grid.branches.tap[row]))
    shunt_pu = sum(_pair(half, "g0ch", "b0ch") for half in halves) * one_pu_ohms / 2
    return {row: zero_sequence.line_section(sum(ohms) / one_pu_ohms, shunt_pu / ratio**2, shunt_pu, ratio)}


def _transformer(grid: Grid, rows: list[int], ends: list[Properties]) -> dict[int, Section]:
    """One with only unearthed wyes and no impedance has the profile's placeholders."""
    buses = grid.branches.ends[rows[0]] if len(rows) == 1 else grid.branches.from_bus[rows]
    rated_kv = [number(end.get("ratedU", "")) for end in ends]
    if len(ends) != len(buses) or not all(kv > 0 for kv in rated_kv):
        return {}
    windings = [each for end, bus in zip(ends, buses, strict=True) for each in _winding(end, base_ohms(grid, bus))]
    impedances_pu = [_pair(end, "r0", "x0") * grid.base_mva / kv**2 for end, kv in zip(ends, rated_kv, strict=True)]
    is_blank = not any(impedances_pu) and all(each.connection is Connection.UNEARTHED for each in windings)
    if is_blank or len(windings) < len(ends):
        return {}
    if len(rows) == 1:
        impedances_pu = [sum(impedances_pu) * float(rated_kv[1] / grid.buses.base_kv[buses[1]]) ** 2]
    return zero_sequence.transformer_sections(grid.branches, rows, windings, impedances_pu)


def _winding(end: Properties, one_pu_ohms: float) -> list[Winding]:
    """The one that it is, or none for a zigzag and for an autotransformer that is not solidly earthed."""
    kind, neutral_ohms = end.get("connectionKind", "").rpartition(".")[2], _pair(end, "rground", "xground")
    is_earthed = end.get("grounded", str(kind == "Yn")).strip().lower() in ("true", "1")
    if kind == "D":
        return [Winding(Connection.DELTA)]
    if kind in ("Y", "Yn") or (kind == "A" and is_earthed and not neutral_ohms):
        return [Winding(Connection.EARTHED if is_earthed else Connection.UNEARTHED, neutral_ohms / one_pu_ohms)]
    return []
