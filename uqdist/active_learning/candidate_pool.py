"""The candidate pool: weighted points on which Pf is summed, and from which runs are chosen.

The literature's pool is a Monte Carlo sample, with weights w = 1 (Schöbi, 2019, section 5.3.1). The default
pool follows a Gaussian mixture q around the regions that fail or may fail, with w = φ(u) / q(u).
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from uqdist.arrays import Floats
from uqdist.sampling.designs import random_normal
from uqdist.sampling.mixture import Mixture, effective_size
from uqdist.sampling.subset_simulation import LimitStateFunction, subset_levels

Block = tuple[Floats, Floats]  # u, and weights whose mean over a set of points is its probability
# A power of 2, as Sobol' points need. It bounds the memory of one prediction.
BLOCK_SIZE = 2**14
# The search for failure ends at this probability, which is near the reach of the inputs' transforms.
SMALLEST = 1e-14
# Points in each level of the subset simulation that places the pool. Fewer lose separate failure regions.
_SUBSET_SIZE = 2000
# A failing point of the last pool is kept if its weight would grow by more than this factor.
_ILL_COVERED = 10.0


class HasLimitState(Protocol):
    def g(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        """Return μ − kσ at u, (points, dimension), for k = `deviations`."""


class CandidatePool(Protocol):
    adapts: bool

    def adapt(self, limit_state: HasLimitState) -> None:
        """Move the points to where this limit state needs them."""

    def blocks(self) -> Iterator[Block]:
        """The points that each step uses. They come in blocks, so memory does not grow with their number."""

    def fresh_blocks(self) -> Iterator[Block]:
        """Independent blocks without end, for the final estimate."""


class MonteCarloPool:
    """A fixed sample of the inputs, as in the papers."""

    adapts = False

    def __init__(self, dimension: int, size: int | None, seed: int) -> None:
        self._dimension, self._size, self._seed = dimension, size or 1_000_000, seed

    def adapt(self, limit_state: HasLimitState) -> None:
        pass

    def blocks(self) -> Iterator[Block]:
        return self._stream(self._size)

    def fresh_blocks(self) -> Iterator[Block]:
        return self._stream(2**62)

    def _stream(self, size: int) -> Iterator[Block]:
        for start in range(0, size, BLOCK_SIZE):
            u = random_normal(self._seed, self._dimension, start, min(size, start + BLOCK_SIZE))
            yield u, np.ones(len(u))


class ImportancePool:
    """Sobol' points of a mixture over every region that fails or may fail, found by subset simulation."""

    adapts = True

    def __init__(self, dimension: int, size: int | None, seed: int, smallest: float = SMALLEST) -> None:
        self._dimension, self._size, self._smallest = dimension, size or BLOCK_SIZE, smallest
        self._rng = np.random.default_rng([seed, 1])
        self._use([], reach=3.5)

    def adapt(self, limit_state: HasLimitState) -> None:
        failing, probability = self._cover(limit_state.g, self._first)
        uncertain, _ = self._cover(functools.partial(limit_state.g, deviations=2.0))
        self._use([(0.45, failing), (0.3, uncertain)], reach=math.sqrt(-2 * math.log(probability)))

    def _use(self, found: list[tuple[float, Mixture]], reach: float) -> None:
        # The wide part finds what the search missed; the plain part keeps every weight below 20.
        wide = Mixture.centred(self._dimension, 1 + reach**2 / self._dimension)
        self.mixture = Mixture.blend(*found, (0.2, wide), (0.05, Mixture.centred(self._dimension)))
        self._seed = int(self._rng.integers(2**62))
        self._first = self._draw(min(self._size, BLOCK_SIZE), np.random.default_rng(self._seed))

    def _cover(self, g: LimitStateFunction, earlier: Block | None = None) -> tuple[Mixture, float]:
        first = self._rng.standard_normal((_SUBSET_SIZE, self._dimension))
        last = deque(subset_levels(g, first, self._rng, smallest=self._smallest), maxlen=1)[0]
        inside = last.u[last.g <= max(0.0, np.quantile(last.g, 0.1))]
        mixture = Mixture.covering(inside, np.ones(len(inside)), worth=len(inside) / 2, rng=self._rng)
        # Chains leave few independent points. One round of importance sampling gives many more.
        u = mixture.draw(2 * _SUBSET_SIZE, self._rng, quasi=False)
        weights = mixture.weights(u) * (g(u) <= 0) / len(u)
        worth = effective_size(weights)
        if worth > max(20, len(inside) / 4):
            if earlier is not None:  # it may hold a steep region that the chains passed by
                missed = (mixture.weights(earlier[0]) > _ILL_COVERED * earlier[1]) & (g(earlier[0]) <= 0)
                u = np.vstack([u, earlier[0][missed]])
                weights = np.concatenate([weights, earlier[1][missed] / len(earlier[1])])
            mixture = Mixture.covering(u[weights > 0], weights[weights > 0], worth=worth, rng=self._rng)
        elif earlier is not None:  # the chains may have been led onto a plateau
            seen = earlier[1] * (g(earlier[0]) <= 0) / len(earlier[1])
            if seen.sum() > _ILL_COVERED * weights.sum():
                return self._close_in(g, earlier[0], seen)
        return mixture, last.probability * len(inside) / len(last.u)

    def _close_in(self, g: LimitStateFunction, u: Floats, weights: Floats) -> tuple[Mixture, float]:
        """From a few failed points, by rounds of importance sampling."""
        for _ in range(3):
            mixture = Mixture.covering(
                u[weights > 0], weights[weights > 0], worth=effective_size(weights), rng=self._rng
            )
            probability = float(weights.sum())
            u = mixture.draw(_SUBSET_SIZE, self._rng, quasi=False)
            if not (weights := mixture.weights(u) * (g(u) <= 0) / len(u)).any():
                break
        return mixture, min(0.99, probability)

    def _draw(self, size: int, rng: np.random.Generator) -> Block:
        u = self.mixture.draw(size, rng)
        return u, self.mixture.weights(u)

    def blocks(self) -> Iterator[Block]:
        yield self._first
        for start in range(BLOCK_SIZE, self._size, BLOCK_SIZE):
            yield self._draw(min(BLOCK_SIZE, self._size - start), np.random.default_rng([self._seed, start]))

    def fresh_blocks(self) -> Iterator[Block]:
        while True:
            yield self._draw(min(max(self._size, BLOCK_SIZE // 4), BLOCK_SIZE), self._rng)


POOLS: dict[str, Callable[[int, int | None, int], CandidatePool]] = {
    "importance": ImportancePool,
    "monte-carlo": MonteCarloPool,
}
