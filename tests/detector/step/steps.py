"""The step test's inputs, made with no trigger and no state."""

from dataclasses import replace

import numpy as np

from detector import VoltageSensor
from detector.inference.fault import locate
from detector.inference.fitting import Step
from detector.inference.likelihood import Likelihood
from detector.inference.window import Window
from detector.measurements.channels import CURRENT_SCALE_PU, Channels, ChannelSet
from detector.model.context import Hypotheses
from detector.model.dynamics import Rotors
from detector.model.response import Response
from detector.network.sensitivity import Sensitivity
from detector.network.state import NetworkState
from detector.parameters import SHIPPED

RATE_HZ = 30.0
SIGMA = 5e-5  # of each part of a reading
AHEAD = 60  # the frames of a window ahead of its step


def channels_at(grid, positions, currents=()):
    return Channels(grid, [VoltageSensor(f"BUS {bus}", bus) for bus in grid.buses.number[positions].tolist()], currents)


def sensitivity_of(network, positions, currents=(), **believed):
    """Of PMUs at these bus positions that read just what the model says."""
    channels, volts = channels_at(network.grid, positions, currents), network.voltage_pu
    metered = network.end_currents(volts)[channels.branch, channels.end] * CURRENT_SCALE_PU
    seen = ChannelSet(np.arange(len(channels)), channels.voltages, np.where(channels.is_current, metered, 1))
    standing = np.where(channels.is_current, metered, np.log(volts[channels.bus]))
    belief = replace(NetworkState(network, channels, SHIPPED.staleness).belief, **believed)
    return Sensitivity(belief, channels, seen, standing, SHIPPED)


def response_of(sensitivity):
    """At the instant of a step, before any rotor has moved."""
    rotors = Rotors(sensitivity, 0.0)
    return Response(sensitivity, rotors, np.zeros_like(rotors.patterns))


def step_of(sensitivity, change, errors=SHIPPED.errors):
    """A step that has been measured with white noise."""
    noise = SIGMA**2 * np.eye(2 * len(change))
    likelihood = Likelihood(len(noise), errors.freedom, 1.0)
    gain_sigma = sensitivity.gain_sigma(errors.channel)
    return Step(response_of(sensitivity), change, noise, 0 * noise, gain_sigma, errors, likelihood)


def noisy(levels, seed=0):
    return levels + SIGMA * np.random.default_rng(seed).standard_normal((*levels.shape, 2)) @ [1, 1j]


def window_of(levels, moving=1, fault_s=0.0):
    """Of ln V, (frames, PMUs). The step takes the `moving` frames that follow the first `AHEAD`, and is amid them."""
    frames, count = np.arange(len(levels)), levels.shape[1]
    turns_rad = np.nanmedian((levels - levels[0]).imag, axis=1)
    middle_s = (AHEAD + (moving - 1) / 2) / RATE_HZ
    return Window(
        ChannelSet(np.arange(count), count, np.ones(count, complex)),
        devices=np.arange(count),
        times_s=frames / RATE_HZ,
        values=levels - 1j * turns_rad[:, None],
        turns_rad=turns_rad,
        ambient=frames < AHEAD,
        before=frames[AHEAD - 9 : AHEAD],
        last=AHEAD + moving - 1,
        after=frames[AHEAD + moving :],
        onset_s=middle_s - fault_s / 2,
        switched_s=middle_s + fault_s / 2,
        rate_hz=RATE_HZ,
        lag=1,
    )


def frames_of(during, stays, after=5):
    """ln V: nothing, then each row of `during`, then what `stays`."""
    return np.vstack([np.zeros((AHEAD, len(stays)), complex), *during, np.tile(stays, (after, 1))])


def located(sensitivity, sag):
    """A fault that shows this change of ln V for two frames, and leaves nothing."""
    window = window_of(noisy(frames_of([sag, sag], 0 * sag)), 2, 2 / RATE_HZ)
    hypotheses = Hypotheses(1e-8, sensitivity.sensor_buses)
    return locate(window, sensitivity, np.zeros(len(sag)), hypotheses, SHIPPED).location
