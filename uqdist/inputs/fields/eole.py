"""Expansion optimal linear estimation (Li and Der Kiureghian, 1993) of Gaussian fields with unit variance.

The terms are the principal components of the values at some nodes. Kriging carries them to every point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, spatial

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError

MOST_TERMS, MOST_VALUES = 1000, 50_000_000  # the latter: terms times points
_NODES = (300, 1000, 2500)
_TILE = 2000
KERNELS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda d: np.exp(-(d**2)),
    "exponential": lambda d: np.exp(-d),
    "matern32": lambda d: (1 + math.sqrt(3) * d) * np.exp(-math.sqrt(3) * d),
    "matern52": lambda d: (1 + math.sqrt(5) * d + 5 / 3 * d**2) * np.exp(-math.sqrt(5) * d),
}


@dataclass(frozen=True)
class Sites:
    """Points in units of the correlation lengths, and which field each belongs to."""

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


class _Covariance:
    """Of fields with one kernel and these cross-correlations, given some exact measurements."""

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

    def variance(self, sites: Sites) -> Floats:
        return np.asarray(1 - (self._explained(sites) ** 2).sum(axis=0))

    def __call__(self, first: Sites, second: Sites) -> Floats:
        return self._prior(first, second) - self._explained(first).T @ self._explained(second)


def _irregular(count: int) -> Floats:
    """Fixed numbers between 0 and 1 without any symmetry."""
    return np.asarray(np.arange(1.0, count + 1) ** 2 * (math.sqrt(5) - 1) / 2 % 1)


def _spread_out(sites: Sites, count: int) -> Sites:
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
    """With the fewest terms that leave out no more than the `allowed` variance at any point.

    Runs are stored under the terms, so every machine must find the same ones. On a symmetric mesh, equal
    eigenvalues would leave them open to rounding. Slightly unequal weights on the nodes tell them apart.
    """
    covariance = _Covariance(kernel, cross, measured, values)
    tiles = [slice(start, start + _TILE) for start in range(0, len(sites), _TILE)]
    mean, variance = (
        np.concatenate([of(sites[tile]) for tile in tiles]) for of in (covariance.mean, covariance.variance)
    )
    for count in _NODES:
        nodes = _spread_out(sites, count)
        weights = 1 + 0.05 * _irregular(len(nodes))
        sizes, vectors = np.linalg.eigh(covariance(nodes, nodes) * np.outer(weights, weights))
        most = int(np.clip((sizes > 1e-10).sum(), 1, min(MOST_TERMS, MOST_VALUES // len(sites))))
        sizes, vectors = np.maximum(sizes[::-1][:most], 1e-10), vectors[:, ::-1][:, :most]
        vectors = vectors * np.sign(_irregular(len(nodes)) @ vectors) * weights[:, None] / np.sqrt(sizes)
        shapes = np.hstack([vectors.T @ covariance(nodes, sites[tile]) for tile in tiles])
        lost = variance.copy()
        for terms, shape in enumerate(shapes, start=1):
            lost -= shape**2
            # Few nodes for each term would need more terms than the field itself does.
            if (lost <= allowed).all() and (5 * terms < count or count == _NODES[-1] or len(sites) <= count):
                return Expansion(mean, shapes[:terms].copy(), np.maximum(lost, 0))
        if len(nodes) == len(sites):
            break
    raise StudyError(
        f"{most:,} terms still leave out {lost.max():.1%} of the variance at some point. Allow that, or "
        "take a longer length or a smoother kernel.",
        "variance_error",
    )
