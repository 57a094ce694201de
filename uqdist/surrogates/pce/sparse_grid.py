"""A polynomial chaos expansion by projection on a Smolyak sparse grid of weighted Leja nodes.

    node k of an input = argmax √φ(z) Πⱼ |x(z) − node j|,  over j < k
    grid of level L    = {(node α₁, …, node α_d) : Σ αᵢ ≤ L}
    aₖ = E[ψₖ · the polynomial of total degree L that interpolates y on the grid]

z is the input's standard normal coordinate, φ its density, and x(z) the coordinate of the polynomials. Leja
nodes are nested for every distribution, so a level holds all points of the levels below. It has as many
points as terms. The projection is exact for every polynomial of total degree L.
"""

import math

import numpy as np

from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.pce.expansion import polynomials_of
from uqdist.surrogates.pce.polynomials import MAX_DEGREE, Basis, hyperbolic_degrees
from uqdist.surrogates.spaces import Space

MOST_POINTS = 6000  # A round value, which limits the time and the memory of a projection.
# Nodes are taken from this list, so that every machine finds the same ones, and with them the stored runs.
_CANDIDATES = np.arange(-700, 701) / 100
_TILT = 1e-6  # It decides between the two sides of a symmetric distribution, which rounding must not do.


def grid_size(dimension: int, level: int) -> int:
    return math.comb(dimension + level, level)


class SparseGrid:
    """For precise, continuous inputs. Points and terms are ordered by the level that adds them."""

    def __init__(self, inputs: Inputs) -> None:
        self.space, self._dimension = Space(inputs, "standard"), inputs.dimension
        self._polynomials = polynomials_of(self.space, inputs.dimension)
        x = self.space(_CANDIDATES[:, None] * np.ones(inputs.dimension))
        merit = (_TILT * _CANDIDATES - _CANDIDATES**2 / 4)[:, None] * np.ones(inputs.dimension)
        self._nodes = np.empty((MAX_DEGREE + 1, inputs.dimension))
        for node in self._nodes:
            best = merit.argmax(axis=0)
            node[:] = _CANDIDATES[best]
            merit += np.log(np.maximum(np.abs(x - x[best, np.arange(len(best))]), 1e-300))

    def basis(self, level: int) -> Basis:
        degrees = hyperbolic_degrees(self._dimension, level, 1.0, most=MOST_POINTS)
        assert degrees is not None
        return Basis(self._polynomials, degrees[np.argsort(degrees.sum(axis=1), kind="stable")])

    def points(self, level: int) -> Floats:
        """Return the standard normal coordinates, (points, dimension)."""
        return np.take_along_axis(self._nodes, self.basis(level).degrees, axis=0)

    def project(self, level: int, y: Floats) -> Floats:
        """Return the coefficients, (terms, ...), from the responses at the level's points, (points, ...)."""
        matrix = self.basis(level)(self.space(self.points(level)))
        # Polynomials are large at the outer points. Rows of one size keep the rounding error small.
        sizes = np.abs(matrix).max(axis=1)
        coefficients = np.linalg.solve(matrix / sizes[:, None], ((y - y[0]).T / sizes).T)
        coefficients[0] += y[0]
        return np.asarray(coefficients)
