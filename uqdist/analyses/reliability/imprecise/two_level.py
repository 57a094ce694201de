"""Active learning of both bounds on Pf, on one surrogate (Schöbi, 2019, sections 7.3 to 7.5)."""

import dataclasses

from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import ActiveLearningLoop
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.imprecise.back_propagation import nearest_distributions
from uqdist.analyses.reliability.imprecise.bounds import Bound, bounds_of
from uqdist.analyses.reliability.imprecise.double_loop import joined
from uqdist.analyses.reliability.imprecise.second_level import second_level_estimate
from uqdist.analyses.reliability.imprecise.target_bound import ProbabilityBounds, TargetBound
from uqdist.analyses.reliability.learned import Learned
from uqdist.analyses.reliability.precise import learn_probability
from uqdist.context import Context, Values, is_undecided
from uqdist.inputs.imprecise.intervals import Pinched
from uqdist.sampling.probability import without_estimates


def learn_bounds(keys: AkMcsKeys, context: Context) -> Learned:
    bounds = bounds_of(context.inputs, keys.levels, all_free=keys.method == "two-level")
    targets = [TargetBound(bound, keys, context.seed) for bound in bounds]
    outcomes = ActiveLearningLoop(keys, context, ProbabilityBounds(keys.criterion, targets)).run()
    estimates = [
        dataclasses.replace(
            target.probability_estimate(each.estimate), status=each.status, warnings=each.warnings
        )
        for target, each in zip(targets, outcomes, strict=True)
    ]
    limit_state = outcomes[0].limit_state
    if limit_state and keys.second_level == "kriging" and bounds[0].credal.free:
        estimates = [
            second_level_estimate(bound, first, limit_state, keys, context.seed)
            for bound, first in zip(bounds, estimates, strict=True)
        ]
    status, values, warnings = joined(bounds, estimates)
    values |= outcomes[0].scatter
    if keys.back_propagate and limit_state:
        values["back_propagation"] = {
            target.bound.side: _back_propagated(keys, context, target, limit_state)
            for target in targets[1::-1]
        }
    return Learned(scheme_of(bounds[0]), status, values, warnings, targets[0], limit_state)


def _back_propagated(
    keys: AkMcsKeys, context: Context, target: TargetBound, limit_state: LimitState
) -> Values:
    precise, values = nearest_distributions(context, target.bound, limit_state, target.theta)
    learned = learn_probability(keys, precise, f"learner behind the {target.bound.side} bound")
    own = without_estimates(learned.values) if is_undecided(learned.warnings) else learned.values
    return {**values, **own, "status": learned.status}


def scheme_of(bound: Bound) -> str:
    """The name that the literature gives to the method for such inputs."""
    searched = bound.credal.inputs.dependence.unknowns or any(
        not each.is_free and not isinstance(each, Pinched) for each in bound.credal.members.values()
    )
    return "three-level" if searched and bound.credal.free else "ego" if searched else "two-level"
