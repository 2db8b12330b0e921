"""The grid as it really is: the model with seeded errors, and machine data that a power-flow case does not hold."""

from dataclasses import dataclass, replace

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.grid import Grid, solve
from pdc_plugin.errors import InputError
from pdc_plugin.simulator.dynamics import DAMPER_RATIO, Loads, Machines

# Typical ranges for large synchronous machines, on their own rating. Each machine draws its own.
REACTANCE_PU = (0.16, 0.34)
INERTIA_S = (3.0, 6.5)
DAMPING = (8.0, 16.0)  # stands for the stabiliser; with the damper winding, swings have a damping ratio of 5 to 15%
HEADROOM = (1.05, 1.25)  # rating over the largest power that the model gives
RESISTANCE_RATIO = 0.01
UNLIMITED_MW = 9999.0  # what case files write for "no limit"
NEGLIGIBLE_LOAD_PU = 1e-4
MAX_MODEL_ERROR = 0.5


@dataclass(frozen=True)
class ModelErrors:
    """How far the truth is from the model, as fractions."""

    reactance: float = 0.0  # standard deviation of each branch's series impedance
    load: float = 0.0  # each load is off by up to this much, and generation follows the total
    machine: float = 0.0  # standard deviation of each machine's impedance

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= MAX_MODEL_ERROR:
                raise InputError(f"the {name} error must be between 0 and {MAX_MODEL_ERROR:.0%}, not {value:.0%}")


def true_grid(model: Grid, errors: ModelErrors, rng: np.random.Generator) -> Grid:
    """`model` with other impedances and loads, solved again."""
    if not errors.reactance and not errors.load:
        return model
    impedance_pu = model.branches.impedance_pu * np.exp(rng.normal(0, errors.reactance, len(model.branches)))
    load_pu = model.buses.load_pu * (1 + rng.uniform(-errors.load, errors.load, len(model.buses)))
    output_pu = np.maximum(model.generators.power_pu.real, 0) * model.generators.in_service
    extra_pu = (load_pu - model.buses.load_pu).real.sum() * output_pu / max(output_pu.sum(), NEGLIGIBLE_LOAD_PU)
    return solve(
        replace(
            model,
            branches=replace(model.branches, impedance_pu=impedance_pu),
            buses=replace(model.buses, load_pu=load_pu),
            generators=replace(model.generators, power_pu=model.generators.power_pu + extra_pu),
        )
    )


def at_rest(grid: Grid, errors: ModelErrors, rng: np.random.Generator) -> tuple[Machines, Loads]:
    """Machines and loads in exact equilibrium with the grid's voltages."""
    volts = grid.buses.voltage_pu
    injected_pu = volts * (grid.admittance_matrix() @ volts).conj()
    machine_bus = np.unique(grid.generators.bus[grid.generators.in_service])
    machine_bus = machine_bus[np.abs(volts[machine_bus]) > 0]
    if not len(machine_bus):
        raise InputError("the model has no generator in service, so there is nothing to simulate")
    drawn_pu = -injected_pu
    drawn_pu[machine_bus] = grid.buses.load_pu[machine_bus]
    load_bus = np.flatnonzero(np.abs(drawn_pu) > NEGLIGIBLE_LOAD_PU)
    load_bus = load_bus[np.abs(volts[load_bus]) > 0]
    admittance = drawn_pu[load_bus].conj() / np.abs(volts[load_bus]) ** 2
    ones, zeros = np.ones(len(load_bus)), np.zeros(len(load_bus))
    loads = Loads(load_bus, admittance, ones, ones.copy(), zeros, zeros.copy())
    return _machines(grid, machine_bus, (injected_pu + drawn_pu)[machine_bus], errors, rng), loads


def _machines(grid: Grid, bus: Ints, power_pu: Complexes, errors: ModelErrors, rng: np.random.Generator) -> Machines:
    count = len(bus)
    rating_pu, admittance = _nameplates(grid, bus, power_pu, rng)
    admittance *= np.exp(rng.normal(0, errors.machine, count))
    terminal = grid.buses.voltage_pu[bus]
    current = (power_pu / rating_pu / terminal).conj()
    drop = current / admittance
    transient = terminal + (1 + DAMPER_RATIO) * drop
    power = ((terminal + drop) * current.conj()).real
    return Machines(
        bus=bus,
        island=np.zeros(count, np.int64),
        online_pu=rating_pu,
        admittance=admittance,
        inertia_s=rng.uniform(*INERTIA_S, count),
        damping=rng.uniform(*DAMPING, count),
        min_power=np.minimum(power, 0),
        voltage_setpoint=np.abs(terminal),
        field_setpoint=np.abs(transient),
        power_setpoint=power.copy(),
        angle_rad=np.angle(transient),
        slip_rad=np.zeros(count),
        speed=np.zeros(count),
        field=np.abs(transient),
        damper=-DAMPER_RATIO * drop * np.abs(transient) / transient,
        turbine=power.copy(),
        forcing=np.zeros(count),
        forcing_rad_s=np.zeros(count),
        forcing_rad=np.zeros(count),
    )


def _nameplates(grid: Grid, bus: Ints, power_pu: Complexes, rng: np.random.Generator) -> tuple[Floats, Complexes]:
    """The rating of all the units on each of `bus` together, and their admittance on that rating."""
    units = grid.generators
    limit_pu = np.where(units.max_power_pu * grid.base_mva < UNLIMITED_MW, units.max_power_pu, 0)
    size_pu = np.maximum.reduce([limit_pu, units.rating_pu, np.abs(units.power_pu)]) + NEGLIGIBLE_LOAD_PU
    size_pu *= rng.uniform(*HEADROOM, len(units))
    admittance_pu = size_pu / (rng.uniform(*REACTANCE_PU, len(units)) * (RESISTANCE_RATIO + 1j))
    known = np.isfinite(units.impedance_pu) & (units.impedance_pu != 0)
    admittance_pu[known] = 1 / units.impedance_pu[known]
    totals = np.zeros((len(grid.buses), 2), np.complex128)
    np.add.at(totals, units.bus[units.in_service], np.column_stack([size_pu, admittance_pu])[units.in_service])
    rating_pu = np.maximum(totals[bus, 0].real, HEADROOM[0] * np.abs(power_pu))
    return rating_pu, totals[bus, 1] / rating_pu
