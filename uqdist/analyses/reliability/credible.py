"""Quantiles of Pf over the parameters θ of hierarchical inputs, as targets of the active-learning loop.

    Pf(θ) = P[g(X) ≤ 0 | θ],    predictive Pf = E[Pf(θ)]

Draws of θ are ranked by a rough Pf(θ) on the surrogate. Those whose ranks lie nearest to a level have about
the same Pf(θ), which is the quantile. So the target is Pf of their mixture, and runs go where any of them
fails. A sample of that mixture has one more coordinate than the inputs, which chooses the draw.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from uqdist.active_learning.candidate_pool import Block, ImportancePool
from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import FailureProbability
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import IterationState, TargetProbability
from uqdist.arrays import Floats, Ints
from uqdist.context import Values
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol
from uqdist.sampling.intervals import TINY, Z_95
from uqdist.sampling.probability import probability

# The numbers below are round values. Those of draws and points are powers of 2, as Sobol' points need.
_DRAWS, _DRAWS_WHILE_LEARNING, _PARTS = 4096, 512, 8  # The parts' scatter gives the error of the draws.
_POOL_SIZE = 4096
_ROUGH = 256  # points for the Pf of one draw
# In the end, draws whose rank is within each of these shares of the level are ranked again with more points.
_REFINEMENTS = {0.15: 1024, 0.03: 4096}
_NEAR = 0.08  # The points for ranking are placed for the draws whose rank is within this share.
_FEWEST, _MOST = 8, 32  # draws in the mixture
_ADAPT_AFTER = 1.3  # the factor by which the design must grow before the draws are ranked anew
_TILE = 2**16  # points that are predicted at once


class ParameterDraws:
    """Draws of the parameters of all hierarchical inputs. Any aligned 2ᵏ of them are evenly spread."""

    def __init__(self, inputs: Inputs, seed: int) -> None:
        counts = [len(each.priors) for each in inputs.hierarchical.values()]
        shares = sobol(_DRAWS, sum(counts), np.random.default_rng([seed, 30]))
        own = np.split(shares, np.cumsum(counts)[:-1], axis=1)
        self._inputs = [
            (list(inputs.uncertain).index(name), each, each.draw(part))
            for (name, each), part in zip(inputs.hierarchical.items(), own, strict=True)
        ]

    def to_predictive(self, u: Floats, draws: Ints) -> Floats:
        """From the standard normal space of each row's draw to that of the study, where the surrogate is."""
        u = u.copy()
        for column, predictive, members in self._inputs:
            u[:, column] = predictive.nearest_z(members[draws].from_normal(u[:, [column]])[:, 0])
        return u


