"""The second-level Kriging surrogate for a bound on Pf (Schöbi, 2019, section 7.3.3).

With ĝ the first-level surrogate and B(u) the box that the free p-boxes give to a sample u,

    upper bound = P[min ĝ(x) ≤ 0],    lower bound = P[max ĝ(x) ≤ 0],    for x in B(u).

Each is a precise reliability problem in u, and AK-MCS solves it with a Kriging surrogate of its own. Its
evaluations are searches on ĝ, so they cost no run of the model.
"""

import dataclasses
import math

import numpy as np

from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import ActiveLearningLoop, FailureProbability
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.reliability.imprecise.bounds import Bound, ProbabilityEstimate
from uqdist.analyses.reliability.imprecise.target_bound import BoxExtremes
from uqdist.context import Context, worst
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator
from uqdist.sampling.intervals import TINY

_STANDARD_NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def second_level_estimate(
    bound: Bound, first: ProbabilityEstimate, limit_state: LimitState, settings: Learning, seed: int
) -> ProbabilityEstimate:
    """`first` is the bound as the direct search on `limit_state` found it, with that surrogate's error."""
    if first.pf is None or first.theta is None or first.pf < TINY:
        return first
    extremes = BoxExtremes(bound, limit_state, first.theta, effort="full")
    inputs = Inputs({f"u{column}": _STANDARD_NORMAL for column in range(bound.credal.dimension)})
    evaluator = MemoryEvaluator(lambda **u: extremes.g(np.column_stack(list(u.values()))), inputs.names)
    # Its evaluations cost no run, so it can be held to half the tolerance. The first level has an error too.
    own = Learning(tolerance=max(settings.tolerance / 2, 1e-4), device=settings.device)
    goal = FailureProbability(FailureCondition("y <= 0"), [PreciseTarget(own, inputs.dimension, seed)])
    (outcome,) = ActiveLearningLoop(own, Context(inputs, evaluator, seed), goal).run()
    status = worst([first.status, "converged" if outcome.status == "converged" else "unreliable"])
    advice = 'The second-level surrogate did not converge. Use second_level = "direct".'
    warnings = [*first.warnings, *[advice] * (outcome.status != "converged")]
    if outcome.estimate is None:
        return dataclasses.replace(first, status=status, warnings=warnings)
    # The errors of the two levels are independent.
    pf, second = outcome.estimate.pf, outcome.estimate.interval(settings.tolerance)
    down, up = (math.hypot(second[end] - pf, first.interval[end] - first.pf) for end in (0, 1))
    details = {"second_level_evaluations": evaluator.spent}
    return ProbabilityEstimate(pf, (pf - down, pf + up), status, warnings, first.theta, details)
