"""The choice of the next runs among the candidates.

The default picks the candidate x that most reduces the surrogate's standard deviation where points may be
misclassified. With mᵢ the misclassification mass of candidate i, and C the covariance of the errors:

    benefit(x) = Σ mᵢ (1 − √(1 − C(i, x)² / (C(i, i) C(x, x))))

A batch is chosen one by one, with C conditioned on the earlier choices and on the runs in flight. The batch
by weighted k-means is that of Schöbi (2019), section 5.3.3.
"""

import math

import numpy as np

from uqdist.active_learning.error_estimate import ClassifiedBlock
from uqdist.active_learning.experimental_design import squared_distances
from uqdist.active_learning.learning_functions import POINTWISE, u_function
from uqdist.active_learning.limit_state import LimitState, Part, Prediction
from uqdist.arrays import Floats, Ints
from uqdist.sampling.mixture import cluster
from uqdist.surrogates.prediction_errors import PredictionErrors

# The candidates that are kept: some drawn by their misclassification mass, and the best by the learning
# function. Their covariance matrix is formed at each step, which limits their number.
_SAMPLED, _BEST = 384, 32
# The floors of the error correlation: a constant one, and √(size / (runs × dimension^1.5)). They guard
# against an early stop, since errors from a wrong kernel or trend do not cancel.
_LEAST_ERROR_CORRELATION, _FULL_CORRELATION_SIZE = 0.28, 115
_NOTABLE_MASS = 0.2  # As a share of the mass of the part that decides most.


class Candidates:
    """A bounded, weighted sample of the points of a pool that may be misclassified (priority sampling)."""

    def __init__(self, learning: str, dimension: int, rng: np.random.Generator) -> None:
        self._learning_function, self._rng = POINTWISE.get(learning), rng
        self._u, self._misclassification, self._priority, self._merit = (
            np.empty((0, dimension)),
            *np.empty((3, 0)),
        )

    def add(self, block: ClassifiedBlock) -> None:
        u = np.vstack([self._u, block.u[~block.hidden]])
        misclassification = block.misclassification[~block.hidden] + 1e-300
        priority = np.concatenate(
            [self._priority, misclassification / self._rng.uniform(1e-12, 1, len(misclassification))]
        )
        merit = (
            block.relevant * self._learning_function(block.prediction.mean, block.prediction.std)
            if self._learning_function
            else block.misclassification
        )
        merit = np.concatenate([self._merit, merit[~block.hidden]])
        if not self._learning_function and block.misclassification.sum() < 1e-200:
            # A surrogate that is sure everywhere is tested nearest to its limit state.
            distance = np.where(block.relevant, np.abs(block.prediction.mean), np.inf)
            merit[len(self._merit) :] = -distance[~block.hidden]
        keep = np.union1d(_largest(priority, _SAMPLED), _largest(merit, _BEST))
        self._u, self._priority, self._merit = u[keep], priority[keep], merit[keep]
        self._misclassification = np.concatenate([self._misclassification, misclassification])[keep]

    def _mass(self) -> Floats:
        """The misclassification mass that each candidate stands for."""
        least_kept = np.sort(self._priority)[-min(_SAMPLED, len(self._priority))]
        mass = np.where(
            self._priority >= least_kept,
            np.maximum(self._misclassification, least_kept),
            self._misclassification,
        )
        return np.asarray(mass / mass.max())

    def error_correlation(self, limit_state: LimitState, runs: int) -> float:
        """The root of the mean correlation between the errors at two points that may be misclassified.

        Faults of the surrogate's form do not cancel, so this is never taken for less than a floor. The floor
        is high where few runs in few dimensions leave the limit state in few independent pieces.
        """
        if not len(self._u):
            return 1.0
        prediction, mass = limit_state.predict(self._u), self._mass()
        deciding, total = prediction.deciding, 0.0
        for index in np.unique(deciding):
            errors = PredictionErrors(*limit_state.covariance(index, self._u[deciding == index]))
            total += errors.deviation_of_sum(mass[deciding == index] / mass.sum())  # parts may err alike
        floor = max(
            _LEAST_ERROR_CORRELATION, math.sqrt(_FULL_CORRELATION_SIZE / (runs * self._u.shape[1] ** 1.5))
        )
        return min(1.0, math.hypot(total, floor * (1 - _noise_share(prediction, mass))))

    def deciding_parts(self, limit_state: LimitState) -> list[Part]:
        """The parts that decide a notable share of the candidates."""
        if not len(self._u):
            return []
        masses = np.bincount(limit_state.predict(self._u).deciding, self._mass())
        return [limit_state.parts[index] for index in np.flatnonzero(masses >= _NOTABLE_MASS * masses.max())]

    def by_k_means(self, limit_state: LimitState, count: int) -> Floats:
        """The candidate nearest the centre of each cluster, weighted by the learning function."""
        if count == 1 or len(self._u) <= count:
            return self.one_by_one(limit_state, count, self._u[:0])
        prediction = limit_state.predict(self._u)
        weights = self._mass()  # already in proportion to the probability of misclassification
        if self._learning_function:
            chance = np.maximum(u_function(prediction.mean, prediction.std), 1e-300)
            weights = (
                weights
                * np.maximum(self._learning_function(prediction.mean, prediction.std), 1e-300)
                / chance
            )
        distances = squared_distances(cluster(self._u, weights, count, self._rng).cluster_centers_, self._u)
        chosen = []
        for row in distances:
            chosen.append(int(row.argmin()))
            distances[:, chosen[-1]] = np.inf
        return self._u[chosen]

    def one_by_one(self, limit_state: LimitState, count: int, in_flight: Floats) -> Floats:
        """Each choice allows for those before it, and for the runs in flight, as if they had ended."""
        size = len(self._u)
        if not size:
            return self._u
        prediction, mass = limit_state.predict(self._u), self._mass()
        u, noise_share = np.vstack([self._u, in_flight]), _noise_share(prediction, mass)
        parts = limit_state.errors_under_runs(np.unique(prediction.deciding).tolist(), u)
        chosen: list[int] = []
        unseen = list(range(size, len(u)))
        while len(chosen) < min(count, size):
            benefit = np.zeros(size)
            for index, errors in parts.items():
                for point in unseen:
                    errors.observe(point)
                own = np.flatnonzero(prediction.deciding == index)
                left = np.sqrt(errors.variance[own] / errors.first_variance[own])
                if self._learning_function:
                    merit = self._learning_function(prediction.mean[own], prediction.std[own] * left)
                    benefit[own] = merit * (self._merit[own] > 0)
                else:
                    benefit += (1 - noise_share) * (mass[own] * left) @ errors.narrowing(own, size)
                    benefit += noise_share * errors.narrowing_of_sum(own, mass[own] * left, size)
            benefit[chosen] = -np.inf
            if not benefit.max() > 1e-200 or self._misclassification.sum() < 1e-200:
                benefit = np.where(np.isinf(benefit), benefit, np.maximum(self._merit, -1e300))
            chosen.append(int(benefit.argmax()))
            unseen = chosen[-1:]
        return self._u[chosen]


def _noise_share(prediction: Prediction, mass: Floats) -> float:
    """Of the variance of a run's result, on average over the candidates."""
    return min(1.0, float(np.average((prediction.noise / prediction.total_std) ** 2, weights=mass)))


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))
