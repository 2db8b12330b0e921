"""The operating point that fits standing voltages and currents, for one switching, and the evidence for it."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from detector.arrays import Bools, Complexes, Floats, Ints, largest_first, row_lengths
from detector.network.alterations import Alteration
from detector.network.linearisation import CONVERGED_RAD, MOST_ITERATIONS, TURN, Linearisation
from detector.network.mixing import Mixing

SCALES = np.geomspace(0.03, 2.0, 5)  # of a planning case's errors: from a state estimator's model to a very stale case
DRAWS = 24  # from the posterior, which give each current's sigma to about 15%
REFITS = 6  # the most branches that get a full fit in place of one another
RIVAL_LIKENESS = 0.7  # the least cosine between the signatures of a line and of a rival that gets such a fit


def median_direction(phasors: Complexes) -> complex:
    """The unit phasor of the one that is nearest in angle to all the others."""
    units = np.sign(phasors)
    return complex(units[np.abs(units[:, None] - units).sum(axis=1).argmin()])


class StateEstimate:
    """The most probable deviations u, by Gauss-Newton. Their prior has one unknown scale: how stale the model is.

    `readings` are per unit, and `used` says which of their real and imaginary parts may count. `charging_pu` is
    what open lines give each bus that keeps them energised. `altered_pu` is as in `Belief`.
    Raises `LinAlgError` if no operating point is found. One that is not `solved` seeks none, and tells only outliers.
    """

    def __init__(
        self,
        model: Linearisation,
        readings: Complexes,
        used: Bools,
        charging_pu: Floats | float = 0.0,
        altered_pu: Floats | float = 0.0,
        solved: bool = True,
    ) -> None:
        self.model = model
        self.used = used.copy()
        self.altered_pu = np.zeros(len(model.grid.branches)) + altered_pu
        altered_variance, altered_covariance = model.alteration(self.altered_pu)
        self._fixed_variance = model.fixed_variance + altered_variance
        self._fixed_covariance = model.fixed_covariance + altered_covariance
        self._known = model.reactive_injection(charging_pu)
        voltages = ~model.is_current & used[1::2]
        if not voltages.any():
            raise np.linalg.LinAlgError("no voltage gives an angle")
        apart = readings[voltages] / model.grid.buses.voltage_pu[model.channels.bus[model.index[voltages]]]
        self.readings = np.nan_to_num(readings / median_direction(apart), nan=1.0)
        instruments = model.parameters.instruments
        size = instruments.current_sigma * np.abs(self.readings) + instruments.idle_current_pu
        self._noise = np.where(model.is_current, size, instruments.voltage_sigma).repeat(2) ** 2
        self.state = model.start
        self.innovation = model.innovation(self.readings, self.state, self._known, self._known)
        self._weigh_scales()
        if solved:
            self._iterate()

    def _covariance(self, scale: float) -> Floats:
        whole = scale**2 * self.model.scaled_covariance + self._fixed_covariance + np.diag(self._noise)
        return np.asarray(whole[np.ix_(self.used, self.used)])

    def _weigh_scales(self) -> None:
        factors = [np.linalg.cholesky(self._covariance(scale)) for scale in SCALES]
        squares = [
            np.sum(solve_triangular(each, self.innovation[self.used], lower=True, check_finite=False) ** 2)
            for each in factors
        ]
        fits = -0.5 * np.array(squares) - [np.log(each.diagonal()).sum() for each in factors]
        self.log_evidence = float(np.logaddexp.reduce(fits))
        self.scale = float(SCALES[fits.argmax()])
        self._factor = factors[fits.argmax()]
        self._variance = self.scale**2 * self.model.scaled_variance + self._fixed_variance

    def _explain(self, innovation: Floats) -> Floats:
        """The deviations that best explain a vector, or columns."""
        weights = np.zeros_like(innovation)
        weights[self.used] = cho_solve((self._factor, True), innovation[self.used], check_finite=False)
        return np.asarray((self._variance * self.model.backward(weights).T).T)

    def _iterate(self) -> None:
        converged_at: set[float] = set()  # two scales that fit alike may each favour the other
        mixing = Mixing()
        for _ in range(MOST_ITERATIONS):
            given = np.concatenate([self.state, self.innovation])
            self.deviations = self._explain(self.innovation)
            whole = self.deviations + self._known
            moved = self.model.solve(self.state, whole)
            step = np.abs(moved - self.state)[:-1].max()
            if not step < np.pi:
                break
            self.state, self.innovation = moved, self.model.innovation(self.readings, moved, self._known, whole)
            if step < CONVERGED_RAD:
                converged_at.add(self.scale)
                self._weigh_scales()
                if self.scale in converged_at:
                    return
                mixing = Mixing()
            else:
                mixed = mixing.next(given, np.concatenate([self.state, self.innovation]))
                self.state, self.innovation = np.split(mixed, [len(moved)])
        raise np.linalg.LinAlgError("the operating point does not converge")

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray(cho_solve((self._factor, True), np.eye(len(self._factor))))

    def log_predictive(self, channels: Ints) -> float:
        """The log density of these channels' readings, given all the others. It is their part of `log_evidence`."""
        own = np.isin(np.flatnonzero(self.used) // 2, channels)
        block = self._precision[np.ix_(own, own)]
        pull = self._precision[own] @ self.innovation[self.used]
        return float(np.linalg.slogdet(block)[1] - pull @ np.linalg.solve(block, pull)) / 2

    def outlier_sigmas(self) -> Floats:
        """(2 channels,): how far each part in use is from what the others predict."""
        sigmas = np.zeros(len(self.used))
        sigmas[self.used] = np.abs(self._precision @ self.innovation[self.used]) / np.sqrt(self._precision.diagonal())
        return sigmas

    @cached_property
    def flow_variances(self) -> Floats:
        """(2, branches): of the two parts of each branch's current, from draws of the posterior."""
        rng = np.random.default_rng(0)
        prior = np.sqrt(self._variance)[:, None] * rng.standard_normal((len(self._variance), DRAWS))
        prior[TURN] = 0
        read = self.model.forward(prior)[0] + np.sqrt(self._noise)[:, None] * rng.standard_normal(
            (len(self.used), DRAWS)
        )
        return np.asarray((self.model.forward(prior - self._explain(read))[1] ** 2).mean(axis=1).reshape(2, -1))

    def currents(self) -> Complexes:
        return self.model.currents(self.state, self.deviations)

    def most_alike(self, branches: Collection[int]) -> list[int]:
        """Those whose switching would move the readings nearly as one of these would, if that is testable."""
        tests = self.model.status_tests
        signatures = solve_triangular(self._factor, tests.signatures[:, self.used].T, lower=True).T
        signatures /= row_lengths(signatures)[:, None] + 1e-300
        cosines = np.abs(signatures @ signatures[np.isin(tests.branches, list(branches))].T).max(axis=1, initial=0.0)
        best = largest_first(cosines, REFITS + 1)
        return list(map(int, tests.branches[best[cosines[best] > RIVAL_LIKENESS]]))

    @cached_property
    def alteration_evidence(self) -> dict[Alteration, float]:
        """For each that is testable, the log of how much likelier it makes the readings."""
        return self.model.status_tests.alterations.evidence(self.innovation[self.used], self._factor, self.used)

    @cached_property
    def switching_evidence(self) -> Floats:
        """For each testable branch, the log of how much likelier the readings are if its status is the other one.

        An open branch is a closed one whose whole flow t is sent back from end to end: t · detour = the flow without t.
        A closed branch is an open one with the opposite transfer.
        """
        model, tests = self.model, self.model.status_tests
        at = tests.branches
        rows = np.vstack([self.innovation, tests.signatures, self.scale**2 * tests.flow_covariance])[:, self.used]
        whitened = solve_triangular(self._factor, rows.T, lower=True, check_finite=False).T
        innovation, (signatures, covariances) = whitened[0], np.split(whitened[1:], 2)
        signatures = signatures * np.where(model.grid.branches.in_service[at], 1, -1)[:, None]
        along, energy = signatures @ innovation, (signatures**2).sum(axis=1)
        near = model.volts(self.state)[model.grid.branches.from_bus[at]]
        flow = (self.currents()[at, 0] * np.abs(near) / near).real
        slope = np.maximum(tests.detour + (signatures * covariances).sum(axis=1), np.minimum(tests.detour / 2, 1))
        mean = flow / slope
        variance = (self.flow_variances[0, at] + (model.parameters.staleness.transfer_sigma * flow) ** 2) / slope**2
        shrink = 1 + energy * variance
        fit = (along**2 * variance + 2 * along * mean - energy * mean**2) / (2 * shrink)
        return np.asarray(fit - np.log(shrink) / 2 + np.log(tests.detour / slope))
