"""The stopping rules.

- `mass`: the half width of the interval of `error_estimate` is at most tolerance × Pf.
- `band`: P[|μ| < 1.96 σ] is at most tolerance × Pf (Schöbi, 2019, section 5.3.4).
- `u`: U = |μ| / σ is at least 2 at every point of the pool (the same section).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uqdist.active_learning.error_estimate import Estimate
from uqdist.context import Values

# Each gives the error as a multiple of what is allowed, for an estimate and a tolerance.
RULES: dict[str, Callable[[Estimate, float], float]] = {
    "mass": lambda estimate, tolerance: estimate.surrogate_error / tolerance,
    "band": lambda estimate, tolerance: estimate.share(estimate.band) / tolerance,
    "u": lambda estimate, _: 2 / max(estimate.least_u, 1e-12) if estimate.pf else float("inf"),
}
# Runs without progress, after which a large error counts as lasting. This keeps a response that no surrogate
# can learn from using up the budget.
_PATIENCE = 150
# The relative error that counts as large, and the factor by which it must fall in half of those runs.
_LARGE_ERROR, _PROGRESS = 0.5, 0.85


class _Step(NamedTuple):
    """What the rule of two steps in a row needs of an estimate."""

    excess: float
    pf: float
    scale: float
    sampling: float


class Stopping:
    """A rule must hold at two steps in a row, with an estimate that stands still between them."""

    def __init__(self, rule: str, tolerance: float) -> None:
        self._rule, self._tolerance = RULES[rule], tolerance
        self._steps: dict[int, _Step] = {}  # by the number of runs behind an estimate
        self._errors: dict[int, list[float]] = {}  # by the number of the study's own runs

    def add(self, runs: int, estimate: Estimate, own: int | None = None) -> None:
        """Only the study's `own` runs count towards a stall. Others were not chosen to lower this error."""
        self._steps[runs] = _Step(self.excess(estimate), estimate.pf, estimate.scale, estimate.sampling)
        errors = [estimate.surrogate_error, estimate.share(estimate.wrongly_failed)]
        self._errors[runs if own is None else min(runs, own)] = errors

    def state(self) -> Values:
        """For a checkpoint. It is written at every step, so the long history keeps only a few digits."""
        return {
            "steps": [[runs, *map(float, step)] for runs, step in list(self._steps.items())[-2:]],
            "errors": [[runs, *(float(f"{x:.3g}") for x in each)] for runs, each in self._errors.items()],
        }

    def restore(self, state: Values) -> None:
        self._steps = {runs: _Step(*step) for runs, *step in state["steps"]}
        self._errors = {runs: errors for runs, *errors in state["errors"]}

    def excess(self, estimate: Estimate) -> float:
        return self._rule(estimate, self._tolerance)

    @property
    def near(self) -> bool:
        """Whether the next step could be the last."""
        return bool(self._steps) and self._steps[max(self._steps)].excess <= 1

    @property
    def met(self) -> bool:
        last = list(self._steps.values())[-2:]
        if len(last) < 2 or max(each.excess for each in last) > 1:
            return False
        sampling = 3 * max(each.sampling for each in last)
        return abs(last[1].pf - last[0].pf) <= self._tolerance * last[1].scale + sampling

    def stalled(self, dimension: int) -> bool:
        """Whether the error is large, and has stopped falling.

        The mass that is wrongly counted as failure may show progress that the whole error hides, since that
        rises whenever a new failure mode is found.
        """
        last, window = max(self._errors, default=0), _PATIENCE / 2 + dimension
        errors = np.array(list(self._errors.values()))
        ages = (last - np.array(list(self._errors))) // window
        if (ages >= 2).sum() <= 2 or not (ages == 1).any():
            return False
        lately, before = (np.quantile(errors[ages == age], 0.25, axis=0, method="lower") for age in (0, 1))
        return bool(lately[0] > _LARGE_ERROR and (lately >= _PROGRESS * before).all())
