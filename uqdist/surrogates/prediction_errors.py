"""How a surrogate's errors at some points hang together."""

import math

import numpy as np

from uqdist.arrays import Floats, Ints


class PredictionErrors:
    """The covariance of one surrogate's errors at some points, as runs at them come in."""

    def __init__(self, covariance: Floats, noise: float) -> None:
        self._covariance = covariance
        # Rounding leaves the covariance about as inexact as its most negative variance.
        self._noise = noise + 1e-9 * covariance.diagonal().max() - 10 * min(0, covariance.diagonal().min())
        self.first_variance = self.variance

    @property
    def variance(self) -> Floats:
        return np.asarray(np.maximum(self._covariance.diagonal(), 1e-3 * self._noise))

    def deviation_of_sum(self, weights: Floats) -> float:
        """Of the errors in units of their own deviations."""
        scaled = weights / np.sqrt(self.variance)
        return math.sqrt(max(0.0, float(scaled @ self._covariance @ scaled)))

    def observe(self, point: int) -> None:
        column = self._covariance[point] / np.sqrt(self.variance[point] + self._noise)
        self._covariance -= np.outer(column, column)

    def narrowing(self, targets: Ints, size: int) -> Floats:
        """By what share a run at each candidate would narrow each target's deviation, (targets, size)."""
        explained = self._covariance[targets, :size] ** 2 / (self.variance[:size] + self._noise)
        return np.asarray(1 - np.sqrt(1 - np.minimum(1, explained / self.variance[targets, None])))
