"""Each PMU's delay, as the first edge of a transient shows it.

A concentrator can stamp a PMU's phasors a frame or two late. That PMU then shows a fault after the others have cleared
it, and its angle is wrong by its delay times any change in the frequency, which can be far more than the step itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from detector.arrays import Bools, Floats, Ints, reals
from detector.inference.window import CLEAR_SIGMAS, LEAST_READINGS, MOVING, SECOND_DIFFERENCE_GAIN, Window
from detector.measurements.buffer import RIPPLE_LAGS
from detector.measurements.holes import bridge_holes

LONGEST_PERIOD = 6  # frames: 10 frames/s in a stream of 60
STRAIGHT = 0.02  # of the variance at a PMU's real frames, the most that rounding leaves at the others
LEAST_EDGE = 0.22  # of a step, the least that its second difference is behind any filter
SHARP = 0.7  # the second difference of an edge is at least this share of its first. A swing at 2 Hz has 0.4
OFF_FRAME = 0.65  # in two cycles: filters alone put no two PMUs' edges this far apart
STILL_AHEAD = 0.85  # in two cycles: this far ahead of its edge's middle, a PMU shows no more than its ripple
RIPPLE = 0.12  # of its edge, the most that a class M filter shows ahead of it


@dataclass(frozen=True)
class Edges:
    """Of each device, in the order of `Window.members`."""

    delays: Ints  # frames, against most of the fleet
    doubt: Floats  # the chance that it is slower than the others, or later than its delay says
    loud: Bools  # it is among those that told the trigger when the transient began and ended
    late: Floats  # frames, by which its edge came after the earliest. NaN where it shows none


def without_interpolation(window: Window) -> Window:
    """A concentrator may fill in a slower PMU's frames along straight lines. Those are no readings, and become NaN.

    The second differences of its voltage's magnitude then vary only at the real frames.
    """
    magnitudes = np.where(window.ambient[:, None], window.values[:, : window.channels.voltages].real, np.nan)
    second = np.diff(magnitudes, 2, axis=0, prepend=np.nan, append=np.nan)
    known = np.isfinite(second)
    second = np.nan_to_num(second)
    frames = np.arange(len(second))
    filled = np.zeros(second.shape, np.bool_)
    for period in range(2, LONGEST_PERIOD + 1):
        phases = (frames % period == np.arange(period)[:, None]).astype(np.float64)
        counts = np.maximum(phases @ known, 1)
        variances = phases @ second**2 / counts - (phases @ second / counts) ** 2
        ordered = np.sort(variances, axis=0)
        found = (ordered[-2] < STRAIGHT * ordered[-1]) & (counts.min(axis=0) > LEAST_READINGS)
        filled[:, found] = frames[:, None] % period != variances.argmax(axis=0)[found]
    same_device = window.devices[: window.channels.voltages, None] == window.devices
    return replace(window, values=np.where(filled @ same_device, np.nan, window.values)) if filled.any() else window


def first_edges(window: Window, late_share: float) -> Edges:
    """A device is late if its first edge is, and it had not moved when the others did.

    `late_share` is the share of late PMUs that is expected before the fleet has been seen.
    """
    lag = window.lag
    first = int(window.jumps[0])
    longest = RIPPLE_LAGS * lag
    rows = np.arange(max(first - 2 * longest, window.before[0]), min(first + 2 * longest, window.after[-1]) + 1)
    frames = _scaled(window, rows)
    members = np.tile(np.repeat(window.members, 2, axis=1), frames.shape[1] // len(window.white))
    devices = np.arange(len(members))
    bends = _differences(_differences(frames, lag), lag) ** 2 @ members.T  # (rows, devices)
    peaks = bends.max(axis=0)
    margins = members.sum(axis=1) + 2 * CLEAR_SIGMAS**2
    read = (np.isfinite(window.values[rows]) @ window.members.T).sum(axis=0)
    slower = read < np.median(read) - 1
    clear = (peaks > 2 * margins) & ~slower
    loud = peaks >= MOVING**2 * peaks.max()
    if not clear.any():
        return Edges(0 * devices, np.where(slower, 1.0, late_share), loud, np.full(len(devices), np.nan))

    # Each one's course along its first edge, from 0 to 1, and the frame at which that passes a half.
    begun = (bends >= np.minimum(np.maximum(MOVING**2 * peaks, margins), peaks)).argmax(axis=0)
    ends = np.clip([begun - 2 * lag, begun + lag], 0, len(rows) - 1)
    start, end = np.take_along_axis(frames, ends @ members, axis=0)
    energies = (end - start) ** 2 @ members.T + 1e-300
    courses = (frames - start) * (end - start) @ members.T / energies
    passed = ((courses > 0.5) & (np.arange(len(rows))[:, None] > ends[0])).argmax(axis=0)
    above = courses[passed, devices]
    crossings = passed - (above - 0.5) / np.maximum(above - courses[passed - 1, devices], 1e-9)

    # A reading that is missing within an edge, as when a fault takes a voltage to nothing, may hide an earlier one.
    absent = np.isnan(window.values[rows]) & np.isfinite(window.values[rows]).any(axis=1, keepdims=True)
    within = (np.arange(len(rows))[:, None] >= ends[0]) & (np.arange(len(rows))[:, None] <= passed)
    whole = ~((absent @ window.members.T) & within).any(axis=0)
    clear &= whole | ~(clear & whole).any()
    usual = np.quantile(crossings[clear], late_share, method="nearest")
    late = crossings - usual
    # One that had moved in any direction well ahead of that edge was on time, and has seen a larger one since.
    still = np.clip([crossings - STILL_AHEAD * lag, np.full_like(late, usual - 2 * lag)], 0, len(rows) - 1)
    ahead, earlier = np.take_along_axis(frames, still.astype(np.int64) @ members, axis=0)
    moved = (ahead - earlier) ** 2 @ members.T > RIPPLE**2 * energies + margins
    apart = clear & (np.abs(late) > OFF_FRAME * lag) & ~(moved & (late > 0))
    known = apart & (np.abs(late) < longest + 0.5)
    share = (np.count_nonzero(known) + 2 * late_share) / (np.count_nonzero(clear) + 2)
    doubt = np.where(slower | (apart & ~known), 1.0, (~clear | (moved & (late > OFF_FRAME * lag))) * share)
    timed = clear & ~(moved & (late > OFF_FRAME * lag)) & (np.abs(late) < longest + 0.5)
    # One that shows no edge of its own has the delay that it has had in other events.
    learned = window.of_devices(window.delays_s, np.nan) * window.rate_hz
    recalled = ~clear & ~slower & (np.abs(learned) < longest + 0.5)
    delays = np.select([known, recalled & (learned > OFF_FRAME * lag)], [late, learned], 0.0)
    doubt = np.where(recalled, doubt * late_share, doubt)
    return Edges(delays.round().astype(np.int64), doubt, loud, np.where(timed, late, np.nan))


def _scaled(window: Window, rows: Ints) -> Floats:
    """(rows, 2 channels): the changes as they were measured, in units of the noise of their second differences.

    Those of the negative sequence follow, where the fleet has it.
    """
    frames = reals(window.channels.to_linear(bridge_holes(window.as_measured(window.values)[rows]) - window.start))
    frames = frames / np.repeat(window.sigma, 2) * np.sqrt(2)
    return np.asarray(np.hstack([frames, window.negative_sigmas(rows)]) / np.sqrt(SECOND_DIFFERENCE_GAIN))


def _differences(frames: Floats, lag: int) -> Floats:
    return frames - np.vstack([frames[:lag], frames[:-lag]])


def smoothness(window: Window) -> float:
    """0 if the transient has an edge as sharp as a step's, and near 1 if it is all swing. A gap may hide an edge."""
    rows = np.arange(max(window.before[-1] - 2 * window.lag, 0), window.after[0] + 1)
    read = np.repeat(np.isnan(window.values[rows]).mean(axis=0) < LEAST_EDGE, 2)
    frames = (reals(bridge_holes(window.values[rows])) / np.repeat(window.sigma, 2))[:, read]
    edge = np.linalg.norm(_differences(_differences(frames, window.lag), window.lag), axis=1)[2 * window.lag :].max()
    step = np.linalg.norm(frames[-1] - frames[2 * window.lag])
    return float(max(1 - edge / (LEAST_EDGE * step), 0.0)) if step else 0.0


