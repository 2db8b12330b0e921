"""What an event shows of how the PMUs are set and wired, and of where the breakers are."""

import math
from collections.abc import Iterator

import numpy as np

from detector.arrays import Ints
from detector.grid.corrections import Quantity
from detector.inference.filters import class_m_evidence
from detector.inference.posterior import Observed
from detector.learning.basis import Basis
from detector.learning.lessons import Block, Effects, Source, block
from detector.learning.subjects import Key
from detector.step.decision import Decision

MOST_EVIDENCE = 2.0  # nats, from one event, which may have been misread
EDGE_SIGMA = 0.3  # frames: of the time of an edge, and of the time that the earliest PMUs give it


def delay_blocks(basis: Basis, observed: Observed) -> Iterator[Block]:
    window, late = observed.window, observed.edges.late
    timed = np.isfinite(late)
    if np.count_nonzero(timed) < 2:
        return
    first = _first_channels(observed)[timed]
    known_s = observed.step.response.network.model.corrections.value(Quantity.DELAY, first)
    noise = (EDGE_SIGMA / window.rate_hz) ** 2 * (np.eye(len(first)) + 1)
    effects = Effects(Quantity.DELAY, first, np.eye(len(first)))
    yield block(Source.EVENT, basis, [effects], late[timed] / window.rate_hz - known_s, noise)


def evidence(basis: Basis, decision: Decision, observed: Observed) -> dict[Key, float]:
    found = [*_filters(basis, observed)]
    if decision.names_line:
        found += [*_breakers(basis, decision, observed), *_line_sides(basis, decision, observed)]
    return {key: min(max(ratio, -MOST_EVIDENCE), MOST_EVIDENCE) for key, ratio in found}


def _first_channels(observed: Observed) -> Ints:
    """(devices,): the one under whose name each PMU's habits are kept."""
    return np.asarray(observed.window.channels.index[observed.window.members.argmax(axis=1)])


def _filters(basis: Basis, observed: Observed) -> Iterator[tuple[Key, float]]:
    ratios = class_m_evidence(observed.window)
    for channel, ratio in zip(_first_channels(observed).tolist(), ratios.tolist(), strict=True):
        yield basis.catalogue.key(Quantity.SLOW_FILTER, channel), ratio


def _breakers(basis: Basis, decision: Decision, observed: Observed) -> Iterator[tuple[Key, float]]:
    """A bus with no breakers may still have disconnectors, so only a fault's clearing shows that it has some."""
    equipment = observed.step.response.network.equipment
    ends, chances = equipment.grid.branches.ends, equipment.no_breakers
    inner, terminal = np.zeros((2, len(chances)))
    for element, probability in decision.openings.items():
        if not element.is_bus:
            through = equipment.inner_buses(element)
            inner[through] += probability
            terminal[np.setdiff1d(ends[list(element.branches)], through)] += probability * (decision.fault is not None)
    for bus in np.flatnonzero((inner + terminal > 0) & (chances > 0) & (chances < 1)).tolist():
        either = max(1 - inner[bus] - terminal[bus], basis.parameters.policy.mentioned)
        ratio = (inner[bus] / chances[bus] + either) / (terminal[bus] / (1 - chances[bus]) + either)
        yield basis.catalogue.key(Quantity.NO_BREAKERS, bus), math.log(ratio)


def _line_sides(basis: Basis, decision: Decision, observed: Observed) -> Iterator[tuple[Key, float]]:
    """A voltage beside a line that has surely opened there has left with it, or has not."""
    channels, best = basis.catalogue.channels, decision.lines[0][0]
    if best.probability < basis.parameters.policy.sure or best.ends_in_doubt or best.open_phases:
        return
    for voltage, branch in decision.left_with_line.items():
        yield basis.catalogue.line_side(voltage, branch), MOST_EVIDENCE
    seen = observed.window.channels
    for voltage in set(seen.index[: seen.voltages].tolist()) - decision.left_with_line.keys():
        if not best.open_at or channels.bus[voltage] in best.open_at:
            for branch in channels.line_side_chances(voltage).keys() & best.element.branches:
                yield basis.catalogue.line_side(voltage, branch), -MOST_EVIDENCE
