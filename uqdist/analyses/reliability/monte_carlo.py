"""Monte Carlo simulation on the true model (Schöbi, 2019, section 5.2.2).

    Pf ≈ k / n, for k of n independent samples with g ≤ 0

The interval is the binomial one. For free p-boxes, g is the extreme in each sample's box (interval Monte
Carlo, section 6.2.3). For parametric ones, a search over the parameters comes first (section 6.4.1).
"""

import functools
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Tolerance
from uqdist.analyses.reliability.imprecise.bounds import ProbabilityEstimate
from uqdist.analyses.reliability.imprecise.double_loop import Report, Sampling, TrueBound
from uqdist.analyses.reliability.sampling_status import sampling_status
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.sampling.designs import random_normal
from uqdist.sampling.intervals import binomial_interval
from uqdist.sampling.subset_simulation import LimitStateFunction
from uqdist.settings import Count

# The smallest batch, so that the workers have something to share.
_FIRST_BLOCK = 100
# Samples times inputs in one batch, to bound the memory.
_BLOCK_VALUES = 2**21
# The budget if only `size` is given. It merely stops a search that would not end.
_MOST_RUNS = 100_000_000
# The search over θ needs about so many failing samples to see a slope, always keeps so many of the samples
# nearest to failure, and draws anew at most so often.
_FAILURES_TO_SEARCH, _SURELY_KEPT, _MOST_ROUNDS = 60, 120, 3


class MonteCarlo(Sampling):
    """Draws `size` samples or, without that key, draws until the interval is within `tolerance`."""

    takes_discrete: ClassVar = True

    size: Count | None = None
    max_runs: Count = 1_000_000
    tolerance: float = Tolerance

    @model_validator(mode="after")
    def _size_within_budget(self) -> Self:
        if self.size and "max_runs" in self.model_fields_set and self.size > self.max_runs:
            raise StudyError(f"is larger than max_runs ({self.max_runs:,}).", "size")
        return self

    def run(self, context: Context) -> Result:
        by_size = self.size and "max_runs" not in self.model_fields_set
        budget = max(_MOST_RUNS, self.size or 0) if by_size else self.max_runs
        return self._sample("monte-carlo", context, budget, "sign")

    def _estimate(
        self,
        g: LimitStateFunction,
        dimension: int,
        runs: TrueLimitState,
        seed: int,
        report: Report,
        hints: Values,
    ) -> ProbabilityEstimate:
        drawn = failures = unknown = 0
        budget, estimate, done = runs.left, ProbabilityEstimate(), False
        while not done:
            # Growing by a tenth at a time, it overshoots the runs needed by a tenth at most.
            block = self.size - drawn if self.size else max(_FIRST_BLOCK, drawn // 10)
            each = (budget - runs.left) / drawn if drawn else 1.0  # runs; a box takes several
            if g is not runs:
                block, each = min(block, max(_FIRST_BLOCK, drawn)), 1.2 * each if each > 1 else each
            if not (block := min(block, _BLOCK_VALUES // dimension, int(runs.left / each))):
                break
            try:
                g_values = g(random_normal(seed, dimension, drawn, drawn + block))
            except BudgetSpent:
                break
            drawn += block
            failures, unknown = failures + int((g_values <= 0).sum()), unknown + int(np.isnan(g_values).sum())
            pf = failures / max(1, drawn - unknown)
            low, high = binomial_interval(failures, drawn)
            done = drawn == self.size if self.size else (high - low) / 2 <= self.tolerance * pf
            report(
                estimate := ProbabilityEstimate(pf, (low, binomial_interval(failures + unknown, drawn)[1]))
            )

        status, warnings = sampling_status(
            estimate.pf,
            ("complete" if self.size else "converged") if done else None,
            without_result=unknown,
            hidden=unknown / max(1, drawn),
            may_hide=2 * self.tolerance * failures / max(1, drawn),
            if_no_failure=(
                f"None of {drawn:,} samples lies in the failure domain. For a rare event, use method = "
                '"auto".'
            ),
        )
        return ProbabilityEstimate(estimate.pf, estimate.interval, status, warnings)

    def _search(self, target: TrueBound, seed: int) -> None:
        """On a weighted few of the samples, which hold all that came near failure at any θ so far."""
        u, ranks = np.empty((0, target.dimension)), np.empty(0)
        for _ in range(_MOST_ROUNDS):
            g = target.g(target.theta, "rough")
            most = min(
                self.size or _MOST_RUNS, target.runs.left // (6 * (1 + 2 * len(target.bound.credal.free)))
            )
            g_values = g(u) if len(u) else np.empty(0)
            while (g_values <= 0).sum() < _FAILURES_TO_SEARCH and len(u) < most:
                more = min(max(1000, len(u)), most - len(u))
                u = np.vstack([u, random_normal(seed, target.dimension, len(u), len(u) + more)])
                g_values = np.concatenate([g_values, g(u[-more:])])
            if not len(u):
                raise BudgetSpent
            ranks = np.minimum(
                np.pad(ranks, (0, len(u) - len(ranks)), constant_values=np.inf), _ranks(g_values)
            )
            chance = np.clip(_SURELY_KEPT / ranks, min(1.0, _SURELY_KEPT / len(u) * 3), 1)
            kept = np.random.default_rng([seed, 6]).random(len(u)) < chance
            if not self._improve(target, u[kept], 1 / (chance[kept] * len(u)), g_values[kept], seed):
                return

    @staticmethod
    def _improve(target: TrueBound, u: Floats, weights: Floats, g_values: Floats, seed: int) -> bool:
        from uqdist.analyses.reliability.imprecise import outer_search  # brings PyTorch

        width = outer_search.smoothing_width(g_values, weights)

        @functools.cache
        def index(*theta: float) -> float:
            g_values = target.g(np.array(theta), "rough")(u)
            return target.bound.sign * outer_search.smoothed_index(g_values, weights, width)

        return target.improve(lambda theta: index(*theta), seed)


def _ranks(g_values: Floats) -> Floats:
    return np.asarray(np.argsort(np.argsort(g_values, kind="stable"), kind="stable") + 1, dtype=float)
