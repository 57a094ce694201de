"""A probability that the loop must estimate within the tolerance, and the pool on which it is summed."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning.candidate_pool import POOLS, Block, CandidatePool
from uqdist.active_learning.enrichment import Candidates
from uqdist.active_learning.error_estimate import BlockSums, Estimate, classify, final_estimate
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.stopping import Stopping
from uqdist.context import Values
from uqdist.inputs.cases import Case
from uqdist.sampling.intervals import Z_95

# Placing the pool takes two subset simulations. So it waits until the design has grown by this factor.
_ADAPT_AFTER = 1.25


@dataclass(frozen=True)
class IterationState:
    """One target probability, after one fit."""

    target: "TargetProbability"
    limit_state: LimitState
    block: Block  # the first of the pool
    estimate: Estimate
    candidates: Candidates

    @property
    def excess(self) -> float:
        """The error, as a multiple of what the stopping rule allows."""
        return self.target.stopping.excess(self.estimate)


class TargetProbability:
    floor = 0.0  # see `Estimate.scale`
    case: Case | None = None  # if it is a probability of only one of the cases that the surrogate spans
    least_correlation = 0.0  # see `Estimate.error_correlation`
    precision = 15  # the tolerance, over the final standard error

    def __init__(self, settings: Learning) -> None:
        self._settings = settings
        self.stopping = Stopping(settings.stopping, settings.tolerance)

    def least_scale(self, pf: float) -> float:
        return 0.0

    def state(self) -> Values:
        """What the next step needs from the earlier ones, for a checkpoint."""
        return self.stopping.state()

    def restore(self, state: Values) -> None:
        self.stopping.restore(state)

    def assess(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> IterationState:
        """`thorough` says that this step may be the last."""
        raise NotImplementedError

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        """Independent blocks without end."""
        raise NotImplementedError

    def estimate_on(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        blocks: Iterable[Block],
        runs: int,
        rng: np.random.Generator,
    ) -> IterationState:
        sums, first = BlockSums(counts_scatter=self._settings.scatter == "real"), None
        candidates = Candidates(self._settings.learning, limit_state.inputs.dimension, rng)
        for block in blocks:
            sums.add(classified := classify(limit_state, non_evaluable, block))
            candidates.add(classified)
            first = first or block
        assert first is not None
        estimate = sums.estimate(max(self.least_correlation, candidates.error_correlation(limit_state, runs)))
        # A variance from n runs has the relative error √(2 / n). Only about half of the runs lie where it
        # counts.
        scatter_error = Z_95 * math.sqrt(4 / runs)
        estimate = dataclasses.replace(
            estimate, floor=self.floor, least_scale=self.least_scale(estimate.pf), scatter_error=scatter_error
        )
        return IterationState(self, limit_state, first, estimate, candidates)

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        blocks = self.fresh_blocks(state.limit_state)
        standard_error = self._settings.tolerance / self.precision
        return final_estimate(state.limit_state, non_evaluable, blocks, state.estimate, standard_error)


class PreciseTarget(TargetProbability):
    def __init__(self, settings: Learning, dimension: int, seed: int) -> None:
        super().__init__(settings)
        self.pool: CandidatePool = POOLS[settings.population](dimension, settings.population_size, seed)
        self._adapted_at = 0

    def place(self, limit_state: LimitState) -> LimitState:
        """Move the threshold, where it is the unknown."""
        return limit_state

    def assess(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> IterationState:
        adapt = runs >= _ADAPT_AFTER * self._adapted_at
        while True:
            if adapt:
                self.pool.adapt(self.place(limit_state))
                self._adapted_at = runs
            state = self.estimate_on(self.place(limit_state), non_evaluable, self.pool.blocks(), runs, rng)
            if adapt or not self.pool.adapts or state.estimate.share(state.estimate.sampling) < 0.1:
                return state
            adapt = True

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        return self.pool.fresh_blocks()


class ScreenedTarget(PreciseTarget):
    """What the inputs that were screened out do beyond their trend shows as noise, but is real."""

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        estimate = super().conclude(state, non_evaluable)
        shift = abs(estimate.other_pf - estimate.pf)
        reach = estimate.reach[0] + shift, estimate.reach[1] + shift
        return dataclasses.replace(estimate, at_other_parameters=reach)
