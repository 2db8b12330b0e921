"""Judges the wiring of every sensor from one frame. What the frame does not show stays as it was."""

import numpy as np

from detector.arrays import Bools, Complexes, Ints, median_rows
from detector.measurements.channels import CURRENT_SCALE_PU, LIVE_PU, Channels, Units
from detector.measurements.phasing.naming import RENAMED_DEG, Naming, turn_near
from detector.measurements.phasing.wiring import (
    DEAD_PHASES,
    IS_EXCHANGED,
    IS_REVERSED,
    RENAMINGS_DEG,
    UNKNOWN,
    Wiring,
    is_among,
    nearest_shapes,
    unshaped,
)
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_PHASES, ZERO

MISFIT = 0.15  # of a reading's size. Standing unbalance is a few per cent, and no two shapes are nearer than 0.5
DEAD_CURRENT_MISFIT = 0.04  # an open pole leaves more, as it turns the other two currents, unless Z0 is nearly Z1
LEAST_CURRENT_PU = 0.05  # a smaller one may be mostly what its neighbours induce
LEAST_DROP_PU = 0.03  # along a line. Only an error of 4% in a voltage could turn this by 100°
FLOW_RATIO = 1.4  # the most by which a current may differ in size from that which its line's voltages give
WEAK_PHASE = 0.5  # of the strongest


