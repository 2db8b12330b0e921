"""Quick passes over every branch and bus, which choose those worth scoring in full."""

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.network.sensitivity import Sensitivity
from detector.parameters import Screening, SearchBudget
from detector.step.covariance import model_errors, proportional_errors
from detector.step.fitting import Fit, Step, fit_together, port_patterns
from detector.step.hypothesis import Family
from detector.step.likelihood import log_student


def search_budget(sensitivity: Sensitivity) -> SearchBudget:
    return Screening.full if len(sensitivity.volts) <= Screening.full_buses else Screening.reduced


class Screen:
    """At first the model's errors are taken as a share of each channel's step. Then they are those of the best place.

    The latter are scaled down. At full size they would explain much of the step themselves, whatever the place.
    """

    def __init__(self, step: Step) -> None:
        self._step, self._white = step, step.roughly
        self._target = reals(step.sensitivity.channels.to_linear(step.change))

    def likest(self, patterns: Complexes, sizes: Floats, priors: Floats, count: int) -> Ints:
        """The positions of the patterns that fit best, when times a current of any phase and about that size."""
        possible = np.flatnonzero(priors > 0)
        if not len(possible):
            return possible
        target, patterns = self._white(self._target), patterns[possible]
        one, other = self._white(reals(patterns)), self._white(reals(1j * patterns))
        free = 1 / np.maximum(sizes[possible], 1e-9) ** 2
        first, second = np.einsum("ij,ij->i", one, one) + free, np.einsum("ij,ij->i", other, other) + free
        cross, along, across = np.einsum("ij,ij->i", one, other), one @ target, other @ target
        determinant = np.maximum(first * second - cross**2, free**2)
        explained = (second * along**2 - 2 * cross * along * across + first * across**2) / determinant
        fit = log_student(target @ target - explained, len(target)) - np.log(determinant / free**2) / 2
        return possible[largest_first(fit + np.log(priors[possible]), count)]

    def fit(self, family: Family, step: Step | None = None) -> Fit:
        """`step` is the same one in another network."""
        return fit_together(step or self._step, family, self._white, self._target)

    def sharpen(self, fits: list[Fit]) -> None:
        """From here on the model's errors are those of the best place in these fits."""
        best = max(fits, key=lambda fit: fit.log_weights.max())
        place, step = largest_first(best.place_weights, 1), self._step
        if not np.isfinite(best.log_weights.max()):
            raise np.linalg.LinAlgError("no hypothesis has a finite weight")
        sensitivity, ports, currents = step.sensitivity, best.family.ports[place], best.best_currents(place)
        pattern, none = sensitivity.pattern(ports, currents), np.zeros((1, 0), np.int64)
        errors = next(model_errors(sensitivity, sensitivity.response(ports, currents), pattern, step.unseen_s, none))
        loose = proportional_errors(
            sensitivity.channels, sensitivity.channels.to_linear(step.change), Screening.sharp_sigmas
        )
        self._white, self._target = step.whitener(Screening.error_scale**2 * errors + loose), step.turned(pattern)[0]

    def pairs(self, lines: Fit, allowed: Ints) -> Ints:
        """(pairs, 2): of the `allowed` places of a branch family, the branches whose patterns fit best when added."""
        allowed = allowed[largest_first(lines.place_weights[allowed])]
        first, second = np.triu_indices(len(allowed), 1)
        kept = first < Screening.pair_firsts**2 // max(len(allowed), Screening.pair_firsts)
        first, second, count = first[kept], second[kept], len(allowed)
        if not len(first):
            return np.zeros((0, 2), np.int64)
        family = lines.family
        own = self._white(
            reals(family.currents[allowed, 0, :3]) @ port_patterns(self._step.sensitivity, family.ports[allowed])
        )
        vectors = np.vstack(
            [Screening.pair_widening * own[:, 1:].reshape(2 * count, -1), own[:, 0], self._white(self._target)]
        )
        gram = vectors @ vectors.T
        free = np.column_stack([2 * first, 2 * first + 1, 2 * second, 2 * second + 1])
        fixed, signs = (
            np.column_stack([np.full(len(first), 3 * count), 2 * count + first, 2 * count + second]),
            [1, -1, -1],
        )
        inner = gram[free[:, :, None], free[:, None, :]] + np.eye(4)
        along = gram[free[:, :, None], fixed[:, None, :]] @ signs
        squares = gram[fixed[:, :, None], fixed[:, None, :]] @ signs @ signs
        squares -= (np.linalg.solve(inner, along[..., None])[..., 0] * along).sum(axis=1)
        best = largest_first(-squares - np.linalg.slogdet(inner)[1], Screening.pairs)
        return np.asarray(family.branches[allowed[np.column_stack([first[best], second[best]])], 0])
