"""The step that an episode made, and how well it is known.

Vectors of n complex levels are handled as 2n reals: magnitude and angle of each sensor in turn.
"""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.step.episode import Episode
from detector.step.history import History
from detector.step.watch import LEAST_VARIANCE

BEFORE_S = 0.1  # the frames averaged ahead of the step
LONGEST_GAP_S = 0.3  # noise over a longer gap is scaled up from its size over this one
RECENT_S = 0.5
# The machines start to move at the step. This share of the speed seen afterwards is taken to have held since then.
CARRY_BACK = 0.7
SPEED_DOUBT, FAULT_SPEED_DOUBT = 0.4, 0.7  # how far off that may be, as a share of the time since the step
SMOOTH = 0.5  # a change less abrupt than this share of a true step's may be part of a swing
RISE_S = 0.06  # of a step behind a slow filter
FAULT_EXCURSION, FAINT_EXCURSION = 0.02, 0.003  # in ln|V|, at the sensor that dips second most


@dataclass(frozen=True)
class Step:
    sensors: Ints
    change: Complexes  # of ln V, with the median angle taken out
    covariance: Floats  # of `change` had nothing happened, less its common rotation
    drifts: Floats  # (k, 2n): the directions in which the motion around the step may have misled, at one sigma
    angles_rad: Floats  # just before the step
    excursion: Complexes | None  # the change of ln V at the depth of a fault
    unseen_s: float  # how long the machines may have moved before the first frame after the step
    swerve: Complexes  # the speed of ln V after the step, less its speed before
    swerve_covariance: Floats
    after_s: float  # from the step to the middle of the frames after it


