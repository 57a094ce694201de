"""Active learning of one Pf, for precise inputs."""

from uqdist.active_learning.loop import ActiveLearningLoop, FailureProbability
from uqdist.active_learning.target_probability import PreciseTarget, ScreenedTarget
from uqdist.analyses.reliability.ak_mcs_keys import AkMcsKeys
from uqdist.analyses.reliability.learned import NO_ESTIMATE, Learned
from uqdist.analyses.reliability.screening import screen
from uqdist.context import Context


def learn_probability(keys: AkMcsKeys, context: Context, name: str = "learner") -> Learned:
    """`name` keys the loop's notes in the store."""
    screening = screen(context, keys.criterion, keys.screen, keys.max_runs) if keys.screen else None
    kind, kept = (ScreenedTarget, screening["kept"]) if screening else (PreciseTarget, None)
    target = kind(keys, context.inputs.dimension, context.seed)
    goal = FailureProbability(keys.criterion, [target], name)
    (outcome,) = ActiveLearningLoop(keys, context, goal, kept).run()
    values = goal.values([outcome.estimate], keys.tolerance) if outcome.estimate else NO_ESTIMATE
    values = values | ({"screening": screening} if screening else outcome.scatter)
    return Learned("ak-mcs", outcome.status, values, outcome.warnings, target, outcome.limit_state)
