"""A pandapower net as a grid, by way of the matrices that pandapower builds for its own power flow."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from detector.errors import ModelError
from detector.grid import Grid, solve
from detector.grid.files import checked_finite
from detector.grid.matlab import Case
from detector.grid.matpower import case_grid
from pdc_plugin.system.extras import needing

_NOT_READ = "svc", "tcsc", "ssc", "vsc"


def from_pandapower(net: Any) -> Grid:
    """The energised part of the net, solved. A bus's number is its index, and the net is left as it is.

    Buses that closed switches join become the one with the lowest index, and each is still found by its name.
    """
    with needing("pandapower", "a pandapower net"):
        import pandapower
        from pandapower.pypower.makeYbus import branch_vectors
    if not isinstance(net, pandapower.pandapowerNet):
        raise ModelError(f"a pandapower net is wanted, not a {type(net).__name__}")
    for table in _NOT_READ:
        if table in net and net[table].in_service.any():
            raise ModelError(f"the net has a `{table}` in service, which is not read: replace it with its injection")
    net = copy.deepcopy(net)
    try:
        pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    except (pandapower.LoadflowNotConverged, UserWarning) as error:
        raise ModelError(f"pandapower cannot solve the net: {error}") from None
    ppc, lookups = net._ppc, net._pd2ppc_lookups
    bus, gen, branch = (np.array(ppc[name].real) for name in ("bus", "gen", "branch"))
    rows = dict(zip(net.bus.index.tolist(), lookups["bus"][net.bus.index].tolist(), strict=True))
    numbers = np.arange(len(bus)) + max(rows) + 1  # for the buses that pandapower adds
    for index in sorted(rows, reverse=True):
        numbers[rows[index]] = index
    bus[:, 0], gen[:, 0], branch[:, :2] = numbers, numbers[gen[:, 0].astype(int)], numbers[branch[:, :2].astype(int)]
    bus[:, 7], bus[:, 8] = np.nan_to_num(bus[:, 7], nan=1), np.nan_to_num(bus[:, 8])
    gen[:, 8] = np.where(gen[:, 8] < 1e6, gen[:, 8], 0)  # 1e9 stands for no limit
    keep = branch[:, 0] != branch[:, 1]
    names = {index: _name(name) for index, name in net.bus.name.items()}
    lists = {"bus_name": [names.get(number, "") for number in numbers.tolist()]}
    grid = case_grid(Case(ppc["baseMVA"], {"bus": bus, "gen": gen, "branch": branch[keep]}, lists))

    # MATPOWER's columns have no room for iron losses or uneven shunts, which pandapower keeps beyond them.
    closed = ppc["branch"].copy()
    closed[:, 10] = 1
    at_to, at_from, *_ = (each[keep] for each in branch_vectors(closed, len(closed)))
    own, blocks = np.full(len(branch), "", object), grid.branches.admittance_pu
    is_transformer = np.zeros(len(branch), bool)
    for table, (start, end) in lookups["branch"].items():
        if table in ("line", "trafo", "trafo3w"):
            own[start:end] = np.resize([_name(name) for name in net[table].name], end - start)
            is_transformer[start:end] = table != "line"
    branches = replace(
        grid.branches,
        from_shunt_pu=at_from - blocks[:, 0, 0],
        to_shunt_pu=at_to - blocks[:, 1, 1],
        is_transformer=is_transformer[keep],
        name=own[keep].astype(str),
    )
    aliases = {name: int(numbers[rows[index]]) for index, name in names.items() if numbers[rows[index]] != index}
    aliases.pop("", None)
    return solve(checked_finite(replace(grid, branches=branches, nominal_hz=float(net.f_hz), bus_aliases=aliases)))


def _name(value: object) -> str:
    return value if isinstance(value, str) else ""
