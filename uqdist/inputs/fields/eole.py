"""Expansion optimal linear estimation (EOLE) of Gaussian random fields with unit variance.

    H(z) ≈ μ(z) + Σᵢ ξᵢ φᵢᵀ c(z) / √λᵢ
    error variance(z) = σ²(z) − Σᵢ (φᵢᵀ c(z))² / λᵢ

λᵢ and φᵢ are the eigenvalues and eigenvectors of the covariance matrix at some nodes, and c(z) holds the
covariances of the point z with the nodes. The terms ξᵢ are independent standard normal variables. μ, σ² and
the covariances are conditional on the measurements, if there are any.

The method is that of Li and Der Kiureghian (1993), as presented in Schöbi (2019), appendices F.3 and F.4.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError

# The numbers below are round values, with no tuning on record.
# These limit the dimension of the study, and the memory of the shapes (terms × points: 400 MB).
MOST_TERMS, MOST_VALUES = 1000, 50_000_000
# Numbers of nodes, tried in turn, since the cost of the eigenvalues grows with their cube.
_NODES = (300, 1000, 2500)
_TILE = 2000  # Points that are handled at once, to bound the memory.
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda d: np.exp(-(d**2)),
    "exponential": lambda d: np.exp(-d),
    "matern32": lambda d: (1 + math.sqrt(3) * d) * np.exp(-math.sqrt(3) * d),
    "matern52": lambda d: (1 + math.sqrt(5) * d + 5 / 3 * d**2) * np.exp(-math.sqrt(5) * d),
}


@dataclass(frozen=True)
class Sites:
    """Points, (sites, axes), in units of the correlation lengths, and the field of each, (sites,)."""

    points: Floats
    field: Ints

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Ints | slice) -> "Sites":
        return Sites(self.points[rows], self.field[rows])


@dataclass(frozen=True)
class Expansion:
    mean: Floats  # (points,), given the measurements
    shapes: Floats  # (terms, points)
    lost: Floats  # (points,): the variance that the terms leave out
    determined: Floats  # (points,): what `mean` would be if every measurement were 1


class _Covariance:
    """The covariance of fields with one kernel and cross-correlations, given exact measurements."""

    def __init__(self, kernel: str, cross: Floats, measured: Sites, values: Floats) -> None:
        self._kernel, self._cross, self._measured = KERNELS[kernel], cross, measured
        among = self._prior(measured, measured)
        self._lower = np.linalg.cholesky(among + 1e-12 * np.eye(len(measured)))
        self._white = linalg.solve_triangular(self._lower, values, lower=True) if len(values) else values
        if (
            np.abs(self.mean(measured) - values).max(initial=0) > 1e-5
            or np.abs(self._white).max(initial=0) > 1e3
        ):
            raise StudyError(
                "some lie too close together to differ so much. Average them, or take a shorter length or a "
                'rougher kernel, such as "exponential".',
                "measurements",
            )

    def _prior(self, first: Sites, second: Sites) -> Floats:
        distances = spatial.distance.cdist(first.points, second.points)
        return np.asarray(self._kernel(distances) * self._cross[np.ix_(first.field, second.field)])

    def _explained(self, sites: Sites) -> Floats:
        prior = self._prior(self._measured, sites)
        return np.asarray(linalg.solve_triangular(self._lower, prior, lower=True) if len(prior) else prior)

    def mean(self, sites: Sites) -> Floats:
        return np.asarray(self._white @ self._explained(sites))

    def determined(self, sites: Sites) -> Floats:
        ones = np.ones(len(self._measured))
        white = linalg.solve_triangular(self._lower, ones, lower=True) if len(ones) else ones
        return np.asarray(white @ self._explained(sites))

    def variance(self, sites: Sites) -> Floats:
        return np.asarray(1 - (self._explained(sites) ** 2).sum(axis=0))

    def __call__(self, first: Sites, second: Sites) -> Floats:
        return self._prior(first, second) - self._explained(first).T @ self._explained(second)


def _irregular(count: int) -> Floats:
    """Return fixed numbers between 0 and 1 without any symmetry, to break ties."""
    return np.asarray(np.arange(1.0, count + 1) ** 2 * (math.sqrt(5) - 1) / 2 % 1)


def _spread_out(sites: Sites, count: int) -> Sites:
    """Choose `count` nodes, each as far as possible from the earlier ones."""
    if len(sites) <= count:
        return sites
    points, favour = np.column_stack([sites.points, 1e3 * sites.field]), 1 + 1e-3 * _irregular(len(sites))
    chosen, gaps = [0], np.full(len(sites), np.inf)
    for _ in range(count - 1):
        gaps = np.minimum(gaps, spatial.distance.cdist(points[chosen[-1:]], points, "sqeuclidean")[0])
        chosen.append(int((gaps * favour).argmax()))
    return sites[np.array(chosen)]


def expand(
    sites: Sites, kernel: str, cross: Floats, measured: Sites, values: Floats, allowed: Floats
) -> Expansion:
    """Return the expansion with the fewest terms whose error variance is within `allowed`, (sites,).

    `cross`, (fields, fields), correlates the fields, and `values`, (measured,), are the measurements.

    Runs are stored under the terms, so every machine must find the same ones. On a symmetric mesh, rounding
    would decide the eigenvectors of equal eigenvalues. Slightly unequal weights on the nodes separate them.
    """
    covariance = _Covariance(kernel, cross, measured, values)
    tiles = [slice(start, start + _TILE) for start in range(0, len(sites), _TILE)]
    mean, variance, determined = (
        np.concatenate([of(sites[tile]) for tile in tiles])
        for of in (covariance.mean, covariance.variance, covariance.determined)
    )
    for count in _NODES:
        nodes = _spread_out(sites, count)
        weights = 1 + 0.05 * _irregular(len(nodes))
        eigenvalues, vectors = np.linalg.eigh(covariance(nodes, nodes) * np.outer(weights, weights))
        most = int(np.clip((eigenvalues > 1e-10).sum(), 1, min(MOST_TERMS, MOST_VALUES // len(sites))))
        eigenvalues, vectors = np.maximum(eigenvalues[::-1][:most], 1e-10), vectors[:, ::-1][:, :most]
        vectors = (
            vectors * np.sign(_irregular(len(nodes)) @ vectors) * weights[:, None] / np.sqrt(eigenvalues)
        )
        shapes = np.hstack([vectors.T @ covariance(nodes, sites[tile]) for tile in tiles])
        lost = variance.copy()
        for terms, shape in enumerate(shapes, start=1):
            lost -= shape**2
            # With fewer than five nodes for each term, more nodes may allow fewer terms.
            if (lost <= allowed).all() and (5 * terms < count or count == _NODES[-1] or len(sites) <= count):
                return Expansion(mean, shapes[:terms].copy(), np.maximum(lost, 0), determined)
        if len(nodes) == len(sites):
            break
    raise StudyError(
        f"{most:,} terms still leave out {lost.max():.1%} of the variance at some point. Allow that, or "
        "take a longer length or a smoother kernel.",
        "variance_error",
    )
