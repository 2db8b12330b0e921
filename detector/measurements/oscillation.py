"""Reports a sustained oscillation, which makes no step and which the noise model quietly absorbs."""

import math
from collections.abc import Sequence

import numpy as np

from detector.arrays import Bools, Floats
from detector.events import Event
from detector.measurements.buffer import PhasorBuffer
from detector.parameters import OscillationWatch as Watch
from detector.reporter import Reporter

NAMED_PMUS = 3


class Oscillations:
    def __init__(self, names: Sequence[str], buffer: PhasorBuffer, reporter: Reporter) -> None:
        self.event: Event | None = None
        self._names, self._buffer, self._reporter = names, buffer, reporter
        self._sensors = np.arange(buffer.voltages)[:: math.ceil(buffer.voltages / Watch.sensors)]
        self._usual: Floats | None = None
        self._windows = self._strong_windows = 0
        self._next = buffer.frames(Watch.window_s)

    def check(self, usable: Bools) -> None:
        buffer = self._buffer
        if buffer.slot < self._next:
            return
        self._next = buffer.slot + buffer.frames(Watch.every_s)
        slots = np.arange(buffer.slot - buffer.frames(Watch.window_s) + 1, buffer.slot + 1)
        ambient = buffer.ambient(slots)
        speeds = np.diff(buffer.at(slots)[:, self._sensors].imag, axis=0)
        speeds = np.nan_to_num(speeds) * (ambient[1:] & ambient[:-1])[:, None] * usable[self._sensors]
        frequencies, taper = np.fft.rfftfreq(len(speeds), 1 / buffer.rate_hz), np.hanning(len(speeds))
        band = (frequencies >= Watch.band_hz[0]) & (frequencies <= Watch.band_hz[1])
        gain = taper.sum() * np.sin(np.pi * frequencies[band] / buffer.rate_hz)
        amplitudes = np.abs(np.fft.rfft(speeds * taper[:, None], axis=0))[band] / gain[:, None]
        if amplitudes.shape[0] and amplitudes.shape[1] > 1:
            self._judge(frequencies[band].astype(np.float64), amplitudes)

    def _judge(self, frequencies: Floats, amplitudes: Floats) -> None:
        spectrum = np.sort(amplitudes, axis=1)[:, -2]  # one sensor alone is no grid event
        usual = self._usual = spectrum if self._usual is None else self._usual
        excess = spectrum / np.maximum(Watch.least_rad, Watch.over_usual * usual)
        strong = excess.max() > (1.0 if self.event is None else Watch.dropout)
        self._strong_windows = self._strong_windows + 1 if strong else 0
        if not strong:
            self._windows += 1
            self._usual = usual + (spectrum - usual) / min(self._windows, Watch.usual_windows)
        if self.event is not None and not strong:
            self._reporter.cleared(self.event, message="The oscillation has died away.")
            self.event = None
        elif self.event is None and self._strong_windows >= Watch.lasting_windows:
            peak = int(excess.argmax())
            most = self._sensors[np.argsort(-amplitudes[peak])[:NAMED_PMUS]]
            size = math.degrees(amplitudes[peak].max())
            self.event = self._reporter.raised(
                "disturbance",
                self._reporter.time_s - Watch.lasting_windows * Watch.every_s,
                kind="oscillation",
                message=f"The angles oscillate at {frequencies[peak]:.1f} Hz, by up to {size:.2f}°.",
                pmus=tuple(self._names[sensor] for sensor in most),
            )
