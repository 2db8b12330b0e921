"""Which phase each current calls A. It need not be its voltage's, as the two are wired apart.

The voltages at both ends of its line tell, unless one is on the side of an open line. So does the model's flow, unless
it is stale. Only the two together rename a current that seems sound. Either settles one that is already in doubt, as
its phases are exchanged or its voltage is miswired. Failing both, that is taken to be wired like the others of its PMU,
or else is not used.
"""

import numpy as np

from detector.arrays import Bools, Complexes, Ints
from detector.measurements.channels import CURRENT_SCALE_PU, Channels
from detector.measurements.phasing.naming import RENAMED_DEG, SHIFTS_DEG, turn_near
from detector.measurements.phasing.wiring import DEAD_PHASES, IS_EXCHANGED, RENAMINGS_DEG, UNKNOWN, Wiring, is_among

LEAST_DROP_PU = 0.03  # along a line. Only an error of 4% in a voltage could turn this by 100°
FLOW_RATIO = 1.4  # the most by which a current may differ in size from that which it is compared with
ROTATIONS_DEG = (0, 120, 240)  # not 180°, which a reversed flow or a far PMU's clock gives too


class CurrentNaming:
    def __init__(self, channels: Channels) -> None:
        grid, count = channels.grid, channels.voltages
        self._count, self._three = count, channels.is_three_phase
        self._own, self._weights = channels.own_voltage[count:], channels.weights[count:] / CURRENT_SCALE_PU
        voltage_at = np.full(len(grid.buses), -1)
        voltage_at[channels.bus] = channels.own_voltage
        self._ends = voltage_at[channels.buses[count:]]  # of each one's branch, -1 with no voltage
        self._is_line = ~grid.branches.is_transformer[channels.branch[count:]]
        model_pu = (self._weights * grid.buses.voltage_pu[channels.buses[count:]]).sum(axis=1)
        self._per_volt = model_pu / grid.buses.voltage_pu[channels.bus[count:]]  # the model's current over its voltage

    def named(self, standing: Complexes, now: Wiring, before: Wiring) -> Wiring:
        """`now` with the currents' turns. `standing` has each channel's positive sequence, NaN if it is not clear."""
        count, own = self._count, self._own
        moved = (now.turn_deg != before.turn_deg) | (IS_EXCHANGED[now.shape] != IS_EXCHANGED[before.shape])
        shape, turn_deg = now.shape[count:].copy(), now.turn_deg[count:]
        anew = ((own >= 0) & moved[own]) | moved[count:] | (now.acb != before.acb) | (turn_deg == UNKNOWN)
        unseen = anew & self._three[count:] & np.isnan(standing[count:])
        if anew.any():
            shape[unseen] = now.acb
            turn_deg = np.where(anew, self._presumed(now, unseen), turn_deg)
        by_line, by_model = self._told(standing, now)
        is_sure = (by_line != UNKNOWN) & ((by_line == by_model) | (by_line == 0) | (turn_deg == UNKNOWN))
        turn_deg = np.where(is_sure, by_line, np.where(turn_deg == UNKNOWN, by_model, turn_deg))
        self._like_the_others(shape, turn_deg, unseen)
        return Wiring(np.append(now.shape[:count], shape), np.append(now.turn_deg[:count], turn_deg), now.acb)

    def _presumed(self, now: Wiring, unseen: Bools) -> Ints:
        """The turn of each that is not in doubt: none, or that of the transformer which its PMU is behind."""
        count, own = self._count, self._own
        odd = self._three & (IS_EXCHANGED[now.shape] != now.acb)  # it rotates against the fleet
        voltage_deg = np.where(own >= 0, now.turn_deg[own], 0)
        shows_no_order = unseen | ~self._three[count:]
        in_doubt = np.where((own >= 0) & odd[own], shows_no_order, is_among(voltage_deg, ROTATIONS_DEG[1:]))
        in_doubt |= odd[count:] & ~unseen
        return np.where(in_doubt, UNKNOWN, np.where(is_among(voltage_deg, SHIFTS_DEG), voltage_deg, 0))

    def _told(self, standing: Complexes, now: Wiring) -> tuple[Ints, Ints]:
        """Each one's turn by its line's voltages, and by the model's flow."""
        count = self._count
        named = is_among(now.turn_deg, RENAMINGS_DEG) & (DEAD_PHASES[now.shape] == 0)
        volts = np.where(named, standing * np.exp(-1j * np.radians(now.turn_deg)), np.nan)
        volts = np.append(volts[:count], np.nan)  # for a bus with none
        ends = volts[self._ends]
        has_drop = self._is_line & (np.abs(ends[:, 0] - ends[:, 1]) > LEAST_DROP_PU)
        expected = np.where(has_drop, (self._weights * ends).sum(axis=1), np.nan), self._per_volt * volts[self._own]
        return _turn_from(standing[count:], expected[0]), _turn_from(standing[count:], expected[1])

    def _like_the_others(self, shape: Ints, turn_deg: Ints, unseen: Bools) -> None:
        """Fills in the turns that are unknown, at each PMU whose other currents all agree."""
        exchanged, three = IS_EXCHANGED[shape], self._three[self._count :]
        for at in np.flatnonzero((turn_deg == UNKNOWN) & (self._own >= 0)).tolist():
            others = (self._own == self._own[at]) & (three == three[at]) & (turn_deg != UNKNOWN)
            wirings = set(zip(exchanged[others].tolist(), turn_deg[others].tolist(), strict=True))
            if len(wirings) == 1 and (unseen[at] or exchanged[at] == exchanged[others][0]):
                order, turn_deg[at] = wirings.pop()
                shape[at] = order if unseen[at] else shape[at]
                exchanged[at] = order


def _turn_from(amps: Complexes, expected: Complexes) -> Ints:
    ratio = amps / expected
    alike = np.abs(np.log(np.abs(ratio))) < np.log(FLOW_RATIO)
    return np.where(alike, turn_near(np.angle(ratio, deg=True), ROTATIONS_DEG, RENAMED_DEG), UNKNOWN)
