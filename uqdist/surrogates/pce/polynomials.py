"""Orthonormal polynomials for any distribution, and the multivariate basis of their products.

    ψ_α(x) = Πᵢ p_αᵢ(xᵢ),   E[pⱼ pₖ] = δⱼₖ,   (Σᵢ αᵢ^q)^(1/q) ≤ degree

α holds a degree for each input, and q ≤ 1 sets the hyperbolic truncation. See Schöbi (2019), sections 3.3.1
and 3.3.2. The polynomials p are computed numerically for the distribution of each input.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqdist.arrays import Floats, Ints

# This is a round value, with no tuning on record.
MAX_DEGREE = 24  # Limits the search over degrees, and the length of the recurrence.


@dataclass(frozen=True)
class Polynomials:
    """One orthonormal family for each input: b[k+1] p[k+1] = (x − a[k]) p[k] − b[k] p[k−1]."""

    a: Floats  # (degree, dimension)
    b: Floats

    @classmethod
    def for_distribution(cls, nodes: Floats, weights: Floats) -> Self:
        """Apply Stieltjes' procedure to a quadrature rule: nodes (points, dimension), weights (points,)."""
        a, b = np.zeros((2, MAX_DEGREE + 1, nodes.shape[1]))
        previous, current = (
            np.zeros_like(nodes),
            np.sqrt(weights / weights.sum())[:, None] * np.ones_like(nodes),
        )
        for k in range(MAX_DEGREE):
            a[k] = (nodes * current**2).sum(axis=0)
            following = (nodes - a[k]) * current - b[k] * previous
            b[k + 1] = np.linalg.norm(following, axis=0)
            previous, current = current, following / b[k + 1]
        return cls(a, b)

    def values(self, x: Floats, degree: int) -> Floats:
        """Return the values, (degree + 1, dimension, points), at x, (points, dimension)."""
        table = np.ones((degree + 1, *x.T.shape))
        for k in range(degree):
            table[k + 1] = (x - self.a[k]).T * table[k] - self.b[k, :, None] * table[k - 1]
            table[k + 1] /= self.b[k + 1, :, None]
        return table


@dataclass(frozen=True)
class Basis:
    """Products of polynomials: a row of `degrees` for each term. The first term is the constant."""

    polynomials: Polynomials
    degrees: Ints  # (terms, dimension)

    def __call__(self, x: Floats) -> Floats:
        """Return Ψ, (points, terms), at x, (points, dimension)."""
        table = self.polynomials.values(x, int(self.degrees.max()))
        # Few inputs appear in any one term, so only those are multiplied.
        factors = max(1, int(np.count_nonzero(self.degrees, axis=1).max()))
        active = np.argsort(self.degrees == 0, axis=1, kind="stable")[:, :factors]
        degrees = np.take_along_axis(self.degrees, active, axis=1)
        values = (table[k, j] for k, j in zip(degrees.T, active.T, strict=True))
        return np.asarray(functools.reduce(np.multiply, values).T)

    def with_neighbours(self, *, most: int) -> Self:
        """These terms, the linear ones, and those up to two degrees away in one input that is in use."""
        dimension = self.degrees.shape[1]
        steps = np.eye(dimension, dtype=np.int64)
        moves = np.vstack([size * steps[self.degrees.any(axis=0)] for size in (1, 2, -1)])
        near = (self.degrees[: 1 + most // max(1, len(moves)), None] + moves).reshape(-1, dimension)
        every = np.vstack([self.degrees, steps, near[((near >= 0) & (near <= MAX_DEGREE)).all(axis=1)]])
        firsts = {row.tobytes(): row for row in every.astype(np.int8)}
        return type(self)(self.polynomials, np.array(list(firsts.values()), dtype=np.int64))

    def __getitem__(self, terms: Ints | slice) -> Self:
        return type(self)(self.polynomials, self.degrees[terms])


@functools.lru_cache(maxsize=64)
def hyperbolic_degrees(dimension: int, degree: int, q: float, *, most: int) -> Ints | None:
    """Every α with (Σ αᵢ^q)^(1/q) ≤ degree, the constant first; None if there are more than `most`."""
    costs = np.arange(degree + 1) ** q
    degrees, room = np.zeros((1, 0), dtype=np.int8), np.array([degree**q + 1e-9])
    for _ in range(dimension):
        rows, added = np.nonzero(room[:, None] >= costs)
        if len(rows) > most:
            return None
        degrees, room = np.column_stack([degrees[rows], added.astype(np.int8)]), room[rows] - costs[added]
    return degrees.astype(np.int64)
