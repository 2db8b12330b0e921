"""What planned PMUs would read, at rest and as a line opens, by the linear model."""

import math
from dataclasses import dataclass

import numpy as np

from detector.arrays import Bools, Complexes, Ints, largest_first, reals
from detector.grid.elements import Element, padded
from detector.inference.likelihood import Whitener
from detector.inference.window import CLEAR_SIGMAS
from detector.measurements.channels import CURRENT_SCALE_PU, FEWEST_CHANNELS, Channels, ChannelSet
from detector.network.impedance import ImpedanceModel
from detector.network.sensitivity import Sensitivity
from detector.network.state import Belief
from detector.parameters.whole import Parameters
from detector.step.windows import MOST_CURRENTS, MOST_VOLTAGES

RATE_HZ = 30.0  # the usual one. A step then takes one frame


@dataclass(frozen=True)
class Opening:
    element: Element
    model: ImpedanceModel  # with it open
    live: Bools  # the buses that stay with the bulk of its island
    channels: ChannelSet  # those that move most, as many as a window takes
    sigmas: float  # the length of their step, against noise and wander


class Fleet:
    """`start` is each channel's ln V or current at rest, and `noise` the sigma of each part of a reading.

    `wander` is (frames, channels): draws of what the loads do from one frame to the next.
    """

    def __init__(self, channels: Channels, noise_deg: float, parameters: Parameters) -> None:
        self.channels = channels
        self.parameters = parameters
        self.model = model = ImpedanceModel(channels.grid).prepared()
        self._belief = Belief.of_case(model, len(channels), parameters.staleness)
        self._latest: Sensitivity | None = None
        self._gains = np.where(channels.is_current, 1, 1 / model.voltage_pu[channels.bus])
        self._standing = self._readings(model, model.voltage_pu)
        self.start = np.where(channels.is_current, self._standing, np.log(model.voltage_pu[channels.bus]))
        current_noise = parameters.planning.current_noise * np.maximum(np.abs(self._standing), CURRENT_SCALE_PU)
        self.noise = math.radians(noise_deg) * np.where(channels.is_current, current_noise, 1)
        draws = np.random.default_rng(0).standard_normal((parameters.watching.memory(RATE_HZ), len(model.load_pu)))
        loads = draws * model.load_pu * model.voltage_pu * parameters.planning.wander / math.sqrt(RATE_HZ)
        self.wander = self._readings(model, model.solve(loads.T).T)

    def _readings(self, model: ImpedanceModel, volts: Complexes) -> Complexes:
        """(..., channels) from (..., buses): each voltage over its standing value, and each current."""
        weights = self.channels.weights_for(np.arange(len(self.channels)), model.in_service)
        return np.asarray((weights * volts[..., self.channels.buses]).sum(axis=-1) * self._gains)

    def step(self, model: ImpedanceModel, volts: Complexes) -> Complexes:
        """(channels,): ΔV/V and ΔI, when the grid has become that `model` with these voltages."""
        return self._readings(model, volts) - self._standing

    def watched(self) -> Bools:
        """(branches,): of radial ones, those with a voltage beyond them, or a meter that shows their current."""
        channels = self.channels
        idle = self.parameters.instruments.idle_current_pu * CURRENT_SCALE_PU
        watched = self.model.topology.radial_tree.leading_to(channels.bus[: channels.voltages])
        watched[channels.branch[channels.is_current & (np.abs(self._standing) > CLEAR_SIGMAS * idle)]] = True
        return np.asarray(watched & (channels.voltages > 0 and len(channels) >= FEWEST_CHANNELS))

    def opening(self, line: int) -> Opening | None:
        """Of the equipment that a meshed line is part of. None if its island has too few channels for a decision."""
        element = self.channels.equipment.holding(line)
        island = self.model.topology.island
        live = island == island[self.model.grid.branches.from_bus[line]]
        if len(element.branches) > 1:
            live &= ~self.model.topology.cut_off(padded([element]), self.model.grid.branches.from_bus[line])[0]
        opened = self.model
        for branch in element.branches:
            opened = opened.switched(branch, False)
        step = self.step(opened, opened.voltage_pu)
        seen = self.most_moved(step, live)
        return None if seen is None else Opening(element, opened, live, seen, self._sigmas(step, seen.index))

    def most_moved(self, step: Complexes, live: Bools) -> ChannelSet | None:
        """As many as a window takes, of the channels at the `live` buses. None if those are too few."""
        voltages = np.flatnonzero(live[self.channels.bus] & ~self.channels.is_current)
        currents = np.flatnonzero(live[self.channels.bus] & self.channels.is_current)
        if not len(voltages) or len(voltages) + len(currents) < FEWEST_CHANNELS:
            return None
        moved = np.abs(step - 1j * np.median(step[voltages].imag) * self._standing) / self.noise
        voltages = np.sort(voltages[largest_first(moved[voltages], MOST_VOLTAGES)])
        index = np.append(voltages, np.sort(currents[largest_first(moved[currents], MOST_CURRENTS)]))
        return ChannelSet(index, len(voltages), self._standing[index])

    def sensitivity(self, seen: ChannelSet) -> Sensitivity:
        """The latest is kept. A fleet that fits in one window needs no other."""
        if self._latest is None or not np.array_equal(self._latest.channels.index, seen.index):
            self._latest = Sensitivity(self._belief, self.channels, seen, self.start[seen.index], self.parameters)
        return self._latest

    def _sigmas(self, step: Complexes, index: Ints) -> float:
        """As a difference of two frames, one ahead of the step and one at the second stage."""
        wander = reals(self.wander[:, index])
        covariance = wander.T @ wander / len(wander) * self.parameters.transients.second_s * RATE_HZ
        covariance += np.diag(np.repeat(2 * self.noise[index] ** 2, 2))
        white = Whitener(covariance, reals(1j * self._standing[index]), 1.0)
        return float(np.linalg.norm(white(reals(step[index]))))
