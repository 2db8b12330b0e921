"""Judges the wiring of every sensor from one frame. What the frame does not show stays as it was."""

import numpy as np

from detector.arrays import Bools, Complexes, Ints, median_rows
from detector.measurements.channels import LIVE_PU, Channels, Units
from detector.measurements.phasing.currents import CurrentNaming
from detector.measurements.phasing.naming import Naming
from detector.measurements.phasing.wiring import (
    DEAD_PHASES,
    IS_EXCHANGED,
    IS_REVERSED,
    UNKNOWN,
    Wiring,
    nearest_shapes,
    unshaped,
)
from detector.measurements.sequences import NEGATIVE, POSITIVE, TO_PHASES, ZERO

MISFIT = 0.15  # of a reading's size. Standing unbalance is a few per cent, and no two shapes are nearer than 0.5
DEAD_CURRENT_MISFIT = 0.04  # an open pole leaves more, as it turns the other two currents, unless Z0 is nearly Z1
LEAST_CURRENT_PU = 0.05  # a smaller one may be mostly what its neighbours induce
WEAK_PHASE = 0.5  # of the strongest


class Survey:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._units = channels, Units(channels)
        self._naming = Naming(channels.grid, channels.bus[: channels.voltages])
        self._three = channels.is_three_phase
        self._currents = CurrentNaming(channels)
        # A voltage whose turn has been borne out, and that has been read since, or a current seen with three phases.
        # What these do later is the grid's doing or a clock's.
        self.proven = np.zeros(len(channels), np.bool_)
        self.clear = np.zeros(len(channels), np.bool_)  # those whose shape the last frame showed
        self._seen = np.zeros(len(channels), np.bool_)  # and those whose shape any frame has

    def judge(self, positive: Complexes, unbalance: Complexes, before: Wiring, pole_open: bool = False) -> Wiring:
        """The frame is as it was measured. While a pole is known to be open, no phase is found dead."""
        count = self._channels.voltages
        with np.errstate(all="ignore"):
            sequences = self._live_readings(positive, unbalance)
            self.proven[:count] &= np.isfinite(sequences[POSITIVE, :count])
            shape, clear = self._shapes(sequences, pole_open)
            shape = np.where(clear, shape, before.shape)
            standing = np.where(clear, unshaped(sequences, shape), np.nan)
            self._seen |= clear
            acb = self._is_acb(shape, before.acb)
            shape[self._three & ~self._seen & (shape == before.acb)] = acb  # until it shows otherwise
            as_fleet = ~self._three | (IS_EXCHANGED[shape] == acb)
            turn_deg = self._voltage_turns(standing[:count], as_fleet[:count], shape[:count], before)
            now = Wiring(shape, np.concatenate([turn_deg, before.turn_deg[count:]]), acb)
            if len(shape) > count:
                now = self._currents.named(standing, now, before)
        self.proven[count:] |= (clear & (DEAD_PHASES[shape] == 0))[count:]
        self.clear = clear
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

    def _is_acb(self, shape: Ints, was_acb: bool) -> bool:
        """Whether most that have been seen rotate A-C-B. Currents have a say only if no voltage has three phases."""
        voltages = self._three & ~self._channels.is_current
        voters = self._seen & (voltages if voltages.any() else self._three)
        against = voters & (IS_EXCHANGED[shape] != was_acb)
        return was_acb != (2 * int(against.sum()) > int(voters.sum()))

    def _voltage_turns(self, volts: Complexes, as_fleet: Bools, shape: Ints, before: Wiring) -> Ints:
        count = len(volts)
        was, was_deg = before.shape[:count], before.turn_deg[:count]
        usual = as_fleet & ~IS_REVERSED[shape]
        found_deg = self._naming.turns_deg(volts, usual)
        rewired = (shape != was) & (DEAD_PHASES[shape] + DEAD_PHASES[was] == 0)
        rewired |= IS_EXCHANGED[shape] != IS_EXCHANGED[was]
        self.proven[:count] &= ~rewired
        found_deg[self.proven[:count] & (found_deg != 0)] = UNKNOWN
        self.proven[:count] |= (found_deg == was_deg) & (found_deg != UNKNOWN)
        unproven_deg = np.where(rewired | (was_deg == UNKNOWN), np.where(usual, 0, UNKNOWN), was_deg)
        return np.where(found_deg == UNKNOWN, unproven_deg, found_deg)
