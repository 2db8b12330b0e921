"""What a sample says of its stream, as plain values."""

from typing import Any

import numpy as np

from pdc_plugin.onboarding.sampling import Sample
from pdc_plugin.recordings.export import frame_objects
from protocol import Stat, describe_stat, describe_time_quality

WRONG_CLOCK_S = 5.0


def describe_stream(sample: Sample) -> dict[str, Any]:
    batch = sample.batch
    layout, times = batch.configuration, np.unique(batch.time_s)
    span_s = float(times[-1] - times[0])
    expected = max(round(span_s * layout.rate_hz) + 1, len(times))
    latency_s = float(np.median(sample.latencies_s))
    stations = next(frame_objects(batch[-1:]))["stations"]
    for at, (station, known) in enumerate(zip(stations, layout.stations, strict=True)):
        station["status"] = describe_stat(station["stat"])
        station["loss"] = round(1 - min(np.count_nonzero((batch.stat[:, at] & Stat.ERROR) == 0) / expected, 1), 4)
        station["nominal_hz"] = known.nominal_hz
        station["latitude"], station["longitude"] = known.details.latitude_deg, known.details.longitude_deg
        station["digital_names"] = [name for word in known.digitals for name in word.names if name]
    notes = [*layout.warnings, *describe_time_quality(batch.time_quality[-1])]
    if sample.section and layout.idcode != sample.section.idcode:
        notes.append(f"the stream's id is {layout.idcode}, not {sample.section.idcode}")
    if not -0.05 < latency_s < WRONG_CLOCK_S:
        notes.append(
            f"the frames' time is {abs(latency_s):,.1f} s {'behind' if latency_s > 0 else 'ahead of'} this host's clock"
        )
    if len(times) > 10 and np.median(np.diff(times)) < 0.4 / layout.rate_hz:
        notes.append("the timestamps bunch in part of each second: check the device's TIME_BASE and rate")
    if (batch.stat[-1] & (Stat.ERROR | Stat.UNSYNCHRONISED) == Stat.UNSYNCHRONISED).any():
        notes.append("a PMU that is not synchronised is used only with allow_unsynchronised = true in its [[source]]")
    if sample.counters.skipped_bytes:
        notes.append(
            f"{sample.counters.skipped_bytes} bytes were damaged, with {sample.counters.bad_crcs} bad checksums"
        )
    return {
        "idcode": layout.idcode,
        "rate_hz": layout.rate_hz,
        "measured_rate_hz": round((len(times) - 1) / span_s, 2) if span_s else None,
        "frames": len(batch),
        "loss": round(1 - len(times) / expected, 4),
        "latency_s": round(latency_s, 4),
        "stations": stations,
        "notes": notes,
    }
