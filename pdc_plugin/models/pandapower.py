"""A pandapower net as a grid, by way of the matrices that pandapower builds for its own power flow."""

import copy
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from detector.arrays import Complexes, Floats, Ints
from detector.errors import ModelError, listing
from detector.grid import Buses, BusKind, Generators, Grid, solve
from detector.grid.files import checked_finite
from detector.grid.model import rows
from pdc_plugin.models.pandapower_branches import name_of, read_branches
from pdc_plugin.models.pandapower_faults import with_fault_data
from pdc_plugin.models.unstated import with_shown_outputs
from pdc_plugin.system.extras import needing

_NOT_READ = "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"
NO_LIMIT_MW = 1e6  # pandapower writes 1e9 for none
AGREEMENT_PU = 1e-5  # well above what the tolerances of the two power flows leave


def from_pandapower(net: Any) -> Grid:
    """The energised part of the net, at the voltages that `runpp` gives. A bus's number is its index.

    Buses that closed switches join become the one with the lowest index, and each is still found by its name.
    The net is left as it is.
    """
    net = _solved_copy(net)
    numbers = _bus_numbers(net)
    buses = _buses(net, numbers)
    generators = _generators(net, buses)
    branches, stars, shunt_pu, origins = read_branches(net, buses)
    buses = replace(buses, shunt_pu=buses.shunt_pu + shunt_pu)

    # pandapower's buses for open ends, and the inner buses of equipment that is out of service, are not the user's.
    kept = (numbers >= 0) & (np.isin(numbers, net.bus.index) | (buses.kind != BusKind.ISOLATED))
    position = np.cumsum(kept) - 1
    between = np.flatnonzero(kept[branches.ends].all(axis=1))
    branches = rows(branches, between)
    grid = Grid(
        float(net.sn_mva),
        rows(buses, np.flatnonzero(kept)),
        replace(generators, bus=position[generators.bus]),
        replace(branches, from_bus=position[branches.from_bus], to_bus=position[branches.to_bus]),
        stars=stars,
        nominal_hz=float(net.f_hz),
        bus_aliases=_aliases(net, numbers),
    )
    grid = with_fault_data(grid, net, [origins[branch] for branch in between])
    # The outputs that pandapower reports ignore how a load at the generator's own bus varies with voltage.
    grid = with_shown_outputs(checked_finite(grid), list(range(len(generators))))
    return _checked(solve(_with_dc_lines_as_loads(grid, net)), grid)


def _solved_copy(net: Any) -> Any:
    with needing("pandapower", "a pandapower net"):
        import pandapower
    if not isinstance(net, pandapower.pandapowerNet):
        raise ModelError(f"a pandapower net is wanted, not a {type(net).__name__}")
    for table in _NOT_READ:
        if table in net and net[table].in_service.any():
            indices = listing(net[table].index[net[table].in_service].tolist())
            raise ModelError(
                f"the net has a `{table}` in service, which is not read: replace it with its injection "
                f"(index {indices})"
            )
    net = copy.deepcopy(net)
    try:
        pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    except (pandapower.LoadflowNotConverged, UserWarning, ValueError, FloatingPointError) as error:
        raise ModelError(f"pandapower cannot solve the net: {error}") from None
    return net


def _bus_numbers(net: Any) -> Ints:
    """For each row of the bus matrix. Inner buses follow the net's own, and one that stands for an open end has -1."""
    lookups = net._pd2ppc_lookups
    numbers = np.full(len(net._ppc["bus"]), -1)
    for index in sorted(np.concatenate([net.bus.index, *lookups["aux"].values()]).tolist(), reverse=True):
        numbers[lookups["bus"][index]] = index
    return numbers


def _buses(net: Any, numbers: Ints) -> Buses:
    from pandapower.pypower import idx_bus as column

    bus = net._ppc["bus"].real
    magnitude = np.nan_to_num(bus[:, column.VM], nan=1)

    def drawn(nominal: int, current_share: int, impedance_share: int) -> Floats:
        varying = bus[:, current_share] * (magnitude - 1) + bus[:, impedance_share] * (magnitude**2 - 1)
        return np.asarray(bus[:, nominal] * (1 + varying))

    load_mva: Complexes = drawn(column.PD, column.CID_P, column.CZD_P) + 1j * drawn(
        column.QD, column.CID_Q, column.CZD_Q
    )
    names = net.bus.name.to_dict()
    return Buses(
        numbers,
        tuple(name_of(names.get(number)) for number in numbers.tolist()),
        bus[:, column.BUS_TYPE].astype(np.int64),
        bus[:, column.BASE_KV],
        load_mva / net.sn_mva,
        (bus[:, column.GS] + 1j * bus[:, column.BS]) / net.sn_mva,
        magnitude * np.exp(1j * np.radians(np.nan_to_num(bus[:, column.VA]))),
        bus[:, column.BUS_AREA].astype(np.int64),
        bus[:, column.ZONE].astype(np.int64),
    )


def _generators(net: Any, buses: Buses) -> Generators:
    from pandapower.pypower import idx_gen as column

    gen = net._ppc["gen"].real
    at = gen[:, column.GEN_BUS].astype(np.int64)
    return Generators(
        at,
        (gen[:, column.PG] + 1j * gen[:, column.QG]) / net.sn_mva,
        gen[:, column.VG],
        np.where(gen[:, column.PMAX] < NO_LIMIT_MW, gen[:, column.PMAX], 0) / net.sn_mva,
        np.nan_to_num(gen[:, column.MBASE] / net.sn_mva, nan=1),
        np.full(len(gen), complex("nan")),
        (gen[:, column.GEN_STATUS] > 0) & (buses.kind[at] != BusKind.ISOLATED),
    )


def _aliases(net: Any, numbers: Ints) -> dict[str, int]:
    """The names of the buses that were joined to another, unless they could mean several."""
    meanings = defaultdict(set)
    for index, name in net.bus.name.items():
        if (number := int(numbers[net._pd2ppc_lookups["bus"][index]])) != index and name_of(name):
            meanings[name].add(number)
    return {name: min(each) for name, each in meanings.items() if len(each) == 1}


def _with_dc_lines_as_loads(grid: Grid, net: Any) -> Grid:
    """pandapower solves each end as a generator, with an index beyond the net's own. It is no machine."""
    lookup = net._pd2ppc_lookups["gen"]
    ends = [
        row for index, row in enumerate([] if lookup is None else lookup) if row >= 0 and index not in net.gen.index
    ]
    if not ends:
        return grid
    load_pu = grid.buses.load_pu.copy()
    np.subtract.at(load_pu, grid.generators.bus[ends], grid.generators.power_pu[ends])
    return replace(
        grid,
        buses=replace(grid.buses, load_pu=load_pu),
        generators=rows(grid.generators, np.delete(np.arange(len(grid.generators)), ends)),
        warnings=(f"DC lines are taken as fixed injections: {net.dcline.in_service.sum()} in service",),
    )


def _checked(solved: Grid, stored: Grid) -> Grid:
    """Whatever pandapower solves and this reader does not know shows as a difference in the voltages."""
    theirs = stored.buses.voltage_pu[[stored.bus_positions[number] for number in solved.bus_positions]]
    error_pu = np.abs(solved.buses.voltage_pu - theirs)
    if error_pu.max() > AGREEMENT_PU:
        worst = solved.buses.number[error_pu.argmax()]
        raise ModelError(
            f"the net has equipment or a power flow option that is not read: bus {worst} comes out "
            f"{error_pu.max():.2g} p.u. from the voltage that `runpp` gives"
        )
    return solved
