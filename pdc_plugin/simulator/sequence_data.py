"""What the negative- and zero-sequence networks are made of. Where the model does not say, it is drawn at random."""

from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats
from detector.grid import Grid
from pdc_plugin.simulator.dynamics import Inverters, Loads, Machines
from pdc_plugin.simulator.phases import LEAK_PU

# These are assumptions about typical equipment. Impedances are per unit on its own rating.
MACHINE_RATIO = (0.9, 1.25)  # X₂ / X″d
MACHINE_TURN_RAD = (0.02, 0.12)  # the rotor's losses make Z₂ this much less inductive
MOTOR_SHARE = (0.1, 0.6)  # of a load
MOTOR_PU, MOTOR_RAD = (0.25, 0.45), 1.2  # a locked rotor, with the feeder and the transformer before it
ANSWERING_SHARE, INVERTER_PU = 0.5, (0.5, 1.0)  # the inverters that draw negative sequence, and their reactance
LINE_RATIO = (2.5, 3.5)  # X₀ / X₁
EARTH_RESISTANCE = 0.25  # of the return through the earth, over the reactance that it adds
CHARGING_RATIO = (0.55, 0.75)  # B₀ / B₁
TRANSFORMER_RATIO = (0.85, 1.0)  # Z₀ / Z₁
DELTA_SHARE = 0.2  # of the transformers within the network. Those to a plant or a dead end all have a delta there
STEP_UP_PU = (0.1, 0.16)  # earths a plant that the model puts straight on the network
EARTHED_LOAD_SHARE, EARTHED_LOAD_PU = 0.25, (0.2, 0.5)  # the loads with an earthed star and a delta tertiary


class SequenceData(NamedTuple):
    machine_ratio: Complexes  # (machines,): the negative-sequence admittance over the positive
    load_ratio: Complexes  # (buses,): the same
    inverter_pu: Complexes  # (inverters,): the negative-sequence admittance
    series_ratio: Complexes  # (branches,): the zero-sequence series admittance over the positive
    passes: Bools  # (branches, 2): the ends with no delta winding
    end_shunt_pu: Complexes  # (branches, 2): in zero sequence
    earthing_pu: Complexes  # (buses,): the same


def draw_sequence_data(
    grid: Grid, machines: Machines, loads: Loads, inverters: Inverters, rng: np.random.Generator
) -> SequenceData:
    count = len(machines.bus)
    machine_ratio = np.exp(1j * rng.uniform(*MACHINE_TURN_RAD, count)) / rng.uniform(*MACHINE_RATIO, count)
    count = len(inverters.bus)
    answers = rng.random(count) < ANSWERING_SHARE
    inverter_pu = answers * np.abs(inverters.current_pu) / (1j * rng.uniform(*INVERTER_PU, count))
    plant_pu = np.zeros(len(grid.buses))
    plant_pu[machines.bus] += machines.online_pu
    plant_pu[inverters.bus] += np.abs(inverters.current_pu)
    branches = _with_the_models_own(grid, *_drawn_branches(grid, plant_pu > 0, rng))
    return SequenceData(
        machine_ratio, _load_ratio(grid, loads, rng), inverter_pu, *branches, _earthing_pu(grid, plant_pu, rng)
    )


def _load_ratio(grid: Grid, loads: Loads, rng: np.random.Generator) -> Complexes:
    count, ratio = len(loads.bus), np.ones(len(grid.buses), np.complex128)
    share = rng.uniform(*MOTOR_SHARE, count) * (loads.admittance.real > 0)
    motors_pu = loads.admittance.real * np.exp(-1j * MOTOR_RAD) / rng.uniform(*MOTOR_PU, count)
    ratio[loads.bus] = 1 - share + share * motors_pu / loads.admittance
    return ratio


def _drawn_branches(grid: Grid, has_plant: Bools, rng: np.random.Generator) -> tuple[Complexes, Bools, Complexes]:
    branches, count = grid.branches, len(grid.branches)
    added_pu = (rng.uniform(*LINE_RATIO, count) - 1) * np.maximum(branches.impedance_pu.imag, 0)
    line_pu = branches.impedance_pu + added_pu * (EARTH_RESISTANCE + 1j)
    of_transformer = 1 / rng.uniform(*TRANSFORMER_RATIO, count)
    series_ratio = np.where(branches.is_transformer, of_transformer, branches.impedance_pu / line_pu)

    pairs = np.unique(np.sort(branches.ends), axis=0)
    dead_end = np.bincount(pairs.ravel(), minlength=len(grid.buses))[branches.ends] == 1
    kv = grid.buses.base_kv[branches.ends]
    lower = np.where(kv[:, 0] == kv[:, 1], dead_end[:, 1], kv[:, 1] < kv[:, 0])[:, None] == [False, True]
    delta = lower & (dead_end | has_plant[branches.ends] | (rng.random((count, 1)) < DELTA_SHARE))
    charging_pu = 0.5j * branches.charging_pu * rng.uniform(*CHARGING_RATIO, count)
    return series_ratio, ~(delta & branches.is_transformer[:, None]), np.column_stack([charging_pu, charging_pu])


def _with_the_models_own(
    grid: Grid, series_ratio: Complexes, passes: Bools, shunt_pu: Complexes
) -> tuple[Complexes, Bools, Complexes]:
    """It gives a plain pi, with the ratio worked in. With no series admittance, the larger shunt is the winding."""
    branches = grid.branches
    own_shunt_pu = np.column_stack([branches.zero_from_shunt_pu, branches.zero_to_shunt_pu])
    for branch in np.flatnonzero(np.isfinite(branches.zero_series_pu)):
        across_pu, tap = branches.zero_series_pu[branch], abs(branches.tap[branch])
        series_pu, passes[branch] = across_pu * tap, across_pu != 0
        shunt_pu[branch] = np.nan_to_num(own_shunt_pu[branch]) + across_pu - series_pu / np.array([tap**2, 1])
        if series_pu == 0 and shunt_pu[branch].any():
            earthed = np.argmax(np.abs(shunt_pu[branch]))
            series_pu = shunt_pu[branch, earthed] * (1 if earthed else tap**2)
            passes[branch, earthed], shunt_pu[branch, earthed] = True, 0
        if series_pu != 0:
            series_ratio[branch] = series_pu * branches.impedance_pu[branch]
    return series_ratio, passes, shunt_pu + LEAK_PU


def _earthing_pu(grid: Grid, plant_pu: Floats, rng: np.random.Generator) -> Complexes:
    count, branches = len(grid.buses), grid.branches
    has_line = np.isin(np.arange(count), branches.ends[~branches.is_transformer])
    earthed_pu = np.abs(grid.buses.load_pu) * (rng.random(count) < EARTHED_LOAD_SHARE)
    drawn_pu = plant_pu / rng.uniform(*STEP_UP_PU, count) + earthed_pu / rng.uniform(*EARTHED_LOAD_PU, count)
    own_pu = grid.buses.zero_shunt_pu
    return np.asarray(np.where(np.isfinite(own_pu), own_pu, -1j * drawn_pu * has_line) + LEAK_PU)
