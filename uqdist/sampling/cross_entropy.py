"""An importance sampling density for φ(u) L(u), by the cross-entropy method with tempering.

A Gaussian mixture is fitted to φ Lᵗ, for an exponent t that rises from 0 to 1 in steps that keep enough of
the effective sample size. φ is the standard normal density. L may be a likelihood, a smoothed indicator of
failure, or their product. Points u have the shape (points, dimension).
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from sklearn.mixture import GaussianMixture
from threadpoolctl import ThreadpoolController

from uqdist.arrays import Floats, Ints
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.mixture import effective_size

LogLikelihood = Callable[[Floats], Floats]
_THREADS = ThreadpoolController()
# All constants were chosen by judgement.
_SIZE, _FITTED = 4096, 1500  # points at each step, and of those that the mixture is fitted to
_KEPT = 0.3  # the share of the effective sample size that a step keeps
_MOST_STEPS, _MOST_COMPONENTS = 60, 10
_FARTHEST = 12.0  # standard deviations, beyond which no probability matters


@dataclass(frozen=True)
class Proposal:
    """A Gaussian mixture with full covariances, which can follow a narrow or a curved posterior."""

    shares: Floats  # (components,)
    means: Floats  # (components, dimension)
    factors: Floats  # Cholesky factors of the covariances, (components, dimension, dimension)

    @classmethod
    def standard(cls, dimension: int) -> Self:
        return cls(np.ones(1), np.zeros((1, dimension)), np.eye(dimension)[None])

    @classmethod
    def blend(cls, *parts: tuple[float, Self]) -> Self:
        shares = np.concatenate([share * part.shares for share, part in parts])
        means, factors = (
            np.concatenate([getattr(part, key) for _, part in parts]) for key in ("means", "factors")
        )
        return cls(shares / shares.sum(), means, factors)

    @classmethod
    def fitted(cls, u: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Wider copies of the components, and the prior, keep the weights bounded."""
        dimension, size = u.shape[1], min(effective_size(weights), _FITTED)
        count = int(np.clip(size / (10 + dimension * (dimension + 8)), 1, _MOST_COMPONENTS))
        sample = u[resampled(weights, _FITTED, rng)]
        spread = float(sample.var(axis=0).mean()) or 1.0
        # Too few distinct points would give a covariance that is too narrow.
        least = spread * (1e-9 if size > 4 * dimension + 10 else 0.1)
        model = GaussianMixture(
            count,
            max_iter=12,
            reg_covar=least,
            init_params="k-means++",
            random_state=int(rng.integers(2**31)),
        )
        with warnings.catch_warnings(action="ignore"), _THREADS.limit(limits=1):
            model.fit(sample)
        # A component that has shrunk onto a few points gets a part of the others' covariance.
        pooled = np.tensordot(model.weights_, model.covariances_, 1)
        of_pooled = (dimension / (dimension + size * model.weights_))[:, None, None] ** 2
        factors = np.linalg.cholesky((1 - of_pooled) * model.covariances_ + of_pooled * pooled)
        own, wide = (
            cls(model.weights_, model.means_, factors * each) for each in (1.05, 1 + 2 / dimension**0.5)
        )
        return cls.blend((0.77, own), (0.2, wide), (0.03, cls.standard(dimension)))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return Sobol' points, and the logarithm of φ over this density at each."""
        unit = sobol(size, self.means.shape[1] + 1, rng)
        component, u = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, 0]), to_normal(unit[:, 1:])
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            own = component == index
            u[own] = mean + u[own] @ factor.T
        return u, -0.5 * np.einsum("ij,ij->i", u, u) - special.logsumexp(self.by_component(u), axis=0)

    def by_component(self, u: Floats) -> Floats:
        """The logarithm of each share times its density, (components, points), without the powers of 2π."""
        logs = np.empty((len(self.shares), len(u)))
        for row, share, mean, factor in zip(logs, self.shares, self.means, self.factors, strict=True):
            z = (u - mean) @ np.linalg.inv(factor).T
            row[:] = math.log(share) - np.log(factor.diagonal()).sum() - 0.5 * np.einsum("ij,ij->i", z, z)
        return logs


def normalised(log_weights: Floats) -> Floats:
    return np.asarray(special.softmax(log_weights))


def resampled(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Rows in proportion to their weights, by systematic resampling."""
    levels = (np.arange(size) + rng.uniform()) / size * weights.sum()
    return np.asarray(np.minimum(np.searchsorted(np.cumsum(weights), levels), len(weights) - 1))


def log_indicator(g: Floats) -> Floats:
    """0 where g ≤ 0. Elsewhere it is so low that it stands for −∞, but still has a slope towards g = 0."""
    return np.asarray(-1e15 * np.arcsinh(np.maximum(g, 0)))


def fit_proposal(log_likelihood: LogLikelihood, dimension: int, rng: np.random.Generator) -> Proposal:
    """If L is negligible wherever φ is not, the last mixture on the way there is returned."""
    proposal, exponent = Proposal.standard(dimension), 0.0
    for _ in range(_MOST_STEPS):
        u, log_ratio = proposal.draw(_SIZE, rng)
        values, is_last = log_likelihood(u), exponent == 1
        exponent = _next_exponent(log_ratio, values, exponent)
        weights = normalised(log_ratio + exponent * values)
        proposal = Proposal.fitted(u, weights, rng)
        if is_last or weights @ np.linalg.norm(u, axis=1) > _FARTHEST + dimension**0.5:
            break
    return proposal


def _next_exponent(log_ratio: Floats, values: Floats, exponent: float) -> float:
    def size(at: float) -> float:
        return effective_size(normalised(log_ratio + at * values))

    if size(1.0) >= (wanted := _KEPT * size(exponent)):
        return 1.0
    low, high = math.log(max(exponent, 1e-40)), 0.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if size(math.exp(middle)) >= wanted else (low, middle)
    return math.exp(low)
