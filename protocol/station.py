"""One PMU's part of a stream: its channels and their number formats."""

from dataclasses import dataclass, field
from typing import Literal

from protocol.errors import ProtocolError

PhasorKind = Literal["voltage", "current"]
Component = Literal["zero", "positive", "negative", "a", "b", "c"]
BITS_PER_WORD = 16


@dataclass(frozen=True, slots=True)
class PhasorChannel:
    """One voltage or current of a station."""

    name: str
    kind: PhasorKind = "voltage"
    scale: float = 1.0  # volts or amperes per count; only integer formats use it
    component: Component | None = None  # this field and the next two travel in CFG-3 only
    angle_offset_rad: float = 0.0  # reported, never applied: implementations disagree on its sign
    modifications: int = 0
    float_scale: float = 1.0  # the factor on a floating-point phasor, which only CFG-3 can say


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    """An integer analog is `count * scale + offset`, which only CFG-3 can say; CFG-2's factor has no fixed meaning."""

    name: str
    kind: int = 0  # 0 point on wave, 1 RMS, 2 peak; others occur
    factor: int = 1
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class DigitalWord:
    """Sixteen status bits. `names[i]` is bit i; fewer names are padded with empty ones."""

    names: tuple[str, ...]
    normal: int = 0
    valid: int = 0xFFFF

    def __post_init__(self) -> None:
        if len(self.names) > BITS_PER_WORD:
            raise ProtocolError(f"a digital word has {BITS_PER_WORD} bits, not {len(self.names)}")
        object.__setattr__(self, "names", (*self.names, *[""] * (BITS_PER_WORD - len(self.names))))


@dataclass(frozen=True, slots=True)
class StationDetails:
    """What only CFG-3 says of a PMU. None is unknown."""

    global_id: bytes = bytes(16)
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    elevation_m: float | None = None
    service_class: str = "M"
    window_us: int = 0
    group_delay_us: int = 0


@dataclass(frozen=True, slots=True)
class Station:
    """One PMU's block of a frame. Neither names nor ids need be unique within a stream."""

    name: str
    idcode: int
    phasors: tuple[PhasorChannel, ...] = ()
    analogs: tuple[AnalogChannel, ...] = ()
    digitals: tuple[DigitalWord, ...] = ()
    nominal_hz: float = 60.0
    polar: bool = True
    float_phasors: bool = True
    float_analogs: bool = True
    float_frequency: bool = True
    change_count: int = 0
    details: StationDetails = field(default_factory=StationDetails)

    def __post_init__(self) -> None:
        if self.nominal_hz not in (50, 60):
            raise ProtocolError(f"station {self.name!r}: the nominal frequency is 50 or 60 Hz, not {self.nominal_hz}")
        for channels in ("phasors", "analogs", "digitals"):
            object.__setattr__(self, channels, tuple(getattr(self, channels)))
