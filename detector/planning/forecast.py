"""What the step test would say of a line's opening: windows of it are drawn, scored and decided on."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from detector.arrays import Complexes
from detector.events import MOST_CANDIDATES
from detector.grid.elements import Element
from detector.grid.equipment import Equipment
from detector.inference.posterior import score
from detector.inference.window import Window
from detector.measurements.buffer import step_lag
from detector.model.context import Hypotheses
from detector.model.dynamics import Rotors
from detector.model.hypothesis import Cause, Kind
from detector.network.sensitivity import Sensitivity
from detector.planning.fleet import RATE_HZ, Fleet, Opening
from detector.settings import Settings
from detector.step.decision import Decision, Stage, decide

Key = TypeVar("Key")

# A line is drawn again until the doubts that its windows leave multiply to this. One that is only just named takes
# three draws, and one that is plain takes one.
LEAST_DOUBT = 1e-3


@dataclass(frozen=True)
class Forecast:
    named: bool  # alone, by an alarm, in every window that was drawn
    elements: list[Element]  # whose opening looks the same, the likeliest first
    buses: list[int]  # where something else would


class Forecaster:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._hypotheses = Hypotheses(1 / Settings().frames_to_false_alarm(RATE_HZ), fleet.channels.bus)
        self._latest: tuple[Sensitivity, Rotors] | None = None

    def forecast(self, opening: Opening) -> Forecast:
        """The same each time. Its rivals are those of the last window, which is the one that failed if any did."""
        parameters = self._fleet.parameters
        network, rotors = self._view(opening)
        rng = np.random.default_rng(opening.element.first)
        doubt = 1.0
        while True:
            window = self._window(opening, network, rotors, rng)
            try:
                posterior = score(window, network, self._hypotheses, parameters)
            except np.linalg.LinAlgError:  # the detector would call it unexplained
                return Forecast(False, [], [])
            decision = decide(posterior, window.channels, Stage.SECOND, parameters)
            chance = _named(decision, opening.element, network.equipment)
            named = chance >= parameters.policy.sure
            doubt *= 1 - chance
            if doubt < LEAST_DOUBT or not named:
                return Forecast(named, *_rivals(posterior.causes, opening.element, parameters.policy.possible))

    def _view(self, opening: Opening) -> tuple[Sensitivity, Rotors]:
        network = self._fleet.sensitivity(opening.channels)
        if self._latest is None or self._latest[0] is not network:
            self._latest = network, Rotors(network, self._fleet.parameters.swing.spread)
        return self._latest

    def _moved(self, opening: Opening, network: Sensitivity, rotors: Rotors, rng: np.random.Generator) -> Complexes:
        """(buses,): ΔV in a grid whose machines, loads, branches and flow are off the model, to the first order."""
        model = self._fleet.model
        errors = self._fleet.parameters.errors
        moved = (opening.model.voltage_pu - model.voltage_pu) * opening.live
        admittances = errors.machine * model.machine_pu, errors.load * model.load_pu, errors.machine * model.infeed_pu
        drawn = (rng.standard_normal((len(admittances), len(moved))) * admittances).sum(axis=0) * moved
        shares = rng.normal(0, errors.branch, len(model.in_service)) * opening.model.in_service
        np.add.at(drawn, model.grid.branches.ends, shares[:, None] * model.end_currents(moved))
        # Every inverter turns with its voltage. The swing has only those that the channels see best.
        inverters = np.setdiff1d(np.flatnonzero(model.infeed_pu), rotors.buses)
        drawn[inverters] += (1j * model.infeed_pu * model.voltage_pu * (moved / model.voltage_pu).imag)[inverters]
        line = max(opening.element.branches, key=lambda branch: abs(network.currents[branch, 0]))
        flow_sigma = network.current_sigma_pu[line] / abs(network.currents[line, 0])
        size = rng.normal(1, min(flow_sigma, self._fleet.parameters.sizes.opening))
        return size * (moved - opening.model.solve(drawn)) * opening.live

    def _window(self, opening: Opening, network: Sensitivity, rotors: Rotors, rng: np.random.Generator) -> Window:
        """As the second stage has it. The line opens at time 0, between two frames."""
        fleet = self._fleet
        seen = opening.channels
        timing = fleet.parameters.transients
        count = len(fleet.wander)
        last = count - 1 - round(timing.second_s * RATE_HZ)
        times_s = (np.arange(count) - last + 0.5) / RATE_HZ

        moved = self._moved(opening, network, rotors, rng)
        step = fleet.step(opening.model, fleet.model.voltage_pu + moved)[seen.index]
        pushes = rotors.accelerations(moved) * rng.lognormal(0, fleet.parameters.errors.inertia, len(rotors.buses))
        swing = (rotors.courses(times_s).T * (rotors.to_modes @ pushes) @ rotors.shapes).real
        wander = rng.permutation(fleet.wander[:, seen.index]).cumsum(axis=0)
        noise = rng.standard_normal((count, 2 * len(seen))).view(np.complex128) * fleet.noise[seen.index]
        frames = seen.standing + wander - wander[last] + noise
        frames += np.outer(times_s > 0, step) + swing.copy().view(np.complex128)

        turns_rad = seen.common_angle(1j * np.angle(frames))
        change = seen.from_linear(frames * np.exp(-1j * turns_rad) - seen.standing)
        return Window(
            seen,
            devices=fleet.channels.device[seen.index],
            times_s=times_s,
            values=fleet.start[seen.index] + change,
            turns_rad=turns_rad[:, 0],
            ambient=times_s < 0,
            before=np.arange(last - round(timing.before_s * RATE_HZ), last),
            last=last,
            after=np.arange(last + 1, count),
            onset_s=0.0,
            switched_s=0.0,
            rate_hz=RATE_HZ,
            lag=step_lag(RATE_HZ),
        )


def _named(decision: Decision, element: Element, equipment: Equipment) -> float:
    """The probability with which an alarm puts it first, or 0."""
    if decision.names_line and equipment.whole(decision.lines[0][0].element) == element:
        return decision.lines[0][0].probability
    return 0.0


def _rivals(causes: list[Cause], element: Element, least: float) -> tuple[list[Element], list[int]]:
    """A longer circuit that it may be part of is a rival. Two lines of which it is one are not."""
    elements: dict[Element, float] = defaultdict(float)
    buses: dict[int, float] = defaultdict(float)
    for each in causes:
        if each.element is None and each.bus is not None:
            buses[each.bus] += each.probability
        elif each.element and each.fitted and each.kind is Kind.LINE:
            pieces = [each.element] if each.fitted.is_equipment else map(Element.of, each.element.branches)
            wholes = list(map(each.fitted.network.equipment.whole, pieces))
            if element not in wholes:
                elements[wholes[0]] += each.probability
    return _likeliest(elements, least), _likeliest(buses, least)


def _likeliest(chances: dict[Key, float], least: float) -> list[Key]:
    return [at for at in sorted(chances, key=lambda at: -chances[at]) if chances[at] > least][:MOST_CANDIDATES]
