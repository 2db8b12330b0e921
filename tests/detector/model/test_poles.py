"""The gap of an open pole, against the textbook's connections of the sequence networks."""

import numpy as np
import pytest

from detector.model.poles import gap_currents

SERIES, THROUGH = np.array([1 / 0.3j, 1 / 0.1j, 1 / 0.1j]), np.array([1 / 0.8j, 1 / 0.25j, 1 / (0.02 + 0.2j)])


def test_one_open_pole_puts_the_networks_in_parallel():
    assert gap_currents("A", "ABC", SERIES, THROUGH) == pytest.approx(SERIES / THROUGH.sum())


def test_two_open_poles_put_them_in_series():
    left = 1 / THROUGH[1] / (1 / THROUGH).sum()
    assert gap_currents("BC", "ABC", SERIES, THROUGH) == pytest.approx(SERIES / THROUGH * ([0, 1, 0] - left))


@pytest.mark.parametrize(("poles", "expected"), [("", 0), ("ABC", SERIES[1] / THROUGH[1])])
def test_none_and_all_are_balanced_even_with_no_zero_sequence_path(poles, expected):
    found = gap_currents(poles, "ABC", SERIES * [0, 1, 1], THROUGH * [0, 1, 1])
    assert found == pytest.approx([0, expected, 0], abs=1e-6)


def test_a_pole_is_named_as_the_fleet_names_it():
    assert gap_currents("B", "ACB", SERIES, THROUGH) == pytest.approx(gap_currents("C", "ABC", SERIES, THROUGH))
