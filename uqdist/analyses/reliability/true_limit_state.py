"""The true model as a margin in standard normal space, for the methods that use no surrogate."""

import numpy as np

from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.failure_condition import FailureCondition


class BudgetSpent(Exception):
    pass


class TrueLimitState:
    """Each call is one parallel batch. NaN stands for a failed run.

    These methods resume by replaying themselves against the store, so the budget counts stored runs too.
    """

    def __init__(self, context: Context, criterion: FailureCondition, max_runs: int) -> None:
        self._context, self._criterion = context, criterion
        self.left = max_runs
        self.failed = 0

    def __call__(self, u: Floats) -> Floats:
        # Rounded, so that a replay on another machine asks for the very same points.
        return self.at(self._context.inputs.from_normal(np.round(u, 7)))

    def at(self, points: Floats) -> Floats:
        if len(points) > self.left:
            raise BudgetSpent
        self.left -= len(points)
        inputs, runs = self._context.inputs, self._context.evaluator.evaluate(points)
        fails, known = self._criterion.fails(runs, inputs)
        self.failed += int((~known).sum())
        g = self._criterion.combine(self._criterion.g_values(runs, inputs))
        g[(g == 0) & ~fails] = 1e-300  # on the limit state itself, < and <= differ
        return np.where(known, g, np.nan)
