"""The ways in which a device can be wrong."""

import numpy as np
import pytest

from detector.measurements.channels import ChannelSet
from detector.step.hypothesis import Kind
from detector.step.sensor_hypotheses import bad_devices


@pytest.mark.parametrize(("current", "turned"), [(0, 0), (0.5, -1)], ids=["open line", "reversed"])
def test_a_wrong_clock_turns_the_voltage_as_far_as_the_current_turned(current, turned):
    channels = ChannelSet(np.arange(2), 1, np.array([1, current], complex), np.ones(2, complex))
    causes = bad_devices(channels, np.array([0, -1], complex), np.eye(4), np.zeros(2, int))
    (clock,) = (each for each in causes if each.kind is Kind.CLOCK)
    assert np.isfinite(clock.spread).all() and clock.spread[0][0] == pytest.approx(2 * turned)
