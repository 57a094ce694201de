"""Reliability by active learning on a surrogate: Pf for precise inputs, and its bounds for imprecise ones."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pydantic import Field

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Result
from uqdist.analyses.reliability.base import probability
from uqdist.analyses.reliability.imprecise.bounds import Bound, ProbabilityEstimate, bound_values, bounds_of
from uqdist.analyses.reliability.imprecise.double_loop import Bounding
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count

if TYPE_CHECKING:
    from uqdist.active_learning.error_estimate import Estimate
    from uqdist.active_learning.limit_state import LimitState
    from uqdist.active_learning.target_probability import TargetProbability
    from uqdist.analyses.reliability.imprecise.target_bound import TargetBound

_Learned = tuple[Result, "TargetProbability", "LimitState | None"]


class AkMcs(Bounding, Learning):
    """`verify` spends that many more runs on a check of the answer, or of its upper bound.

    `screen` is the total index that an input needs to be learned closely. `back_propagate` finds the laws
    that come nearest to the bounds of free p-boxes.
    """

    verify: Count | None = None
    screen: float | None = Field(default=None, gt=0, lt=1)
    back_propagate: bool = False

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        free = [each for each in inputs.imprecise.values() if each.is_random and each.is_free]
        if self.back_propagate and not (free and all(isinstance(each, FamilyBox) for each in free)):
            raise StudyError('is for free p-boxes that have a "distribution" to fit.', "back_propagate")
        if self.screen and (self.surrogate != "kriging" or inputs.imprecise):
            raise StudyError("is for Kriging with precise inputs.", "screen")
        if inputs.imprecise and self.population != "importance":
            raise StudyError('bounds on Pf need the population "importance".', "population")
        for name, each in inputs.imprecise.items() if self.method == "two-level" else ():
            if each.is_random and not each.is_free:
                cause = f'"two-level" is for free p-boxes, and {name} is parametric.'
                raise StudyError(f'{cause} Use "auto", or add pbox = "free".', "method")

    def question(self) -> str:
        return super().question() + "two-level" * (self.method == "two-level")

    def run(self, context: Context) -> Result:
        # Imported here, since they bring PyTorch and `uqdist status` must not.
        from uqdist.analyses.reliability.verification import Verification

        verification = Verification.unfinished(context)
        if verification is None:
            result, target, limit_state = (self._learn_bounds if context.inputs.imprecise else self._learn)(
                context
            )
            if not self.verify or limit_state is None or not Verification.checked(result)[0]:
                return result
            blocks = target.fresh_blocks(limit_state)
            verification = Verification.plan(context, result, limit_state, blocks, self.verify)
        return verification.carry_out(context, self.criterion, self.tolerance)

    def _learn(self, context: Context, name: str = "learner") -> _Learned:
        from uqdist.active_learning.loop import ActiveLearningLoop
        from uqdist.active_learning.target_probability import PreciseTarget, ScreenedTarget
        from uqdist.analyses.reliability.screening import screen

        screening = screen(context, self.criterion, self.screen, self.max_runs) if self.screen else None
        target = (ScreenedTarget if screening else PreciseTarget)(
            self, context.inputs.dimension, context.seed
        )
        goal = FailureProbability(self.criterion, [target], name)
        (outcome,) = ActiveLearningLoop(
            self, context, goal, kept=screening["kept"] if screening else None
        ).run()
        nothing = {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}
        values = goal.values([outcome.estimate], self.tolerance) if outcome.estimate else nothing
        values |= {"screening": screening} if screening else {}
        return (
            self._result("ak-mcs", outcome.status, values, outcome.warnings),
            goal.targets[0],
            outcome.limit_state,
        )

    def _learn_bounds(self, context: Context) -> _Learned:
        from uqdist.active_learning.loop import ActiveLearningLoop
        from uqdist.analyses.reliability.imprecise.target_bound import TargetBound

        bounds = bounds_of(context.inputs, self.levels, all_free=self.method == "two-level")
        targets = [TargetBound(bound, self, context.seed) for bound in bounds]
        outcomes = ActiveLearningLoop(self, context, ProbabilityBounds(self.criterion, targets)).run()
        each_bound = [
            dataclasses.replace(
                target.probability_estimate(each.estimate), status=each.status, warnings=each.warnings
            )
            for target, each in zip(targets, outcomes, strict=True)
        ]
        result, limit_state = (
            self._bounds_result(_scheme(bounds[0]), bounds, each_bound),
            outcomes[0].limit_state,
        )
        if self.back_propagate and limit_state:
            behind = {
                target.bound.side: self._behind(context, target, limit_state) for target in targets[1::-1]
            }
            values = {**result.values, "back_propagation": behind}
            result = self._result(result.method, result.status, values, result.warnings)
        return result, targets[0], limit_state

    def _behind(self, context: Context, target: "TargetBound", limit_state: "LimitState") -> Values:
        from uqdist.analyses.reliability.imprecise.back_propagation import nearest_distributions

        precise, values = nearest_distributions(context, target.bound, limit_state, target.theta)
        result = self._learn(precise, f"learner behind the {target.bound.side} bound")[0]
        return {**values, **result.values, "status": result.status}


def _scheme(bound: Bound) -> str:
    searched = len(bound.credal.free) < len(bound.credal.members)
    return "three-level" if searched and bound.credal.free else "ego" if searched else "two-level"


@dataclasses.dataclass
class FailureProbability:
    fixed: FailureCondition
    targets: Sequence["TargetProbability"]
    name: str = "learner"
    alternative: str = (
        "If the response is the worst of several outputs, name each in failure. "
        'The methods "subset" and "monte-carlo" need no surrogate, but many more runs.'
    )

    def criterion(self, runs: Runs) -> FailureCondition:
        return self.fixed

    def values(self, estimates: list["Estimate"], tolerance: float) -> Values:
        return probability(estimates[0].pf, estimates[0].interval(tolerance))


class ProbabilityBounds(FailureProbability):
    targets: Sequence["TargetBound"]

    def __init__(self, criterion: FailureCondition, targets: Sequence["TargetBound"]) -> None:
        levels = [target.bound.level for target in targets[::2]]
        super().__init__(criterion, targets, "learner" if levels == [None] else f"learner at levels {levels}")
        self.alternative = self.alternative.replace("subset", "line-sampling")

    def values(self, estimates: list["Estimate"], tolerance: float) -> Values:
        each_bound: list[ProbabilityEstimate] = [
            target.probability_estimate(each) for target, each in zip(self.targets, estimates, strict=True)
        ]
        return bound_values([target.bound for target in self.targets], each_bound)
