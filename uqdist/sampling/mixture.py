"""Importance sampling densities in standard normal space."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.cluster import KMeans

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol, to_normal

_MOST_COMPONENTS = 12
_LEAST_VARIANCE = 0.55  # at 0.5 the weights' own variance becomes infinite


@dataclass(frozen=True)
class Mixture:
    """A mixture of round Gaussians."""

    shares: Floats  # (components,), summing to 1
    means: Floats  # (components, dimension)
    variances: Floats  # (components,)

    @classmethod
    def centred(cls, dimension: int, variance: float = 1.0) -> Self:
        return cls(np.ones(1), np.zeros((1, dimension)), np.array([variance]))

    @classmethod
    def covering(cls, u: Floats, weights: Floats, *, worth: float, rng: np.random.Generator) -> Self:
        """Fit to weighted points that are `worth` so many independent ones. Small regions are favoured."""
        count = int(np.clip(worth / (2 * u.shape[1]), 1, min(_MOST_COMPONENTS, len(u))))
        labels = cluster(u, weights, count, rng).labels_
        shares, means, variances = [], [], []
        for label in np.unique(labels):
            members, member_weights = u[labels == label], weights[labels == label]
            shares.append(np.sqrt(member_weights.sum()))
            means.append(np.average(members, axis=0, weights=member_weights))
            variances.append(np.average((members - means[-1]) ** 2, axis=0, weights=member_weights).mean())
        return cls(np.array(shares) / sum(shares), np.array(means), np.maximum(variances, _LEAST_VARIANCE))

    @classmethod
    def blend(cls, *parts: tuple[float, Self]) -> Self:
        shares = np.concatenate([share * part.shares for share, part in parts])
        means = np.concatenate([part.means for _, part in parts])
        return cls(shares / shares.sum(), means, np.concatenate([part.variances for _, part in parts]))

    def draw(self, size: int, rng: np.random.Generator, *, quasi: bool = True) -> Floats:
        dimension = self.means.shape[1]
        unit = sobol(size, dimension + 1, rng) if quasi else rng.uniform(1e-16, 1, (size, dimension + 1))
        component = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, 0])
        return np.asarray(
            self.means[component] + np.sqrt(self.variances)[component, None] * to_normal(unit[:, 1:])
        )

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one."""
        constant = np.log(self.shares) - u.shape[1] / 2 * np.log(self.variances)
        constant -= (self.means**2).sum(axis=1) / (2 * self.variances)
        logs = u @ (self.means / self.variances[:, None]).T + constant
        logs += np.einsum("ij,ij->i", u, u)[:, None] * (0.5 - 0.5 / self.variances)
        return np.asarray(1 / np.exp(np.clip(logs, -700, 700, out=logs), out=logs).sum(axis=1))


def cluster(u: Floats, weights: Floats, count: int, rng: np.random.Generator) -> KMeans:
    """Weighted K-means."""
    means = KMeans(count, n_init=1, max_iter=20, random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings(action="ignore"):  # fewer distinct points than clusters is fine
        return means.fit(u, sample_weight=weights / weights.max())


def effective_size(weights: Floats) -> float:
    scaled = weights / weights.max() if weights.any() else weights
    return float(scaled.sum() ** 2 / (scaled @ scaled)) if weights.any() else 0.0
