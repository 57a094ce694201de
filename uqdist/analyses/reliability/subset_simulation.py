"""Subset simulation on the true model."""

import math

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Reliability, probability
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState
from uqdist.context import Context, Status, hidden_warning
from uqdist.sampling.designs import random_normal
from uqdist.sampling.intervals import Z_95, binomial_interval
from uqdist.sampling.subset_simulation import Level, subset_levels
from uqdist.settings import Count

_SMALLEST = 1e-13
_FEWEST_FAMILIES = 20


class Subset(Reliability):
    """Independent simulations of `size` runs a level are averaged until `tolerance` is met."""

    size: Count = Field(default=1000, ge=100)
    max_runs: Count = 200_000
    tolerance: float = Field(default=0.2, ge=1e-4, le=1)

    def run(self, context: Context) -> Result:
        g = TrueLimitState(context, self.criterion, self.max_runs)
        # Each point of a first level founds a family. Families are nearly independent, however their
        # members are correlated within and across levels, so their spread gives the variance.
        families = np.empty(0)
        values, precise, hidden, repeats = {"pf": None, "pf_ci": None, "beta": None}, False, 0.0, 0
        while not precise:
            try:
                last, unknown = self._simulate(context, g, repeats)
            except BudgetSpent:
                break
            repeats += 1
            hidden += (unknown - hidden) / repeats
            failing = np.bincount(last.ancestor[last.g <= 0], minlength=self.size)
            families = np.concatenate([families, failing * last.probability * self.size / len(last.u)])
            if not (pf := float(families.mean())):
                bound = last.probability * binomial_interval(0, self.size // 10)[1] + hidden
                warning = "No run failed, and the response stopped moving towards failure."
                return self._result("subset", "no-failure-found", probability(0.0, (0.0, bound)), [warning])
            spread = Z_95 * float(families.std(ddof=1)) / math.sqrt(len(families)) / pf
            precise = spread <= self.tolerance and int(np.count_nonzero(families)) >= _FEWEST_FAMILIES
            context.report(
                values := probability(pf, (pf * math.exp(-spread), pf * math.exp(spread) + hidden))
            )

        status: Status = "converged" if precise else "budget-exhausted"
        warnings = [hidden_warning(g.failed, hidden)] if g.failed else []
        if values["pf"] and hidden > self.tolerance * values["pf"]:
            status = "unreliable"
        elif not precise:
            warnings.append(
                "The interval is wider than the tolerance. Raise max_runs; the runs so far are kept."
            )
        return self._result("subset", status, values, warnings)

    def _simulate(self, context: Context, g: TrueLimitState, repeat: int) -> tuple[Level, float]:
        """The last level, and the probability of the inputs at which the model gave no result."""
        first = random_normal(
            context.seed, context.inputs.dimension, repeat * self.size, (repeat + 1) * self.size
        )
        rng = np.random.default_rng([context.seed, repeat, 1])
        failed, left, hidden = g.failed, g.left, 0.0
        for level in subset_levels(g, first, rng, smallest=_SMALLEST, estimating=True):
            hidden = max(hidden, level.probability * (g.failed - failed) / (left - g.left))
            failed, left = g.failed, g.left
        return level, hidden
