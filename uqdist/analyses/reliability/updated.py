"""Active learning of Pf, given observations. `posterior.updating` has the method."""

from uqdist.active_learning.loop import FailureProbability, Goal
from uqdist.active_learning.target_probability import PreciseTarget
from uqdist.analyses.posterior.updating import Updating
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.learned import NO_ESTIMATE, Learned
from uqdist.context import Context


def learn_updated(keys: AkMcsKeys, context: Context) -> Learned:
    def goal_of() -> tuple[Goal, PreciseTarget]:
        target = PreciseTarget(keys, context.inputs.dimension, context.seed)
        return FailureProbability(keys.criterion, [target], alternative="Try a larger tolerance."), target

    updating = Updating(keys.given or [], keys, context)
    goal, outcome = updating.learn(goal_of)
    if outcome.estimate is None or outcome.limit_state is None:
        return Learned("ak-mcs", outcome.status, NO_ESTIMATE | {"prior": None}, outcome.warnings)
    values = goal.values([outcome.estimate], keys.tolerance) | outcome.scatter
    values["prior"] = updating.prior(*goal_of(), outcome.limit_state)
    return Learned("ak-mcs", outcome.status, values, outcome.warnings, goal.targets[0], outcome.limit_state)
