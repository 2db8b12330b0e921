"""A simulation as the C37.118 stream of a phasor data concentrator."""

import csv
import io
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from detector.arrays import Complexes, Floats
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_PHASES, ZERO
from detector.sensors import CurrentSensor
from pdc_plugin.mapping import Entry, Mapping
from pdc_plugin.mapping.entries import AnyEntry
from pdc_plugin.recordings import write_recording
from pdc_plugin.simulator.simulator import Frames, Simulator
from pdc_plugin.text import formula_safe
from protocol import Configuration, DataBatch, PhasorChannel, Stat, Station

ASSUMED_KV = 100.0  # for a bus whose model gives no voltage level


class PmuStream:
    """Stations are called `BUS 17`, with channels such as `V1`, `VA` and `I1 TO 27`, unless a `mapping` names them.

    The mapping's entries must be in the order of the simulator's sensors.
    """

    def __init__(self, simulator: Simulator, idcode: int = 1, mapping: Mapping | None = None) -> None:
        self._simulator = simulator
        self._entries: list[AnyEntry] = list(mapping.entries) if mapping else _entries(simulator)
        members: dict[tuple[str, str | None, int | None], list[int]] = {}
        for sensor, entry in enumerate(self._entries):
            members.setdefault((entry.station, entry.source, entry.idcode), []).append(sensor)
        stations = [self._station(number, sensors) for number, sensors in enumerate(members.values(), 1)]
        self.configuration = Configuration(idcode, simulator.pmus.rate_hz, tuple(stations))
        columns = [
            (sensor, self._base(self._entries[sensor]) * weights)
            for sensors in members.values()
            for sensor in sensors
            for weights in _channels(self._entries[sensor]).values()
        ]
        self._sensor, self._weights = (np.array(values) for values in zip(*columns, strict=True))
        three_phase = np.flatnonzero([entry.sensor.three_phase for entry in _entries(simulator)])
        self._unbalanced = np.flatnonzero(np.isin(self._sensor, three_phase))  # the columns that may have more
        self._unbalance = np.searchsorted(three_phase, self._sensor[self._unbalanced])  # where a frame has that
        self._last: tuple[Floats, Complexes, Floats] | None = None

    def batch(self, frames: Frames) -> DataBatch:
        """In primary volts to neutral and amperes. Give it the simulator's frames in order."""
        phasors = np.hstack([frames.volts, frames.currents])[:, self._sensor] * self._weights[:, POSITIVE]
        leading = phasors[:, self.configuration.phasor_starts[:-1]]
        if frames.unbalance is not None:
            weights = self._weights[self._unbalanced].T[[ZERO, NEGATIVE]]
            phasors[:, self._unbalanced] += (frames.unbalance[..., self._unbalance] * weights).sum(axis=1)
        offset_hz, rocof = self._frequency(frames.time_s, leading)
        return DataBatch.from_arrays(
            self.configuration,
            frames.time_s,
            phasors,
            frequency_hz=self._simulator.pmus.nominal_hz + offset_hz,
            rocof=rocof,
            stat=np.where(np.isnan(leading), int(Stat.ABSENT), 0),
        )

    def batches(self, duration_s: float) -> Iterator[DataBatch]:
        """The next `duration_s` seconds."""
        return (self.batch(frames) for frames in self._simulator.chunks(duration_s) if len(frames.time_s))

    def write(self, path: str | Path, duration_s: float, advance: Callable[[float], None] = lambda _: None) -> None:
        """The next `duration_s` seconds as a recording. `advance` is told how many frames each piece has."""

        def counted() -> Iterator[DataBatch]:
            for batch in self.batches(duration_s):
                yield batch
                advance(len(batch))

        write_recording(path, counted())

    def mapping_csv(self) -> str:
        """The mapping file for this stream."""
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["station", "channel", "bus", *(["to_bus", "circuit"] if self._simulator.currents else [])])
        for entry in self._entries:
            sensor = entry.sensor
            far_end = [sensor.to_bus, sensor.circuit] if isinstance(sensor, CurrentSensor) else []
            table.writerow([formula_safe(entry.station), formula_safe("|".join(entry.channels)), sensor.bus, *far_end])
        return text.getvalue()

    def _station(self, number: int, sensors: list[int]) -> Station:
        entries = [self._entries[sensor] for sensor in sensors]
        channels = tuple(
            PhasorChannel(name, "current" if isinstance(entry.sensor, CurrentSensor) else "voltage")
            for entry in entries
            for name in _channels(entry)
        )
        idcode = number if entries[0].idcode is None else entries[0].idcode
        return Station(entries[0].station, idcode, channels, nominal_hz=self._simulator.pmus.nominal_hz)

    def _base(self, entry: AnyEntry) -> float:
        grid = self._simulator.truth
        volts = 1e3 * float(grid.buses.base_kv[grid.bus_positions[entry.sensor.bus]] or ASSUMED_KV) / math.sqrt(3)
        return 1e6 * grid.base_mva / (3 * volts) if isinstance(entry.sensor, CurrentSensor) else volts

    def _frequency(self, time_s: Floats, phasors: Complexes) -> tuple[Floats, Floats]:
        """The frequency less nominal, and its rate of change, (frames, stations): backward differences."""
        if not len(time_s):
            return phasors.real, phasors.real
        pmus = self._simulator.pmus
        if self._last is None:
            before = phasors[:1] * np.exp(-2j * np.pi * pmus.offset_hz / pmus.rate_hz)
            self._last = time_s[:1] - 1 / pmus.rate_hz, before, np.full(before.shape, pmus.offset_hz, np.float64)
        last_s, last_phasors, last_hz = self._last
        interval_s = np.diff(time_s, prepend=last_s)[:, None]
        offset_hz = np.angle(phasors * np.vstack([last_phasors, phasors[:-1]]).conj()) / (2 * np.pi * interval_s)
        self._last = time_s[-1:], phasors[-1:], offset_hz[-1:]
        return offset_hz, np.diff(offset_hz, axis=0, prepend=last_hz) / interval_s


def _channels(entry: AnyEntry) -> dict[str, Complexes]:
    """By name, the weight of each sequence in it."""
    if len(entry.channels) == 3:
        return dict(zip(entry.channels, TO_PHASES, strict=True))
    names = {POSITIVE: entry.channels[0], NEGATIVE: entry.negative, ZERO: entry.zero}
    return {name: np.eye(3, dtype=np.complex128)[sequence] for sequence, name in names.items() if name}


def _entries(simulator: Simulator) -> list[AnyEntry]:
    def names(pattern: str, three_phase: bool) -> tuple[str, ...]:
        return tuple(pattern.replace("?", part, 1) for part in ("ABC" if three_phase else "1"))

    entries: list[AnyEntry] = [Entry(each, each.name, names("V?", each.three_phase)) for each in simulator.sensors]
    for sensor in simulator.currents:
        circuit = "" if sensor.circuit in (None, "1") else f"/{sensor.circuit}"
        entries.append(Entry(sensor, f"BUS {sensor.bus}", names(f"I? TO {sensor.to_bus}{circuit}", sensor.three_phase)))
    return entries
