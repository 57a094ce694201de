"""A reliability constraint as a quantile of the limit-state function.

    P[g(d, U) ≤ 0] ≤ p   if and only if   the p-quantile of g(d, U) is at least 0

Unlike Pf, the quantile has a slope in the design d everywhere. It is taken from an importance sample that is
the same for every design, and is smoothed over the levels around p.
"""

import math

import numpy as np

from uqdist.active_learning.limit_state import LimitState
from uqdist.analyses.reliability.cases.target_case import TargetCase
from uqdist.analyses.reliability.imprecise.bounds import Bound
from uqdist.analyses.reliability.imprecise.target_bound import BoxExtremes
from uqdist.arrays import Floats
from uqdist.sampling.intervals import reliability_index
from uqdist.sampling.mixture import Mixture, effective_size

# All constants were chosen by judgement.
_LEVELS = np.exp(np.linspace(-0.3, 0.3, 41))  # as multiples of p
_PLACING_SIZE, _PLACING_ROUNDS, _ELITE = 1024, 3, 80


class PerformanceMeasure:
    def __init__(self, target: TargetCase, pf: float, *, counts_scatter: bool) -> None:
        self._target, self._pf, self._counts_scatter = target, pf, counts_scatter
        dimension = target.bound.credal.dimension
        wide = Mixture.centred(dimension, 1 + reliability_index(pf) ** 2 / dimension)
        self._anywhere = self._mixture = Mixture.blend((0.8, wide), (0.2, Mixture.centred(dimension)))
        self._scale = 1.0

    def use(self, limit_state: LimitState) -> None:
        self._limit_state = own = limit_state.of_only(self._target.comparisons)
        self._noise = max((part.noise for part in own.parts if part.scatters), default=0.0)

    def draw(self, size: int, rng: np.random.Generator) -> None:
        self._u = self._mixture.draw(size, rng)
        self._weights = self._mixture.weights(self._u) / size
        # The scatter gets wider tails than it has, as the inputs do.
        spread = 1.5 if self._noise and self._counts_scatter else 0.0
        self._scatter = spread * (z := rng.standard_normal(size))
        self._weights *= spread * np.exp((1 - spread**2) * z**2 / 2) if spread else 1

    def _extremes(self, bound: Bound) -> BoxExtremes:
        return BoxExtremes(bound, self._limit_state, self._target.theta)

    def _sorted(self, bound: Bound, optimism: float) -> tuple[Floats, Floats, Floats]:
        """The sample in the order of g: its points, g, and the probability of a lower g."""
        g = self._extremes(bound).g(self._u, deviations=-optimism) + self._noise * (self._scatter - optimism)
        order = np.argsort(g)
        self._order = order
        return self._u[order], g[order], np.cumsum(self._weights[order]) - self._weights[order] / 2

    def place(self, bound: Bound, rng: np.random.Generator) -> None:
        """Move the sample to the tail of g under this design, by the cross-entropy method."""
        for _ in range(_PLACING_ROUNDS):
            self.draw(_PLACING_SIZE, rng)
            u, g, below = self._sorted(bound, 0.0)
            count = max(_ELITE, in_tail := int(np.searchsorted(below, self._pf)))
            weights = self._weights[self._order[:count]]
            found = Mixture.covering(u[:count], weights, worth=effective_size(weights), rng=rng)
            self._mixture = Mixture.blend((0.7, found), (0.3, self._anywhere))
            if in_tail > _PLACING_SIZE / 4:
                break
        levels = self._pf * np.array([0.5, 1.5])
        rise = float(np.ptp(np.interp(levels, below, g)))
        self._scale = rise / (reliability_index(levels[0]) - reliability_index(levels[1])) or 1.0

    def margin(self, bound: Bound, optimism: float = 0.0) -> float:
        """Near 0, this is about β less its target. `optimism` adds so many of the surrogate's deviations."""
        _, g, below = self._sorted(bound, optimism)
        return math.asinh(float(np.interp(self._pf * _LEVELS, below, g).mean()) / self._scale)

    def deciding_point(self, bound: Bound) -> Floats:
        """The likeliest point of that tail, in the joint standard normal space, (1, dimension)."""
        u, _, below = self._sorted(bound, 0.0)
        tail = u[: max(1, int(np.searchsorted(below, self._pf)))]
        at = self._extremes(bound)
        boxes, first = at.boxes(tail[[np.linalg.norm(tail, axis=1).argmin()]]), np.arange(1)
        return boxes.normal(at.search(boxes, first, "rough").places, first)
