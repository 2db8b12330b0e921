"""How wrong each quantity usually is, how much it varies from event to event, and how it may be grossly wrong.

The usual sigmas are those that `score` and the tracker allow for. The rest are typical values.
"""

import math
from typing import NamedTuple

from detector.grid.corrections import MOST_U, Quantity
from detector.learning.subjects import Channel, Everything, Key, Rival
from detector.network.sequences import EARTHING_DOUBT, LINE_DOUBT
from detector.parameters import Parameters

MISTAKEN = 0.01  # of ratios, angles and reactances, those that were entered or wired wrongly
UNLIKE_CASE = 0.03  # of plants, loads, shunts, taps and unseen lines, those that stand far from a case's
OFF = 0.1  # of the plants that a case has running, those that are not on any one day
MOST_INERTIA = 4.0  # the logarithm of a factor: a whole neighbour in one machine
RESISTANCE_SIGMA = 0.1  # which is 25 K of a conductor's temperature


class Rare(NamedTuple):
    """A far larger error, which a quantity has with these odds."""

    sigma: float = 0.0
    odds: float = 0.0


# Each part of the factor of a channel that is known to be on a wrong phase, ratio or polarity.
MISWIRED = Rare(1.5, 0.3)


class Prior(NamedTuple):
    sigma: float
    scatter: float = 0.0  # the sigma of what one event adds to it
    gross: Rare = Rare()  # for good
    switched: Rare = Rare()  # for a day
    abrupt: bool = False  # it may be another from one moment on, and stay so
    most: float = 20.0  # of its size

    @property
    def reach(self) -> float:
        """Its root mean square, rare errors included."""
        return math.sqrt(self.sigma**2 + sum(each.odds * each.sigma**2 for each in (self.gross, self.switched)))


class Priors:
    def __init__(self, parameters: Parameters) -> None:
        errors, instruments, staleness = parameters.errors, parameters.instruments, parameters.staleness
        plant_phase = errors.machine * errors.phase
        load = Prior(errors.load, 0.2, Rare(1.0, errors.stiff))
        self._of: dict[str, Prior] = {
            # A plant is as likely to be an inverter that the model does not mark as to stand for a whole neighbour.
            Quantity.PLANT: Prior(errors.machine, 0.08, Rare(1.3, 2 * errors.stiff), Rare(MOST_U, OFF), most=MOST_U),
            Quantity.PLANT_PHASE: Prior(plant_phase, 0.04, Rare(0.4, errors.stiff)),
            Quantity.NEGATIVE_PLANT: Prior(errors.machine / 2, 0.03, Rare(1.0, errors.stiff)),
            Quantity.NEGATIVE_PLANT_PHASE: Prior(plant_phase / 2, 0.02),
            Quantity.INERTIA: Prior(errors.inertia, 0.1, Rare(1.5, errors.stiff), most=MOST_INERTIA),
            Quantity.LOAD: load,
            Quantity.LOAD_PHASE: load,
            Quantity.NEGATIVE_LOAD: Prior(errors.load, 0.1),
            Quantity.NEGATIVE_LOAD_PHASE: Prior(errors.load, 0.1),
            Quantity.EARTHING: Prior(EARTHING_DOUBT, 0.1, most=MOST_U),
            Quantity.ZERO_BRANCH: Prior(LINE_DOUBT, 0.03, Rare(1.0, 0.1), most=MOST_U),  # a winding is guessed wrongly
            Quantity.REACTANCE: Prior(staleness.impedance_sigma, 0.005, Rare(0.3, MISTAKEN), abrupt=True),
            Quantity.RESISTANCE: Prior(RESISTANCE_SIGMA, 0.03, Rare(0.5, MISTAKEN)),
            Quantity.DELAY: Prior(instruments.delay_s, 0.005, abrupt=True),
            **dict.fromkeys(Rival, Prior(0.01, 0.0, Rare(1.0, UNLIKE_CASE), abrupt=True)),
            Rival.OPENED: Prior(0.01, switched=Rare(1.0, staleness.open_share)),
            Rival.CLOSED: Prior(0.01, switched=Rare(1.0, staleness.unseen_switching)),
        }
        beside_open = Rare(0.5, staleness.open_share)  # a current's share of an event, with a line near it switched
        voltage, current = instruments.voltage_sigma, instruments.current_sigma
        self._of_channels = {
            (Quantity.RATIO, False): Prior(voltage, 0.0, Rare(0.05, MISTAKEN), abrupt=True),
            (Quantity.ANGLE, False): Prior(voltage, 0.0, Rare(0.04, MISTAKEN), abrupt=True),
            (Quantity.RATIO, True): Prior(current, errors.channel, Rare(0.4, MISTAKEN), beside_open, abrupt=True),
            (Quantity.ANGLE, True): Prior(current, errors.channel, Rare(0.2, MISTAKEN), beside_open, abrupt=True),
        }

    def of(self, key: Key) -> Prior:
        prior = self.of_each(key.quantity, isinstance(key.subject, Channel) and key.subject.is_current)
        return Prior(prior.sigma, prior.scatter / 2) if isinstance(key.subject, Everything) else prior

    def of_each(self, quantity: str, is_current: bool = False) -> Prior:
        return self._of.get(quantity) or self._of_channels[Quantity(quantity), is_current]
