"""What a day's class P PMUs report of its waveforms, as a site and C37.118 recordings."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks.instruments import OFFSET_HZ, current_instrument, voltage_instrument
from benchmarks.short_circuits import PHASES, POSITIVE, TO_PHASES, TO_SEQUENCES
from benchmarks.waveforms.circuit import CLOSED_PU, Circuit
from benchmarks.waveforms.day import NOMINAL_HZ, NOMINAL_KV, Day
from benchmarks.waveforms.storage import EPOCH_S, RATES_HZ, SITES, recording_of
from benchmarks.waveforms.transients import STEP_S, STEPS_A_CYCLE, Fault, Waveforms
from detector.arrays import Complexes, Floats
from protocol import Configuration, DataBatch, PhasorChannel, Station, announce

LEAD_IN_S = 4.5  # before the simulation's time 0
SETTLED_CYCLES = 9  # the first frame that is taken from the simulation
WANDER, WANDER_TIME_S = 0.01, 30.0  # the standard deviation of each bus's load, and its correlation time
_TRIANGLE = (1 - abs(np.arange(-STEPS_A_CYCLE, STEPS_A_CYCLE + 1)) / STEPS_A_CYCLE) / STEPS_A_CYCLE


class Channel(NamedTuple):
    bus: int  # its number
    to_bus: int | None  # of a current

    def name(self, component: str) -> str:
        return f"I{component} {self.to_bus}" if self.to_bus else f"V{component}"


def class_p(values: Floats) -> Complexes:
    """(steps, channels, 3) to a frame each cycle from the first on: C37.118.1's triangle, two cycles wide."""
    carrier = np.exp(-2j * np.pi * np.arange(len(values)) / STEPS_A_CYCLE)
    return 2 * _windowed(values * carrier[:, None, None])


class Fleet:
    """Its channels are in the order of `Waveforms.values_pu`."""

    def __init__(self, day: Day, rng: np.random.Generator) -> None:
        grid, self._day = day.grid, day
        numbers, ends = grid.buses.number, grid.branches.ends
        self._channels = [Channel(int(numbers[bus]), None) for bus in day.pmus]
        self._channels += [Channel(*numbers[ends[line, [at, 1 - at]]].tolist()) for line, at in day.metered]
        usual_pu = [abs(grid.branches.admittance_pu[end] @ grid.buses.voltage_pu[ends[end[0]]]) for end in day.metered]
        self._instruments = [voltage_instrument(rng) for _ in day.pmus]
        self._instruments += [current_instrument(each, grid.base_mva, rng) for each in usual_pu]
        self._offset_hz = rng.normal(0, OFFSET_HZ)

    def write_sites(self, folder: Path, model: Path) -> None:
        (folder / "grid.m").write_bytes(model.read_bytes())
        for site, components in zip(SITES.values(), (PHASES, "1"), strict=True):
            mapping, rows = Path(site).with_suffix(".csv"), ["station,channel,bus,to_bus\n"]
            for each in self._channels:
                rows.append(f"PMU {each.bus},{'|'.join(map(each.name, components))},{each.bus},{each.to_bus or ''}\n")
            (folder / mapping).write_text("".join(rows))
            (folder / site).write_text(f'[grid]\nmodel = "grid.m"\nmapping = "{mapping}"\n')

    def record(self, path: Path, circuit: Circuit, fault: Fault, waves: Waveforms, rng: np.random.Generator) -> None:
        """The lead-in is the first settled frame, held while the loads wander to where the simulation has them."""
        steps_s, held = STEP_S * np.arange(len(waves.values_pu)), round(LEAD_IN_S * NOMINAL_HZ) + SETTLED_CYCLES
        in_fault = _windowed((fault.onset_s <= steps_s) & (steps_s <= waves.opened_s.max()))
        in_fault = np.concatenate([np.zeros(held), in_fault[SETTLED_CYCLES - 1 :]])
        simulated = class_p(waves.values_pu)[SETTLED_CYCLES - 1 :]
        true = np.concatenate([simulated[0] + _wander(circuit, held, rng), simulated])
        read = np.stack([each.read(true[:, at], in_fault, rng) for at, each in enumerate(self._instruments)], axis=1)
        time_s = np.arange(len(read)) / NOMINAL_HZ
        read *= np.exp(2j * np.pi * (self._offset_hz * time_s + rng.random()))[:, None, None]
        for rate_hz in RATES_HZ:
            taken = slice(None, None, NOMINAL_HZ // rate_hz)
            recording_of(path, rate_hz).write_bytes(self._encoded(time_s[taken], read[taken], rate_hz))

    def _encoded(self, time_s: Floats, by_phase: Complexes, rate_hz: int) -> bytes:
        """Each channel has its three phases and their positive sequence."""
        volts = NOMINAL_KV * 1e3 / np.sqrt(3)
        amperes = self._day.grid.base_mva * 1e6 / 3 / volts
        readings = np.concatenate([by_phase, by_phase @ TO_SEQUENCES[[POSITIVE]].T], axis=2)
        stations, columns = [], []
        for bus in dict.fromkeys(each.bus for each in self._channels):
            own = {at: each for at, each in enumerate(self._channels) if each.bus == bus}
            phasors = [
                PhasorChannel(each.name(component), "current" if each.to_bus else "voltage")
                for each in own.values()
                for component in PHASES + "1"
            ]
            stations.append(Station(f"PMU {bus}", bus, tuple(phasors)))
            columns += [readings[:, at] * (amperes if each.to_bus else volts) for at, each in own.items()]
        turned = np.unwrap(np.angle(readings[:, : len(stations), -1]), axis=0) / (2 * np.pi)
        frequency_hz = NOMINAL_HZ + np.gradient(turned, time_s, axis=0)
        configuration = Configuration(1, rate_hz, tuple(stations))
        frames = DataBatch.from_arrays(configuration, EPOCH_S + time_s, np.hstack(columns), frequency_hz=frequency_hz)
        return announce(configuration, EPOCH_S) + frames.encode()


def steady_phasors(circuit: Circuit, load_changes: Floats | float = 0.0) -> Complexes:
    """(channels,): their positive sequence with no fault."""
    volts, day = circuit.steady_state(load_changes), circuit.day
    drops = [volts[circuit.bus_of(end)] - volts[circuit.line_sides[end]] for end in day.metered]
    return np.concatenate([volts[list(day.pmus)], np.array(drops) / CLOSED_PU])


def _windowed(values: np.ndarray) -> np.ndarray:
    return sliding_window_view(values, len(_TRIANGLE), axis=0)[::STEPS_A_CYCLE] @ _TRIANGLE


def _wander(circuit: Circuit, frames: int, rng: np.random.Generator) -> Complexes:
    """(frames, channels, 3): what Ornstein-Uhlenbeck loads that end at 0 add, while the machines' voltages stand."""
    buses, decay = len(circuit.day.grid.buses), np.exp(-1 / (NOMINAL_HZ * WANDER_TIME_S))
    responses = np.array([steady_phasors(circuit, WANDER * bus) for bus in np.eye(buses)]) - steady_phasors(circuit)
    loads = lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal((frames, buses)), axis=0)[::-1]
    return (loads @ responses)[..., None] * TO_PHASES[:, POSITIVE]
