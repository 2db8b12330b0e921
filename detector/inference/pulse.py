"""What a fault shows at the PMUs while it is on.

Its first frames show it fed from all sides, which is what tells its place. When one end opens ahead of the other, the
later frames add a second pattern. The sum of all its frames is the same behind every filter.
"""

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.inference.currents import Readings, instrument_variances
from detector.inference.filters import class_m_chances
from detector.inference.window import CLEAR_SIGMAS, MOVING, Window
from detector.measurements.buffer import RIPPLE_LAGS
from detector.measurements.channels import FEWEST_CHANNELS, ROTATION_VARIANCE
from detector.measurements.holes import mean_of_readings
from detector.measurements.sequences import NEGATIVE, POSITIVE, ZERO
from detector.parameters.response import Errors

FIRST_PART_S = 0.12  # of a fault, before backup protection acts
RISEN = 0.85  # of the next frame's size. With less, the PMU's window still held the onset
SAME_PATTERN = 0.02  # of a frame, the most that may differ from those before it, beyond its noise, with no end open yet
ENDS_APART = 0.2  # of a sum, the usual share of the second pattern
EDGE_SIGMA = 0.2  # of a frame whose window holds an edge, the error from the currents' DC offset and from its image


class Pulse:
    """`first` is (3, channels): each sequence at the fault's full depth, fed from all sides. NaN where it is not read.

    A class P PMU gives it from its first frames. A slower one gives its sum, which the others bring to the same size.
    """

    def __init__(self, window: Window, untimed: Floats, gain_sigma: Floats, errors: Errors) -> None:
        """`untimed` is the chance that each device is late by an unknown time. `gain_sigma` is each channel's."""
        self._gain_sigma = gain_sigma
        self._window = window
        self._errors = errors
        self.slow: Floats = (1 - (1 - untimed) * (1 - class_m_chances(window, errors.late))) @ window.members
        is_sharp = self.slow < 1 / 2
        self._doubt = self.slow * is_sharp
        self._sharp: Bools = is_sharp | (np.count_nonzero(is_sharp) < FEWEST_CHANNELS)

        # What stays is in the frames from the clearing on, which is known to about half a frame.
        self._stayed = np.nan_to_num(mean_of_readings(window.sequences[window.after[: 2 * window.lag]]))
        opened = np.clip((window.times_s - window.switched_s) * window.rate_hz + 0.5, 0, 1)
        frames = window.sequences - opened[:, None, None] * self._stayed
        rows = np.arange(window.before[-1] + 1, window.last + 1)
        first, first_variance, length = self._first_frames(frames, rows)
        self.full_s = length / window.rate_hz  # for how long it would have had to stay at that depth to do what it did

        last = min(window.last + (RIPPLE_LAGS - 1) * window.lag, window.after[-1])
        whole = frames[max(rows[0] - window.lag, 0) : last + 1]
        whole = whole[np.isfinite(whole).any(axis=(1, 2))]
        self._sum = whole.sum(axis=0)
        self._sum_variance = len(whole) * (1 + len(whole) / len(window.before)) * window.sigma**2 / 2
        # Zero sequence may be absent. It lasts as the negative sequence does.
        positive, negative = (self._compare(first[each], self._sum[each], length) for each in (POSITIVE, NEGATIVE))
        self._lengths, self._apart = np.array([negative, positive, negative]).T
        self.first: Complexes = np.where(self._sharp, first, self._sum / self._lengths[:, None])
        self._variance = np.where(self._sharp, first_variance, self._sum_variance / self._lengths[:, None] ** 2)

    def _first_frames(self, frames: Complexes, rows: Ints) -> tuple[Complexes, Floats, float]:
        """Their mean, at the fault's depth; its variance; and the sum of all the `rows`, in frames of that depth."""
        window = self._window
        white = np.nan_to_num(frames[rows, POSITIVE:] * self._sharp / window.sigma).reshape(len(rows), -1)
        most = max(int(np.count_nonzero(window.times_s[rows] - window.onset_s < FIRST_PART_S)), 1)
        early = _alike_frames(white[:most], window.lag)
        along = white[early].sum(axis=0)
        course = (white @ along.conj()).real / (np.vdot(along, along).real + 1e-300)
        depth = max(float(course[early].max()), 1e-9)
        variance = depth**2 * len(early) * (1 + len(early) / 2) * window.sigma**2 / 2
        return depth * frames[rows[early]].sum(axis=0), variance, float(np.clip(course.sum() / depth, 1, len(rows)))

    def _compare(self, first: Complexes, total: Complexes, length: float) -> tuple[float, float]:
        """At the sharp channels: the sum in frames of the first pattern, and the share of it that is another."""
        read = self._sharp & np.isfinite(first + total)
        first, total = (each[read] / self._window.sigma[read] for each in (first, total))
        if not first.any():
            return length, ENDS_APART
        length = max(float(np.vdot(first, total).real / np.vdot(first, first).real), 1.0)
        return length, float(np.linalg.norm(total - length * first) / (np.linalg.norm(total) + 1e-300))

    def readings(self, sequence: int) -> Readings:
        """Of `first`. Each phase's instrument error shows in every sequence."""
        window, errors, summed = self._window, self._errors, ~self._sharp
        own, apart = np.nan_to_num(self.first[sequence]), self._apart[sequence]
        squares = np.abs(own) ** 2
        of_phases = np.nan_to_num(mean_of_readings(np.abs(self.first) ** 2 + 0j).real)
        variance = self._variance[sequence] + instrument_variances(
            window.channels, self._gain_sigma, of_phases, squares, errors
        )
        variance += summed * apart**2 * (squares + window.channels.typical(squares) / 4) / 2
        shared = [
            window.members * errors.ringing * (np.sqrt(self._doubt) + errors.phase * summed) * own,
            window.members * summed * self._stayed[sequence] / self._lengths[sequence] / 2,
            np.outer([1, 1j * errors.phase], summed * own * np.hypot(apart, errors.ringing / 2)),
        ]
        if sequence == POSITIVE:
            before = window.sequences[window.before[-(RIPPLE_LAGS + 1) * window.lag :], POSITIVE]
            shared.append(np.nan_to_num(before[-1] - before[0]))  # the ambient swing goes on
            shared.append(1j * (window.channels.standing + own) * np.sqrt(ROTATION_VARIANCE))
        return Readings.strongest(sequence, self.first[sequence], variance, np.vstack(shared), self._sizes(sequence))

    def _sizes(self, sequence: int) -> Floats:
        """Zero sequence is looked for where the fault is seen best, as it may be its absence that tells."""
        return np.asarray(
            np.abs(self.first[NEGATIVE if sequence == ZERO else sequence]) ** 2 / self._variance[sequence]
        )

    def later(self) -> Readings:
        """What the sum of the negative sequence has beyond its first pattern. The positive one has the swing too."""
        window, errors = self._window, self._errors
        first, total, length = np.nan_to_num(self.first), np.nan_to_num(self._sum[NEGATIVE]), self._lengths[NEGATIVE]
        rest = np.where(self._sharp, self._sum[NEGATIVE] - length * self.first[NEGATIVE], np.nan)
        squares = np.nan_to_num(np.abs(rest) ** 2)
        variance = self._sum_variance + length**2 * self._variance[NEGATIVE] + np.abs(errors.general * total) ** 2
        variance += instrument_variances(window.channels, self._gain_sigma, squares, squares, errors)
        is_current = np.arange(len(total)) >= window.channels.voltages
        image = first[POSITIVE].conj() * np.where(is_current, 1, np.exp(-2j * window.start.imag))
        any_phase = np.array([total, EDGE_SIGMA * first[NEGATIVE] * is_current, EDGE_SIGMA * image])
        shared = np.vstack([any_phase, 1j * any_phase, window.members * np.sqrt(self._doubt) * errors.ringing * total])
        return Readings.strongest(NEGATIVE, rest, variance, shared, self._sizes(NEGATIVE))

    def share_left(self, step: Complexes) -> float:
        """Of the sag, what is still in the lasting `step`. Or of the negative sequence, if that is more."""
        count = self._window.channels.voltages
        sag, unbalance = np.nan_to_num(self.first[POSITIVE, :count].real), np.nan_to_num(self.first[NEGATIVE])
        pairs = (sag, step[:count].real), (unbalance, self._stayed[NEGATIVE])
        return max(float(np.vdot(full, left).real / (np.vdot(full, full).real + 1e-300)) for full, left in pairs)


def _alike_frames(white: Complexes, lag: int) -> Ints:
    """The first frame that has risen to the fault's depth, and those after it for as long as they show the same."""
    sizes = np.linalg.norm(white, axis=1)
    first = begun = int(np.argmax(sizes >= MOVING * sizes.max()))
    while first < min(begun + lag, len(sizes) - 1) and sizes[first] < RISEN * sizes[first + 1]:
        first += 1
    noise = CLEAR_SIGMAS * np.count_nonzero(white[first])
    for end in range(first + 1, len(sizes)):
        along = white[first:end].sum(axis=0)
        other = sizes[end] ** 2 - abs(np.vdot(along, white[end])) ** 2 / (np.vdot(along, along).real + 1e-300)
        if sizes[end] < RISEN * sizes[first] or other > (SAME_PATTERN * sizes[end]) ** 2 + noise:
            return np.arange(first, end)
    return np.arange(first, len(sizes))