def reals(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


def windows(history: History, episode: Episode) -> tuple[Ints, Ints]:
    """The slots ahead of the step and after it."""
    before = episode.before
    first = max(before - history.frames(BEFORE_S, 2) + 1, min(episode.earliest, before), history.oldest)
    ahead, after = np.arange(min(first, before), before + 1), np.arange(episode.last + 1, history.slot + 1)
    if episode.cut_short:
        return ahead, after[np.isfinite(history.at(after)).any(axis=1)][: history.frames(BEFORE_S, 2)]
    return ahead, after[history.calm[after % history.capacity]]


def before_and_after(history: History, episode: Episode, sensors: Ints) -> tuple[Complexes, int]:
    """The sensors' levels ahead of the step, and the first slot after it."""
    ahead, after = windows(history, episode)
    return _mean(history.at(ahead))[sensors], int(after[0])


def raw_change(history: History, episode: Episode) -> tuple[Complexes, Floats]:
    """For every sensor, the net change and the furthest that it went. NaN where either side is missing."""
    ahead, after = windows(history, episode)
    start = _mean(history.at(ahead))
    change = _mean(history.at(after)) - start
    during = np.abs(history.at(np.arange(episode.before, episode.last + 1)) - start)
    return change, np.fmax.reduce(during, axis=0)


def measure(history: History, episode: Episode, sensors: Ints) -> Step:
    """`sensors` must each have a reading on both sides."""
    ahead, after = windows(history, episode)
    slots = np.arange(history.oldest, history.slot + 1)
    past = history.levels[:, sensors][slots % history.capacity]
    early, late = past[ahead - slots[0]], past[after - slots[0]]
    holes = np.isnan(early).any(axis=0) | np.isnan(late).any(axis=0)
    early, late = filled(early), filled(late)
    calm = history.calm[slots % history.capacity] & (slots <= episode.before)
    white = _white_variance(past, calm, history.lag)
    excursion = _excursion(
        past[episode.before - slots[0] : episode.last + 1 - slots[0]], early[-1], late[0], history.lag
    )

    onset_s, opened_s = episode.times_s()
    early_s, late_s = (history.times_s[side % history.capacity] for side in (ahead, after))
    hinge_s = opened_s if excursion is None else (onset_s + opened_s) / 2
    lead_s, lag_s = min(hinge_s - early_s.mean(), LONGEST_GAP_S), min(late_s.mean() - hinge_s, LONGEST_GAP_S)
    carry = CARRY_BACK if excursion is None else 1.0
    early_slope, late_slope = _slope_weights(early_s), _slope_weights(late_s)
    early_speed, late_speed = level(early_slope @ early), level(late_slope @ late)
    early_trust, late_trust = _trust(early_speed, early_slope, white), _trust(late_speed, late_slope, white)
    early_weights = -1 / len(ahead) - early_trust * (lead_s + (1 - carry) * lag_s) * early_slope
    late_weights = 1 / len(after) - late_trust * carry * lag_s * late_slope
    change = level(early_weights @ early + late_weights @ late)
    if excursion is not None:  # the magnitudes are recovering from the fault, not moving away from the step
        change.real = (early_weights @ early + late[-1]).real

    # The same weights, slid over the calm past, show the noise of the estimate whatever its colour.
    gap = int(after[0] - ahead[-1])
    kept = min(gap, history.frames(LONGEST_GAP_S, 4))
    offsets = np.concatenate([ahead - ahead[0], after - ahead[0] - (gap - kept)])
    weights = np.concatenate([early_weights, late_weights])
    quiet = calm | (np.isnan(past).all(axis=1) & (slots <= episode.before))
    covariance = _covariance(past, quiet, offsets, weights, white, history)
    bend = np.concatenate([-early_trust * early_slope, late_slope])
    swerve = late_speed - early_trust * early_speed, _covariance(past, quiet, offsets, bend, white, history), lag_s
    covariance *= max(1.0, (late_s[0] - early_s[-1]) * history.rate_hz / kept) ** 1.5
    slip = np.abs(early_speed) * early_trust * lead_s + np.abs(late_speed) * late_trust * lag_s
    covariance += np.diag(np.repeat(holes * slip**2, 2) + np.repeat(holes, 2) * white)

    last = episode.changes[-1]
    blind_s = max(history.time_s(c.slot) - history.time_s(c.slot - c.span) for c in (episode.first, last))
    blind_s = max(0.0, blind_s - history.lag / history.rate_hz) + late_s[0] - history.time_s(episode.last + 1)
    early_speed, late_speed = early_speed * early_trust, late_speed * late_trust
    doubt_s = (SPEED_DOUBT if excursion is None else FAULT_SPEED_DOUBT) * lag_s + 0.5 * blind_s
    drifts = [early_speed * 0.3 * (lead_s + lag_s), (late_speed - early_speed) * doubt_s]
    drifts += [late_speed.real * doubt_s + 0j]
    if len(ahead) > 2:
        drifts += [level(early[-1] - 2 * early[len(early) // 2] + early[0]) * early_trust * 3]
    if excursion is not None:
        drifts += [level(np.nan_to_num(excursion)) * 0.01]
    elif not episode.cut_short:
        around = np.arange(max(ahead[0] - 2 * history.lag, min(episode.earliest, ahead[0]), slots[0]), after[-1] + 1)
        abrupt = _abruptness(past[around - slots[0]], history.times_s[around % history.capacity] - opened_s, change)
        drifts += [change * max(0.0, 1 - abrupt / SMOOTH)]
    return Step(
        sensors, change, covariance, reals(np.array(drifts)), early[-1].imag, excursion, lag_s + blind_s, *swerve
    )


def _abruptness(levels: Complexes, times_s: Floats, change: Complexes) -> float:
    """How far the motion along `change` is from any cubic, over how far a step of that size would be."""
    known = np.isfinite(levels).mean(axis=1) > 0.7
    if known.sum() < 7:
        return 1.0
    direction = change - 1j * change.imag.mean()
    along = (filled(levels[known]) @ direction.conj()).real / max(float(np.vdot(direction, direction).real), 1e-300)
    curves = np.column_stack(
        [along - along[0], np.clip(times_s[known] / max(RISE_S, 2.5 * np.diff(times_s).min()), -0.5, 0.5)]
    )
    smooth = np.vander(times_s[known] / np.abs(times_s).max(), 4)
    measured, ideal = np.linalg.norm(curves - smooth @ np.linalg.lstsq(smooth, curves)[0], axis=0)
    return float(measured / max(ideal, 1e-9))


def middle(values: Floats) -> Floats:
    """(..., 1): the median of each row, several times faster than numpy's on short ones."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2, None] + ordered[..., count // 2, None]) / 2)


def level(values: Complexes) -> Complexes:
    """Less the median angle of each row."""
    return np.asarray(values - 1j * middle(values.imag))


def _mean(values: Complexes) -> Complexes:
    known = np.isfinite(values)
    count = known.sum(axis=0)
    return np.where(count > 0, np.where(known, values, 0).sum(axis=0) / np.maximum(count, 1), np.nan)


def filled(values: Complexes) -> Complexes:
    """With each sensor's holes bridged by a straight line."""
    missing, rows = np.isnan(values), np.arange(len(values))
    values = values.copy()
    for column in np.flatnonzero(missing.any(axis=0)):
        known = ~missing[:, column]
        values[:, column] = np.interp(rows, rows[known], values[known, column]) if known.any() else 0
    return values


def _slope_weights(times_s: Floats) -> Floats:
    centred = times_s - times_s[0]
    centred -= centred.mean()
    return np.asarray(centred / max(float(centred @ centred), 1e-12))


def _trust(speed: Complexes, slope: Floats, white: Floats) -> float:
    """The share of a measured speed that is not noise."""
    energy = float(np.mean(reals(speed) ** 2 / white))
    return max(0.0, 1 - 2 * float(slope @ slope) / max(energy, 1e-300))


def _white_variance(past: Complexes, calm: Bools, lag: int) -> Floats:
    """From second differences, with outliers clipped."""
    both = calm[2 * lag :] & calm[lag:-lag] & calm[: -2 * lag]
    second = (past[2 * lag :] - 2 * past[lag:-lag] + past[: -2 * lag])[both]
    known = np.repeat(np.isfinite(second), 2, axis=1)
    squares = np.where(known, reals(second) ** 2 / 6, 0)
    count = np.maximum(known.sum(axis=0), 1)
    variance = squares.sum(axis=0) / count
    for _ in range(3):
        variance = np.minimum(squares, 10 * variance).sum(axis=0) / count
    return np.asarray(np.where(count > 5, variance, variance.max() * 4) + LEAST_VARIANCE)


def _covariance(
    past: Complexes, quiet: Bools, offsets: Ints, weights: Floats, white: Floats, history: History
) -> Floats:
    length, width = int(offsets[-1]) + 1, 2 * past.shape[1]
    disturbed = np.concatenate([[0], np.cumsum(~quiet)])
    starts = np.flatnonzero(disturbed[length:] == disturbed[:-length])[:: history.lag]
    floor = white * float(weights @ weights)
    if len(starts) < 3:
        return np.diag(10 * floor)
    samples = reals(level(np.tensordot(weights, filled(past)[starts + offsets[:, None]], 1)))
    age_s = (len(past) - length - starts) / history.rate_hz
    recent = np.exp(-(age_s - age_s.min()) / RECENT_S)
    shares = 0.7 / len(starts) + 0.5 * recent / recent.sum()
    unseen = min(1.5, max(0.4, 2 * width / len(starts)))
    return np.asarray((samples.T * shares) @ samples + np.diag(unseen * floor))


def _excursion(during: Complexes, early: Complexes, late: Complexes, lag: int) -> Complexes | None:
    """A fault shows as a dip at several sensors that is gone by the end.

    A faint one must also end abruptly, since voltages recover from any step as the machines' flux follows.
    """
    dips = np.nan_to_num(np.minimum(early.real, late.real) - during.real)
    deepest = int(dips.sum(axis=1).argmax())
    (second, first), stayed = np.sort(dips[deepest])[-2:], np.abs((late - early).real).max()
    course = np.concatenate([dips[deepest:, dips[deepest].argmax()], np.zeros(2 * lag)])
    abrupt = (course[: -2 * lag] - course[2 * lag :]).max() > 0.6 * first
    plain = second > max(FAULT_EXCURSION, 0.3 * stayed)
    faint = second > FAINT_EXCURSION and first > max(FAULT_EXCURSION / 2, stayed) and abrupt
    return np.asarray(during[deepest] - early) if plain or faint else None
