"""Quantiles of an output by active learning: the limit state is where the output equals its quantile."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Analysis, Context, Result, Status, Values
from uqdist.analyses.criterion import Criterion, values_of
from uqdist.analyses.learning.settings import Learning
from uqdist.errors import StudyError, at, listing
from uqdist.evaluation import Runs
from uqdist.expressions import CONSTANTS, Expression
from uqdist.inputs.joint import Inputs
from uqdist.settings import OneOrMore

if TYPE_CHECKING:
    from uqdist.analyses.learning.estimate import Estimate
    from uqdist.analyses.learning.limit_state import LimitState
    from uqdist.analyses.learning.population import Population

_WORST_FIRST: list[Status] = ["unreliable", "budget-exhausted", "converged"]
_KNOTS = 400


class Quantile(Analysis, Learning):
    """The value that `output` stays below with the probability of each of `levels`.

    `tolerance` bounds the error of the tail probability at that value.
    """

    asks: ClassVar = ("output", "levels")

    type: Literal["quantile"] = "quantile"
    method: Literal["auto", "ak-mcs"] = "auto"
    output: str | None = None
    levels: Annotated[list[Annotated[float, Field(ge=1e-10, le=1 - 1e-10)]], Field(min_length=1), OneOrMore]

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return Expression(self.output).names - {*inputs.names, *CONSTANTS} if self.output else set()

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if not inputs.dimension:
            raise StudyError("a quantile needs at least one input with a distribution.")
        with at("output"):
            expression = Expression(self.output or "0")
            if outputs is not None:
                expression.check_names([*outputs, *inputs.names])
                if self.output is None and len(outputs) > 1:
                    raise StudyError(f"the model has several outputs, so name one: {listing(outputs)}.")

    def run(self, context: Context) -> Result:
        from uqdist.analyses.learning.learner import Learner  # brings PyTorch

        found: list[Values] = []
        statuses: list[Status] = []
        warnings: list[str] = []
        for level in self.levels:  # each starts from the runs of those before it
            goal = _Quantile(self.output, level, context.inputs, earlier=found)
            outcome = Learner(self, context, goal).run()
            unknown = {"quantiles": [*found, {"level": level, "value": None, "ci": None}]}
            found = (goal.values(outcome.estimate, self.tolerance) if outcome.estimate else unknown)[
                "quantiles"
            ]
            statuses.append("unreliable" if outcome.status == "no-failure-found" else outcome.status)
            warnings += [f"Level {level:g}: {warning}" for warning in outcome.warnings]
        return self._result("ak-mcs", min(statuses, key=_WORST_FIRST.index), {"quantiles": found}, warnings)

    def describe(self, values: Values) -> str:
        def in_words(level: float, value: float | None, ci: list[float]) -> str:
            if value is None:
                return f"No estimate of the {level:.10g} quantile."
            return f"{level:.10g} quantile = {value:.6g} (95 % interval {ci[0]:.6g} to {ci[1]:.6g})"

        return "\n".join(in_words(**each) for each in values["quantiles"])


class _Quantile:
    alternative = "A campaign samples the output without a surrogate, but with many more runs."

    def __init__(self, output: str | None, level: float, inputs: Inputs, earlier: list[Values]) -> None:
        self.name = f"learner at level {level!r}"
        self._output, self._level, self._inputs, self._earlier = output, level, inputs, earlier
        self._tail = min(level, 1 - level)
        self._sign = 1.0 if level <= 0.5 else -1.0  # the tail is where sign × (output − quantile) ≤ 0
        self._value: float | None = None
        self._threshold = 0.0

    def criterion(self, runs: Runs) -> Criterion:
        # The unary plus keeps max(a, b) one response: a system has no single threshold to move.
        output = f"+({self._output or next(iter(runs.outputs), '0')})"
        if self._value is None:
            seen = (
                Expression(output)(values_of(runs, self._inputs))[runs.ok] if runs.ok.any() else np.zeros(1)
            )
            self._threshold = float(np.nanquantile(seen, min(0.8, max(0.2, self._level))))
        else:
            self._threshold = self._value
        return Criterion(f"{output} {'<=' if self._sign > 0 else '>='} {self._threshold!r}")

    def place(self, limit_state: "LimitState", population: "Population") -> "LimitState":
        # The distribution function is summed at fixed knots, so that no block need be kept.
        self._limit_state, count = limit_state, 0
        for u, weights in population.blocks():
            margin = limit_state.margin(u)
            order = np.argsort(margin)
            below = np.cumsum(weights[order])
            if not count:
                around = self._tail * np.exp(np.sinh(np.linspace(-3, 3.8, _KNOTS)))
                self._knots, self._sums = np.interp(around * len(u), below, margin[order]), np.zeros(_KNOTS)
            self._sums += np.interp(self._knots, margin[order], below)
            count += len(u)
        self._sums /= count
        self._value = self._output_at(self._tail)
        return limit_state.shifted(float(np.interp(self._tail, self._sums, self._knots)))

    def _output_at(self, tail: float) -> float:
        part = self._limit_state.parts[0]
        warped = float(np.interp(tail, self._sums, self._knots)) * part.scale
        margin = part.fit.warp.margin(warped, part.response) if part.fit else warped
        return self._threshold + self._sign * margin

    def values(self, estimate: "Estimate", tolerance: float) -> Values:
        # If the tail at our value is k times too heavy, the quantile is where ours is k times lighter.
        value, *ends = (
            self._output_at(self._tail**2 / tail if tail else math.inf)
            for tail in (estimate.pf or self._tail, *estimate.interval(tolerance))
        )
        return {"quantiles": [*self._earlier, {"level": self._level, "value": value, "ci": sorted(ends)}]}
