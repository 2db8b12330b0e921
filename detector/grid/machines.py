"""Gives a model's generators the data of the units in a dynamics file."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detector.errors import listing
from detector.grid.dyr import Dynamics, Unit
from detector.grid.model import Generators, Grid

# On the machine's base, and wide enough for an equivalent of a whole area that is stated on 100 MVA.
PLAUSIBLE_REACTANCE_PU = (1e-6, 10.0)
PLAUSIBLE_INERTIA_S = (0.01, 1e6)
OVERLOAD = 1.5  # output over rating. No machine runs so, so the rating is a converter program's placeholder


def with_dynamics(grid: Grid, dynamics: Dynamics) -> Grid:
    """`grid` is the model as stored, so that the units on its dead buses find their generators too."""
    stated = grid.generators
    machines = replace(
        stated,
        impedance_pu=stated.impedance_pu.copy(),
        unit_id=stated.unit_id.astype(object),
        is_inverter=stated.is_inverter.copy(),
        inertia_s=stated.inertia_s.copy(),
        transient_reactance_pu=stated.transient_reactance_pu.copy(),
    )
    matched, implausible, overloaded = dict(_matches(grid, dynamics.units)), [], []
    for row, unit in matched.items():
        machines.unit_id[row], machines.is_inverter[row] = stated.unit_id[row] or unit.unit_id, unit.is_inverter
        if unit.is_inverter:
            continue
        if not _is_plausible(unit) or stated.rating_pu[row] <= 0:
            implausible.append(unit.label)
            continue
        _fill(machines, row, unit)
        if not stated.unit_id[row] and abs(stated.power_pu[row]) > OVERLOAD * stated.rating_pu[row]:
            overloaded.append(unit.label)
    used, without = set(matched.values()), stated.in_service & ~stated.is_inverter
    without[list(matched)] = False
    notes: dict[str, list[str]] = {
        "no generator of the model matches unit": [unit.label for unit in dynamics.units if unit not in used],
        "skipped an inertia, a reactance or an MVA base that no machine has: unit": implausible,
        "`mBase` is far below the output, so it may not be the base of the machine data: unit": overloaded,
        "the model has no unit ids, so units are matched by the order of their ids: bus": _guessed(stated, matched),
        "no machine data for a generator in service at bus": list(
            dict.fromkeys(map(str, grid.buses.number[stated.bus[without]]))
        ),
    }
    warnings = [*dynamics.warnings, *(f"{note} {listing(items)}" for note, items in notes.items() if items)]
    return replace(
        grid,
        generators=replace(machines, unit_id=machines.unit_id.astype(np.str_)),
        warnings=(*grid.warnings, *(f"dynamics: {warning}" for warning in warnings)),
    )


def _matches(grid: Grid, units: list[Unit]) -> Iterator[tuple[int, Unit]]:
    """Each row of the generators that has a unit."""
    machines = grid.generators
    rows_at: dict[int, list[int]] = {}
    units_at: dict[int, dict[str, Unit]] = {}
    for row, bus in enumerate(grid.buses.number[machines.bus].tolist()):
        rows_at.setdefault(bus, []).append(row)
    for unit in units:
        units_at.setdefault(unit.bus, {})[unit.unit_id] = unit
    for bus, here in units_at.items():
        rows = rows_at.get(bus, [])
        ids = [str(machines.unit_id[row]).upper() for row in rows]
        if not any(ids):
            rows, ids = _ids_by_order(rows, [row for row in rows if machines.in_service[row]], list(here))
        yield from ((row, here[name]) for row, name in zip(rows, ids, strict=True) if name in here)


def _ids_by_order(rows: list[int], running: list[int], ids: list[str]) -> tuple[list[int], list[str]]:
    """For a model without ids. The ids 1, 2, … count a bus's generators. Others are sorted, as in a RAW file."""
    counted = [str(count + 1) for count in range(len(rows))]
    if set(ids) <= set(counted):
        return rows, counted
    return next(((each, sorted(ids)) for each in (rows, running) if len(each) == len(ids)), ([], []))


def _guessed(stated: Generators, matched: dict[int, Unit]) -> list[str]:
    """The buses where several units were matched by nothing but their order."""
    counts = Counter(unit.bus for unit in matched.values())
    buses = (unit.bus for row, unit in matched.items() if not stated.unit_id[row] and not unit.unit_id.isdecimal())
    return [str(bus) for bus in dict.fromkeys(buses) if counts[bus] > 1]


def _is_plausible(unit: Unit) -> bool:
    (least, most), (lightest, heaviest) = PLAUSIBLE_REACTANCE_PU, PLAUSIBLE_INERTIA_S
    reactances = [value for value in (unit.transient_pu, unit.subtransient_pu) if not math.isnan(value)]
    has_inertia = lightest <= unit.inertia_s <= heaviest or unit.inertia_s == math.inf
    return has_inertia and all(least <= value <= most for value in reactances)


def _fill(machines: Generators, row: int, unit: Unit) -> None:
    rating_pu, source_pu, step_up_pu = machines.rating_pu[row], machines.source_pu[row], machines.step_up_pu[row]
    machines.inertia_s[row] = unit.inertia_s
    transient_pu, subtransient_pu = unit.transient_pu / rating_pu, unit.subtransient_pu / rating_pu
    if math.isnan(transient_pu):  # a classical machine has the power flow's reactance alone
        if not PLAUSIBLE_REACTANCE_PU[0] <= source_pu.imag * rating_pu <= PLAUSIBLE_REACTANCE_PU[1]:
            return
        transient_pu = subtransient_pu = source_pu.imag
    machines.transient_reactance_pu[row] = transient_pu + step_up_pu.imag
    machines.impedance_pu[row] = complex(np.nan_to_num(source_pu.real), subtransient_pu) + step_up_pu
