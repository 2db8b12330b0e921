"""The Nordic 44 grid in `tops`: as it is planned, and as it is run on one day."""

import contextlib
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from tops.dynamic import PowerSystemModel
from tops.ps_models import n44

from benchmarks.tops_days.storage import FIRST_TAP_BUS

Data = dict[str, Any]  # a model as `tops` takes it. Each table is a header and rows

# `tops` bundles this grid without controls, so every unit gets its SEXS, TGOV1 and STAB1 with usual settings.
# The stabiliser's gain leaves the slowest mode, at 0.5 Hz, with a damping ratio of about 6%.
EXCITER = {"K": 100.0, "T_a": 2.0, "T_b": 10.0, "T_e": 0.1, "E_min": -3.0, "E_max": 5.0}
GOVERNOR = {"R": 0.06, "D_t": 0.0, "V_min": 0.0, "V_max": 1.0, "T_1": 0.5, "T_2": 2.0, "T_3": 7.0}
STABILISER = {"K": 20.0, "T": 5.0, "T_1": 0.2, "T_2": 0.2, "T_3": 0.05, "T_4": 0.05, "H_lim": 0.05}
REACTANCE_ERROR = 0.03  # of the planning case: the standard deviation of the logarithm
LOAD_LEVELS = (0.65, 0.95)  # of the planning case's load
LOAD_SCATTER = 0.08  # each bus's, about the day's level
DISPATCH_SCATTER = 0.2  # each unit's
FULL_OUTPUT = 0.92  # of a unit's rating, which leaves its governor some room
BALANCING_ROUNDS = 3  # each leaves about a tenth of the slack's excess, as the losses change
USABLE_VOLTAGE_PU = (0.9, 1.1)
# The grid has no tapped line, so these are given one: the share of the line before it, and its load in MW.
TAPS = {
    "L3000-3115": (0.35, 90),
    "L3100-3249": (0.6, 120),
    "L3244-6500": (0.5, 40),
    "L5100-5500": (0.3, 70),
    "L5100-6500": (0.7, 30),
    "L5102-5304": (0.45, 100),
    "L5400-6000": (0.55, 50),
    "L6000-6100": (0.25, 60),
}
TAP_Q_OVER_P = 0.25


class Unusable(Exception):
    """No operator would run the grid so. The day or the event is drawn again."""


def planning_system(rng: np.random.Generator) -> PowerSystemModel:
    """At the nominal loading, with every line in service and reactances that are a little wrong."""
    data = _data()
    for table in (data["lines"], data["transformers"]):
        _scale(table, "X", np.exp(rng.normal(0, REACTANCE_ERROR, len(table) - 1)))
    return _solved(data, ())


def days_system(out: Sequence[int], rng: np.random.Generator) -> PowerSystemModel:
    """At rest, with the true reactances, another load and dispatch, and the lines `out` left out of the power flow."""
    data, level = _data(), rng.uniform(*LOAD_LEVELS)
    loads, units = data["loads"], data["generators"]["GEN"]
    factors = {bus: level * np.exp(rng.normal(0, LOAD_SCATTER)) for bus in dict.fromkeys(_column(loads, "bus"))}
    for name in ("P", "Q"):
        _scale(loads, name, [factors[bus] for bus in _column(loads, "bus")])
    most_mw = FULL_OUTPUT * _column(units, "S_n")
    output_mw = _column(units, "P") * np.exp(rng.normal(0, DISPATCH_SCATTER, len(most_mw)))
    needed_mw = _column(loads, "P").sum()
    for _ in range(BALANCING_ROUNDS):
        while abs(output_mw.sum() - needed_mw) > 1 or (output_mw > most_mw).any():
            if needed_mw > most_mw[output_mw > 0].sum():
                raise Unusable
            output_mw = np.minimum(output_mw * needed_mw / output_mw.sum(), most_mw)
        _set(units, "P", output_mw)
        system = _solved(data, out)
        needed_mw = system.load_flow_soln[system.gen["GEN"]].real.sum()
    system.init_dyn_sim()
    return system


def _data() -> Data:
    data = n44.load()
    for number, (line, (share, load_mw)) in enumerate(TAPS.items(), FIRST_TAP_BUS):
        _add_tap(data, line, str(number), share, load_mw)
    names = _column(data["generators"]["GEN"], "name").tolist()
    for kind, model, settings in (("avr", "SEXS", EXCITER), ("gov", "TGOV1", GOVERNOR), ("pss", "STAB1", STABILISER)):
        rows = [[f"{model} {name}", name, *settings.values()] for name in names]
        data[kind] = {model: [["name", "gen", *settings], *rows]}
    return data


def _add_tap(data: Data, line: str, bus: str, share: float, load_mw: float) -> None:
    whole = _row(data["lines"], line)
    first, second = (whole | {name: whole[name] * part for name in "RXB"} for part in (share, 1 - share))
    data["lines"].remove(list(whole.values()))
    data["lines"].append(list((first | {"name": f"{line} a", "to_bus": bus}).values()))
    data["lines"].append(list((second | {"name": f"{line} b", "from_bus": bus}).values()))
    data["buses"].append(list((_row(data["buses"], whole["from_bus"]) | {"name": bus}).values()))
    data["loads"].append([f"L{bus}", bus, load_mw, TAP_Q_OVER_P * load_mw, "Z"])


def _row(table: list[list[Any]], name: str) -> dict[str, Any]:
    return dict(zip(table[0], next(row for row in table if row[0] == name), strict=True))


def _solved(data: Data, out: Sequence[int]) -> PowerSystemModel:
    system = PowerSystemModel(data)
    system.setup()
    system.build_y_bus_lf()
    blocks, (rows, columns) = system.lines["Line"].load_flow_adm()
    for line in out:
        system.y_bus_lf[rows[:, line], columns[:, line]] -= blocks[:, line]
    with contextlib.redirect_stdout(io.StringIO()):  # it prints its failures
        system.power_flow()
    lowest, highest = USABLE_VOLTAGE_PU
    if not (system.power_flow_ready and lowest < abs(system.v_0).min() and abs(system.v_0).max() < highest):
        raise Unusable
    return system


def _column(table: list[list[Any]], name: str) -> np.ndarray:
    return np.array([row[table[0].index(name)] for row in table[1:]])


def _set(table: list[list[Any]], name: str, values: Sequence[float]) -> None:
    for row, value in zip(table[1:], values, strict=True):
        row[table[0].index(name)] = float(value)


def _scale(table: list[list[Any]], name: str, factors: Sequence[float]) -> None:
    _set(table, name, _column(table, name) * factors)
