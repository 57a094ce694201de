"""The first- and second-order reliability methods, FORM and SORM.

The design point u* is the point of g(u) = 0 nearest to the origin of standard normal space. With β = |u*|,
and κᵢ the principal curvatures there:

    FORM: Pf = Φ(−β)        SORM: Pf = Φ(−β) Π (1 + κᵢ φ(β) / Φ(−β))^−½

The importance factors are αᵢ², with α = −∇g / |∇g|. The search is in `sampling.design_point`. Schöbi (2019),
section 5.4.3, uses FORM as a baseline.
"""

import contextlib
import math

import numpy as np
from pydantic import Field
from scipy import special

from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import Reliability
from uqdist.analyses.reliability.true_limit_state import BudgetSpent, TrueLimitState, fails_elsewhere
from uqdist.arrays import Floats
from uqdist.context import Context, Status, Values
from uqdist.errors import StudyError, counted
from uqdist.inputs.joint import Inputs
from uqdist.sampling import design_point, rays
from uqdist.sampling.design_point import DesignPoint
from uqdist.sampling.probability import probability
from uqdist.sampling.subset_simulation import SIGN_ONLY, LimitStateFunction
from uqdist.settings import Count

_APPROXIMATE = (
    "FORM and SORM see one failure region, through its shape at one point, and give no interval. "
    'Confirm the result with method = "auto".'
)
_SUGGESTION = 'The response may be flat, kinked or noisy there. Try a larger step, or method = "auto".'
# If SORM changes Pf by more than this factor, a quadratic does not describe the limit state either.
_TRUSTED_CORRECTION = 5.0


class Form(Reliability):
    """`step` is that of the finite differences, in standard deviations."""

    max_runs: Count = 2000
    step: float = Field(default=0.01, ge=1e-5, le=1)
    sorm: bool = True

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if len(self.criterion.comparisons) > 1:
            cause = 'FORM takes one comparison, without abs, min or max around it. For a system, use "auto".'
            raise StudyError(cause, "failure")

    def run(self, context: Context) -> Result:
        g = TrueLimitState(context, self.criterion, self.max_runs)
        nothing = {"pf": None, "pf_ci": None, "beta": None}
        try:
            point, smooth = search(g, context.inputs.dimension, self.step, context.seed)
        except BudgetSpent:
            return self._result("form", "budget-exhausted", nothing, ["max_runs cut the search short."])
        if point is None or not point.converged:
            return self._result("form", "unreliable", nothing, [f"No design point was found. {_SUGGESTION}"])

        first_order = float(special.ndtr(-point.beta))
        pf, second_order, problems, notes = first_order, None, [], [_APPROXIMATE]
        with contextlib.suppress(BudgetSpent):
            others = np.vstack([-point.direction, design_point.to_the_sides(point.direction, context.seed)])
            if point.beta > 0 and fails_elsewhere(g, others, point.beta):
                problems.append("The model also fails in another direction, which this estimate leaves out.")
        needed = design_point.curvature_runs(context.inputs.dimension) * (
            1 if smooth is g else rays.MOST_RUNS
        )
        if self.sorm and needed > g.left:
            notes.append(f"SORM was left out: it needs {needed:,} runs, and max_runs leaves {g.left:,}.")
        elif self.sorm:
            second_order = design_point.second_order_probability(
                point.beta, design_point.curvatures(smooth, point)
            )
            pf = second_order if 0 < second_order < 1 else first_order
            if not 1 / _TRUSTED_CORRECTION < second_order / first_order < _TRUSTED_CORRECTION:
                problems.append(
                    "The limit state is too curved at the design point for FORM or SORM to be trusted."
                )
        if g.without_result:
            notes.append(f"The search avoided {counted(g.without_result, 'run')} without a result.")
        values = {
            **probability(pf, None),
            "pf_form": first_order,
            "beta_form": point.beta,
            "pf_sorm": second_order,
            **describe_point(point, context.inputs),
        }
        status: Status = "unreliable" if problems else "converged"
        return self._result("form", status, values, [*problems, *notes])

    def describe(self, values: Values) -> str:
        if "pf_form" not in values:
            return super().describe(values)
        factors = sorted(values["importance_factors"].items(), key=lambda item: -item[1])[:10]
        return (
            f"{super().describe(values)}\n"
            f"First order: Pf = {values['pf_form']:.3e}, beta = {values['beta_form']:.4f}\n"
            f"Importance factors: {', '.join(f'{name} {share:.1%}' for name, share in factors)}"
        )


class _OnlySign(Exception):
    """The search has met a run that gave only the sign of g."""


def search(
    g: LimitStateFunction, dimension: int, step: float, seed: int
) -> tuple[DesignPoint | None, LimitStateFunction]:
    """From the centre and, if g is flat or has no value there, from beside it.

    At a collapse the search goes on along rays. The function on which it ended is returned too.
    """

    def with_values(u: Floats) -> Floats:
        if (sign_only := np.abs(values := g(u)) >= SIGN_ONLY).any():
            raise _OnlySign(u[sign_only.argmax()])
        return values

    beside = np.round(np.random.default_rng(seed).standard_normal(dimension) / math.sqrt(dimension), 3)
    try:
        point = design_point.find_design_point(with_values, np.zeros(dimension), step=step)
        if point is None or not point.converged:
            point = design_point.find_design_point(with_values, beside, step=step) or point
    except _OnlySign as met:
        radial = rays.along_rays(g)
        return design_point.find_design_point(radial, met.args[0], step=max(step, rays.STEP)), radial
    return point, g


def describe_point(point: DesignPoint, inputs: Inputs) -> Values:
    sensitivity = inputs.by_marginal(point.direction, point.u)
    return {
        "design_point": dict(zip(inputs.names, inputs.from_normal(point.u[None])[0].tolist(), strict=True)),
        "importance_factors": dict(
            zip(inputs.random, (sensitivity**2 / (sensitivity @ sensitivity)).tolist(), strict=True)
        ),
    }
