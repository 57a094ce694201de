"""Pf and quantiles, given observations.

    Pf = E[1[g(U) ≤ 0] L(U)] / Z

The likelihood L is learned first. Then the usual loop learns g, on a pool whose weights hold L / Z. Last, L
is checked within the failure domain, which may lie far in the tail of the posterior.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning.candidate_pool import BLOCK_SIZE, Block, HasLimitState
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import ActiveLearningLoop, Goal, Outcome
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.posterior.learning import PosteriorLearner
from uqdist.analyses.posterior.likelihood import Likelihood
from uqdist.analyses.posterior.observations import Observation
from uqdist.analyses.posterior.sample import PosteriorSample
from uqdist.arrays import Floats
from uqdist.context import Context, Values, worst
from uqdist.sampling.cross_entropy import Proposal, fit_proposal, log_indicator
from uqdist.sampling.intervals import Z_95

_MOST_ROUNDS = 3  # of learning g and L in turns. This only bounds the time.


def _fails(limit_state: HasLimitState, deviations: float, u: Floats) -> Floats:
    return log_indicator(limit_state.g(u, deviations=deviations))


class PosteriorPool:
    """A `CandidatePool` whose weights give probabilities under the posterior."""

    adapts = True

    def __init__(self, likelihood: Likelihood, sample: PosteriorSample, seed: int) -> None:
        self._likelihood, self.sample, self._rng = likelihood, sample, np.random.default_rng([seed, 37])
        self._proposal = sample.proposal
        self._first = self._draw()

    def adapt(self, limit_state: HasLimitState) -> None:
        def within(deviations: float) -> Proposal:
            def log_likelihood(u: Floats) -> Floats:
                return self._likelihood(u) + _fails(limit_state, deviations, u)

            return fit_proposal(log_likelihood, self.sample.u.shape[1], self._rng)

        self._proposal = Proposal.blend((0.5, within(0.0)), (0.3, within(2.0)), (0.2, self.sample.proposal))
        self._first = self._draw()

    def log_density(self, u: Floats) -> Floats:
        """Of the posterior, up to a constant."""
        return np.asarray(self._likelihood(u) - 0.5 * np.einsum("ij,ij->i", u, u))

    def _draw(self) -> Block:
        u, log_ratio = self._proposal.draw(BLOCK_SIZE, self._rng)
        return u, np.exp(np.minimum(log_ratio + self._likelihood(u) - self.sample.log_evidence, 50))

    def blocks(self) -> Iterator[Block]:
        yield self._first

    def fresh_blocks(self) -> Iterator[Block]:
        while True:
            yield self._draw()


@dataclass(frozen=True)
class Updating:
    """One study's observations, and its settings."""

    given: Sequence[Observation]
    settings: Learning
    context: Context

    def learn(self, goal_of: Callable[[], tuple[Goal, PreciseTarget]]) -> tuple[Goal, Outcome]:
        """`goal_of` makes the goal and its only target, as they would be without observations."""
        settings, context = self.settings, self.context
        likelihood = Likelihood(self.given, context.inputs, settings)
        learner = PosteriorLearner(likelihood, settings, context)
        learned, (goal, target) = [learner.run("posterior")], goal_of()
        if not learner.is_fitted:
            return goal, Outcome(learned[0].status, learned[0].warnings)
        for _ in range(_MOST_ROUNDS):
            sample, (goal, target) = (
                PosteriorSample(likelihood, context.inputs.dimension, context.seed),
                goal_of(),
            )
            if not sample.is_possible:
                return goal, Outcome(*sample.verdict(learned, settings.tolerance))
            target.pool = PosteriorPool(likelihood, sample, context.seed)
            (outcome,) = ActiveLearningLoop(settings, context, goal).run()
            if outcome.limit_state is None or outcome.estimate is None or not outcome.estimate.pf:
                break
            spent, within = context.evaluator.spent, functools.partial(_fails, outcome.limit_state, 0.0)
            learned[1:] = [learner.run(f"posterior of the {goal.name}", within=within)]
            if context.evaluator.spent == spent:
                break
        status, warnings = sample.verdict(learned, settings.tolerance)
        estimate = outcome.estimate
        if estimate is not None:
            more = estimate.pf * math.hypot(*(each.error for each in learned), Z_95 * sample.sampling)
            down, up = (math.hypot(each, more) for each in estimate.reach)
            estimate = dataclasses.replace(estimate, at_other_parameters=(down, up))
        status, warnings = worst([status, outcome.status]), [*warnings, *outcome.warnings]
        return goal, dataclasses.replace(outcome, status=status, warnings=warnings, estimate=estimate)

    def prior(self, goal: Goal, target: PreciseTarget, limit_state: LimitState) -> Values:
        """What the same surrogate gives without the observations. No run is made for it."""
        nowhere = np.empty((0, self.context.inputs.dimension))
        regions, runs = (
            NonEvaluableRegions(nowhere, nowhere, nowhere),
            len(self.context.evaluator.snapshot()[0]),
        )
        state = target.assess(
            limit_state, regions, runs, np.random.default_rng(self.context.seed), thorough=True
        )
        return goal.values([target.conclude(state, regions)], self.settings.tolerance)
