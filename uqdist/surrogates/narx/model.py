"""PC-NARX: a NARX model whose coefficients are polynomial chaos expansions in the uncertain inputs ξ.

    y(t) = Σⱼ θⱼ(ξ) gⱼ(x(t), …, x(t − n), y(t − 1), …, y(t − n)),   θⱼ(ξ) = Σₖ aₖⱼ ψₖ(ξ)

The model is that of Mai, Spiridonakos, Chatzi and Sudret, as presented in Sudret (2019). Here all aₖⱼ come
from one regression, because a single run under a narrow-band excitation does not determine its own θ.

An error e in one step grows to e / A(z) in the recursion, where A is its linearised autoregressive part. The
regression is therefore repeated on terms that were filtered by 1 / A. It then minimises, to first order, the
error of the whole simulated history.

Throughout, ξ is (runs, dimension), y is (runs, steps), and x is (runs, excitations, steps).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, signal

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.narx.regression import fit_expansions
from uqdist.surrogates.narx.terms import Terms
from uqdist.surrogates.pce.polynomials import Basis, Polynomials, hyperbolic_degrees

# The numbers below are round values. `benchmarks.surrogate_histories` shows what they reach.
FEWEST_STEPS = 24  # A shorter history has too few equations for the terms.
_MOST_POLYNOMIALS, _MOST_DEGREE, _CURVED_INPUTS = 500, 6, 8  # They limit the time of a regression.
_DIVERGED = 10.0  # A history diverges if it exceeds this multiple of what the runs suggest.
_TILE_VALUES = 2**19  # Steps times runs that are simulated at once, to bound the memory.


@dataclass(frozen=True)
class PcNarx:
    """The recursion takes every `stride`-th step, and a spline gives the steps between."""

    terms: Terms
    stride: int
    basis: Basis
    coefficients: Floats  # a, (polynomials, terms)

    def __call__(self, xi: Floats, x: Floats) -> Floats:
        """Return the histories, (points, steps). One that diverges is NaN throughout."""
        steps, y = x.shape[2], np.empty((len(xi), x.shape[2]))
        for rows in np.array_split(np.arange(len(xi)), 1 + y.size // self.stride // _TILE_VALUES):
            own = x[rows, :, :: self.stride]
            coarse = self.terms.simulate(self.basis(xi[rows]) @ self.coefficients, own)
            stronger = (np.abs(own).max(axis=2) / self.terms.sizes[2:]).max(axis=1).clip(1)
            stable = np.abs(coarse).max(axis=1) <= _DIVERGED * self.terms.sizes[0] * stronger
            coarse[~stable] = 0
            y[rows] = refined(coarse, self.stride, steps)
            y[rows[~stable]] = np.nan
        return y

    @classmethod
    def fit(
        cls, xi: Floats, y: Floats, x: Floats, polynomials: Polynomials, terms: Terms, stride: int
    ) -> "PcNarx":
        y, x, order = y[:, ::stride], x[..., ::stride], terms.order
        weights = 1 / _norms(y)[:, None]
        matrix, target = terms(y, x) * weights[..., None], y * weights
        basis = _candidates(polynomials, np.arange(xi.shape[1]), most_degree=1)
        a, used = fit_expansions(
            matrix[:, order:], target[:, order:], basis(xi), _favour(basis), terms.linear_count
        )
        filters = _linearised(terms, basis(xi) @ a, y, x)
        for run, denominator in enumerate(filters):
            matrix[run] = signal.lfilter([1.0], denominator, matrix[run], axis=0)
            target[run] = signal.lfilter([1.0], denominator, target[run])
        ranked = dict.fromkeys([*basis.degrees[used[used > 0]].argmax(axis=1), *range(xi.shape[1])])
        basis = _candidates(polynomials, np.array(list(ranked)[:_CURVED_INPUTS]), _MOST_DEGREE)
        a, used = fit_expansions(matrix, target, basis(xi), _favour(basis), terms.linear_count)
        kept = np.union1d(used, [0])
        return cls(terms, stride, basis[kept], a[kept])


def relative_errors(y: Floats, predicted: Floats) -> Floats:
    """Return Σ (y − ŷ)² / Σ (y − mean of y)² over the steps of each history, (runs,)."""
    return np.asarray(((y - predicted) ** 2).sum(axis=1) / _norms(y) ** 2)


def _norms(y: Floats) -> Floats:
    """Of each history about its mean. One that hardly moves must not outweigh the others."""
    norms = np.linalg.norm(y - y.mean(axis=1, keepdims=True), axis=1)
    return np.asarray(np.maximum(norms, 0.02 * norms.mean() or 1.0))


def refined(coarse: Floats, stride: int, steps: int) -> Floats:
    """Return all steps, from a spline through every `stride`-th."""
    if stride == 1:
        return coarse
    knots = stride * np.arange(coarse.shape[-1])
    return np.asarray(interpolate.make_interp_spline(knots, coarse, k=5, axis=-1)(np.arange(steps)))


def _candidates(polynomials: Polynomials, curved: Ints, most_degree: int) -> Basis:
    """Every linear polynomial, and those up to an affordable total degree in the `curved` inputs."""
    dimension = polynomials.a.shape[1]
    degrees = np.eye(dimension + 1, dimension, -1, dtype=np.int64)
    for degree in range(most_degree, 1, -1):
        if (own := hyperbolic_degrees(len(curved), degree, 1.0, most=_MOST_POLYNOMIALS)) is not None:
            higher = np.zeros((len(own), dimension), dtype=np.int64)
            higher[:, curved] = own
            return Basis(polynomials, np.vstack([degrees, higher[own.sum(axis=1) > 1]]))
    return Basis(polynomials, degrees)


def _favour(basis: Basis) -> Floats:
    """Polynomials of high degree are many, so some of them fit by chance."""
    return np.asarray(0.5 ** basis.degrees.sum(axis=1))


def _linearised(terms: Terms, theta: Floats, y: Floats, x: Floats) -> list[Floats]:
    """Return the coefficients of A(z) for each run, with its poles moved inside the unit circle."""
    order, lags = terms.order, max(2, terms.order)
    # One impulse in every few steps changes one lag of each step, so one difference gives all the slopes.
    size = 1e-6 * terms.sizes[1]
    impulses = size * (np.arange(y.shape[1]) % lags == 0)
    changes = ((terms(y + impulses, x) - terms(y, x)) @ theta[..., None])[..., 0] / size
    first = lags * math.ceil(order / lags)
    slopes = np.column_stack([changes[:, first + lag :: lags].mean(axis=1) for lag in range(1, lags + 1)])
    filters: list[Floats] = []
    for each in slopes:
        poles = np.roots([1, *-each])
        radii = np.abs(poles).clip(1e-12)
        inside = np.minimum(radii, 1 / radii).clip(0, 1 - 1 / y.shape[1])
        filters.append(np.asarray(np.poly(poles / radii * inside).real, dtype=float))
    return filters
