"""The second thing that the frames after a step show: how the rotors speed up.

A load beyond a weak link makes the same step as losing part of that link. But it slows the machines there, and the
opening speeds them up.
"""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Complexes, Floats, log_total, reals
from detector.inference.likelihood import Likelihood, Whitener
from detector.model.errors import proportional_variances
from detector.model.hypothesis import Cause, Fitted
from detector.model.response import Response
from detector.parameters.response import Swing


@dataclass(frozen=True)
class Acceleration:
    """The part of the frames that grows as the square of the time since the step."""

    observed: Complexes
    noise: Floats
    response: Response  # whose `swung` is of this part

    def with_errors(self, accelerating: float, scattered: float) -> Floats:
        """The noise, with what any machine may add unforeseen and with each channel's own, as shares of it."""
        channels = self.response.network.channels
        turning = channels.remove_common_angle(self.response.rotors.patterns.view(np.complex128))
        turning *= accelerating * np.linalg.norm(self.observed) / (np.linalg.norm(turning) + 1e-300)
        unmodelled = reals(np.vstack([turning, 1j * turning]))
        noise = self.noise + unmodelled.T @ unmodelled
        return noise + np.diag(proportional_variances(channels, self.observed, scattered, scattered))

    def weighed(self, causes: list[Cause], likelihood: Likelihood, sigma: Swing) -> list[Cause]:
        """The causes that have a place keep their total weight, and share it anew."""
        channels = self.response.network.channels
        noise = self.with_errors(sigma.accelerating, sigma.scattered)
        # A machine that may stand for a whole neighbour has an inertia that is all the less known.
        unsure = np.sqrt(np.maximum(self.response.network.model.stiffness_odds[self.response.rotors.buses], 1))

        def log_likelihood(fitted: Fitted) -> float:
            pushes = (fitted.currents @ self.response.unit(fitted.ports))[len(channels) :].real
            predicted = pushes @ self.response.swung
            errors = sigma.inertia * np.vstack([(pushes * unsure)[:, None] * self.response.swung, predicted])
            white = Whitener(noise + errors.T @ errors, channels.rotation, likelihood.power)
            return likelihood.of_residual(white, reals(self.observed) - predicted)

        placed = [each.times(log_likelihood(each.fitted)) for each in causes if each.fitted]
        before, after = (log_total([each.log_weight for each in some if each.fitted]) for some in (causes, placed))
        return [each.times(before - after) for each in placed] + [each for each in causes if not each.fitted]
