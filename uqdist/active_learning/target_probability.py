"""A probability that must settle, and the weighted points on which it is summed."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning.candidate_pool import POPULATIONS, Block
from uqdist.active_learning.enrichment import Candidates
from uqdist.active_learning.error_estimate import Estimate, Tally, final_estimate, survey
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.stopping import Stopping

_ADAPT_AFTER = 1.25  # growth of the runs before the population is placed anew
_ADAPT_SOON = 1.05


@dataclass(frozen=True)
class IterationState:
    """One front, after one fit."""

    target: "TargetProbability"
    limit_state: LimitState
    block: Block  # the population's first
    estimate: Estimate
    candidates: Candidates

    @property
    def excess(self) -> float:
        """The error, as a multiple of what the stopping rule allows."""
        return self.target.stopping.excess(self.estimate)


class TargetProbability:
    floor = 0.0  # see `Estimate.scale`
    precision = 15  # the tolerance, over the final standard error

    def __init__(self, settings: Learning) -> None:
        self._settings = settings
        self.stopping = Stopping(settings.stopping, settings.tolerance)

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

    def look(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        blocks: Iterable[Block],
        runs: int,
        rng: np.random.Generator,
    ) -> IterationState:
        tally, first = Tally(), None
        candidates = Candidates(self._settings.learning, limit_state.inputs.dimension, rng)
        for block in blocks:
            tally.add(surveyed := survey(limit_state, non_evaluable, block))
            candidates.add(surveyed)
            first = first or block
        assert first is not None
        estimate = tally.estimate(candidates.error_correlation(limit_state, runs))
        return IterationState(
            self, limit_state, first, dataclasses.replace(estimate, floor=self.floor), candidates
        )

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        blocks = self.fresh_blocks(state.limit_state)
        standard_error = self._settings.tolerance / self.precision
        return final_estimate(state.limit_state, non_evaluable, blocks, state.estimate, standard_error)


class PreciseTarget(TargetProbability):
    def __init__(self, settings: Learning, dimension: int, seed: int) -> None:
        super().__init__(settings)
        self.population = POPULATIONS[settings.population](dimension, settings.population_size, seed)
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
        adapt = runs >= (_ADAPT_SOON if thorough else _ADAPT_AFTER) * self._adapted_at
        while True:
            if adapt:
                self.population.adapt(self.place(limit_state))
                self._adapted_at = runs
            state = self.look(self.place(limit_state), non_evaluable, self.population.blocks(), runs, rng)
            if adapt or not self.population.adapts or state.estimate.share(state.estimate.sampling) < 0.1:
                return state
            adapt = True

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        return self.population.fresh_blocks()


class ScreenedTarget(PreciseTarget):
    """What the inputs that were screened out do beyond their trend shows as noise, but is real."""

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        estimate = super().conclude(state, non_evaluable)
        shift = abs(estimate.noisy_pf - estimate.pf)
        reach = estimate.reach[0] + shift, estimate.reach[1] + shift
        return dataclasses.replace(estimate, pf=estimate.noisy_pf, at_other_parameters=reach)
