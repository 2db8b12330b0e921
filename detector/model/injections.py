"""What may happen at a bus."""

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.model.faults import bus_faults
from detector.model.hypothesis import Family, Fitted, Hypothesis, Kind
from detector.model.priors import Priors
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

TRIPPED_SHARES = (0.15, 0.4, 1.0)  # of a plant's output: one unit of many, one of a few, and all


def at_buses(network: Sensitivity, at: Ints, priors: Priors, parameters: Parameters) -> Family:
    """The ports are the bus, and its plant."""
    model, buses, volts = network.model, network.model.grid.buses, network.volts[at, None]
    rates, sizes, factor = parameters.rates, parameters.sizes, priors.bus_factor[at]
    found = bus_faults(network, at, priors.fault_on_bus[at], parameters)

    def add(kind: Kind, prior: Floats, steps: int, *spread: Complexes) -> None:
        """A change either way, whose sigma is `spread` or one of so many ever larger and rarer ones."""
        shares = sizes.tail_share ** np.arange(steps)
        for share, size in zip(shares / shares.sum(), sizes.tail_factor ** np.arange(steps), strict=True):
            found.append(Hypothesis(kind, prior * share, 0 * volts, tuple(size * each for each in spread)))

    plants = (model.machine_pu != 0) | (model.generation_pu != 0)
    bare_plant = plants[at] & (buses.load_pu[at] == 0) & (buses.shunt_pu[at] == 0)
    anywhere = factor * np.where(bare_plant, rates.transformer, 1.0) / len(buses)
    small = sizes.shunt * model.typical_flow_pu * volts
    add(Kind.SHUNT, rates.shunt * anywhere, 2, 1j * small, parameters.errors.branch * small)
    add(Kind.INJECTION, rates.injection * anywhere, 3, 2 * small, 2j * small)

    drawn = (buses.load_pu[at, None] / volts).conj()
    loaded = rates.load * factor * (buses.load_pu[at] != 0) / max(int(np.count_nonzero(buses.load_pu)), 1)
    add(Kind.LOAD, loaded, 2, sizes.load * drawn, 1j * sizes.rough * sizes.load * drawn)
    all_lost = sizes.opening * drawn, 1j * sizes.opening * drawn
    found.append(Hypothesis(Kind.LOAD, loaded * rates.lost_with_fault, drawn, all_lost))

    output = (model.generation_pu[at, None] / volts).conj()
    own = (model.machine_pu * model.own_impedance_pu)[at, None]
    prior = rates.generator * factor * plants[at] / max(int(plants.sum()), 1) / len(TRIPPED_SHARES)
    for share in TRIPPED_SHARES:  # the units that trip take their admittance with them
        lost = -share * output / (1 - share * own)
        sigma = sizes.rough * (lost + share * small)
        port = np.eye(2)[int(share == 1)]
        found.append(Hypothesis(Kind.GENERATOR, prior, lost * port, (sigma * port, 1j * sigma * port)))
    return Family(np.column_stack([at, network.plant_ports[at]]), np.zeros((len(at), 0), np.int64), found)


def lost_power_mw(plant: Fitted) -> float:
    """Losing the share f of a plant with current I and admittance y is the injection −f I / (1 − f y Z)."""
    model, bus, current = plant.network.model, plant.ports[0], plant.currents.sum()
    volts = plant.network.volts[bus]
    output = (model.generation_pu[bus] / volts).conjugate()
    share = -current / (output - current * model.machine_pu[bus] * model.own_impedance_pu[bus])
    return float((volts * (share * output).conjugate()).real) * model.grid.base_mva
