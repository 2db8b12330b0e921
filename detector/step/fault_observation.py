"""Whether a transient held a fault that has cleared, and what that fault did at the channels."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, reals
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import ChannelSet
from detector.parameters import Measuring
from detector.step.step_response import StepResponses
from detector.step.transient import Transient


@dataclass(frozen=True)
class FaultObservation:
    change: Complexes  # while it was on
    covariance: Floats  # that the PMUs' filters and their missing frames add to the noise
    unseen_s: float  # for which the machines had moved by then
    duration_s: float


def fault_sag(during: Complexes, early: Complexes, late: Complexes, white: Floats, lag: int) -> int | None:
    """The deepest of the frames `during`, if the voltages show a sag at several sensors that is gone by the end.

    A faint one must also end abruptly, since voltages recover from any step as the machines' flux follows.
    """
    sags = np.nan_to_num(np.minimum(early.real, late.real) - during.real)
    deepest = int(sags.clip(0).sum(axis=1).argmax())
    ordered, stayed = np.sort(sags[deepest])[-2:], np.sort(np.abs((late - early).real))[-2:]
    turned = np.abs((late - early).imag - np.median((late - early).imag)).max()
    course = np.concatenate([sags[deepest:, sags[deepest].argmax()], np.zeros(2 * lag)])
    abrupt = (course[: -2 * lag] - course[2 * lag :]).max() > Measuring.abrupt_recovery * ordered[-1]
    plain = ordered[0] > max(Measuring.fault_sag, Measuring.sag_over_step * stayed[0])
    beyond_noise = np.sort(sags[deepest] / np.sqrt(white))[-2:][0] > Measuring.faint_sigmas
    faint = (
        beyond_noise and ordered[-1] > max(Measuring.faint_sag, stayed[-1], Measuring.sag_over_step * turned) and abrupt
    )
    return deepest if plain or faint else None


def observe_fault(
    buffer: PhasorBuffer, transient: Transient, channels: ChannelSet, before: Complexes, responses: StepResponses
) -> FaultObservation:
    """The sum over its first frames, which every filter leaves the same, scaled to the size of the deepest frame."""
    last = min(transient.last, transient.first.slot + buffer.frames(Measuring.fault_s) - 1)
    frames = channels.to_linear(buffer.of_channels(np.arange(transient.before + 1, last + 1), channels.index) - before)
    frames = frames[np.isfinite(frames).any(axis=1)]
    sizes = np.sqrt(np.sum(np.nan_to_num(np.abs(frames)) ** 2, axis=1))
    absent = (np.isnan(frames) & (sizes > Measuring.precursor * sizes.max(initial=0.0))[:, None]).any(axis=0)
    total = np.nan_to_num(frames).sum(axis=0)
    linear = total * sizes.max(initial=0.0) / (np.linalg.norm(total) + 1e-300)
    errors = reals(np.array([0 * linear, *responses.gain_errors(linear, *Measuring.fault_gain_sigma)]))
    onset_s, cleared_s = transient.times_s()
    covariance = errors.T @ errors + np.diag(np.repeat(absent * 1.0, 2))
    return FaultObservation(
        channels.from_linear(linear), covariance, min(cleared_s - onset_s, Measuring.fault_s) / 2, cleared_s - onset_s
    )
