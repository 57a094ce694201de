"""A check of the surrogate's answer with true runs that it has not seen."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from uqdist.active_learning.candidate_pool import BLOCK_SIZE, Block
from uqdist.active_learning.limit_state import LimitState
from uqdist.analyses.base import Result, as_stored
from uqdist.context import Context
from uqdist.failure_condition import FailureCondition
from uqdist.sampling.intervals import binomial_interval

_KEY = "verification"
# Of the pool. The runs are drawn from so many that hardly any is drawn for its weight alone.
_BLOCKS = 4
# A sound result fails the verification at most this often, on each side.
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Verification:
    """Runs from the inputs' distribution, in the failure domain and in as much probability around it.

    The plan is stored before the runs are sent: after a restart, they must not be learned from.
    """

    result: dict[str, Any]
    points: list[list[float]]
    predicted: list[bool]
    mass: float  # of the region that the points come from

    @staticmethod
    def checked(result: Result) -> tuple[float, list[float]]:
        """The probability that is checked, and its interval: of two bounds, the upper."""
        if "pf_bounds" in result.values:
            return result.pf_bounds[1], result.pf_bounds_ci[1]
        return result.pf, result.pf_ci

    @classmethod
    def unfinished(cls, context: Context) -> Self | None:
        plan = context.evaluator.recall(_KEY)
        return cls(**plan) if plan else None

    @classmethod
    def plan(
        cls, context: Context, result: Result, limit_state: LimitState, blocks: Iterator[Block], size: int
    ) -> Self:
        drawn = [next(blocks)]
        drawn += [next(blocks) for _ in range(_BLOCKS * BLOCK_SIZE // len(drawn[0][0]) - 1)]
        u, weights = map(np.concatenate, zip(*drawn, strict=True))
        g = limit_state.g(u)
        order = np.argsort(g)
        region = order[: 1 + np.searchsorted(np.cumsum(weights[order]), 2 * weights @ (g <= 0))]
        rng = np.random.default_rng([context.seed, 3])
        chosen = region[np.argsort(rng.exponential(size=len(region)) / weights[region])[:size]]
        points = context.inputs.from_normal(u[chosen]).tolist()
        mass = min(1.0, 2 * cls.checked(result)[0])
        plan = cls(as_stored(result), points, (g[chosen] <= 0).tolist(), mass)
        context.evaluator.remember(_KEY, dataclasses.asdict(plan))
        return plan

    def carry_out(self, context: Context, criterion: FailureCondition, tolerance: float) -> Result:
        fails, known = criterion.fails(context.evaluator.evaluate(np.array(self.points)), context.inputs)
        context.evaluator.remember(_KEY, None)
        result, predicted, runs = Result(**self.result), np.array(self.predicted), int(known.sum())
        pf, interval = self.checked(result)
        missed, false_alarms = int((fails & ~predicted).sum()), int((known & ~fails & predicted).sum())
        # These bounds rest on the true runs alone, but see nothing outside the region.
        down, up = (self.mass * binomial_interval(wrong, runs)[1] for wrong in (false_alarms, missed))
        bounds = [max(0.0, pf - down), min(1.0, pf + up)]
        values = {
            **result.values,
            _KEY: {"runs": runs, "misclassified": missed + false_alarms, "pf_ci": bounds},
        }
        summary = f"{result.summary}\nVerification: {missed + false_alarms} of {runs} runs misclassified."
        allowed = min(1.0, tolerance * pf / self.mass)
        worst = max(missed, false_alarms)
        if not worst or special.bdtrc(worst - 1, runs, allowed) >= _SIGNIFICANCE:
            return dataclasses.replace(result, values=values, summary=summary)
        context.evaluator.remember("learner", None)
        warning = "Verification found too many errors. Run again with a smaller tolerance to learn from them."
        interval[:] = min(bounds[0], interval[0]), max(bounds[1], interval[1])  # within `values`
        return Result(
            result.analysis, result.method, "unreliable", values, [warning, *result.warnings], summary=summary
        )
