"""A decision's fault in the model's own names, at the place that the fault and its opening show together."""

import math

import numpy as np

from detector.alarms.describe import DIGITS, bus_label
from detector.arrays import Floats
from detector.events import FaultRecord
from detector.grid.equipment import Equipment
from detector.model.faults import FaultForm, FaultLocation
from detector.model.hypothesis import Kind
from detector.model.priors import stuck_share
from detector.parameters import Parameters
from detector.step.decision import Decision

TYPED = 2 / 3  # the probability from which a type is given: twice that of all the others together


def fault_record(equipment: Equipment, decision: Decision, parameters: Parameters) -> FaultRecord | None:
    fault, grid = decision.fault, equipment.grid
    if fault is None:
        return None
    on_branch, at_bus, on_feeder = fault_places(equipment, decision, fault, parameters)
    branch, bus = int(on_branch.argmax()), int((at_bus + on_feeder).argmax())
    duration_s = round(fault.duration_s, 3)
    if at_bus[bus] + on_feeder[bus] >= on_branch[branch] or branch not in fault.along:
        beyond = bool(on_feeder[bus] > at_bus[bus])
        phases = None if on_feeder.sum() >= parameters.policy.sure else _phases(fault)
        return FaultRecord(
            phases,
            duration_s,
            round(float(at_bus[bus] + on_feeder[bus]), DIGITS),
            f"bus {bus_label(grid, bus)}",
            bus=int(grid.buses.number[bus]),
            on_feeder=beyond,
            current_ka=None if beyond else _current_ka(equipment, phases, fault.at_buses.get(bus), bus),
        )
    name, form, phases = grid.branch_name(branch), fault.along[branch], _phases(fault)
    fraction, (low, high) = form.fraction, form.interval
    length = float(grid.branches.length[branch])
    known = math.isfinite(length)
    return FaultRecord(
        phases,
        duration_s,
        round(float(on_branch[branch]), DIGITS),
        name.label,
        name.from_bus,
        name.to_bus,
        name.circuit,
        round(fraction, 3),
        (round(low, 3), round(high, 3)),
        distance=round(fraction * length, 2) if known else None,
        length=length if known else None,
        length_unit=grid.length_unit * known,
        current_ka=_current_ka(equipment, phases, form, int(grid.branches.from_bus[branch])),
    )


def fault_places(
    equipment: Equipment, decision: Decision, fault: FaultLocation, parameters: Parameters
) -> tuple[Floats, Floats, Floats]:
    """The probability of each branch, each bus and each bus's feeders. A transformer's goes to its terminals."""
    rates, table = parameters.rates, equipment.grid.branches
    on_branch, at_bus = np.zeros_like(fault.on_branch), np.zeros_like(fault.at_bus)
    for element, probability in decision.openings.items():
        whole = equipment.whole(element)
        branches = [branch for branch in whole.branches if branch < len(on_branch)]
        buses = [bus for bus in equipment.inner_buses(whole) if bus < len(at_bus)]
        beside = (rates.rare + stuck_share(fault, parameters)) if whole.is_bus else 1.0
        along, inner = fault.opens[branches] * beside, fault.heavy[buses] * rates.bus_cleared
        share = probability / (along.sum() + inner.sum() + 1e-300)
        on_branch[branches] += share * along
        at_bus[buses] += share * inner
    opened = sum(decision.kinds.get(kind, 0.0) for kind in (Kind.LINE, Kind.FAULT_ON))
    unlisted = max(opened - on_branch.sum() - at_bus.sum(), 0.0) / (fault.on_branch.sum() + fault.heavy.sum() + 1e-300)
    left_closed = (1 - opened) / (fault.no_trip * fault.on_branch.sum() + fault.at_bus.sum() + 1e-300)
    on_branch += (unlisted + left_closed * fault.no_trip) * fault.on_branch
    at_bus += (unlisted + left_closed) * fault.heavy
    for branch in np.flatnonzero(table.is_transformer[: len(on_branch)] & (on_branch > 1e-6)).tolist():
        ends = table.ends[branch]
        far = fault.along[branch].fraction if branch in fault.along else 0.5
        shares = fault.on_branch[branch] * np.array([1 - far, far]) + rates.bus_trip * fault.heavy[ends]
        at_bus[ends] += on_branch[branch] * shares / (shares.sum() + 1e-300)
        on_branch[branch] = 0.0
    return on_branch, at_bus, left_closed * (fault.at_bus - fault.heavy)


def _phases(fault: FaultLocation) -> str | None:
    return next((phases for phases, chance in fault.types.items() if chance > TYPED), None)


def _current_ka(equipment: Equipment, phases: str | None, form: FaultForm | None, bus: int) -> float | None:
    kv = float(equipment.grid.buses.base_kv[bus])
    return round(form.current_pu * equipment.grid.base_mva / math.sqrt(3) / kv, 2) if phases and form and kv else None