class Survey:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._units = channels, Units(channels)
        self._naming = Naming(channels.grid, channels.bus[: channels.voltages])
        self._three = np.isin(np.arange(len(channels)), channels.three_phase)
        voltage_at = np.full(len(channels.grid.buses), -1)
        voltage_at[channels.bus] = channels.own_voltage
        self._ends = voltage_at[channels.buses[channels.voltages :]]  # of each current's branch, -1 with no voltage
        self._is_line = ~channels.grid.branches.is_transformer[channels.branch[channels.voltages :]]
        # A voltage whose turn has been borne out, and that has been read since, or a current seen with three phases.
        # What these do later is the grid's doing or a clock's.
        self.proven = np.zeros(len(channels), np.bool_)

    def judge(self, positive: Complexes, unbalance: Complexes, before: Wiring, pole_open: bool = False) -> Wiring:
        """The frame is as it was measured. While a pole is known to be open, no phase is found dead."""
        count = self._channels.voltages
        with np.errstate(all="ignore"):
            sequences = self._live_readings(positive, unbalance)
            shape, clear = self._shapes(sequences, pole_open)
            shape = np.where(clear, shape, before.shape)
            standing = np.where(clear, unshaped(sequences, shape), np.nan)
            acb = self._rotation(shape, clear, before.acb)
            exchanged = np.where(self._three, IS_EXCHANGED[shape], acb)
            now = Wiring(shape, before.turn_deg.copy(), acb)
            now.turn_deg[:count] = self._voltage_turns(standing[:count], exchanged[:count] == acb, now, before)
            if len(shape) > count:
                self._follow_voltages(now, before, exchanged, clear[count:])
                told_deg = self._told_by_voltages(standing, now)
                now.turn_deg[count:] = np.where(told_deg == UNKNOWN, now.turn_deg[count:], told_deg)
        self.proven[count:] |= (clear & (DEAD_PHASES[shape] == 0))[count:]
        return now

    def _live_readings(self, positive: Complexes, unbalance: Complexes) -> Complexes:
        """(3, channels), per unit. NaN for one that is absent, or too small to judge."""
        count = self._channels.voltages
        sequences = np.zeros((3, len(positive)), np.complex128)
        sequences[POSITIVE], sequences[ZERO::NEGATIVE, self._three] = positive, unbalance
        sequences[ZERO, np.isnan(sequences[ZERO])] = 0
        size = np.linalg.norm(sequences, axis=0)
        self._units.learn(size[:count].astype(np.complex128))
        size_pu = size / self._units.base
        read = size_pu[:count][size_pu[:count] > 0]
        usual_pu = min(median_rows(read)[0], 1.0) if len(read) else 1.0  # less, if the fleet gives secondary volts
        least_pu = np.where(self._channels.is_current, LEAST_CURRENT_PU, LIVE_PU * usual_pu)
        return np.where(np.isfinite(size_pu) & (size_pu > least_pu), sequences / self._units.base, np.nan)

    def _shapes(self, sequences: Complexes, pole_open: bool) -> tuple[Ints, Bools]:
        """Each channel's nearest, and whether it is clearly that and the instrument's."""
        shape, misfit = nearest_shapes(sequences / np.linalg.norm(sequences, axis=0))
        clear, dead = misfit < MISFIT, DEAD_PHASES[shape]
        if (clear & (dead > 0)).any():
            unlike_a_pole = ~self.proven & (dead == 1) & (misfit < DEAD_CURRENT_MISFIT)
            alone = ~self._has_weak_neighbour(sequences) & (unlike_a_pole | ~self._channels.is_current)
            clear &= (dead == 0) | (alone & (not pole_open))
        return shape, clear

    def _has_weak_neighbour(self, sequences: Complexes) -> Bools:
        """Whether another sensor at the same bus, on a branch from it, or at the next PMU has a weak phase."""
        channels, phases = self._channels, np.abs(TO_PHASES @ sequences)
        weak = phases.min(axis=0) < WEAK_PHASE * phases.max(axis=0)
        at_bus = np.bincount(channels.buses[weak].ravel(), minlength=len(channels.grid.buses))
        own = weak * np.where(channels.is_current, 1, 2)  # a voltage has its bus twice
        found: Bools = (at_bus[channels.buses] > own[:, None]).any(axis=1)
        near, far = self._naming.neighbours(np.isfinite(phases[0, : channels.voltages])).T
        found[near[weak[far]]] = True
        return found

    def _rotation(self, shape: Ints, clear: Bools, acb: bool) -> bool:
        """Whether most of the fleet rotates A-C-B. Its currents say so only if no voltage has three phases."""
        voltages = self._three & ~self._channels.is_current
        voters = voltages if voltages.any() else self._three & clear
        against = voters & clear & (IS_EXCHANGED[shape] != acb)
        return acb != (2 * int(against.sum()) > int(voters.sum()))

    def _voltage_turns(self, volts: Complexes, as_fleet: Bools, now: Wiring, before: Wiring) -> Ints:
        count = len(volts)
        shape, was, was_deg = now.shape[:count], before.shape[:count], before.turn_deg[:count]
        usual = as_fleet & ~IS_REVERSED[shape]
        found_deg = self._naming.turns_deg(volts, usual)
        rewired = (shape != was) & (DEAD_PHASES[shape] + DEAD_PHASES[was] == 0) | (
            IS_EXCHANGED[shape] != IS_EXCHANGED[was]
        )
        self.proven[:count] &= np.isfinite(volts) & ~rewired
        found_deg[self.proven[:count] & (found_deg != 0)] = UNKNOWN
        self.proven[:count] |= (found_deg == was_deg) & (found_deg != UNKNOWN)
        unproven_deg = np.where(rewired | (was_deg == UNKNOWN), np.where(usual, 0, UNKNOWN), was_deg)
        return np.where(found_deg == UNKNOWN, unproven_deg, found_deg)

    def _follow_voltages(self, now: Wiring, before: Wiring, exchanged: Bools, clear: Bools) -> None:
        """Gives a current the naming of its PMU's voltage if they rotate alike, when either has changed."""
        count = self._channels.voltages
        own, three = self._channels.own_voltage[count:], self._three[count:]
        moved = (now.turn_deg != before.turn_deg) | (IS_EXCHANGED[now.shape] != IS_EXCHANGED[before.shape])
        anew = ((own >= 0) & moved[own]) | moved[count:] | (now.acb != before.acb)
        anew |= (before.turn_deg[count:] == UNKNOWN) & clear
        guessed = anew & three & ~clear
        now.shape[count:][guessed] = now.acb
        its_order = np.where(guessed, now.acb, exchanged[count:])
        voltage_order = np.where(own >= 0, exchanged[own], now.acb)
        voltage_deg = np.where((own >= 0) & (now.turn_deg[own] != 180), now.turn_deg[own], 0)  # polarity is its own
        otherwise_deg = np.where((its_order == now.acb) & ~guessed, 0, UNKNOWN)
        turn_deg = np.where(its_order == voltage_order, voltage_deg, otherwise_deg)
        now.turn_deg[count:][anew] = np.where(three | (turn_deg != UNKNOWN), turn_deg, 0)[anew]

    def _told_by_voltages(self, standing: Complexes, now: Wiring) -> Ints:
        """Each current's turn, where the voltages at both ends of its line give its angle. No model's flow is used."""
        count = self._channels.voltages
        named = is_among(now.turn_deg, RENAMINGS_DEG) & (DEAD_PHASES[now.shape] == 0)
        volts = np.where(named, standing * np.exp(-1j * np.radians(now.turn_deg)), np.nan)
        ends = np.where(self._ends >= 0, volts[self._ends], np.nan)
        ratio = standing[count:] * CURRENT_SCALE_PU / (self._channels.weights[count:] * ends).sum(axis=1)
        telling = self._is_line & (np.abs(ends[:, 0] - ends[:, 1]) > LEAST_DROP_PU)
        telling &= np.abs(np.log(np.abs(ratio))) < np.log(FLOW_RATIO)
        return np.where(telling, turn_near(np.angle(ratio, deg=True), (0, 120, 240), RENAMED_DEG), UNKNOWN)
