"""Line sampling on the true model (de Angelis, 2015, section 3.1).

Lines run parallel to an important direction α, through random points zᵢ of the plane across α. If line i
enters the failure domain at the distance cᵢ, so that g(zᵢ + cᵢ α) = 0, then

    Pf ≈ mean(Φ(−cᵢ)).

The sampler is in `sampling.line_sampling`. For free p-boxes, g is the extreme in each box (section 5.1.2).
For parametric ones, a search over the parameters comes first (section 4.3.1).
"""

import dataclasses
import functools
import math

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Tolerance
from uqdist.analyses.reliability.imprecise.bounds import ProbabilityEstimate
from uqdist.analyses.reliability.imprecise.double_loop import Report, Sampling, TrueBound
from uqdist.analyses.reliability.sampling_status import sampling_status
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState, fails_elsewhere
from uqdist.context import Context, Values
from uqdist.errors import StudyError, suggest
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.sampling import designs
from uqdist.sampling.design_point import to_the_sides
from uqdist.sampling.intervals import TINY, reliability_index
from uqdist.sampling.line_sampling import LineSampler, direction_along, first_direction, rough_probability
from uqdist.sampling.subset_simulation import LimitStateFunction
from uqdist.settings import Count

# Lines that inform the direction; lines before the loop may stop, since fewer understate the variance; and
# lines at each θ of the search over parameters.
_FIRST_BATCH, _FEWEST_COUNTED, _SEARCH_LINES = 16, 48, 16
_FEW_INPUTS = 3  # with no more, the wide lines reach every side
# A floor on probabilities, which keeps β finite.
_SMALLEST = 1e-40
_SEVERAL_ROOTS = "Lines fail in several places, and so few of them may miss much. Leave out lines."
_ELSEWHERE = 'The model also fails far to the side of the lines. Use method = "auto" or "subset".'


class LineSampling(Sampling):
    """Follows `lines` lines or, without that key, as many as `tolerance` needs.

    `direction` is where they first point, in standard normal space; by default, down the gradient.
    """

    lines: Count | None = Field(default=None, ge=6)
    direction: list[float] | dict[str, float] | None = None
    adaptive: bool = True
    step: float = Field(default=0.1, ge=1e-5, le=1)
    tolerance: float = Tolerance
    max_runs: Count | None = None

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        self._direction(inputs)

    def _direction(self, inputs: Inputs) -> list[float] | None:
        names, given = CredalSet(inputs).random, self.direction
        if isinstance(given, dict):
            for name in sorted(given.keys() - set(names)):
                raise StudyError(f'"{name}" is not a random input. {suggest(name, names)}', "direction")
            given = [given.get(name, 0.0) for name in names]
        if given is not None and (len(given) != len(names) or not any(given)):
            raise StudyError(
                f"needs a number for each of the {len(names)} random inputs, not all 0.", "direction"
            )
        return given

    def run(self, context: Context) -> Result:
        budget = self.max_runs or (
            1_000_000 if context.inputs.is_imprecise else 200_000 + 40 * (self.lines or 0)
        )
        directed = self.model_copy(update={"direction": self._direction(context.inputs)})
        result = directed._sample("line-sampling", context, budget, "full")
        if "direction" not in result.values:
            return result
        direction = dict(zip(context.inputs.random, result.direction, strict=True))
        return dataclasses.replace(result, values={**result.values, "direction": direction})

    def _estimate(
        self,
        g: LimitStateFunction,
        dimension: int,
        runs: TrueLimitState,
        seed: int,
        report: Report,
        hints: Values,
    ) -> ProbabilityEstimate:
        estimate, done, elsewhere, sampler = ProbabilityEstimate(), False, False, None
        try:
            important = (
                direction_along(g, np.array(self.direction))
                if self.direction
                else first_direction(g, dimension, self.step, seed)
            )
            if important is None:
                advice = (
                    'The response has no slope near the centre. Give a direction, or use method = "auto".'
                )
                return ProbabilityEstimate(status="unreliable", warnings=[advice])
            sampler = LineSampler(g, important, adaptive=self.adaptive, step=self.step, seed=seed)
            before = runs.left
            while not done:
                affordable = (
                    int(runs.left / (before - runs.left) * sampler.lines / 1.2)
                    if sampler.lines
                    else runs.left
                )
                if not (size := min(self._next_size(sampler), affordable)):
                    break
                sampler.add(size)
                if sampler.counted:
                    pf, error, (down, up) = sampler.estimate()
                    spread = math.exp(min(error, 20))
                    interval = ((pf - down) / spread, pf * spread + up if pf else max(up, sampler.least_seen))
                    details = {"lines": sampler.lines, "direction": sampler.important.direction.tolist()}
                    report(estimate := ProbabilityEstimate(pf, interval, details=details))
                    enough = sampler.counted >= _FEWEST_COUNTED and (error <= self._tolerance(pf) or not pf)
                    done = sampler.lines == self.lines if self.lines else enough
            beta = reliability_index(estimate.pf or 1.0)
            if beta > 2 and dimension > _FEW_INPUTS:
                elsewhere = fails_elsewhere(g, to_the_sides(sampler.important.direction, seed), beta)
        except BudgetSpent:
            done = False
        if estimate.pf == 0 and hints and not self.direction:  # the gradient may have led onto a plateau
            other = self.model_copy(update={"direction": hints["direction"]})
            if (again := other._estimate(g, dimension, runs, seed, report, {})).pf:
                return again
        pf, hidden, problem = estimate.pf or 0.0, 0.0, _ELSEWHERE * elsewhere
        if sampler and sampler.counted:
            _, error, parts = sampler.estimate()
            is_rough = done and sampler.whole and pf > 0 and error > 2 * self._tolerance(pf)
            hidden, problem = sum(parts), problem or _SEVERAL_ROOTS * is_rough
        status, warnings = sampling_status(
            estimate.pf,
            ("complete" if self.lines else "converged") if done else None,
            without_result=runs.without_result,
            hidden=hidden,
            may_hide=max(2 * self.tolerance * pf, _SMALLEST),
            if_no_failure='No line met failure. A small region may lie between them; try method = "auto".',
            problem=problem,
        )
        return dataclasses.replace(estimate, status=status, warnings=warnings)

    def _tolerance(self, pf: float) -> float:
        return self.tolerance * (4 if pf < TINY else 1)

    def _next_size(self, sampler: LineSampler) -> int:
        """Independent of the workers at hand, so that a resumed study asks for the same runs."""
        first = max(_FIRST_BATCH, self.batch or 0)
        if not sampler.lines:
            return min(first, self.lines // 3) if self.lines else first
        if not self.lines:
            return max(first, _FEWEST_COUNTED - sampler.counted, sampler.lines // 64 * 16)
        left = self.lines - sampler.lines
        return left if left <= 6 * sampler.lines else 3 * sampler.lines

    def _search(self, target: TrueBound, seed: int) -> None:
        u = designs.to_normal(
            designs.sobol(_SEARCH_LINES, target.dimension, np.random.default_rng([seed, 7]))
        )

        @functools.cache
        def index(*theta: float) -> float:
            g = target.g(np.array(theta), "rough")
            important = first_direction(g, target.dimension, self.step, seed)
            pf = rough_probability(g, important, u) if important else float(np.mean(g(u) <= 0))
            return target.bound.sign * reliability_index(min(max(pf, _SMALLEST), 1 - 1e-9))

        target.improve(lambda theta: index(*theta), seed)
