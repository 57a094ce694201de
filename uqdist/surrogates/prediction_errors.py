"""The covariance of a surrogate's prediction errors, and how further runs would reduce it.

    C ← C − C[:, i] C[i, :] / (C[i, i] + τ²)

This conditions the Gaussian covariance C on a run at point i with the noise variance τ². The result of the
run does not enter, so the update can be made before the run has finished.
"""

import math

import numpy as np

from uqdist.arrays import Floats, Ints


class PredictionErrors:
    """The error covariance at a fixed set of points, (points, points). `noise` holds τ² at each point."""

    def __init__(self, covariance: Floats, noise: Floats | float) -> None:
        self._covariance = covariance
        # Rounding leaves the covariance about as inexact as its most negative variance.
        rounding = 1e-9 * covariance.diagonal().max() - 10 * min(0, covariance.diagonal().min())
        self._noise = np.full(len(covariance), noise + rounding)
        self.first_variance = self.variance

    @property
    def variance(self) -> Floats:
        return np.asarray(np.maximum(self._covariance.diagonal(), 1e-3 * self._noise.min()))

    def deviation_of_sum(self, weights: Floats) -> float:
        """Return the standard deviation of the sum of the standardised errors with `weights`, (points,)."""
        scaled = weights / np.sqrt(self.variance)
        return math.sqrt(max(0.0, float(scaled @ self._covariance @ scaled)))

    def narrowing_of_sum(self, targets: Ints, weights: Floats, size: int) -> Floats:
        """Return the reduction of that deviation, for `weights` at `targets`, by each run, (size,)."""
        scaled = weights / np.sqrt(self.variance[targets])
        with_sum = scaled @ self._covariance[targets]
        before = max(0.0, float(with_sum[targets] @ scaled))
        explained = with_sum[:size] ** 2 / (self.variance[:size] + self._noise[:size])
        return np.asarray(math.sqrt(before) - np.sqrt(np.maximum(before - explained, 0)))

    def observe(self, point: int) -> None:
        column = self._covariance[point] / np.sqrt(self.variance[point] + self._noise[point])
        self._covariance -= np.outer(column, column)

    def narrowing(self, targets: Ints, size: int) -> Floats:
        """Return the relative reduction of each target's standard deviation by each run, (targets, size).

        The candidates for a run are the first `size` points.
        """
        explained = self._covariance[targets, :size] ** 2 / (self.variance[:size] + self._noise[:size])
        return np.asarray(1 - np.sqrt(1 - np.minimum(1, explained / self.variance[targets, None])))
