"""Quick passes over every branch and bus, which choose those worth scoring in full."""

import numpy as np

from detector.arrays import Complexes, Floats, Ints, largest_first, reals
from detector.inference.fitting import ROUGH_SIGMA, Fit, Step, fit_together
from detector.model.hypothesis import Family

SHARPENED = 0.4  # the factor on the errors in the second pass
PAIRS = 12  # that are kept by the likeness of their added patterns
PAIRS_TRIED = 1600  # the best branches are tried with every other, up to so many


class Screen:
    """At first the model's errors are taken as a share of each channel's step. Then they are those of the best place.

    The latter are scaled down. At full size they would explain much of the step themselves, whatever the place.
    """

    def __init__(self, step: Step) -> None:
        self._step, self._white, self._target = step, step.roughly, reals(step.linear)

    def likest(self, units: Complexes, sizes: Floats, priors: Floats, count: int) -> Ints:
        """The positions of the `Response.unit` rows that fit best, times a current of any phase and about that size."""
        possible = np.flatnonzero(priors > 0)
        if not len(possible):
            return possible
        target, both = self._white(self._target), self._white(self._step.response.both_ways(units[possible]))
        one, other = both[:, 0], both[:, 1]
        free = 1 / np.maximum(sizes[possible], 1e-9) ** 2
        first, second = np.einsum("ij,ij->i", one, one) + free, np.einsum("ij,ij->i", other, other) + free
        cross, along, across = np.einsum("ij,ij->i", one, other), one @ target, other @ target
        determinant = np.maximum(first * second - cross**2, free**2)
        explained = (second * along**2 - 2 * cross * along * across + first * across**2) / determinant
        fit = self._step.likelihood.of_squares(target @ target - explained, np.log(determinant / free**2) / 2)
        return possible[largest_first(fit + np.log(priors[possible]), count)]

    def likest_together(self, units: Complexes, groups: Ints, count: int) -> Ints:
        """The positions of the `groups` of `units`, padded with −1, that fit best with any current in each."""
        target = self._white(self._target)
        both = self._white(self._step.response.both_ways(units))
        both *= np.linalg.norm(target) / (np.linalg.norm(both, axis=(1, 2), keepdims=True) + 1e-300)
        vectors = (both[groups] * (groups >= 0)[..., None, None]).reshape(len(groups), -1, len(target))
        inner, along = vectors @ vectors.swapaxes(1, 2) + np.eye(vectors.shape[1]), vectors @ target
        explained = (np.linalg.solve(inner, along[..., None])[..., 0] * along).sum(axis=1)
        fit = self._step.likelihood.of_squares(target @ target - explained, np.linalg.slogdet(inner)[1] / 2)
        return largest_first(fit, count)

    def fit(self, family: Family) -> Fit:
        return fit_together(self._step, family, self._white, self._target)

    def sharpen(self, fits: list[Fit]) -> None:
        """From here on the model's errors are those of the best place in these fits."""
        best, step = max(fits, key=lambda fit: fit.log_weights.max()), self._step
        if not np.isfinite(best.log_weights.max()):
            raise np.linalg.LinAlgError("no hypothesis has a finite weight")
        place = largest_first(best.place_weights, 1)
        ports, currents = best.family.ports[place], best.best_currents(place)
        pattern = step.response.pattern(ports, currents)
        errors = step.errors_of(step.response.network.response(ports, currents), pattern, np.zeros((1, 0), np.int64))
        columns = np.vstack([errors.gaussian[0], errors.gross[0] * np.sqrt(errors.gross_odds[0])[:, None]])
        covariance = columns.T @ columns + step.rough_errors(ROUGH_SIGMA * SHARPENED)
        self._white, self._target = step.whitener(SHARPENED**2 * covariance), step.turned(pattern)[0]

    def pairs(self, lines: Fit, allowed: Ints) -> Ints:
        """(pairs, 2): of the `allowed` places of a branch family, the branches whose patterns fit best when added."""
        allowed = allowed[largest_first(lines.place_weights[allowed])]
        first, second = (each[:PAIRS_TRIED] for each in np.triu_indices(len(allowed), 1))
        if not len(first):
            return np.zeros((0, 2), np.int64)
        family, count = lines.family, len(allowed)
        # The first hypothesis is that both ends opened.
        patterns = self._step.response.pattern(family.ports[allowed, None], family.currents[allowed, 0, :3])
        own = self._white(reals(patterns))
        vectors = np.vstack([2 * own[:, 1:].reshape(2 * count, -1), own[:, 0], self._white(self._target)])
        gram = vectors @ vectors.T
        free = np.column_stack([2 * first, 2 * first + 1, 2 * second, 2 * second + 1])
        fixed = np.column_stack([np.full(len(first), 3 * count), 2 * count + first, 2 * count + second])
        signs = [1, -1, -1]
        inner = gram[free[:, :, None], free[:, None, :]] + np.eye(4)
        along = gram[free[:, :, None], fixed[:, None, :]] @ signs
        squares = gram[fixed[:, :, None], fixed[:, None, :]] @ signs @ signs
        squares -= (np.linalg.solve(inner, along[..., None])[..., 0] * along).sum(axis=1)
        best = largest_first(-squares - np.linalg.slogdet(inner)[1], PAIRS)
        return np.sort(family.branches[allowed[np.column_stack([first[best], second[best]])], 0], axis=1)
