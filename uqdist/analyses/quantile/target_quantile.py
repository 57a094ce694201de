"""A quantile as the goal of the active-learning loop (Schöbi, 2019, section 5.3.2).

The quantile q of level α solves P[Y ≤ q] = α. So g = Y − q is a limit-state function whose threshold q moves
at each step until the surrogate's tail has the probability min(α, 1 − α).
"""

import math

import numpy as np

from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import Goal
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.outputs import the_output
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.evaluation import Runs
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition, values_of
from uqdist.no_result import NoResultRule

# At which the CDF is summed. They are densest at the level, so the interpolation adds no notable error.
_KNOTS = 400
_FAR = 1e6  # In standard deviations of the response. No value reaches it.


class QuantileGoal(PreciseTarget, Goal):
    alternative = "A campaign samples the output without a surrogate, but with many more runs."
    moves_threshold = True

    def __init__(
        self,
        settings: Learning,
        output: str | None,
        level: float,
        context: Context,
        earlier: list[Values],
        no_result: NoResultRule,
    ) -> None:
        super().__init__(settings, context.inputs.dimension, context.seed)
        self.targets = [self]
        self.name = f"learner at level {level!r}"
        self._output, self._level, self._inputs, self._earlier = output, level, context.inputs, earlier
        self._no_result = no_result
        self._tail = min(level, 1 - level)
        self._sign = 1.0 if level <= 0.5 else -1.0  # the tail is where sign × (output − quantile) ≤ 0
        self._value: float | None = None
        self._threshold = 0.0

    def state(self) -> Values:
        return super().state() | {"value": self._value}

    def restore(self, state: Values) -> None:
        super().restore(state)
        self._value = state["value"]

    def for_the_prior(self, settings: Learning, context: Context) -> "QuantileGoal":
        """The same goal for the same surrogate, with a pool that no observation has changed."""
        twin = QuantileGoal(settings, self._output, self._level, context, [], self._no_result)
        twin._threshold = self._threshold
        return twin

    def criterion(self, runs: Runs) -> FailureCondition:
        # The unary plus keeps max(a, b) one response: a system has no single threshold to move.
        output = f"+({the_output(self._output, runs)})"
        if self._value is None or math.isinf(self._value):
            seen = (
                Expression(output)(values_of(runs, self._inputs))[runs.ok] if runs.ok.any() else np.zeros(1)
            )
            self._threshold = float(np.nanquantile(seen, min(0.8, max(0.2, self._level))))
        else:
            self._threshold = self._value
        return FailureCondition(
            f"{output} {'<=' if self._sign > 0 else '>='} {self._threshold!r}", self._no_result
        )

    def place(self, limit_state: LimitState) -> LimitState:
        # The distribution function is summed at fixed knots, so that no block need be kept.
        self._limit_state, count = limit_state, 0
        for u, weights in self.pool.blocks():
            g = self._response(u)
            order = np.argsort(g)
            below = np.cumsum(weights[order])
            if not count:
                around = self._tail * np.exp(np.sinh(np.linspace(-3, 3.8, _KNOTS)))
                self._knots, self._sums = np.interp(around * len(u), below, g[order]), np.zeros(_KNOTS)
            self._sums += np.interp(self._knots, g[order], below)
            count += len(u)
        self._sums /= count
        self._value = self._output_at(self._tail)
        # If the runs without a result fill the tail, it is their probability that must be learned.
        shift = float(np.interp(self._tail, self._sums, self._knots))
        return limit_state.shifted(min(max(shift, -_FAR), _FAR))

    def _response(self, u: Floats) -> Floats:
        """g before its threshold is moved. A run without a result lies beyond every value, on one side."""
        response, *classifiers = self._limit_state.parts
        g = self._limit_state.mean_of(response, u)
        for classifier in classifiers:
            side = math.copysign(1, classifier.scale)
            g = np.where(side * self._limit_state.mean_of(classifier, u) <= 0, -side * _FAR**2, g)
        return g

    def _output_at(self, tail: float) -> float:
        part = self._limit_state.parts[0]
        scaled = float(np.interp(tail, self._sums, self._knots))
        if abs(scaled) > _FAR and len(self._limit_state.parts) > 1:
            return self._sign * scaled * math.inf
        warped = scaled * part.scale
        g = float(part.fit.warp.g(np.array(warped), part.response)) if part.fit and part.response else warped
        return self._threshold + self._sign * g

    def values(self, estimates: list[Estimate], tolerance: float) -> Values:
        (estimate,) = estimates
        # If the tail at our value is k times too heavy, the quantile is where ours is k times lighter.
        value, *ends = (
            self._output_at(self._tail**2 / tail if tail else math.inf)
            for tail in (estimate.pf or self._tail, *estimate.interval(tolerance))
        )
        return {"quantiles": [*self._earlier, {"level": self._level, "value": value, "ci": sorted(ends)}]}
