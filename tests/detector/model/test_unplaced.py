"""The ways in which a device can be wrong."""

import numpy as np
import pytest

from detector.measurements.channels import ChannelSet
from detector.model.hypothesis import Kind
from detector.model.unplaced import bad_devices
from detector.parameters import SHIPPED


@pytest.mark.parametrize(("current", "turned"), [(0, 0), (0.5, -1)], ids=["open line", "reversed"])
def test_a_wrong_clock_turns_the_voltage_as_far_as_the_current_turned(current, turned):
    channels = ChannelSet(np.arange(2), 1, np.array([1, current], complex))
    causes = bad_devices(channels, np.array([0, -1], complex), np.eye(4), np.zeros(2, int), SHIPPED)
    (clock,) = (each for each in causes if each.kind is Kind.CLOCK)
    assert np.isfinite(clock.spread).all() and clock.spread[0][0] == pytest.approx(2 * turned)
