"""The PMU: the reference filters of IEEE C37.118.1 annex C, and the errors of a real installation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detector.arrays import Bools, Complexes, Floats
from pdc_plugin.simulator.events import require

MIN_RATE_HZ, MAX_RATE_HZ = 10, 120
STEPS_PER_CYCLE = 2  # of the integration, at least
FILTER_SAMPLES_PER_CYCLE = 16  # the sampling rate that the standard's filter orders refer to
# The class M filter for each nominal frequency: frames/s, reference frequency in Hz, order.
CLASS_M = {
    50: ((10, 1.779, 806), (25, 4.355, 338), (50, 7.75, 142), (100, 14.1, 66)),
    60: (
        (10, 1.78, 968),
        (12, 2.125, 816),
        (15, 2.64, 662),
        (20, 3.50, 502),
        (30, 5.02, 306),
        (60, 8.19, 164),
        (120, 16.25, 70),
    ),
}
QUADRATURE_POINTS = 16  # per integration step
MAGNITUDE_NOISE = 0.7  # relative noise of a magnitude over that of its angle
CURRENT_NOISE = 3.0  # a current's noise over a voltage's
NOISE_SPREAD = 0.4  # standard deviation of the logarithm of the channels' noise levels
MAX_OFFSET_HZ = 5.0
DARK_PU = 1e-9  # a phasor this small has no direction: the PMU reports its noise alone


@dataclass(frozen=True)
class Pmus:
    """What all the simulated PMUs have in common."""

    rate_hz: float = 30.0
    nominal_hz: float = 60.0
    pmu_class: Literal["P", "M"] = "P"
    noise_deg: float = 0.003  # of a typical voltage angle; each channel has its own level around it
    ratio_error: float = 0.002  # standard deviations of the instrument transformers' fixed errors
    phase_error_deg: float = 0.15
    offset_hz: float = 0.0  # the system's frequency less nominal
    unbalance: float = 0.003  # r.m.s. of a voltage's standing zero and negative sequences, over its positive

    def __post_init__(self) -> None:
        rates = f"the rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} frames/s, not {self.rate_hz:g}"
        require(MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ, rates)
        require(self.nominal_hz in CLASS_M, f"the nominal frequency must be 50 or 60 Hz, not {self.nominal_hz:g}")
        require(self.pmu_class in ("P", "M"), f"the PMU class must be P or M, not {self.pmu_class!r}")
        require(abs(self.offset_hz) <= MAX_OFFSET_HZ, f"the frequency offset must be within ±{MAX_OFFSET_HZ:g} Hz")
        errors = self.noise_deg, self.ratio_error, self.phase_error_deg, self.unbalance
        require(all(0 <= error < math.inf for error in errors), "noise, errors and unbalance must be zero or more")

    @property
    def steps_per_frame(self) -> int:
        return math.ceil(STEPS_PER_CYCLE * self.nominal_hz / self.rate_hz)

    @property
    def step_s(self) -> float:
        return 1 / (self.rate_hz * self.steps_per_frame)

    def filter_taps(self, step_s: float | None = None) -> Floats:
        """The window's integral over each integration step, centred on the frame's time: an even number of taps.

        Class P is a triangle two cycles wide. Class M is sinc(4 F t) under a Hamming window; between the rates
        that the standard lists, F and the order are interpolated. `step_s` is for a faster stream's steps.
        """
        step_s = step_s or self.step_s
        if self.pmu_class == "P":
            half_s = 1 / self.nominal_hz
        else:
            rates, references, orders = np.log(CLASS_M[int(self.nominal_hz)]).T
            reference_hz, order = (np.exp(np.interp(np.log(self.rate_hz), rates, y)) for y in (references, orders))
            half_s = order / (2 * FILTER_SAMPLES_PER_CYCLE * self.nominal_hz)
        points = math.ceil(half_s / step_s - 1e-9) * QUADRATURE_POINTS
        time_s = (np.arange(-points, points) + 0.5) * step_s / QUADRATURE_POINTS
        if self.pmu_class == "P":
            window = 1 - np.abs(time_s) / half_s
        else:
            window = np.sinc(4 * reference_hz * time_s) * (0.54 + 0.46 * np.cos(np.pi * time_s / half_s))
        taps: Floats = (window * (np.abs(time_s) < half_s)).reshape(-1, QUADRATURE_POINTS).sum(axis=1)
        return taps / float(taps.sum())


class Instruments:
    """Turns true phasors, one row per integration step, into reported ones, one row per frame."""

    def __init__(
        self,
        pmus: Pmus,
        own: Sequence[Pmus],
        at_rest: Complexes,
        is_current: Bools,
        is_phase: Bools,
        rng: np.random.Generator,
    ) -> None:
        """`at_rest` (channels,) is the past. A channel that `is_phase` has √3 times the noise of a sequence.

        The stream is that of `pmus`. Each channel has the filter and the instrument errors of its `own`.
        """
        self._pmus, self.rng = pmus, rng
        alike: dict[Pmus, list[int]] = {}
        for channel, each in enumerate(own):
            alike.setdefault(Pmus(each.rate_hz, each.nominal_hz, each.pmu_class), []).append(channel)
        self._filters = [(each.filter_taps(pmus.step_s), np.array(channels)) for each, channels in alike.items()]
        self._span = max(len(taps) for taps, _ in self._filters)
        self._window = np.tile(at_rest, (self._span // 2, 1))
        self._noise = math.radians(pmus.noise_deg) * np.exp(rng.normal(0, NOISE_SPREAD, len(own)))
        self._noise[is_current] *= CURRENT_NOISE * np.maximum(np.abs(at_rest[is_current]), 1)
        self._noise[is_phase] *= math.sqrt(3)
        ratio = 1 + rng.normal(0, [each.ratio_error for each in own])
        self._gain = ratio * np.exp(1j * np.radians(rng.normal(0, [each.phase_error_deg for each in own])))

    def steps_needed(self, frames: int) -> int:
        """How many more rows the next `frames` frames take, as the filter looks ahead."""
        stride = self._pmus.steps_per_frame
        return (frames - 1) * stride + max(self._span, stride) - len(self._window)

    def report(self, samples: Complexes, elapsed_s: Floats) -> Complexes:
        """The frames (frames, channels) at `elapsed_s`, given `steps_needed` new `samples`."""
        stride = self._pmus.steps_per_frame
        window = np.concatenate([self._window, samples])
        self._window = window[len(elapsed_s) * stride :].copy()
        phasors = np.empty((len(elapsed_s), window.shape[1]), np.complex128)
        for taps, channels in self._filters:
            own = window[(self._span - len(taps)) // 2 :].take(channels, axis=1)
            spans = sliding_window_view(own.view(np.float64), len(taps), axis=0)[::stride][: len(elapsed_s)]
            phasors[:, channels] = np.ascontiguousarray(np.einsum("fct,t->fc", spans, taps)).view(np.complex128)
        noise = self.rng.standard_normal((*phasors.shape, 2)) * (MAGNITUDE_NOISE, 1)
        size = np.abs(phasors)
        direction = np.divide(phasors, size, out=np.ones_like(phasors), where=size > DARK_PU)
        phasors += self._noise * noise.view(np.complex128)[..., 0] * direction
        reported: Complexes = phasors * self._gain * np.exp(2j * np.pi * self._pmus.offset_hz * elapsed_s)[:, None]
        return reported
