"""Cuts a transient's window out of the buffer, at the channels that say most of it."""

from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first
from detector.grid.corrections import Quantity
from detector.inference.window import Window
from detector.measurements.buffer import PhasorBuffer
from detector.measurements.channels import FEWEST_CHANNELS, Channels, ChannelSet
from detector.measurements.holes import mean_of_readings
from detector.network.regions import Regions
from detector.network.state import Belief
from detector.step.transient import Transient
from detector.step.trigger import Trigger

MOST_VOLTAGES = 44  # in one window. Scoring costs the cube of its channels
MOST_CURRENTS = 36
MOVED_FIRST = 8  # of the channels that moved most, so many are taken ahead of the trigger's region
MOVED_NEXT = 28  # and up to so many ahead of their own neighbours
KNOWN_DELAY = 0.4  # of the usual sigma of a PMU's delay: about a third of a frame
PASSING_SHARE = 0.05  # in choosing channels, what passed counts for this share of what stayed


@dataclass(frozen=True)
class Windows:
    buffer: PhasorBuffer
    trigger: Trigger
    regions: Regions
    channels: Channels

    def take(self, transient: Transient, until: int, usable: Bools, belief: Belief) -> Window | None:
        """The window up to a slot, or None if too few channels have readings on both sides."""
        buffer = self.buffer
        before, after = transient.sides(until)
        start = mean_of_readings(buffer.at(before[-2 * buffer.lag :]))
        start = np.where(np.isnan(start), mean_of_readings(buffer.at(before)), start)
        change = mean_of_readings(buffer.at(after)) - start
        during = buffer.at(np.arange(transient.before, transient.last + 1))
        furthest = np.fmax.reduce(np.abs(during - start), axis=0)
        read = usable & np.isfinite(change)
        index = self._choose(transient.region, change, furthest, read, belief)
        if len(index) < FEWEST_CHANNELS or self.channels.is_current[index[0]]:
            return None
        is_current = self.channels.is_current[index]
        channels = ChannelSet(index, int(np.count_nonzero(~is_current)), np.where(is_current, start[index], 1))
        learned = self.channels.corrections
        slots = np.arange(min(buffer.oldest, before[0]), until + 1)
        onset_s, switched_s = transient.times_s()
        return Window(
            channels,
            devices=self.channels.device[index],
            times_s=buffer.times_s(slots),
            values=buffer.of_channels(slots, index),
            turns_rad=buffer.turns_rad(slots)[:, buffer.island[index[0]]],
            ambient=buffer.ambient(slots) & (slots <= before[-1]),
            before=before - slots[0],
            last=int(transient.last - slots[0]),
            after=after - slots[0],
            onset_s=onset_s,
            switched_s=switched_s,
            rate_hz=buffer.rate_hz,
            lag=buffer.lag,
            unbalance=buffer.unbalance(slots, index) if np.isin(index, buffer.three_phase).any() else None,
            began_as_fault=transient.may_be_fault,
            delays_s=self._delays_s(index),
            slow_evidence=learned.value(Quantity.SLOW_FILTER, index),
            usual=None if learned.ambient is None else self._usual(learned.ambient, index, start),
        )

    def _delays_s(self, index: Ints) -> Floats:
        learned = self.channels.corrections
        known = learned.share(Quantity.DELAY, index) < KNOWN_DELAY
        return np.where(known, learned.value(Quantity.DELAY, index), np.nan)

    def _usual(self, ambient: Complexes, index: Ints, start: Complexes) -> Complexes:
        """With each current turned to where its own voltage points now."""
        angles_rad = np.nan_to_num(start[self.channels.own_voltage[index]].imag) * self.channels.is_current[index]
        rows = ambient[:, index] * np.exp(1j * angles_rad)
        return np.asarray(rows[rows.any(axis=1)])

    def _choose(self, region: int, change: Complexes, furthest: Floats, read: Bools, belief: Belief) -> Ints:
        """Of each kind, those that moved most, and their neighbours, whose keeping still says as much."""
        channels = self.channels
        model = belief.model
        island = model.topology.island[channels.bus]
        near = self.regions.sensors(region)
        # A voltage that does not fit, beside an open line, is taken to be that line's.
        beside_open = np.isin(channels.bus, model.grid.branches.ends[~model.in_service])
        astray = belief.outliers & ~channels.is_current & beside_open
        known = read & ~astray & (island == np.bincount(island[near]).argmax())
        moved = np.fmax(np.abs(change), PASSING_SHARE * furthest) / np.sqrt(self.trigger.noise())
        chosen = []
        for kind, limit in (
            (known & ~channels.is_current, MOST_VOLTAGES),
            (known & channels.is_current, MOST_CURRENTS),
        ):
            most = largest_first(np.where(kind, moved, 0))
            neighbours = self.regions.sensors(self.regions.home[most[0]])
            ranked = np.concatenate([most[:MOVED_FIRST], near, most[:MOVED_NEXT], neighbours, most])
            ranked = ranked[kind[ranked]]
            chosen.append(np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:limit]))
        return np.concatenate(chosen)
