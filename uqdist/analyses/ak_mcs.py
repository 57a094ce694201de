"""Reliability by active learning on a surrogate."""

import dataclasses
from typing import TYPE_CHECKING

from uqdist.analyses.base import Context, Result, Values
from uqdist.analyses.criterion import Criterion
from uqdist.analyses.learning.settings import Learning
from uqdist.analyses.reliability import Reliability, probability
from uqdist.evaluation import Runs
from uqdist.settings import Count

if TYPE_CHECKING:
    from uqdist.analyses.learning.estimate import Estimate
    from uqdist.analyses.learning.limit_state import LimitState
    from uqdist.analyses.learning.population import Population


class AkMcs(Reliability, Learning):
    """`verify` spends that many more runs on a check of the answer."""

    verify: Count | None = None

    def run(self, context: Context) -> Result:
        # Imported here, since they bring PyTorch and `uqdist status` must not.
        from uqdist.analyses.learning.learner import Learner
        from uqdist.analyses.learning.verification import Verification

        verification = Verification.unfinished(context)
        if verification is None:
            learner = Learner(self, context, goal := _FailureProbability(self.criterion))
            outcome = learner.run()
            values = (
                goal.values(outcome.estimate, self.tolerance)
                if outcome.estimate
                else {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}
            )
            result = self._result("ak-mcs", outcome.status, values, outcome.warnings)
            if not self.verify or not outcome.limit_state or not values["pf"]:
                return result
            verification = Verification.plan(
                context, result, outcome.limit_state, learner.population, self.verify
            )
        return verification.carry_out(context, self.criterion, self.tolerance)


@dataclasses.dataclass
class _FailureProbability:
    fixed: Criterion
    name: str = "learner"
    alternative: str = (
        "If the response is the worst of several outputs, name each in failure. "
        'The methods "subset" and "monte-carlo" need no surrogate, but many more runs.'
    )

    def criterion(self, runs: Runs) -> Criterion:
        return self.fixed

    def place(self, limit_state: "LimitState", population: "Population") -> "LimitState":
        return limit_state

    def values(self, estimate: "Estimate", tolerance: float) -> Values:
        return probability(estimate.pf, estimate.interval(tolerance))
