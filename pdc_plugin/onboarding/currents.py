"""Compares each mapped line current with the model's flow. Flows change by the hour, so a difference only warns."""

from collections.abc import Iterator, Sequence

import numpy as np

from detector.arrays import Complexes
from detector.grid import Grid
from pdc_plugin.mapping import Mapping
from pdc_plugin.onboarding.switching import FieldSwitching
from pdc_plugin.problems import Problem

JUDGED_MVA = 30.0  # a lighter line's direction says little
TURNED_DEG = 90.0
_REMEDY = "unless the flow has reversed, check the current transformer's polarity and phases, and to_bus"


def check_currents(
    model: Grid, field: FieldSwitching, mapping: Mapping, voltages: Complexes, currents: Complexes
) -> Iterator[Problem]:
    """`voltages` and `currents` are (frames, entries), with NaN for what is absent or already found at fault.

    A current that runs against the model's flow is judged by the other readings, where they tell its direction.
    """
    voltage_at: dict[int, list[int]] = {}
    for column, each in enumerate(mapping.voltages):
        voltage_at.setdefault(each.sensor.bus, []).append(column)
    suspects: dict[int, tuple[complex, complex]] = {}  # by channel, its power and the model's
    for channel, (entry, current) in enumerate(zip(mapping.currents, currents.T, strict=True), len(mapping.voltages)):
        sensor = entry.sensor
        branch = model.find_branch(sensor.bus, sensor.to_bus, sensor.circuit)
        measured = _power(voltages, voltage_at.get(sensor.bus, []), current)
        planned_mva, switched_mva = (_flow_mva(grid, sensor.bus, branch) for grid in (model, field.grid))
        if switched_mva and (_is_against(measured, switched_mva) or _is_against(measured, planned_mva)):
            suspects[channel] = measured, switched_mva
    if not suspects:
        return
    others = field.without(*suspects)
    alike = np.array_equal(others.grid.branches.in_service, field.grid.branches.in_service)
    for channel, (measured, switched_mva) in suspects.items():
        entry = mapping.currents[channel - len(mapping.voltages)]
        estimated_mva = others.flow_mva(channel) if alike else None  # else it is that of another switching
        expected_mva = switched_mva if estimated_mva is None else estimated_mva
        if _is_against(measured, expected_mva, JUDGED_MVA if estimated_mva is None else 0.0):
            off_deg = np.angle(expected_mva / measured, deg=True)
            whose = "model's" if estimated_mva is None else "estimated"
            message = (
                f"{entry.station!r} {'|'.join(entry.channels)!r} is {off_deg:+.0f}° from the current of the {whose} "
                f"{expected_mva.real:.0f} MW from bus {entry.sensor.bus} to {entry.sensor.to_bus}"
            )
            yield Problem("warning", "current_direction", entry.place, message, _REMEDY)


def _is_against(measured: complex, expected_mva: complex, least_mva: float = JUDGED_MVA) -> bool:
    return abs(expected_mva) > least_mva and bool(abs(np.angle(measured / expected_mva, deg=True)) > TURNED_DEG)


def _flow_mva(grid: Grid, bus: int, branch: int) -> complex:
    """Into the branch at that bus."""
    branches = grid.branches
    voltage, end = grid.buses.voltage_pu[branches.ends[branch]], int(branches.to_bus[branch] == grid.bus_positions[bus])
    power_pu = voltage[end] * (branches.admittance_pu[branch] @ voltage)[end].conj()
    return complex(power_pu * grid.base_mva * branches.in_service[branch])


def _power(voltages: Complexes, columns: Sequence[int], current: Complexes) -> complex:
    """The mean of V·conj(I) over the voltages at the current's bus, or NaN if there is none."""
    products = voltages[:, columns] * current[:, None].conj()
    known = products[np.abs(products) > 0]
    return complex(known.mean()) if len(known) else complex("nan")
