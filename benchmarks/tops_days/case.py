"""A solved `tops` system as a MATPOWER case, with PSS/E files of its machines and its tapped circuits."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.tops_days.network import Network
from benchmarks.tops_days.storage import CONTINGENCIES, DYNAMICS, MODEL
from detector.grid import BusKind

_GENROU = ("T_d0_t", "T_d0_st", "T_q0_t", "T_q0_st", "H", "D", "X_d", "X_q", "X_d_t", "X_q_t", "X_d_st")
_NO_LEAKAGE_OR_SATURATION = "0 0 0"


def write_case(folder: Path, network: Network) -> None:
    """With every branch in service, in the network's order."""
    system, numbers, machines = network.system, network.bus_numbers, network.system.gen["GEN"]
    at, output, units = machines.bus_idx["terminal"], system.load_flow_soln[machines], machines.par
    kind = np.full(len(numbers), BusKind.LOAD)
    kind[at], kind[numbers == int(system.slack_bus)] = BusKind.GENERATOR, BusKind.SLACK
    load, volts, impedance = network.load_pu * system.s_n, system.v_0, 1 / network.series_pu
    area, kv, ratio = system.buses["Area"], system.buses["V_n"], np.arange(len(impedance)) >= network.line_count
    tables = {
        "bus": (numbers, kind, load.real, load.imag, 0, 0, area, abs(volts), np.angle(volts, True), kv, 1, 1.1, 0.9),
        "gen": (numbers[at], output.real, output.imag, 9999, -9999, units["V"], units["S_n"], 1, units["S_n"], 0),
        "branch": (
            *numbers[network.ends].T,
            impedance.real,
            impedance.imag,
            network.charging_pu.imag,
            0,
            0,
            0,
            ratio,
            0,
            1,
        ),
    }
    text = f"function mpc = nordic44\nmpc.version = '2';\nmpc.baseMVA = {system.s_n};\n"
    for name, columns in tables.items():
        rows = "".join(f"{_numbers(row)};\n" for row in np.column_stack(np.broadcast_arrays(*columns)))
        text += f"mpc.{name} = [\n{rows}];\n"
    (folder / MODEL).write_text(text)
    (folder / DYNAMICS).write_text("".join(_records(units)))
    (folder / CONTINGENCIES).write_text("".join(_contingencies(network)))


def _contingencies(network: Network) -> Iterable[str]:
    for circuit in network.tapped_circuits():
        first, second = network.bus_numbers[network.ends[list(circuit.branches)]].tolist()
        yield f"CONTINGENCY '{first[0]}-{second[1]}'\n"
        yield from (f"OPEN BRANCH FROM BUS {start} TO BUS {end} CKT 1\n" for start, end in (first, second))
        yield "END\n"
    yield "END\n"


def _records(units: np.ndarray) -> Iterable[str]:
    count = Counter[str]()
    for unit in units:
        count[unit["bus"]] += 1
        values = _numbers([unit[name] for name in _GENROU])
        yield f"{unit['bus']} 'GENROU' {count[unit['bus']]} {values} {_NO_LEAKAGE_OR_SATURATION} /\n"


def _numbers(values: Sequence[float]) -> str:
    return " ".join(f"{value:.10g}" for value in values)
