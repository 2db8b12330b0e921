"""Reports a sustained oscillation, which makes no step and which the noise model quietly absorbs."""

import math
from collections.abc import Sequence

import numpy as np

from detector.arrays import Bools, Floats
from detector.events import Event
from detector.measurements.buffer import PhasorBuffer
from detector.reporter import Reporter

SLOWEST_SWING_S = 4.0  # the period of an inter-area mode at 0.25 Hz. A spectrum is of two, and is taken after each
FASTEST_HZ = 4.0  # of electromechanical modes, and of most forced oscillations
LASTING = 4  # spectra in a row. A step's own ringing dies sooner
DROPOUT = 0.5  # an oscillation is over under this share of the amplitude at which it is reported
USUAL_SPECTRA = 100  # that the usual spectrum remembers
MOST_SURVEYED = 200  # sensors: of more, an even sample is looked at, for oscillations and for wrong clocks
NAMED_PMUS = 3


class Oscillations:
    def __init__(self, names: Sequence[str], buffer: PhasorBuffer, reporter: Reporter) -> None:
        self.event: Event | None = None
        self._names = names
        self._buffer = buffer
        self._reporter = reporter
        self._sensors = np.arange(buffer.voltages)[:: math.ceil(buffer.voltages / MOST_SURVEYED)]
        self._usual: Floats | None = None
        self._windows = self._strong_windows = 0
        self._next = buffer.frames(2 * SLOWEST_SWING_S)

    def check(self, usable: Bools) -> None:
        buffer = self._buffer
        if buffer.slot < self._next:
            return
        self._next = buffer.slot + buffer.frames(SLOWEST_SWING_S)
        slots = buffer.window(2 * SLOWEST_SWING_S)[1:]
        ambient = buffer.ambient(slots)
        speeds = np.diff(buffer.at(slots)[:, self._sensors].imag, axis=0)
        speeds = np.nan_to_num(speeds) * (ambient[1:] & ambient[:-1])[:, None] * usable[self._sensors]
        frequencies = np.fft.rfftfreq(len(speeds), 1 / buffer.rate_hz)
        taper = np.hanning(len(speeds))
        band = (frequencies >= 1 / SLOWEST_SWING_S) & (frequencies <= FASTEST_HZ)
        gain = taper.sum() * np.sin(np.pi * frequencies[band] / buffer.rate_hz)
        amplitudes = np.abs(np.fft.rfft(speeds * taper[:, None], axis=0))[band] / gain[:, None]
        if amplitudes.shape[0] and amplitudes.shape[1] > 1:
            self._judge(frequencies[band].astype(np.float64), amplitudes)

    def _judge(self, frequencies: Floats, amplitudes: Floats) -> None:
        spectrum = np.sort(amplitudes, axis=1)[:, -2]  # one sensor alone is no grid event
        usual = self._usual = spectrum if self._usual is None else self._usual
        excess = spectrum / np.maximum(self._buffer.watching.oscillation_rad, self._buffer.watching.unusual * usual)
        strong = excess.max() > (1.0 if self.event is None else DROPOUT)
        self._strong_windows = self._strong_windows + 1 if strong else 0
        if not strong:
            self._windows += 1
            self._usual = usual + (spectrum - usual) / min(self._windows, USUAL_SPECTRA)
        if self.event is not None and not strong:
            self._reporter.cleared(self.event, message="The oscillation has died away.")
            self.event = None
        elif self.event is None and self._strong_windows >= LASTING:
            peak = int(excess.argmax())
            most = self._sensors[np.argsort(-amplitudes[peak])[:NAMED_PMUS]]
            size = math.degrees(amplitudes[peak].max())
            self.event = self._reporter.raised(
                "disturbance",
                self._reporter.time_s - LASTING * SLOWEST_SWING_S,
                kind="oscillation",
                message=f"The angles oscillate at {frequencies[peak]:.1f} Hz, by up to {size:.2f}°.",
                pmus=tuple(self._names[sensor] for sensor in most),
            )
