"""Reliability by active learning on a surrogate: Pf for precise inputs, and its bounds for imprecise ones."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from uqdist.analyses.base import Context, Result, Values
from uqdist.analyses.bounds.bound import Bound, Found, bound_values, bounds_of
from uqdist.analyses.bounds.method import Bounding
from uqdist.analyses.criterion import Criterion
from uqdist.analyses.learning.settings import Learning
from uqdist.analyses.reliability import probability
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count

if TYPE_CHECKING:
    from uqdist.analyses.bounds.front import BoundFront
    from uqdist.analyses.learning.estimate import Estimate
    from uqdist.analyses.learning.front import Front
    from uqdist.analyses.learning.limit_state import LimitState

_Learned = tuple[Result, "Front", "LimitState | None"]


class AkMcs(Bounding, Learning):
    """`verify` spends that many more runs on a check of the answer, or of its upper bound."""

    verify: Count | None = None

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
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
        from uqdist.analyses.learning.verification import Verification

        verification = Verification.unfinished(context)
        if verification is None:
            result, front, limit_state = (self._learn_bounds if context.inputs.imprecise else self._learn)(
                context
            )
            if not self.verify or limit_state is None or not Verification.checked(result)[0]:
                return result
            blocks = front.fresh_blocks(limit_state)
            verification = Verification.plan(context, result, limit_state, blocks, self.verify)
        return verification.carry_out(context, self.criterion, self.tolerance)

    def _learn(self, context: Context) -> _Learned:
        from uqdist.analyses.learning.front import PreciseFront
        from uqdist.analyses.learning.learner import Learner

        goal = FailureProbability(
            self.criterion, [PreciseFront(self, context.inputs.dimension, context.seed)]
        )
        (outcome,) = Learner(self, context, goal).run()
        nothing = {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}
        values = goal.values([outcome.estimate], self.tolerance) if outcome.estimate else nothing
        return (
            self._result("ak-mcs", outcome.status, values, outcome.warnings),
            goal.fronts[0],
            outcome.limit_state,
        )

    def _learn_bounds(self, context: Context) -> _Learned:
        from uqdist.analyses.bounds.front import BoundFront
        from uqdist.analyses.learning.learner import Learner

        bounds = bounds_of(context.inputs, self.levels, free_intervals=self.method == "two-level")
        fronts = [BoundFront(bound, self, context.seed) for bound in bounds]
        outcomes = Learner(self, context, ProbabilityBounds(self.criterion, fronts)).run()
        found = [
            dataclasses.replace(front.found(each.estimate), status=each.status, warnings=each.warnings)
            for front, each in zip(fronts, outcomes, strict=True)
        ]
        return self._bounds_result(_scheme(bounds[0]), bounds, found), fronts[0], outcomes[0].limit_state


def _scheme(bound: Bound) -> str:
    searched = len(bound.credal.free) < len(bound.credal.members)
    return "three-level" if searched and bound.credal.free else "ego" if searched else "two-level"


@dataclasses.dataclass
class FailureProbability:
    fixed: Criterion
    fronts: Sequence["Front"]
    name: str = "learner"
    alternative: str = (
        "If the response is the worst of several outputs, name each in failure. "
        'The methods "subset" and "monte-carlo" need no surrogate, but many more runs.'
    )

    def criterion(self, runs: Runs) -> Criterion:
        return self.fixed

    def values(self, estimates: list["Estimate"], tolerance: float) -> Values:
        return probability(estimates[0].pf, estimates[0].interval(tolerance))


class ProbabilityBounds(FailureProbability):
    fronts: Sequence["BoundFront"]

    def __init__(self, criterion: Criterion, fronts: Sequence["BoundFront"]) -> None:
        levels = [front.bound.level for front in fronts[::2]]
        super().__init__(criterion, fronts, "learner" if levels == [None] else f"learner at levels {levels}")
        self.alternative = self.alternative.replace("subset", "line-sampling")

    def values(self, estimates: list["Estimate"], tolerance: float) -> Values:
        found: list[Found] = [front.found(each) for front, each in zip(self.fronts, estimates, strict=True)]
        return bound_values([front.bound for front in self.fronts], found)
