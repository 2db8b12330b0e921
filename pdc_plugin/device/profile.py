"""How devices differ. openPDC's profile is taken from the source of its library, not from a running copy."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdc_plugin.mapping.phases import split_phase
from protocol import Configuration, DataBatch, PhasorChannel, Stat

OPENPDC_TIME_BASE = 16_777_215
OPENPDC_LABEL = 12  # characters kept of a phasor's name, before its suffix


@dataclass(frozen=True)
class DeviceProfile:
    """The habits in which one make of device differs from another."""

    auto_start: bool = False  # data flows from the moment of connection, and start and stop are ignored
    shared_stop: bool = False  # one client's start or stop applies to all
    one_command_per_read: bool = False
    check_idcode: bool = True  # a command to another id gets silence
    announce_every_s: float = 60.0  # how often the configuration goes out where nobody can ask for it


OPENPDC = DeviceProfile(auto_start=True, one_command_per_read=True)


def as_openpdc(batches: Iterable[DataBatch]) -> Iterator[DataBatch]:
    """The same measurements as an openPDC output stream carries them: its formats, labels and absent devices."""
    original = converted = None
    for batch in batches:
        if converted is None or batch.configuration is not original:
            original, converted = batch.configuration, _openpdc_configuration(batch.configuration)
        starts = np.array(converted.phasor_starts)
        missing = np.pad(np.cumsum(np.isnan(batch.phasors), axis=1), ((0, 0), (1, 0)))
        lost = missing[:, starts[1:]] - missing[:, starts[:-1]]
        stat = np.where(lost > 0, batch.stat | Stat.ABSENT, batch.stat)
        frequency_hz = np.where((lost > 0) & (lost == np.diff(starts)), 0.0, batch.frequency_hz)
        yield replace(batch, configuration=converted, stat=stat, frequency_hz=frequency_hz).retimed(batch.time_s)


def _openpdc_configuration(configuration: Configuration) -> Configuration:
    floats = {"polar": True, "float_phasors": True, "float_analogs": True, "float_frequency": True}
    stations = tuple(
        replace(station, phasors=tuple(map(_labelled, station.phasors)), **floats)  # type: ignore[arg-type]
        for station in configuration.stations
    )
    return replace(configuration, stations=stations, time_base=OPENPDC_TIME_BASE)


def _labelled(channel: PhasorChannel) -> PhasorChannel:
    phase = split_phase(channel.name)
    suffix = (f"{phase[1]}P" if phase else "+S") + ("I" if channel.kind == "current" else "V")
    return replace(channel, name=f"{channel.name[:OPENPDC_LABEL].rstrip()} {suffix}")
