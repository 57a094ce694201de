"""The interface of a marginal distribution, and a distribution that is held as a table of quantiles."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from uqdist.arrays import Floats


class Marginal(Protocol):
    support: tuple[float, float]

    @property
    def is_normal(self) -> bool: ...

    @property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation."""

    def from_normal(self, u: Floats) -> Floats: ...

    def from_normal_quickly(self, u: Floats) -> Floats: ...

    def to_normal(self, x: Floats) -> Floats: ...

    def __hash__(self) -> int: ...


def moments_by_quadrature(marginal: Marginal) -> tuple[float, float]:
    u = np.linspace(-8, 8, 1601)
    x, weights = marginal.from_normal(u), np.exp(-(u**2) / 2)
    mean = np.average(x, weights=weights)
    return float(mean), math.sqrt(np.average((x - mean) ** 2, weights=weights))


class Tabulated:
    """A table of `quantiles` at evenly spaced standard normal coordinates `z`, each (knots,).

    The interpolation is linear, so that `to_normal` inverts `from_normal` exactly.
    """

    is_normal = False

    def __init__(self, z: Floats, quantiles: Floats, support: tuple[float, float] | None = None) -> None:
        finite = np.isfinite(quantiles)
        self._x = np.maximum.accumulate(np.interp(z, z[finite], quantiles[finite]))
        self._rises = np.append(np.diff(self._x), 0.0)
        self._first, self._spacing = z[0], z[1] - z[0]
        self.support = support or (float(self._x[0]), float(self._x[-1]))
        # Where the table is flat, a value maps to the coordinate nearest 0.
        inward = np.argsort(np.abs(z), kind="stable")
        self._distinct, firsts = np.unique(self._x[inward], return_index=True)
        self._distinct_z = z[inward][firsts]

    def from_normal(self, u: Floats) -> Floats:
        place = np.clip((u - self._first) / self._spacing, 0, len(self._x) - 1)
        knot = place.astype(np.intp)
        return np.asarray(self._x[knot] + (place - knot) * self._rises[knot])

    from_normal_quickly = from_normal

    def nearest_z(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self._distinct, self._distinct_z))

    def to_normal(self, x: Floats) -> Floats:
        """Return u, which is infinite for a value beyond the table by more than rounding."""
        slack = 1e-12 * np.abs(self._x[[0, -1]])
        below, above = x < self._x[0] - slack[0], x > self._x[-1] + slack[1]
        return np.where(below, -np.inf, np.where(above, np.inf, self.nearest_z(x)))

    @cached_property
    def moments(self) -> tuple[float, float]:
        return moments_by_quadrature(self)
