"""A channel, and a number with its uncertainty, as an engineer writes them."""

import math

from detector.sensors import CurrentSensor
from pdc_plugin.mapping import Mapping
from pdc_plugin.mapping.entries import AnyEntry

MOST_DECIMALS = 4


def with_sigma(value: float, sigma: float, sign: str = "") -> str:
    """`2.00 ± 0.02`: both to the sigma's first figure. `sign` is "+" to show that of a positive value too."""
    decimals = min(max(-math.floor(math.log10(float(f"{sigma:.1g}") or 1e-9)), 0), MOST_DECIMALS)
    return f"{value:{sign}z.{decimals}f} ± {sigma:.{decimals}f}"


def channel_words(entry: AnyEntry, mapping: Mapping) -> str:
    """`B7's voltage` or `B16's current to bus 17`, and the channel's own name where the station has two such."""
    words = _measured(entry)
    twins = sum(each.station == entry.station and _measured(each) == words for each in mapping.entries)
    return f"{entry.station}'s {words}" + (f" ({entry.cell})" if twins > 1 else "")


def _measured(entry: AnyEntry) -> str:
    return f"current to bus {entry.sensor.to_bus}" if isinstance(entry.sensor, CurrentSensor) else "voltage"
