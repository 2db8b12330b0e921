"""Machines, inverters and loads at rest, with typical values for what the model does not say of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.grid import Grid
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.dynamics import DAMPER_RATIO, Inverters, Loads, Machines
from pdc_plugin.simulator.truth import NEGLIGIBLE_LOAD_PU, ModelErrors

# Typical ranges for large synchronous machines, on their own rating. Each machine draws its own.
REACTANCE_PU = (0.16, 0.34)
INERTIA_S = (3.0, 6.5)
DAMPING = (8.0, 16.0)  # stands for the stabiliser; with the damper winding, swings have a damping ratio of 5 to 15%
HEADROOM = (1.05, 1.25)  # rating over the largest power that the model gives
RESISTANCE_RATIO = 0.01
UNLIMITED_MW = 9999.0  # what case files write for "no limit"
MAX_TRANSIENT_RATIO = 3.0  # x′ / x″; real machines stay under 2
MAX_INERTIA_S = 1e6  # stands for an infinite bus
MIN_INERTIA_S = 0.5  # a lighter machine swings too fast for the integration step


class _Nameplates(NamedTuple):
    """Of all the machines on a bus together. Arrays are (buses,)."""

    rating_pu: Floats
    admittance: Complexes  # on that rating
    damper_ratio: Floats
    stored_s: Floats  # the kinetic energy of those whose inertia is known, over that rating
    unknown_share: Floats  # of that rating, the part whose inertia is not


def typical_plants(grid: Grid) -> Grid:
    """`grid` with every generator a machine of unknown inertia and transient reactance."""
    unknown, none = np.full(len(grid.generators), np.nan), np.zeros(len(grid.generators), np.bool_)
    units = replace(grid.generators, is_inverter=none, inertia_s=unknown, transient_reactance_pu=unknown)
    return replace(grid, generators=units)


def at_rest(grid: Grid, errors: ModelErrors, rng: np.random.Generator) -> tuple[Machines, Loads, Inverters]:
    """They are in exact equilibrium with the grid's voltages."""
    volts, units = grid.buses.voltage_pu, grid.generators
    injected_pu = volts * (grid.admittance_matrix() @ volts).conj()
    running = units.in_service & (np.abs(volts[units.bus]) > 0)
    machine_bus = np.unique(units.bus[running & ~units.is_inverter])
    if not len(machine_bus):
        lacking = "synchronous machine" if running.any() else "generator"
        raise InputError(f"the model has no {lacking} in service, so there is nothing to simulate")
    inverter_bus = np.unique(units.bus[running & units.is_inverter])
    inverter_pu = _by_bus(grid, running & units.is_inverter, units.power_pu)[inverter_bus]
    injected_pu[inverter_bus] -= inverter_pu
    drawn_pu = -injected_pu
    drawn_pu[machine_bus] = grid.buses.load_pu[machine_bus]
    load_bus = np.flatnonzero(np.abs(drawn_pu) > NEGLIGIBLE_LOAD_PU)
    load_bus = load_bus[np.abs(volts[load_bus]) > 0]
    admittance = drawn_pu[load_bus].conj() / np.abs(volts[load_bus]) ** 2
    ones, zeros = np.ones(len(load_bus)), np.zeros(len(load_bus))
    loads = Loads(load_bus, admittance, ones, ones.copy(), zeros, zeros.copy())
    machines = _machines(grid, machine_bus, (injected_pu + drawn_pu)[machine_bus], errors, rng)
    return machines, loads, _inverters(inverter_bus, inverter_pu, volts[inverter_bus])


def _inverters(bus: Ints, power_pu: Complexes, terminal: Complexes) -> Inverters:
    return Inverters(bus, power_pu.conj() / np.abs(terminal), np.ones(len(bus)), np.ones(len(bus)), np.angle(terminal))


