"""What a stream carries: its stations, its rate and its time base."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from protocol.envelope import FRACTION_MASK
from protocol.errors import ProtocolError
from protocol.layout import Layout
from protocol.single import MAX_COLUMNS, SingleDecoder
from protocol.station import PhasorChannel, Station


@dataclass(frozen=True)
class Configuration:
    """A stream's layout. Channels are numbered across stations, in order, as the columns of a `DataBatch`."""

    idcode: int
    rate_hz: float
    stations: tuple[Station, ...]
    time_base: int = 1_000_000

    def __post_init__(self) -> None:
        if not 0 < self.time_base <= FRACTION_MASK:
            raise ProtocolError(f"the time base is {self.time_base}, and must be from 1 to {FRACTION_MASK}")
        if not 0 < self.rate_hz < math.inf:
            raise ProtocolError(f"the data rate is {self.rate_hz} frames a second, and must be positive")
        object.__setattr__(self, "stations", tuple(self.stations))

    @cached_property
    def phasors(self) -> tuple[PhasorChannel, ...]:
        return tuple(channel for station in self.stations for channel in station.phasors)

    @cached_property
    def phasor_starts(self) -> tuple[int, ...]:
        """Station i has the phasor columns from `phasor_starts[i]` up to `phasor_starts[i + 1]`."""
        return tuple(accumulate((len(station.phasors) for station in self.stations), initial=0))

    @cached_property
    def analog_starts(self) -> tuple[int, ...]:
        return tuple(accumulate((len(station.analogs) for station in self.stations), initial=0))

    @cached_property
    def digital_starts(self) -> tuple[int, ...]:
        return tuple(accumulate((len(station.digitals) for station in self.stations), initial=0))

    @cached_property
    def layout(self) -> Layout:
        """Where each value lies in a data frame; worked out once."""
        return Layout(self.stations)

    @cached_property
    def single_decoder(self) -> SingleDecoder | None:
        """The quicker way to decode one frame, if the frames are small and no float is scaled."""
        if not 0 < self.layout.columns <= MAX_COLUMNS or self.layout.float_scales is not None:
            return None
        polar = [station.polar for station in self.stations for _ in station.phasors]
        return SingleDecoder(self.layout, self.time_base, polar)

    @property
    def warnings(self) -> list[str]:
        """What a user should know before trusting the values."""
        offsets = [
            f"{station.name!r} {channel.name!r} has an angle offset of {math.degrees(channel.angle_offset_rad):.4g}°, "
            "which is not applied because implementations disagree on its sign"
            for station in self.stations
            for channel in station.phasors
            if channel.angle_offset_rad
        ]
        return offsets + [
            f"{station.name!r} {channel.name!r} is an integer phasor with a scale of zero, so it always reads zero"
            for station in self.stations
            for channel in station.phasors
            if not station.float_phasors and not channel.scale
        ]
