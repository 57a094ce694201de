"""Active learning of the predictive Pf and of its credible interval, on one surrogate."""

from uqdist.active_learning.loop import ActiveLearningLoop
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.cases.target_case import verdict
from uqdist.analyses.reliability.credible import CrediblePf, ParameterDraws, TargetPfQuantile
from uqdist.analyses.reliability.learned import NO_ESTIMATE, Learned
from uqdist.context import Context, Values

_HIGH = 0.9  # The mean of a skewed Pf often lies above quantiles of lower levels.


def learn_credible(keys: AkMcsKeys, context: Context) -> Learned:
    inputs, seed = context.inputs, context.seed
    draws, levels = ParameterDraws(inputs, seed), keys.credible_levels(inputs)
    predictive = PreciseTarget(keys, inputs.dimension, seed)
    quantiles = [TargetPfQuantile(level, draws, keys, inputs.dimension, seed) for level in levels]
    goal = CrediblePf(keys.criterion, [predictive, *quantiles], f"learner of the quantiles {levels}")
    outcomes = ActiveLearningLoop(keys, context, goal).run()
    estimates = [each.estimate for each in outcomes if each.estimate]
    nothing = NO_ESTIMATE | {"pf_quantiles": [{"level": level} | NO_ESTIMATE for level in levels]}
    values: Values = goal.values(estimates, keys.tolerance) if estimates else nothing
    status, warnings = verdict(list(zip(goal.labels, outcomes, strict=True)))
    if len(levels) > 1 and estimates and values["pf"] > values["pf_credible"][1] and levels[-1] >= _HIGH:
        warnings.append(
            "The predictive Pf lies above the credible interval, since a few unlikely values of the "
            "parameters hold most of it. Do not take the interval as a bound on the risk."
        )
    return Learned(
        "ak-mcs", status, values | outcomes[0].scatter, warnings, predictive, outcomes[0].limit_state
    )
