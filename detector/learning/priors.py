"""How wrong each quantity usually is, how much it varies from event to event, and how it may be grossly wrong.

The usual sigmas are those that `score` and the tracker allow for. The rest are typical values.
"""

import math
from typing import NamedTuple

from detector.grid.corrections import MOST_U, Quantity
from detector.learning.subjects import Channel, Everything, Key, Rival
from detector.network.sequences import EARTHING_DOUBT, LINE_DOUBT
from detector.parameters import Parameters

MOST_INERTIA = 4.0  # the logarithm of a factor: a whole neighbour in one machine
MISTAKEN = 0.01  # of ratios, angles and reactances, those that were entered or wired wrongly
SWITCHED = 0.03  # of plants, shunts, taps and unseen lines, those that are far from the case on any one day


class Prior(NamedTuple):
    sigma: float
    scatter: float = 0.0  # the sigma of what one event adds to it
    gross_sigma: float = 0.0
    gross_odds: float = 0.0
    abrupt: bool = False  # it may be another from one moment on, and stay so
    most: float = 20.0  # of its size

    @property
    def reach(self) -> float:
        """Its root mean square, gross errors included."""
        return math.sqrt(self.sigma**2 + self.gross_odds * self.gross_sigma**2)


class Priors:
    def __init__(self, parameters: Parameters) -> None:
        errors, instruments = parameters.errors, parameters.instruments
        plant_phase = errors.machine * errors.phase
        self._of: dict[str, Prior] = {
            Quantity.PLANT: Prior(
                errors.machine, 0.08, 1.3, 2 * errors.stiff, most=MOST_U
            ),  # off, an inverter, or a neighbour
            Quantity.PLANT_PHASE: Prior(plant_phase, 0.04, 0.4, errors.stiff),
            Quantity.NEGATIVE_PLANT: Prior(errors.machine / 2, 0.03, 1.0, errors.stiff),
            Quantity.NEGATIVE_PLANT_PHASE: Prior(plant_phase / 2, 0.02),
            Quantity.INERTIA: Prior(errors.inertia, 0.1, 1.5, errors.stiff, most=MOST_INERTIA),
            Quantity.LOAD: Prior(errors.load, 0.2, 1.0, errors.stiff),
            Quantity.LOAD_PHASE: Prior(errors.load, 0.2, 1.0, errors.stiff),
            Quantity.NEGATIVE_LOAD: Prior(errors.load, 0.1),
            Quantity.NEGATIVE_LOAD_PHASE: Prior(errors.load, 0.1),
            Quantity.EARTHING: Prior(EARTHING_DOUBT, 0.1, most=MOST_U),
            Quantity.ZERO_BRANCH: Prior(LINE_DOUBT, 0.03, 1.0, 0.1, most=MOST_U),  # a winding is not as it was guessed
            Quantity.REACTANCE: Prior(parameters.staleness.impedance_sigma, 0.005, 0.3, MISTAKEN, True),
            Quantity.RESISTANCE: Prior(0.1, 0.03, 0.5, MISTAKEN),  # 25 K of temperature is a tenth
            Quantity.DELAY: Prior(instruments.delay_s, 0.005, abrupt=True),
            **dict.fromkeys(Rival, Prior(0.01, 0.0, 1.0, SWITCHED, True)),
        }
        voltage, current = instruments.voltage_sigma, instruments.current_sigma
        self._of_channels = {
            (Quantity.RATIO, False): Prior(voltage, 0.0, 0.05, MISTAKEN, True),
            (Quantity.ANGLE, False): Prior(voltage, 0.0, 0.04, MISTAKEN, True),
            (Quantity.RATIO, True): Prior(current, errors.channel, 0.4, MISTAKEN, True),
            (Quantity.ANGLE, True): Prior(current, errors.channel, 0.2, MISTAKEN, True),
        }

    def of(self, key: Key) -> Prior:
        prior = self.of_each(key.quantity, isinstance(key.subject, Channel) and key.subject.is_current)
        return Prior(prior.sigma, prior.scatter / 2) if isinstance(key.subject, Everything) else prior

    def of_each(self, quantity: str, is_current: bool = False) -> Prior:
        return self._of.get(quantity) or self._of_channels[Quantity(quantity), is_current]
