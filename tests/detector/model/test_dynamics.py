"""The rotors' modes against the swing equations, integrated step by step."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from detector.model.dynamics import USUAL_NOMINAL_HZ, Rotors, oscillation
from detector.network.impedance import ImpedanceModel
from tests.detector.step.steps import sensitivity_of
from tests.detector.watching import GRID

NETWORK, EVERY_BUS = ImpedanceModel(GRID), np.arange(len(GRID.buses))
TIMES_S = np.linspace(0, 1, 11)


def swung(moved):
    """(times, buses): the ΔV/V that the rotors add after a step of ΔV. Each obeys 2H δ̈ = −ω₀ ΔP."""
    at = np.flatnonzero(NETWORK.machine_pu)
    admittance, columns = NETWORK.machine_pu[at], NETWORK.columns(at)
    source = (NETWORK.voltage_pu + NETWORK.source_drop_pu)[at]
    per_power = np.pi * (GRID.nominal_hz or USUAL_NOMINAL_HZ) / NETWORK.energy_pu_s[at]

    def added(angles_rad):
        return columns @ (admittance * source * np.expm1(1j * angles_rad))

    def power(angles_rad, step):
        turned, volts = source * np.exp(1j * angles_rad), NETWORK.voltage_pu + step + added(angles_rad)
        return (turned * (admittance * (turned - volts[at])).conj()).real

    def rates(_, state):
        angles_rad, speeds = np.split(state, 2)
        return np.concatenate([speeds, per_power * (power(0 * angles_rad, 0) - power(angles_rad, moved))])

    states = solve_ivp(rates, (0, 1), np.zeros(2 * len(at)), t_eval=TIMES_S, rtol=1e-5, atol=1e-12).y
    return np.array([added(each) for each in states[: len(at)].T]) / NETWORK.voltage_pu


def about_mean(change):
    return change - 1j * change.imag.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(("bus", "current"), [(15, 1e-4), (28, 1e-4j)])
def test_the_modes_add_up_to_the_swing_that_a_small_current_starts(bus, current):
    rotors = Rotors(sensitivity_of(NETWORK, EVERY_BUS), 0.0)
    moved = NETWORK.columns(np.array([bus]))[:, 0] * current
    np.testing.assert_allclose((rotors.pushes[bus] * current).real, rotors.accelerations(moved))
    courses = (rotors.to_modes @ rotors.accelerations(moved))[:, None] * rotors.courses(TIMES_S)
    found, expected = about_mean((courses.T @ rotors.shapes).real.copy().view(complex)), about_mean(swung(moved))
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_an_oscillation_is_the_mean_over_its_frequencys_error():
    errors, weights = np.polynomial.hermite_e.hermegauss(40)
    phases = np.linspace(0, 10, 21)
    expected = np.cos(np.outer(phases, 1 + 0.3 * errors)) @ weights / weights.sum()
    np.testing.assert_allclose(oscillation(phases, 0.3), expected, atol=1e-9)
