"""The grid as it really is: the model with seeded errors."""

from dataclasses import dataclass, replace

import numpy as np

from detector.grid import Grid, solve
from pdc_plugin.errors import InputError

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
