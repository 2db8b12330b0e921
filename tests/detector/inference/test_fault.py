"""Whether frames show a fault, and where it was."""

import numpy as np
import pytest

from detector.inference.sag import shows_fault
from detector.network.impedance import ImpedanceModel
from pdc_plugin import demo
from tests.detector.step.steps import frames_of, located, noisy, sensitivity_of, window_of
from tests.detector.watching import GRID

NETWORK = ImpedanceModel(GRID)
SENSITIVITY = sensitivity_of(NETWORK, np.array([GRID.bus_positions[bus] for bus in demo.PMU_BUSES]))


def is_fault(during, stays):
    return shows_fault(window_of(noisy(frames_of(during, np.array(stays))), len(during)))


def sag_from(bus):
    at = GRID.bus_positions[bus]
    return np.log1p(-0.3 * SENSITIVITY.at_buses[at] * NETWORK.voltage_pu[at] / NETWORK.own_impedance_pu[at])


def test_a_sag_that_is_small_beside_the_step_that_stays_is_no_fault():
    during = [[0, 0, 0], [-0.004, -0.003, -0.001], [0, 0, 0]]
    assert is_fault(during, [0.001j, 0, 0]) and not is_fault(during, [0.04j, 0, 0])


def test_a_faint_sag_that_fades_slowly_is_no_fault():
    assert not is_fault(np.outer(np.linspace(1, 0, 10), [-0.004, -0.003, -0.001]), [0, 0, 0])


def test_a_sag_at_one_pmu_is_no_fault():
    assert not is_fault([[-0.2, 0, 0]], [0, 0, 0])


def test_a_late_pmu_that_is_still_down_does_not_hide_the_fault_that_the_others_saw_clear():
    assert is_fault([[0, -0.03, -0.03], [-0.13, 0, 0]], [-0.13, 0, 0])


@pytest.mark.parametrize("bus", [3, 16])
def test_a_fault_at_a_bus_is_placed_there(bus):
    found = located(SENSITIVITY, sag_from(bus))
    assert found.bus == GRID.bus_positions[bus] and found.on_branch.sum() + found.at_bus.sum() == pytest.approx(1)
    assert found.bus in GRID.branches.ends[found.opens.argmax()]


@pytest.mark.parametrize("bus", [26, 28, 29, 38])
def test_rounding_does_not_choose_among_fault_places_that_look_alike(bus):
    """The ten PMUs see everything beyond bus 26 through that bus alone."""
    first, *others = (located(SENSITIVITY, sag_from(bus) * (1 + 1e-13 * turn)) for turn in range(3))
    for other in others:
        assert other.bus == first.bus
        np.testing.assert_allclose(other.opens, first.opens, rtol=1e-5, atol=1e-9)
        np.testing.assert_allclose(other.sags, first.sags, rtol=1e-5)
