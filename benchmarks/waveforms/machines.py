"""The rotors behind the circuit's sources: sixth-order machines with round rotors, and simple exciters."""

import numpy as np

from benchmarks.waveforms.circuit import Circuit
from benchmarks.waveforms.day import NOMINAL_HZ
from detector.arrays import Complexes

# Usual figures of a large steam unit, on its rating.
SYNCHRONOUS_PU, TRANSIENT_OVER_SUBTRANSIENT = 1.8, 1.4
TRANSIENT_S, SUBTRANSIENT_S = (6.5, 0.8), (0.035, 0.05)  # open-circuit, of the voltages on the q and the d axis
EXCITER_GAIN, EXCITER_S, FIELD_PU = 25.0, 0.1, (-3.0, 5.0)
DAMPING = 4.0  # power over speed, in place of a stabiliser and a governor


class LostStep(Exception):
    """A machine has slipped a pole. The fault is drawn again."""


class Machines:
    """Voltages in a rotor's frame are complex numbers whose real axis is the q axis."""

    def __init__(self, circuit: Circuit) -> None:
        self._day, self._base_pu = circuit.day, circuit.machine_base_pu
        self._subtransient_x = circuit.day.subtransient_pu * self._base_pu
        self._transient_x = TRANSIENT_OVER_SUBTRANSIENT * self._subtransient_x
        self._synchronous_x = SYNCHRONOUS_PU * self._base_pu
        emf, current = circuit.emf_pu, circuit.machine_current_pu
        field = emf + 1j * (self._synchronous_x - self._subtransient_x) * current
        self._angle_rad = self._first_angle_rad = np.angle(field)
        self._field = self._first_field = abs(field)
        self._speed, rotor = np.zeros(len(emf)), field / abs(field)
        self._subtransient = emf / rotor
        self._transient = (emf + 1j * (self._transient_x - self._subtransient_x) * current) / rotor
        self._turbine_pu = (emf * current.conj()).real
        self._setpoint_pu = abs(emf - 1j * self._subtransient_x * current)

    def advance(self, step_s: float, current_pu: Complexes, mean_current_pu: Complexes) -> Complexes:
        """Gives the sources' phasors for the next step. The currents are space vectors, in the phasors' frame.

        The torque follows the present current. The windings follow the mean of the last cycle, as a model with no
        stator flux of its own would otherwise feed a DC offset.
        """
        rotor = np.exp(1j * self._angle_rad)
        spare = (self._turbine_pu - (self._subtransient * rotor * current_pu.conj()).real) / self._day.rating_pu
        self._speed = self._speed + step_s * (spare - DAMPING * self._speed) / (2 * self._day.inertia_s)
        self._angle_rad = self._angle_rad + step_s * 2 * np.pi * NOMINAL_HZ * self._speed
        if np.ptp(self._angle_rad - self._first_angle_rad) > np.pi:
            raise LostStep
        self._advance_windings(step_s, 1j * mean_current_pu / rotor)
        return self._subtransient * np.exp(1j * self._angle_rad)

    def _advance_windings(self, step_s: float, reaction: Complexes) -> None:
        terminal = abs(self._subtransient - self._subtransient_x * reaction)
        wanted = np.clip(self._first_field + EXCITER_GAIN * (self._setpoint_pu - terminal), *FIELD_PU)
        self._field = self._field + step_s * (wanted - self._field) / EXCITER_S
        slow = self._field - self._transient - (self._synchronous_x - self._transient_x) * reaction
        fast = self._transient - self._subtransient - (self._transient_x - self._subtransient_x) * reaction
        self._transient = self._transient + step_s * _by_axis(slow, TRANSIENT_S)
        self._subtransient = self._subtransient + step_s * _by_axis(fast, SUBTRANSIENT_S)


def _by_axis(drive: Complexes, times_s: tuple[float, float]) -> Complexes:
    return drive.real / times_s[0] + 1j * drive.imag / times_s[1]
