"""Reports a sustained oscillation, which makes no step and which the noise model quietly absorbs."""

import math
from collections.abc import Sequence

import numpy as np

from detector.arrays import Bools, Floats
from detector.events import Event
from detector.reporter import Reporter
from detector.step.history import History

EVERY_S, WINDOW_S = 4.0, 8.0
BAND_HZ = (0.2, 4.0)
LEAST_RAD = math.radians(0.05)
OVER_USUAL = 6.0  # in amplitude
USUAL_WINDOWS = 100
SENSORS = 200  # of a larger set, an even sample


class Oscillations:
    def __init__(self, names: Sequence[str], history: History, reporter: Reporter) -> None:
        self.event: Event | None = None
        self._names, self._history, self._reporter = names, history, reporter
        self._sensors = np.arange(len(names))[:: math.ceil(len(names) / SENSORS)]
        self._usual: Floats | None = None
        self._windows = self._strong_windows = 0
        self._next = history.frames(WINDOW_S)

    def check(self, usable: Bools) -> None:
        history = self._history
        if history.slot < self._next:
            return
        self._next = history.slot + history.frames(EVERY_S)
        slots = np.arange(history.slot - history.frames(WINDOW_S) + 1, history.slot + 1)
        calm = history.calm[slots % history.capacity]
        speeds = np.diff(history.at(slots)[:, self._sensors].imag, axis=0)
        speeds = np.nan_to_num(speeds) * (calm[1:] & calm[:-1])[:, None] * usable[self._sensors]
        frequencies, taper = np.fft.rfftfreq(len(speeds), 1 / history.rate_hz), np.hanning(len(speeds))
        band = (frequencies >= BAND_HZ[0]) & (frequencies <= BAND_HZ[1])
        gain = taper.sum() * np.sin(np.pi * frequencies[band] / history.rate_hz)
        amplitudes = np.abs(np.fft.rfft(speeds * taper[:, None], axis=0))[band] / gain[:, None]
        if amplitudes.shape[0] and amplitudes.shape[1] > 1:
            self._judge(frequencies[band].astype(np.float64), amplitudes)

    def _judge(self, frequencies: Floats, amplitudes: Floats) -> None:
        spectrum = np.sort(amplitudes, axis=1)[:, -2]  # one sensor alone is no grid event
        usual = self._usual = spectrum if self._usual is None else self._usual
        excess = spectrum / np.maximum(LEAST_RAD, OVER_USUAL * usual)
        strong = excess.max() > (1.0 if self.event is None else 0.5)
        self._strong_windows = self._strong_windows + 1 if strong else 0
        if not strong:
            self._windows += 1
            self._usual = usual + (spectrum - usual) / min(self._windows, USUAL_WINDOWS)
        if self.event is not None and not strong:
            self._reporter.cleared(self.event, message="The oscillation has died away.")
            self.event = None
        elif self.event is None and self._strong_windows >= 4:  # a step's own ringing dies sooner
            peak = int(excess.argmax())
            most = self._sensors[np.argsort(-amplitudes[peak])[:3]]
            size = math.degrees(amplitudes[peak].max())
            self.event = self._reporter.raised(
                "disturbance",
                self._reporter.time_s - 4 * EVERY_S,
                kind="oscillation",
                message=f"The angles oscillate at {frequencies[peak]:.1f} Hz, by up to {size:.2f}°.",
                pmus=tuple(self._names[sensor] for sensor in most),
            )
