"""The true model as a limit-state function in standard normal space, for the methods without a surrogate."""

import numpy as np

from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.failure_condition import FailureCondition
from uqdist.sampling.subset_simulation import SIGN_ONLY, LimitStateFunction

# A failure region at this much more than β has about a tenth of the probability, for β near 3.
_BEYOND_BETA = 0.7


class BudgetSpent(Exception):
    pass


class TrueLimitState:
    """Each call takes u, (points, dimension), and is one batch. NaN stands for a run that tells nothing.

    These methods resume by replaying themselves against the store, so the budget counts stored runs too.
    """

    def __init__(self, context: Context, criterion: FailureCondition, max_runs: int) -> None:
        self._context, self._criterion = context, criterion
        self.left = max_runs
        self.without_result = 0

    def __call__(self, u: Floats) -> Floats:
        # Rounded, so that a replay on another machine asks for the very same points.
        return self.at(self._context.inputs.from_normal(np.round(u, 7)))

    def at(self, points: Floats) -> Floats:
        if len(points) > self.left:
            raise BudgetSpent
        self.left -= len(points)
        inputs, runs = self._context.inputs, self._context.evaluator.evaluate(points)
        fails, known = self._criterion.fails(runs, inputs)
        self.without_result += int((~known).sum())
        g = self._criterion.combine(self._criterion.g_values(runs, inputs))
        g = np.where(runs.ok, g, np.where(fails, -SIGN_ONLY, SIGN_ONLY))
        g[(g == 0) & ~fails] = 1e-300  # on the limit state itself, < and <= differ
        return np.where(known, g, np.nan)


def fails_elsewhere(g: LimitStateFunction, directions: Floats, beta: float) -> bool:
    """Whether the model fails in any of these unit directions, (count, dimension), a little beyond β."""
    return bool((g(np.round((beta + _BEYOND_BETA) * directions, 3)) <= 0).any())
