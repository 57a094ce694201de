"""Gaussian mixtures as importance sampling densities in standard normal space.

    h(u) = Σₖ πₖ N(u; μₖ, Σₖ),   Σₖ = aₖ eₖeₖᵀ + bₖ (I − eₖeₖᵀ),   eₖ = μₖ / |μₖ|
    Pf ≈ (1/N) Σᵢ 1[g(uᵢ) ≤ 0] φ(uᵢ) / h(uᵢ),   uᵢ ~ h

g is the limit-state function and φ the standard normal density. In `Mixture`, π is `shares`, μ is `means`,
a is `along` and b is `across`. This form of the covariance is not taken from a published source.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import ThreadpoolController

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol, to_normal

_THREADS = ThreadpoolController()

# The numbers below are round values, with no tuning on record.
_MOST_COMPONENTS = 12  # Limits the cost of evaluating the density.
# The least variances. Below 0.5, the weights have a finite variance only because a wide component is mixed
# in, or because the failure domain is bounded on that side.
_LEAST_ALONG, _LEAST_ACROSS = 0.2, 0.55


@dataclass(frozen=True)
class Mixture:
    """Gaussian components, each with one variance along its mean vector and another orthogonal to it."""

    shares: Floats  # (components,), summing to 1
    means: Floats  # (components, dimension)
    along: Floats  # (components,)
    across: Floats

    @classmethod
    def round(cls, shares: Floats, means: Floats, variance: float = 1.0) -> Self:
        """Return isotropic components at `means`, (components, dimension)."""
        return cls(shares / shares.sum(), means, *np.full((2, len(shares)), variance))

    @classmethod
    def centred(cls, dimension: int, variance: float = 1.0) -> Self:
        return cls.round(np.ones(1), np.zeros((1, dimension)), variance)

    @classmethod
    def covering(cls, u: Floats, weights: Floats, *, worth: float, rng: np.random.Generator) -> Self:
        """Fit a mixture to the points u, (points, dimension), with `weights`, (points,).

        `worth` is their effective sample size, which limits the number of components. A cluster's share
        is proportional to the square root of its weight, so that small failure regions are sampled too.
        """
        dimension = u.shape[1]
        count = int(np.clip(worth / (2 * dimension), 1, min(_MOST_COMPONENTS, len(u))))
        labels = cluster(u, weights, count, rng).labels_
        parts = []
        for label in np.unique(labels):
            members, member_weights = u[labels == label], weights[labels == label]
            mean = np.average(members, axis=0, weights=member_weights)
            along = np.average(((members - mean) @ _unit(mean)) ** 2, weights=member_weights)
            total = np.average((members - mean) ** 2, axis=0, weights=member_weights).sum()
            # Clustering narrows a few directions, which lowers the average over all of them.
            across = (total - along) / max(1, dimension - 1) * (1 + 4 / dimension)
            variances = np.maximum([[1.5 * along], [across]], [[_LEAST_ALONG], [_LEAST_ACROSS]])
            parts.append((np.sqrt(member_weights.sum()), cls(np.ones(1), mean[None], *variances)))
        return cls.blend(*parts)

    @classmethod
    def blend(cls, *parts: tuple[float, Self]) -> Self:
        shares = np.concatenate([share * part.shares for share, part in parts])
        rest = (
            np.concatenate([getattr(part, name) for _, part in parts])
            for name in ("means", "along", "across")
        )
        return cls(shares / shares.sum(), *rest)

    def draw(self, size: int, rng: np.random.Generator, *, quasi: bool = True) -> Floats:
        """Return a sample, (size, dimension). With `quasi`, it is made from scrambled Sobol' points."""
        dimension = self.means.shape[1]
        unit = sobol(size, dimension + 1, rng) if quasi else rng.uniform(1e-16, 1, (size, dimension + 1))
        component = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, 0])
        z, line = to_normal(unit[:, 1:]), _unit(self.means)[component]
        along, across = np.sqrt(self.along)[component], np.sqrt(self.across)[component]
        stretch = (along - across) * np.einsum("ij,ij->i", z, line)
        return np.asarray(self.means[component] + across[:, None] * z + stretch[:, None] * line)

    def weights(self, u: Floats) -> Floats:
        """Return φ(u) / h(u), (points,), for u of the shape (points, dimension)."""
        distance, outward = np.linalg.norm(self.means, axis=1), u @ _unit(self.means).T
        constant = np.log(self.shares) - (np.log(self.along) + (u.shape[1] - 1) * np.log(self.across)) / 2
        logs = outward * (0.5 / self.across - 0.5 / self.along)
        logs += distance / self.along
        logs *= outward
        logs += np.multiply.outer(np.einsum("ij,ij->i", u, u), 0.5 - 0.5 / self.across, out=outward)
        logs += constant - distance**2 / (2 * self.along)
        return np.asarray(1 / np.exp(np.clip(logs, -700, 700, out=logs), out=logs).sum(axis=1))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def cluster(u: Floats, weights: Floats, count: int, rng: np.random.Generator) -> KMeans:
    """Cluster u, (points, dimension), by K-means with `weights`, (points,)."""
    means = KMeans(count, n_init=1, max_iter=20, random_state=int(rng.integers(2**31)))
    # Fewer distinct points than clusters is fine, and the job is too small for threads.
    with warnings.catch_warnings(action="ignore"), _THREADS.limit(limits=1, user_api="openmp"):
        return means.fit(u, sample_weight=weights / weights.max())


def effective_size(weights: Floats) -> float:
    """Return the effective sample size (Σw)² / Σw²."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
