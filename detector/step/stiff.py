"""The network as it would be if one machine held its voltage far more firmly than assumed."""

import numpy as np

from detector.arrays import Complexes
from detector.step.network import Network

HELD = 0.85  # the share of a change in its terminal voltage that it then prevents


class Stiffened(Network):
    """Z − Z e g eᵀ Z, with no new factorisation. It is only for weighing one step, and cannot be switched."""

    def __init__(self, network: Network, bus: int) -> None:
        vars(self).update(vars(network))
        own = network.own_impedance_pu[bus]
        self.column: Complexes = network.columns(np.array([bus]))[:, 0] * (HELD / own)
        self.row: Complexes = network.rows(np.array([bus]))[0]
        self._correct(-self.column[:, None], self.row[None])
        self.machine_pu, self.rating_pu = network.machine_pu.copy(), network.rating_pu.copy()
        self.machine_pu[bus] += HELD / (1 - HELD) / own
        growth = abs(self.machine_pu[bus] / network.machine_pu[bus])
        self.rating_pu[bus] *= growth
        self.source_drop_pu = network.source_drop_pu.copy()
        self.source_drop_pu[bus] /= growth
