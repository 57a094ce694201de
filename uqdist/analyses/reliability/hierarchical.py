"""Active learning of the predictive Pf and of its credible interval, on one surrogate."""

from uqdist.active_learning.loop import ActiveLearningLoop
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.cases.target_case import verdict
from uqdist.analyses.reliability.credible import CrediblePf, ParameterDraws, TargetPfQuantile
from uqdist.analyses.reliability.learned import NO_ESTIMATE, Learned
from uqdist.context import Context


def learn_credible(keys: AkMcsKeys, context: Context) -> Learned:
    inputs, seed = context.inputs, context.seed
    draws, levels = ParameterDraws(inputs, seed), keys.credible_levels(inputs)
    predictive = PreciseTarget(keys, inputs.dimension, seed)
    quantiles = [TargetPfQuantile(level, draws, keys, inputs.dimension, seed) for level in levels]
    goal = CrediblePf(keys.criterion, [predictive, *quantiles], f"learner of the quantiles {levels}")
    outcomes = ActiveLearningLoop(keys, context, goal).run()
    estimates = [each.estimate for each in outcomes if each.estimate]
    values = goal.values(estimates, keys.tolerance) if estimates else NO_ESTIMATE | {"pf_quantiles": []}
    status, warnings = verdict(list(zip(goal.labels, outcomes, strict=True)))
    return Learned(
        "ak-mcs", status, values | outcomes[0].scatter, warnings, predictive, outcomes[0].limit_state
    )
