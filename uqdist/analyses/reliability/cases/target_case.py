"""The probability of one condition in one case, as a target of the active-learning loop.

The surrogate spans the joint inputs and all conditions. A precise probability is the bound of a credal set
with a single member, so one class serves precise and imprecise inputs.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import Outcome
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import IterationState
from uqdist.analyses.reliability.imprecise.bounds import Bound, bound_values
from uqdist.analyses.reliability.imprecise.target_bound import TargetBound
from uqdist.context import Status, Values, is_undecided, worst
from uqdist.failure_condition import Comparison, FailureCondition
from uqdist.inputs.cases import Case
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.sampling.probability import probability, without_estimates


def upper_bound(case: Case) -> Bound:
    """Of precise inputs, this is Pf itself. Fuzzy numbers are taken where they are widest."""
    return Bound(CredalSet(case.joint, fixed=case.fixed), "upper")


class TargetCase(TargetBound):
    """`least_scale` gives the probability that errors are measured against, if that is larger than Pf."""

    case: Case

    def __init__(
        self,
        bound: Bound,
        case: Case,
        comparisons: Sequence[Comparison],
        settings: Learning,
        seed: int,
        least_scale: Callable[[float], float] = lambda _: 0.0,
    ) -> None:
        super().__init__(bound, settings, seed)
        self.case, self.comparisons, self._least_scale = case, comparisons, least_scale

    def least_scale(self, pf: float) -> float:
        return self._least_scale(pf)

    def assess(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> IterationState:
        own = limit_state.of_only(self.comparisons)
        return super().assess(own, non_evaluable, runs, rng, thorough=thorough)

    def move_to(self, case: Case, *, is_far: bool) -> None:
        """After a short move the pool stays where it is."""
        self.case = case
        self.bound = upper_bound(case)
        self._adapted_at *= not is_far
        for tracked in self._tracked:
            tracked.move_to(self.bound)


def comparisons_of(whole: FailureCondition, conditions: Sequence[str]) -> list[list[Comparison]]:
    """Split the comparisons of `whole`, which is `any_of` these conditions."""
    ends = np.cumsum([len(FailureCondition(each).comparisons) for each in conditions]).tolist()
    return [whole.comparisons[start:end] for start, end in zip([0, *ends], ends, strict=False)]


@dataclass(frozen=True)
class Probability:
    """One Pf, or its bounds. `label` names it in a warning."""

    label: str
    targets: list[TargetCase]

    def values(self, estimates: Sequence[Estimate | None]) -> Values:
        found = [
            target.probability_estimate(each) for target, each in zip(self.targets, estimates, strict=True)
        ]
        if len(found) > 1:
            return bound_values([target.bound for target in self.targets], found)
        if found[0].pf is None:
            return {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}
        return probability(found[0].pf, found[0].interval)

    def final_values(self, outcomes: Sequence[Outcome]) -> Values:
        values = self.values([each.estimate for each in outcomes])
        return without_estimates(values) if any(is_undecided(each.warnings) for each in outcomes) else values


def verdict(outcomes: Sequence[tuple[str, Outcome]]) -> tuple[Status, list[str]]:
    """The status of all these labelled outcomes together. A warning names those that it holds for."""
    labels = list(dict.fromkeys(label for label, _ in outcomes))
    warnings = []
    for warning in dict.fromkeys(warning for _, each in outcomes for warning in each.warnings):
        own = list(dict.fromkeys(label for label, each in outcomes if warning in each.warnings))
        warnings.append(warning if own == labels else f"{'; '.join(own)}: {warning}")
    return worst(each.status for _, each in outcomes), warnings


def allowing_no_failure(outcome: Outcome) -> Outcome:
    """That no run fails is an answer like any other, where only a large Pf would matter."""
    if outcome.status != "no-failure-found":
        return outcome
    return dataclasses.replace(outcome, status="converged", warnings=outcome.warnings[1:])
