"""What a step leaves in the negative or the zero sequence. The swing leaves nothing there."""

import numpy as np

from detector.arrays import Complexes, Ints
from detector.inference.currents import Currents, Readings, fit_each, fit_nothing, instrument_variances
from detector.inference.filters import RINGING_S
from detector.inference.likelihood import calibrated
from detector.inference.pulse import Pulse
from detector.inference.window import USUAL_UNBALANCE, Window
from detector.measurements.buffer import LEAST_VARIANCE
from detector.measurements.holes import mean_of_readings
from detector.measurements.sequences import NEGATIVE, POSITIVE
from detector.model.views import View
from detector.network.sensitivity import Sensitivity
from detector.parameters import Parameters

WANDER_S = 0.2  # the time over which the wander of a standing unbalance is measured


def lasting_readings(
    window: Window, network: Sensitivity, sequence: int, pulse: Pulse | None, parameters: Parameters
) -> Readings:
    """A balanced step leaks a little into them. So does a fault's `pulse`, for as long as the PMUs' filters ring."""
    errors = parameters.errors
    after = window.after[min(window.lag, len(window.after) - 1) :]
    step = mean_of_readings(window.sequences[after])
    past = np.where(window.ambient[:, None], window.sequences[:, sequence], np.nan)
    lags = 1, max(round(WANDER_S * window.rate_hz), 2)
    quick, slow = (mean_of_readings(np.abs(past[lag:] - past[:-lag]) ** 2 + 0j).real / 4 for lag in lags)
    variance = quick * (1 / len(after) + 1 / len(window.before)) + 2 * np.maximum(slow - quick, 0) + LEAST_VARIANCE
    own, positive = np.abs(np.nan_to_num(step[[sequence, POSITIVE]])) ** 2
    variance += instrument_variances(
        window.channels, network.gain_sigma(errors.channel), own + errors.phase**2 * positive, own, errors
    )
    leaks = [USUAL_UNBALANCE * np.nan_to_num(step[POSITIVE])]
    if pulse is not None:
        left = np.exp(-(window.times_s[after] - window.switched_s) / RINGING_S).mean()
        ringing = errors.ringing * left * np.nan_to_num(pulse.first[sequence])
        variance += pulse.slow * np.abs(ringing) ** 2
        leaks += [window.members * np.sqrt(pulse.slow) * ringing, errors.phase * ringing]
    shared = np.vstack(leaks)
    sizes = np.abs(step[NEGATIVE]) ** 2 / variance
    return Readings.strongest(sequence, step[sequence], variance, np.vstack([shared, 1j * shared]), sizes)


class Lasting:
    """Those readings, and how well a current at a bus or through a branch would explain them."""

    def __init__(
        self, readings: Readings, sequence: int, network: Sensitivity, rounds: int, parameters: Parameters
    ) -> None:
        self.readings = readings
        self.view = View(network, sequence, readings.kept, parameters.errors)
        self._table = network.model.grid.branches
        self._rounds = rounds
        size = 2 * len(readings.kept)
        self._likelihood = calibrated(size, parameters.calibration.fault, parameters.errors.freedom)

    def of_any_mix(self, patterns: Complexes) -> float:
        """The log-likelihood of no place, but a complex standard normal times each of these, (k, channels)."""
        return fit_nothing(self.readings, np.vstack([patterns, 1j * patterns]), self._likelihood, self._rounds)

    def at_buses(self, buses: Ints) -> Currents:
        patterns = self.view.at_buses[buses]
        moved = self.view.moved(buses[:, None], self.readings.likeness(patterns)[1][:, None])
        return fit_each(self.readings, patterns, self.view.errors(moved), self._likelihood, self._rounds)

    def through(self, branches: Ints) -> Currents:
        """A pole that opens at both ends also takes a third of the line's charging with it."""
        view, patterns = self.view, self.view.across(branches)
        currents = self.readings.likeness(patterns)[1][:, None] * view.directions[branches]
        errors = view.errors(view.moved(self._table.ends[branches], currents))
        charging = view.at_ends(branches) * (self._table.charging_pu[branches] / 2 / 3)[:, None, None]
        errors = np.concatenate([errors, charging, 1j * charging], axis=1)
        return fit_each(self.readings, patterns, errors, self._likelihood, self._rounds)
