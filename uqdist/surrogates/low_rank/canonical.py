"""A canonical low-rank approximation: a sum of R products of functions of one input each.

    y(x) ≈ c + Σₗ Πᵢ vₗᵢ(xᵢ),   vₗᵢ(x) = Σₖ zₗᵢₖ pᵢₖ(x)

The pᵢₖ are orthonormal, so moments and Sobol' indices follow from z. With the R × R matrices Mᵢ = zₗᵢ₀ zₘᵢ₀
and Gᵢ = Σₖ zₗᵢₖ zₘᵢₖ, products taken entry by entry, and Σ over all entries:

    mean = c + Σₗ Πᵢ zₗᵢ₀
    Var E[y | the inputs in S] = Σ (Π_{i in S} Gᵢ − Π_{i in S} Mᵢ) Π_{i not in S} Mᵢ

The form is as presented in Sudret (2019). The constant c is an addition.
"""

from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.surrogates.pce.polynomials import Polynomials

_TILE_VALUES = 2**20  # Values of polynomials that are held at once, to bound the memory.


@dataclass(frozen=True)
class LowRank:
    polynomials: Polynomials
    constant: float
    factors: Floats  # z, (rank, dimension, degree + 1)

    def __call__(self, x: Floats) -> Floats:
        """Return y, (points,), at x, (points, dimension)."""
        tiles = np.array_split(x, 1 + len(x) * self.factors[0].size // _TILE_VALUES)
        products = [self._values(tile).prod(axis=0).sum(axis=0) for tile in tiles]
        return np.asarray(self.constant + np.concatenate(products))

    def _values(self, x: Floats) -> Floats:
        """Return v, (dimension, rank, points)."""
        table = self.polynomials.values(x, self.factors.shape[2] - 1)
        return np.asarray(self.factors.swapaxes(0, 1) @ table.swapaxes(0, 1))

    @property
    def rank(self) -> int:
        return len(self.factors)

    @property
    def active(self) -> Mask:
        """The inputs on which it depends."""
        return np.asarray(self.factors[..., 1:].any(axis=(0, 2)))

    @property
    def mean(self) -> float:
        return self.constant + float(self.factors[..., 0].prod(axis=1).sum())

    @property
    def variance(self) -> float:
        return float(self.closed_variances(self.active[None])[0])

    def closed_variances(self, sets: Mask) -> Floats:
        """Return Var E[y | S], (sets,), for each row S of (sets, dimension)."""
        fixed = self.factors[:, ~self.active, 0].prod(axis=1)
        of_means, difference = np.outer(fixed, fixed), np.zeros((len(sets), self.rank, self.rank))
        # The difference is built up input by input. Subtracting at the end would cancel if the mean is large.
        for column in np.flatnonzero(self.active):
            z = self.factors[:, column]
            means, varying = np.outer(z[:, 0], z[:, 0]), sets[:, column, None, None] * (z[:, 1:] @ z[:, 1:].T)
            difference = difference * (means + varying) + of_means * varying
            of_means = of_means * means
        return np.asarray(np.maximum(difference.sum(axis=(1, 2)), 0))

    def sobol_indices(self, sets: Mask) -> tuple[Floats, Floats]:
        """Return the first-order and the total index of each set, each (sets,)."""
        variance = self.variance or 1.0
        first, others = (self.closed_variances(each) / variance for each in (sets, ~sets))
        return first.clip(0, 1), np.clip(float(self.active.any()) - others, first, 1)

    def main_effect(self, x: Floats, column: int) -> Floats:
        """Return E[y | one input] − mean, (points,), at that column of x, (points, dimension)."""
        means = self.factors[..., 0]
        others = np.delete(means, column, axis=1).prod(axis=1)
        return np.asarray(others @ (self._values(x)[column] - means[:, column, None]))