@dataclass(frozen=True)
class _Mixed:
    """The limit state of a mixture of the `chosen` draws."""

    draws: ParameterDraws
    chosen: Ints
    limit_state: LimitState

    def to_predictive(self, u: Floats) -> Floats:
        place = np.minimum(special.ndtr(u[:, -1]) * len(self.chosen), len(self.chosen) - 1)
        return self.draws.to_predictive(u[:, :-1], self.chosen[place.astype(int)])

    def g(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        return self.limit_state.g(self.to_predictive(u), deviations=deviations)


class TargetPfQuantile(TargetProbability):
    floor = TINY
    precision = 10

    def __init__(
        self, level: float, draws: ParameterDraws, settings: Learning, dimension: int, seed: int
    ) -> None:
        super().__init__(settings)
        self.level, self._draws = level, draws
        # Ranking needs a pool of its own, since a few draws may all lack a failure mode that others have.
        self._pool, self._ranking = (ImportancePool(dimension + 1, _POOL_SIZE, seed) for _ in range(2))
        self._rng = np.random.default_rng([seed, 31])
        self._chosen: Ints = np.arange(_DRAWS_WHILE_LEARNING)
        self._adapted_at = 0

    def _mixed(self, limit_state: LimitState) -> _Mixed:
        return _Mixed(self._draws, self._chosen, limit_state)

    def _pf_of(self, limit_state: LimitState, draws: Ints, size: int) -> Floats:
        """All draws share the points. Where none fails, a negative number says how near one comes."""
        points = self._ranking.mixture.draw(size, self._rng)
        u, weights, pfs = points[:, :-1], self._ranking.mixture.weights(points) / size, []
        for tile in np.array_split(draws, math.ceil(len(draws) * size / _TILE)):
            v = self._draws.to_predictive(np.tile(u, (len(tile), 1)), np.repeat(tile, size))
            g_values = limit_state.g(v).reshape(len(tile), size)
            pfs.append(np.where((least := g_values.min(axis=1)) > 0, -least, (g_values <= 0) @ weights))
        return np.concatenate(pfs)

    def _choose(self, limit_state: LimitState, count: int) -> Floats:
        """Choose among so many draws, and place the pools. Returns each draw's rough Pf."""
        rough = self._pf_of(limit_state, np.arange(count), _ROUGH)
        order, middle = np.argsort(rough, kind="stable"), round(self.level * count)

        def within(margin: float) -> Ints:
            return order[max(0, middle - round(margin * count)) : middle + round(margin * count)]

        self._ranking.adapt(_Mixed(self._draws, self._rng.permutation(within(_NEAR)), limit_state))
        for margin, size in _REFINEMENTS.items() if count == _DRAWS else ():
            near = within(margin)
            near[:] = near[np.argsort(self._pf_of(limit_state, near, size), kind="stable")]
        half = int(np.clip(min(middle, count - middle) / 6, _FEWEST, _MOST)) // 2
        self._chosen = order[middle - half : middle + half]
        self._pool.adapt(self._mixed(limit_state))
        return rough

    def assess(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> IterationState:
        if not self._adapted_at:  # Points serve only near the draws that they were placed for, so take turns.
            self._ranking.adapt(self._mixed(limit_state))
            self._choose(limit_state, _DRAWS_WHILE_LEARNING)
        adapt = runs >= _ADAPT_AFTER * self._adapted_at
        while True:
            if adapt:
                self._choose(limit_state, _DRAWS_WHILE_LEARNING)
                self._adapted_at = runs
            blocks = self._in_predictive_space(limit_state, self._pool.blocks())
            state = self.estimate_on(limit_state, non_evaluable, blocks, runs, rng)
            if adapt or state.estimate.share(state.estimate.sampling) < 0.15:
                return state
            adapt = True

    def _in_predictive_space(self, limit_state: LimitState, blocks: Iterator[Block]) -> Iterator[Block]:
        return ((self._mixed(limit_state).to_predictive(u), weights) for u, weights in blocks)

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        return self._in_predictive_space(limit_state, self._pool.fresh_blocks())

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        rough = self._choose(state.limit_state, _DRAWS)
        estimate = super().conclude(state, non_evaluable)
        parts = np.maximum(np.quantile(rough.reshape(_PARTS, -1), self.level, axis=1), TINY)
        of_draws = estimate.pf * Z_95 * float(np.log(parts).std(ddof=1)) / math.sqrt(_PARTS)
        down, up = (math.hypot(each, of_draws) for each in estimate.reach)
        return dataclasses.replace(estimate, at_other_parameters=(down, up))


class CrediblePf(FailureProbability):
    """The first target is the predictive Pf, and the others are quantiles."""

    @property
    def _levels(self) -> list[float]:
        return [each.level for each in self.targets if isinstance(each, TargetPfQuantile)]

    @property
    def labels(self) -> list[str]:
        return ["Predictive Pf", *(f"The {level * 100:g} % point of Pf" for level in self._levels)]

    def values(self, estimates: Sequence[Estimate], tolerance: float) -> Values:
        predictive, *others = estimates
        # In the order of size that they must have. Sampling error could upset it where two nearly agree.
        pfs = sorted(each.pf for each in others)
        quantiles = [
            {"level": level, **probability(pf, each.interval(tolerance))}
            for level, pf, each in zip(self._levels, pfs, others, strict=True)
        ]
        ends = {"pf_credible": [quantiles[0]["pf"], quantiles[-1]["pf"]]} if len(quantiles) > 1 else {}
        return super().values([predictive], tolerance) | ends | {"pf_quantiles": quantiles}
