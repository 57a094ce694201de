"""The double loop for bounds on Pf by sampling (de Angelis, 2015, sections 2.6 and 4.3.1).

The outer loop searches the unknown parameters θ, and the inner loop estimates Pf at the best of them.
"""

import dataclasses
from collections.abc import Callable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import NEARLY_ALL, Reliability
from uqdist.analyses.reliability.imprecise.bounds import (
    Bound,
    ProbabilityEstimate,
    bound_values,
    bounds_of,
    describe_bounds,
)
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState
from uqdist.arrays import Floats
from uqdist.context import Context, Status, Values, worst
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import Boxes
from uqdist.inputs.joint import Inputs
from uqdist.optimization.box_search import Effort
from uqdist.sampling.intervals import TINY
from uqdist.sampling.probability import probability
from uqdist.sampling.subset_simulation import LimitStateFunction
from uqdist.settings import OneOrMore

Levels = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1, max_length=21), OneOrMore]
Report = Callable[[ProbabilityEstimate], None]


class Bounding(Reliability):
    """`levels` are those at which fuzzy numbers are cut."""

    takes_imprecise: ClassVar = True

    levels: Levels | None = None

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if self.levels and not inputs.is_fuzzy:
            raise StudyError("is only for fuzzy inputs, and this study has none.", "levels")

    def describe(self, values: Values) -> str:
        return describe_bounds(values) if "pf_bounds" in values else super().describe(values)


def joined(bounds: list[Bound], estimates: list[ProbabilityEstimate]) -> tuple[Status, Values, list[str]]:
    """The status, the values and the warnings of all bounds together."""
    values = bound_values(bounds, estimates)
    warnings = [NEARLY_ALL] if (values["pf_bounds"][0] or 0) > 0.99 else []
    for warning in dict.fromkeys(warning for each in estimates for warning in each.warnings):
        own = [str(bound) for bound, each in zip(bounds, estimates, strict=True) if warning in each.warnings]
        warnings.append(warning if len(own) == len(bounds) else f"{'; '.join(own)}: {warning}")
    if (upper := estimates[0].status) == "no-failure-found":
        return upper, values, warnings
    # That a lower bound sees no failure is an answer like any other.
    return worst(each.status for each in estimates if each.status != "no-failure-found"), values, warnings


class TrueBound:
    """The true model's extreme in each sample's box. `theta` is the best that a search has found."""

    def __init__(self, runs: TrueLimitState, bound: Bound, context: Context, device: str) -> None:
        self._device = device
        self.runs, self.bound, self._context = runs, bound, context
        self.dimension = bound.credal.dimension
        self.theta = np.full(bound.credal.size, 0.5)
        self._choices = 0

    def g(self, theta: Floats, effort: Effort) -> LimitStateFunction:
        """NaN where a run without a result could have changed the sign."""

        def g(u: Floats) -> Floats:
            boxes = Boxes(self.bound.credal, np.round(u, 7), theta, quickly=False)
            search = self.bound.search(lambda *where: self.runs.at(boxes.points(*where)), len(u), effort)
            return np.where(search.incomplete & (search.values > 0), np.nan, self.bound.sign * search.values)

        return g

    def improve(self, index: Callable[[Floats], float], seed: int) -> bool:
        """Search θ for a lower index. False if that gained little."""
        from uqdist.analyses.reliability.imprecise import outer_search  # brings PyTorch

        before = best = index(self.theta)

        def tracked(theta: Floats) -> float:
            nonlocal best
            if (value := index(theta)) < best:
                best, self.theta = value, theta.copy()
            return value

        rng = np.random.default_rng([seed, 8])
        outer_search.polish(
            tracked, outer_search.explore(tracked, self.theta[None], rng, self._device, self._choose)
        )
        return outer_search.moved_far(before, best)

    def _choose(self, make: Callable[[], Floats]) -> Floats:
        """Kriging may choose otherwise on another machine, so a resumed search repeats the stored choices."""
        evaluator, key = self._context.evaluator, f"{self.bound}: choices with seed {self._context.seed}"
        made = evaluator.recall(key) or []
        if self._choices == len(made):
            evaluator.remember(key, made := [*made, make().tolist()])
        self._choices += 1
        return np.array(made[self._choices - 1])


class Sampling(Bounding):
    """A method that samples the true model. Given a way to search θ, it is its own double loop."""

    device: Device = "auto"

    def _estimate(
        self,
        g: LimitStateFunction,
        dimension: int,
        runs: TrueLimitState,
        seed: int,
        report: Report,
        hints: Values,
    ) -> ProbabilityEstimate:
        """`hints` are the details that the bound before this one found."""
        raise NotImplementedError

    def _search(self, target: TrueBound, seed: int) -> None:
        """Set `target.theta`."""
        raise NotImplementedError

    def _sample(self, method: str, context: Context, max_runs: int, effort: Effort) -> Result:
        def precise(estimate: ProbabilityEstimate) -> Values:
            nothing = {"pf": None, "pf_ci": None, "beta": None}
            return {
                **(nothing if estimate.pf is None else probability(estimate.pf, estimate.interval)),
                **estimate.details,
            }

        if context.inputs.is_imprecise:
            return self._sample_bounds(method, context, max_runs, effort)
        runs = TrueLimitState(context, self.criterion, max_runs)
        estimate = self._estimate(
            runs,
            context.inputs.dimension,
            runs,
            context.seed,
            lambda estimate: context.report(precise(estimate)),
            {},
        )
        return self._result(method, estimate.status, precise(estimate), estimate.warnings)

    def _sample_bounds(self, method: str, context: Context, left: int, effort: Effort) -> Result:
        bounds, every = bounds_of(context.inputs, self.levels), list[ProbabilityEstimate]()
        for bound in bounds:
            share = left // (len(bounds) - len(every))
            target = TrueBound(
                runs := TrueLimitState(context, self.criterion, share // 2), bound, context, self.device
            )
            cut_short = False
            try:
                if bound.credal.size:
                    self._search(target, context.seed)
            except BudgetSpent:
                cut_short = True
            runs.left, runs.without_result = runs.left + share - share // 2, 0
            estimate = self._estimate(
                target.g(target.theta, effort),
                target.dimension,
                runs,
                context.seed,
                lambda estimate: context.report(bound_values(bounds, [*every, estimate])),
                every[-1].details if every else {},
            )
            if cut_short:
                interval = (
                    (estimate.interval[0], 1.0) if bound.side == "upper" else (0.0, estimate.interval[1])
                )
                warning = "max_runs cut the search over the parameters short, so the true bound may be wider."
                estimate = ProbabilityEstimate(
                    estimate.pf, interval, "budget-exhausted", [warning, *estimate.warnings]
                )
            if every and every[0].status == "converged" and estimate.pf == 0 and estimate.interval[1] > TINY:
                estimate = dataclasses.replace(
                    estimate, status="unreliable" if runs.left > share / 10 else "budget-exhausted"
                )
            every.append(dataclasses.replace(estimate, theta=target.theta))
            left -= share - runs.left
        return self._result(method, *joined(bounds, every))
