"""Subset simulation on the true model.

With thresholds b₁ > b₂ > … > 0, each set so that a tenth of its level lies below it,

    Pf = P[g ≤ b₁] × P[g ≤ b₂ | g ≤ b₁] × … × P[g ≤ 0 | g ≤ bₘ].

Markov chains sample each conditional distribution; see `sampling.subset_simulation`. The variance comes from
the descendants of each first-level point, which are nearly independent of those of other points.
"""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Reliability
from uqdist.analyses.reliability.sampling_status import sampling_status
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState
from uqdist.context import Context
from uqdist.sampling.designs import random_normal
from uqdist.sampling.intervals import Z_95, binomial_interval
from uqdist.sampling.probability import probability
from uqdist.sampling.subset_simulation import Level, subset_levels
from uqdist.settings import Count

# The levels end at this probability, so that a model that never fails does not use up the budget.
_SMALLEST = 1e-13
# First-level points with failing descendants. From fewer, the variance cannot be estimated.
_FEWEST_FAMILIES = 20


class Subset(Reliability):
    """Independent simulations of `size` runs a level are averaged until `tolerance` is met."""

    takes_discrete: ClassVar = True

    size: Count = Field(default=1000, ge=100)
    max_runs: Count = 200_000
    tolerance: float = Field(default=0.2, ge=1e-4, le=1)

    def run(self, context: Context) -> Result:
        g = TrueLimitState(context, self.criterion, self.max_runs)
        # Each point of a first level founds a family. Families are nearly independent, however their
        # members are correlated within and across levels, so their spread gives the variance.
        families = np.empty(0)
        values, precise, repeats = {"pf": None, "pf_ci": None, "beta": None}, False, 0
        hidden = most_hidden = 0.0
        while not precise:
            try:
                last, unknown, most_unknown = self._simulate(context, g, repeats)
            except BudgetSpent:
                break
            repeats += 1
            hidden += (unknown - hidden) / repeats
            most_hidden += (most_unknown - most_hidden) / repeats
            failing = np.bincount(last.ancestor[last.g <= 0], minlength=self.size)
            families = np.concatenate([families, failing * last.probability * self.size / len(last.u)])
            if not (pf := float(families.mean())):
                bound = last.probability * binomial_interval(0, self.size // 10)[1] + most_hidden
                values = probability(0.0, (0.0, bound))
                break
            spread = Z_95 * float(families.std(ddof=1)) / math.sqrt(len(families)) / pf
            precise = spread <= self.tolerance and int(np.count_nonzero(families)) >= _FEWEST_FAMILIES
            context.report(
                values := probability(pf, (pf * math.exp(-spread), pf * math.exp(spread) + most_hidden))
            )

        status, warnings = sampling_status(
            values["pf"],
            "converged" if precise else None,
            without_result=g.without_result,
            hidden=hidden,
            may_hide=self.tolerance * (values["pf"] or 0),
            if_no_failure="No run lies in the failure domain, and g stopped moving towards it.",
        )
        return self._result("subset", status, values, warnings)

    def _simulate(self, context: Context, g: TrueLimitState, repeat: int) -> tuple[Level, float, float]:
        """The last level, and the probability of the inputs at which the model gave no result, with an upper
        bound.
        """
        first = random_normal(
            context.seed, context.inputs.dimension, repeat * self.size, (repeat + 1) * self.size
        )
        rng = np.random.default_rng([context.seed, repeat, 1])
        failed, left, hidden, most = g.without_result, g.left, 0.0, 0.0
        for level in subset_levels(g, first, rng, smallest=_SMALLEST):
            if unknown := g.without_result - failed:
                hidden = max(hidden, level.probability * unknown / (left - g.left))
                most = max(most, level.probability * binomial_interval(unknown, left - g.left)[1])
            failed, left = g.without_result, g.left
        return level, hidden, most
