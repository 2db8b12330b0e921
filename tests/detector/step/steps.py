"""The step test's inputs, made with no frames and no state."""

from dataclasses import replace

import numpy as np

from detector import VoltageSensor
from detector.measurements.channels import CURRENT_SCALE_PU, Channels, ChannelSet
from detector.network.sensitivity import Sensitivity
from detector.network.state import NetworkState
from detector.parameters import SHIPPED
from detector.step.observation import Observation


def channels_at(grid, positions, currents=()):
    return Channels(grid, [VoltageSensor(f"BUS {bus}", bus) for bus in grid.buses.number[positions].tolist()], currents)


def sensitivity_of(network, positions, currents=(), **believed):
    """Of PMUs at these bus positions that read just what the model says."""
    channels, volts = channels_at(network.grid, positions, currents), network.voltage_pu
    metered = network.end_currents(volts)[channels.branch, channels.end] * CURRENT_SCALE_PU
    standing = np.where(channels.is_current, metered, 1)
    reactive = np.where(channels.is_current, 1j * np.sign(volts[channels.bus]), 1)
    seen = ChannelSet(np.arange(len(channels)), channels.voltages, standing, reactive)
    belief = replace(NetworkState(network, channels, SHIPPED.staleness).belief, **believed)
    return Sensitivity(belief, channels, seen, np.angle(volts[positions]))


def observation_of(sensitivity, change, covariance, fault=None):
    """A clean step, with no motion before it or after."""
    return Observation(
        channels=sensitivity.channels,
        change=change,
        covariance=covariance,
        trend_errors=0 * covariance[:1],
        angles_rad=np.angle(sensitivity.volts[sensitivity.sensor_buses[: sensitivity.channels.voltages]]),
        fault=fault,
        unseen_s=0.05,
        slope_change=0 * change,
        slope_covariance=covariance,
        mean_covariance=covariance,
        after_s=0.05,
    )