def until_last_edge(window: Window) -> Window:
    """Frames that only swing on after a step, however fast, are not part of it."""
    lag = window.lag
    rows = np.arange(max(window.before[-1] - 2 * lag, 0), window.after[0] + 1)
    moves = _differences(_scaled(window, rows), lag)
    speeds = np.linalg.norm(moves, axis=1)
    bends = np.linalg.norm(_differences(moves, lag), axis=1)
    sharp = bends**2 > (SHARP * speeds) ** 2 + 2 * (moves.shape[1] + CLEAR_SIGMAS**2)
    edge = np.flatnonzero((bends >= MOVING * bends.max()) | (sharp & (bends >= MOVING**2 * bends.max())))
    last = int(rows[edge[-1]]) - lag
    if last + lag >= window.last or last <= window.before[-1]:
        return window
    after = np.concatenate([np.arange(last + 1, window.last + 1), window.after])
    if edge[-1] - edge[0] <= RIPPLE_LAGS * lag:
        switched_s = float(np.average(window.times_s[rows[edge] - lag], weights=bends[edge]))
        return replace(window, last=last, after=after, onset_s=switched_s, switched_s=switched_s)
    return replace(window, last=last, after=after, switched_s=max(float(window.times_s[last - lag]), window.onset_s))


def aligned(window: Window, edges: Edges) -> Window:
    """With each device's readings moved to the frames that they belong to."""
    if not edges.delays.any():
        return window
    count = len(window.values)
    sources = np.arange(count)[:, None] + edges.delays @ window.members
    measured = np.take_along_axis(window.as_measured(window.values), sources.clip(0, count - 1), axis=0)
    measured[(sources < 0) | (sources >= count)] = np.nan
    soonest = int(edges.delays[edges.loud].min())
    latest = int(edges.delays[edges.loud].max())
    before = window.before - max(soonest, 0)
    moved = replace(window, values=window.as_measured(measured, -1), before=np.unique(before.clip(0)))
    if window.unbalance is not None:
        turn = np.exp(1j * window.turned_rad)[:, None, None]
        shifted = np.take_along_axis(window.unbalance * turn, sources.clip(0, count - 1)[:, None], axis=0)
        moved = replace(moved, unbalance=shifted / turn)
    last = min(max(window.last - latest, int(moved.jumps[-1])), window.last)
    after = np.concatenate([np.arange(last + 1, window.last + 1), window.after])
    kept = max(np.count_nonzero(after < count - edges.delays.max()), min(len(window.after), 2 * window.lag))
    onset_s = window.onset_s - soonest / window.rate_hz
    switched_s = max(window.switched_s - latest / window.rate_hz, onset_s)
    if window.onset_s == window.switched_s:
        onset_s = switched_s = (onset_s + switched_s) / 2
    ambient = window.ambient & (np.arange(count) <= before[-1] - edges.delays.max())
    return replace(moved, ambient=ambient, last=last, after=after[:kept], onset_s=onset_s, switched_s=switched_s)
