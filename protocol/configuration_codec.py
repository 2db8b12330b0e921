"""The bodies of CFG-1, CFG-2 and CFG-3 frames. CFG-3, the extended form, is taken here whole, without CONT_IDX."""

import math
import struct
from typing import Any

from protocol.configuration import Configuration
from protocol.envelope import FRACTION_MASK, decode_text
from protocol.errors import ProtocolError
from protocol.station import (
    BITS_PER_WORD,
    AnalogChannel,
    Component,
    DigitalWord,
    PhasorChannel,
    PhasorKind,
    Station,
    StationDetails,
)

NAME_BYTES = 16
_EXTENDED_NAME_BYTES = 255
_PHUNIT_STEP = 1e-5  # volts or amperes per count, for each unit of PHUNIT
_FACTOR_MASK = 0xFFFFFF
_CURRENT_BIT = 0x08
_COMPONENTS: dict[int, Component] = {0: "zero", 1: "positive", 2: "negative", 4: "a", 5: "b", 6: "c"}
_COMPONENT_CODES: dict[Component | None, int] = {name: code for code, name in _COMPONENTS.items()}
_UNKNOWN_COMPONENT = 3  # a reserved code: claiming positive sequence would be a guess
_DETAILS = "fffcii"


class _Reader:
    def __init__(self, body: bytes, extended: bool) -> None:
        self._body = body
        self.extended = extended
        self.position = 0

    def take(self, fields: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(">" + fields, self._body, self.position)
        except struct.error:
            raise ProtocolError("the configuration frame ends before the channels that it announces") from None
        self.position += struct.calcsize(">" + fields)
        return values

    def name(self) -> str:
        length = self.take("B")[0] if self.extended else NAME_BYTES
        raw: bytes = self.take(f"{length}s")[0]
        return decode_text(raw.lstrip(b"\0").partition(b"\0")[0]).strip()


def decode_configuration(idcode: int, body: bytes, extended: bool) -> Configuration:
    reader = _Reader(body, extended)
    time_base, count = reader.take("IH")
    stations = tuple(_read_station(reader) for _ in range(count))
    (rate,) = reader.take("h")
    if any(body[reader.position :]):
        raise ProtocolError(f"the configuration frame has {len(body) - reader.position} bytes after its last field")
    return Configuration(idcode, float(rate) if rate >= 0 else -1 / rate, stations, time_base & FRACTION_MASK)


def _read_station(reader: _Reader) -> Station:
    name = reader.name()
    (idcode,) = reader.take("H")
    global_id = reader.take("16s")[0] if reader.extended else b""
    formats, *counts = reader.take("4H")
    phasor_names, analog_names = ([reader.name() for _ in range(count)] for count in counts[:2])
    bit_names = [tuple(reader.name() for _ in range(BITS_PER_WORD)) for _ in range(counts[2])]
    polar, float_phasors, float_analogs, float_frequency = (bool(formats >> bit & 1) for bit in range(4))
    phasors = tuple(_read_phasor(reader, name, float_phasors) for name in phasor_names)
    analogs = tuple(_read_analog(reader, name) for name in analog_names)
    digitals = tuple(DigitalWord(names, *reader.take("HH")) for names in bit_names)
    details = _read_details(reader, global_id) if reader.extended else StationDetails()
    nominal, change_count = reader.take("HH")
    return Station(
        name,
        idcode,
        phasors,
        analogs,
        digitals,
        50.0 if nominal & 1 else 60.0,
        polar,
        float_phasors,
        float_analogs,
        float_frequency,
        change_count,
        details,
    )


def _read_phasor(reader: _Reader, name: str, is_float: bool) -> PhasorChannel:
    if not reader.extended:
        (unit,) = reader.take("I")
        return PhasorChannel(
            name, "current" if unit >> 24 else "voltage", (unit & _FACTOR_MASK) / round(1 / _PHUNIT_STEP)
        )
    modifications, code, _, scale, offset = reader.take("HBBff")
    component = _COMPONENTS.get(code & 7)
    kind: PhasorKind = "current" if code & _CURRENT_BIT else "voltage"
    float_scale = (_finite(scale) or 1.0) if is_float else 1.0  # a zero is a field that was never filled in
    return PhasorChannel(name, kind, _finite(scale), component, _finite(offset), modifications, float_scale)


def _read_analog(reader: _Reader, name: str) -> AnalogChannel:
    if reader.extended:
        scale, offset = reader.take("ff")
        return AnalogChannel(name, scale=_finite(scale), offset=_finite(offset))
    kind, factor = reader.take("B3s")
    return AnalogChannel(name, kind, int.from_bytes(factor, signed=True))


def _read_details(reader: _Reader, global_id: bytes) -> StationDetails:
    *position, service_class, window_us, delay_us = reader.take(_DETAILS)
    latitude, longitude, elevation = (value if math.isfinite(value) else None for value in position)
    return StationDetails(
        global_id, latitude, longitude, elevation, service_class.decode("latin-1"), window_us, delay_us
    )


def _finite(value: float) -> float:
    """NaN would make a configuration differ from itself."""
    return value if math.isfinite(value) else 0.0


def encode_configuration(configuration: Configuration, extended: bool) -> bytes:
    rate_hz = configuration.rate_hz
    try:
        return b"".join(
            [
                struct.pack(">IH", configuration.time_base, len(configuration.stations)),
                *(_station_bytes(station, extended) for station in configuration.stations),
                struct.pack(">h", round(rate_hz) if rate_hz >= 1 else -round(1 / rate_hz)),
            ]
        )
    except (struct.error, OverflowError, UnicodeEncodeError) as error:
        raise ProtocolError(f"an id, count, rate or scale does not fit in a configuration frame: {error}") from error


def station_names(station: Station) -> list[str]:
    """The station's name, then its channels' in wire order."""
    channels = [channel.name for channel in station.phasors] + [channel.name for channel in station.analogs]
    return [station.name, *channels, *(name for word in station.digitals for name in word.names)]


def _station_bytes(station: Station, extended: bool) -> bytes:
    name, *channel_names = (_name_bytes(name, extended) for name in station_names(station))
    formats = station.polar | station.float_phasors << 1 | station.float_analogs << 2 | station.float_frequency << 3
    return b"".join(
        [
            name,
            struct.pack(">H", station.idcode),
            struct.pack("16s", station.details.global_id) if extended else b"",
            struct.pack(">4H", formats, len(station.phasors), len(station.analogs), len(station.digitals)),
            *channel_names,
            *(_phscale(station, channel) if extended else _phunit(station, channel) for channel in station.phasors),
            *(_anscale(channel) if extended else _anunit(channel) for channel in station.analogs),
            *(struct.pack(">HH", word.normal, word.valid) for word in station.digitals),
            _details_bytes(station.details) if extended else b"",
            struct.pack(">HH", station.nominal_hz == 50, station.change_count),
        ]
    )


def _name_bytes(name: str, extended: bool) -> bytes:
    """A name that is too long is cut between characters."""
    raw = name.encode(errors="replace")[: _EXTENDED_NAME_BYTES if extended else NAME_BYTES]
    raw = raw.decode(errors="ignore").encode()
    return bytes([len(raw)]) + raw if extended else raw.ljust(NAME_BYTES)


def _phunit(station: Station, channel: PhasorChannel) -> bytes:
    factor = round(channel.scale / _PHUNIT_STEP)
    if not 0 <= factor <= _FACTOR_MASK:
        if not station.float_phasors:
            raise ProtocolError(f"{station.name!r} {channel.name!r}: a scale of {channel.scale} needs CFG-3")
        factor = 0
    return struct.pack(">I", (channel.kind == "current") << 24 | factor)


def _phscale(station: Station, channel: PhasorChannel) -> bytes:
    scale = channel.float_scale if station.float_phasors else channel.scale
    code = _COMPONENT_CODES.get(channel.component, _UNKNOWN_COMPONENT) | _CURRENT_BIT * (channel.kind == "current")
    return struct.pack(">HBBff", channel.modifications, code, 0, scale, channel.angle_offset_rad)


def _anunit(channel: AnalogChannel) -> bytes:
    return struct.pack("B", channel.kind) + channel.factor.to_bytes(3, signed=True)


def _anscale(channel: AnalogChannel) -> bytes:
    return struct.pack(">ff", channel.scale, channel.offset)


def _details_bytes(details: StationDetails) -> bytes:
    known = details.latitude_deg, details.longitude_deg, details.elevation_m
    position = (math.inf if value is None else value for value in known)
    service_class = details.service_class.encode("latin-1")
    return struct.pack(">" + _DETAILS, *position, service_class, details.window_us, details.group_delay_us)


def cfg2_keeps_names(configuration: Configuration) -> bool:
    """Also false where only their components, which CFG-2 lacks, tell a station's phasors of one name apart."""
    for station in configuration.stations:
        labels = {(each.name, each.kind, each.component) for each in station.phasors}
        if len({label[:2] for label in labels}) < len(labels):
            return False
    names = (name for station in configuration.stations for name in station_names(station))
    return all(len(name.encode(errors="replace")) <= NAME_BYTES for name in names)


def cfg2_keeps_scales(configuration: Configuration) -> bool:
    """Whether a client that has only CFG-2 reads the right values. Its size is another matter."""
    for station in configuration.stations:
        if station.float_phasors and any(channel.float_scale != 1 for channel in station.phasors):
            return False
        if not station.float_analogs and any((analog.scale, analog.offset) != (1, 0) for analog in station.analogs):
            return False
        factors = [] if station.float_phasors else [channel.scale / _PHUNIT_STEP for channel in station.phasors]
        if not all(
            0 <= factor <= _FACTOR_MASK and math.isclose(factor, round(factor), rel_tol=1e-5) for factor in factors
        ):
            return False
    return True