def _machines(grid: Grid, bus: Ints, power_pu: Complexes, errors: ModelErrors, rng: np.random.Generator) -> Machines:
    count = len(bus)
    rating_pu, admittance, damper_ratio, stored_s, unknown_share = _nameplates(grid, bus, power_pu, rng)
    admittance *= np.exp(rng.normal(0, errors.machine, count))
    terminal = grid.buses.voltage_pu[bus]
    current = (power_pu / rating_pu / terminal).conj()
    drop = current / admittance
    transient = terminal + (1 + damper_ratio) * drop
    power = ((terminal + drop) * current.conj()).real
    return Machines(
        bus=bus,
        island=np.zeros(count, np.int64),
        online_pu=rating_pu,
        admittance=admittance,
        damper_ratio=damper_ratio,
        inertia_s=np.maximum(stored_s + unknown_share * rng.uniform(*INERTIA_S, count), MIN_INERTIA_S),
        damping=rng.uniform(*DAMPING, count),
        min_power=np.minimum(power, 0),
        voltage_setpoint=np.abs(terminal),
        field_setpoint=np.abs(transient),
        power_setpoint=power.copy(),
        angle_rad=np.angle(transient),
        slip_rad=np.zeros(count),
        speed=np.zeros(count),
        field=np.abs(transient),
        damper=-damper_ratio * drop * np.abs(transient) / transient,
        turbine=power.copy(),
        forcing=np.zeros(count),
        forcing_rad_s=np.zeros(count),
        forcing_rad=np.zeros(count),
    )


def _nameplates(grid: Grid, bus: Ints, power_pu: Complexes, rng: np.random.Generator) -> _Nameplates:
    units = grid.generators
    limit_pu = np.where(units.max_power_pu * grid.base_mva < UNLIMITED_MW, units.max_power_pu, 0)
    size_pu = np.maximum.reduce([limit_pu, units.rating_pu, np.abs(units.power_pu)]) + NEGLIGIBLE_LOAD_PU
    size_pu *= rng.uniform(*HEADROOM, len(units))
    admittance_pu = size_pu / (rng.uniform(*REACTANCE_PU, len(units)) * (RESISTANCE_RATIO + 1j))
    known = np.isfinite(units.impedance_pu) & (units.impedance_pu != 0)
    admittance_pu[known] = 1 / units.impedance_pu[known]
    own = units.transient_reactance_pu > 0
    transient_pu = np.where(own, units.transient_reactance_pu, (1 + DAMPER_RATIO) / np.abs(admittance_pu))
    ratio = np.where(known, transient_pu * np.abs(admittance_pu), 1 + DAMPER_RATIO).clip(1, MAX_TRANSIENT_RATIO)
    admittance_pu[own] = (ratio / (transient_pu * (RESISTANCE_RATIO + 1j)))[own]

    def total(values: Complexes | Floats | Bools) -> Complexes:
        return _by_bus(grid, units.in_service & ~units.is_inverter, values)[bus]

    rating_pu = np.maximum(total(size_pu).real, HEADROOM[0] * np.abs(power_pu))
    plant_ratio = total(np.abs(admittance_pu)).real / total(np.abs(admittance_pu) / ratio).real
    weighed = (units.inertia_s > 0) & (units.rating_pu > 0)
    return _Nameplates(
        rating_pu,
        total(admittance_pu) / rating_pu,
        np.where(total(own).real > 0, plant_ratio - 1, DAMPER_RATIO),
        total(np.where(weighed, np.minimum(units.inertia_s, MAX_INERTIA_S) * units.rating_pu, 0)).real / rating_pu,
        total(size_pu * ~weighed).real / total(size_pu).real,
    )


def _by_bus(grid: Grid, chosen: Bools, values: Complexes | Floats | Bools) -> Complexes:
    """(buses,): the sum of the `values` of the `chosen` generators."""
    totals = np.zeros(len(grid.buses), np.complex128)
    np.add.at(totals, grid.generators.bus[chosen], values[chosen])
    return totals
