"""All that a step may be blamed on, with the step test's own priors and sizes.

A place is a branch, whose pattern is that of its opening, or a bus, whose pattern is that of a unit current. Each cause
there is that pattern times a complex factor with a Gaussian prior.
"""

from typing import NamedTuple

import numpy as np

from detector.arrays import Bools, Complexes, Floats, Ints
from detector.parameters import Planning, Priors, Sizes, Tracking
from detector.planning.signatures import Signatures


class Cause(NamedTuple):
    """At each place. The factor is `mean` + `spread` · (x + i · `quadrature` · y), with x and y standard normal."""

    prior: Floats | float
    mean: Complexes | Floats | float
    spread: Complexes | Floats
    quadrature: float = 1.0


class Causes:
    """Arrays are (places, causes). The first `openings` causes of a branch are its outage."""

    def __init__(self, causes: list[Cause], openings: int = 0) -> None:
        self.openings, count = openings, len(causes[0].spread)
        prior, mean, spread, quadrature = (
            np.column_stack([np.broadcast_to(each, count) for each in column]) for column in zip(*causes, strict=True)
        )
        with np.errstate(divide="ignore"):
            self._log_prior = np.log(prior)
        self._mean = np.stack([mean.real, mean.imag], axis=-1)
        axes = np.stack([spread + 0j, 1j * quadrature * spread], axis=-1)
        self._root = np.stack([axes.real, axes.imag], axis=-2)  # of the factor's covariance
        self.possible: Bools = prior.sum(axis=1) > 0
        self.reach: Floats = np.where(prior > 0, np.hypot(np.abs(mean), np.abs(spread)), 0).max(axis=1)

    def log_weights(self, places: Ints, gram: Floats, along: Floats) -> Floats:
        """(places, causes, steps): the prior times the likelihood, over the likelihood of no cause.

        `gram` (places, 2, 2) has the inner products of each whitened pattern and i times it, and `along`
        (places, 2, steps) those of the two with the whitened steps.
        """
        mean, root = self._mean[places], self._root[places]
        expected, (count, causes) = mean @ gram, mean.shape[:2]
        turned = root.swapaxes(-1, -2)
        inner = np.eye(2) + turned @ gram[:, None] @ root
        pull = (turned.reshape(count, 2 * causes, 2) @ along).reshape(count, causes, 2, along.shape[-1])
        pull -= turned @ expected[..., None]
        first, slope = inner[..., 0, :1], inner[..., 0, 1:] / inner[..., 0, :1]
        second = np.maximum(inner[..., 1, 1:] - slope * inner[..., 0, 1:], 1)
        explained = pull[:, :, 0] ** 2 / first + (pull[:, :, 1] - slope * pull[:, :, 0]) ** 2 / second
        fixed = self._log_prior[places] - (mean * expected).sum(axis=-1) / 2
        return np.asarray(fixed[..., None] + mean @ along + (explained - np.log(first * second)) / 2)


def on_branches(signatures: Signatures) -> Causes:
    """It opens, it closes though the model has it closed, something beside it switches, or its tap changes."""
    network, openings, table = signatures.network, signatures.openings, signatures.network.grid.branches
    usual = openings.meshed * Priors.line / max(int(openings.meshed.sum()), 1)
    sigma = np.hypot(openings.share_unknown(Sizes.untracked_current), Sizes.loop_sigma)
    causes = [Cause(usual * weight, 1.0, factor * sigma) for weight, factor in Sizes.current_mixture]
    returning = usual * Priors.unknown_outage * Tracking.open_share
    causes.append(Cause(returning, -1.0, np.hypot(Sizes.closing_share, sigma)))
    unmodelled = usual * Priors.unmodelled / len(Sizes.unmodelled)
    causes += [Cause(unmodelled, 0.0, size * (1 + sigma)) for size in Sizes.unmodelled]
    taps = openings.meshed * table.is_transformer * Priors.tap / max(int(table.is_transformer.sum()), 1)
    injected = np.where(np.abs(openings.injected[:, 1]) > Planning.no_current_pu, openings.injected[:, 1], np.inf)
    drawn = Sizes.tap_step * table.admittance_pu[:, 1, 0] * network.voltage_pu[table.from_bus]
    return Causes([*causes, Cause(taps, 0.0, drawn / injected, 0.0)], len(Sizes.current_mixture))


def at_buses(signatures: Signatures) -> Causes:
    """A shunt, a load, a plant or something that the model lacks switches there."""
    network, buses = signatures.network, signatures.network.grid.buses
    volts, loaded, plants = network.voltage_pu, buses.load_pu != 0, network.generation_pu != 0
    flow, drawn = network.typical_flow_pu * volts, (buses.load_pu / volts).conj()
    lost = -(network.generation_pu / volts).conj() / (1 - network.machine_pu * network.own_impedance_pu)
    unsure = Sizes.generator_current[0] * lost + Sizes.generator_current[1] * flow
    kinds = (
        (Sizes.shunts, Cause(Priors.shunt / len(buses), 0.0, 1j * flow, 0.0)),
        (Sizes.injections, Cause(Priors.injection / len(buses), 0.0, flow)),
        (Sizes.loads, Cause(Priors.load * loaded / max(loaded.sum(), 1), 0.0, drawn, Sizes.load_quadrature)),
        (Sizes.generators, Cause(Priors.generator * plants / max(plants.sum(), 1), lost, unsure)),
    )
    return Causes(
        [
            Cause(cause.prior / len(sizes), size * cause.mean, size * cause.spread, cause.quadrature)
            for sizes, cause in kinds
            for size in sizes
        ]
    )


def bad_sensor(step: complex, sensors: int) -> Causes:
    """One reading jumps, by about as much as it did. Its pattern is 1 at that channel."""
    return Causes([Cause(Priors.sensor / sensors, 0.0, np.array([abs(step)]))])
