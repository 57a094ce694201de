"""Pf of several conditions at several values of one input, from one surrogate over the joint inputs."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.loop import ActiveLearningLoop, FailureProbability, Outcome
from uqdist.active_learning.settings import Learning
from uqdist.analyses.reliability.cases.stored_constants import stored_constants
from uqdist.analyses.reliability.cases.target_case import Probability, TargetCase, comparisons_of, verdict
from uqdist.analyses.reliability.characteristic import Characteristic
from uqdist.analyses.reliability.design_points import trusted_design_points
from uqdist.analyses.reliability.imprecise.bounds import Bound, bounds_of
from uqdist.context import Context, Status, Values
from uqdist.failure_condition import Comparison, FailureCondition
from uqdist.inputs.cases import Case, joint_inputs

# The least error correlation, if most runs were made for another constant. They lie on another limit state,
# so the errors on this one tend to have one sign.
_OF_EXTRAPOLATION = 0.7
_Item = TypeVar("_Item")
ByCondition = dict[str | None, list[Values]]  # for each value of the sweep. None stands for any condition.


@dataclass(frozen=True)
class Sweep:
    """`whole` holds where any of the `conditions` does, and gets a curve too if `with_whole`.

    Without a path `along`, there is one case. Errors are measured against Pf, but at least `least_scale`.
    """

    whole: FailureCondition
    conditions: Mapping[str, str]
    along: str | None = None
    at: Sequence[float] = ()
    with_whole: bool = False
    levels: Sequence[float] | None = None
    least_scale: float = 0.0
    characteristic: Mapping[str, Characteristic] | None = None


@dataclass(frozen=True)
class Curves:
    values: ByCondition
    status: Status
    warnings: list[str]
    scatter: Values
    first_bound: Bound


def spanning_context(context: Context, values: Mapping[str, Sequence[float]]) -> tuple[Context, Values]:
    """The context whose inputs span these values and the stored runs, and the constants added for those."""
    stored = stored_constants(context, apart_from=values)
    own = {name: context.inputs.constants[name] for name in stored}
    joint = joint_inputs(context.inputs, {**values, **{name: [x] for name, x in own.items()}}, stored)
    return dataclasses.replace(context, inputs=joint), own


def learn_curves(
    sweep: Sweep, settings: Learning, context: Context, arranged: Callable[[ByCondition], Values]
) -> Curves:
    """`arranged` makes the analysis' own values from an estimate, to show the progress."""
    context, constants = spanning_context(context, {sweep.along: sweep.at} if sweep.along else {})
    cases = [
        Case(context.inputs, constants | each)
        for each in ([{sweep.along: value} for value in sweep.at] if sweep.along else [{}])
    ]
    parts = comparisons_of(sweep.whole, list(sweep.conditions.values()))
    comparisons: dict[str | None, list[Comparison]] = dict(zip(sweep.conditions, parts, strict=True))
    if sweep.with_whole:
        comparisons[None] = sweep.whole.comparisons
    curves: dict[str | None, list[Probability]] = {name: [] for name in comparisons}
    for name, own in comparisons.items():
        for case in cases:
            bounds = bounds_of(context.inputs, sweep.levels, case=case)
            targets = [
                TargetCase(bound, case, own, settings, context.seed, lambda _: sweep.least_scale)
                for bound in (bounds if case.inputs.is_imprecise else bounds[:1])
            ]
            for target in targets if constants else ():
                target.least_correlation = _OF_EXTRAPOLATION
            words = [name or "Any condition"] * (len(comparisons) > 1)
            words += [f"{sweep.along} = {case.values[sweep.along]:g}"] if sweep.along else []
            curves[name].append(Probability(", ".join(words), targets))
    goal = _Curves(sweep.whole, curves, arranged)
    outcomes = ActiveLearningLoop(settings, context, goal).run()
    grouped = goal.grouped(outcomes)
    labelled = [(each.label, one) for curve in grouped.values() for each, own in curve for one in own]

    def final_values(of: Probability, own: list[Outcome]) -> Values:
        target, limit_state, status = of.targets[0], own[0].limit_state, own[0].status
        drivers = trusted_design_points(target, limit_state, status, context.seed, sweep.characteristic)
        return of.final_values(own) | drivers

    return Curves(
        {name: [final_values(*each) for each in curve] for name, curve in grouped.items()},
        *verdict(labelled),
        next((each.scatter for each in outcomes if each.scatter), {}),
        next(iter(curves.values()))[0].targets[0].bound,
    )


class _Curves(FailureProbability):
    def __init__(
        self,
        criterion: FailureCondition,
        curves: dict[str | None, list[Probability]],
        arranged: Callable[[ByCondition], Values],
    ) -> None:
        targets = [target for curve in curves.values() for each in curve for target in each.targets]
        super().__init__(criterion, targets)
        self._curves, self._arranged = curves, arranged
        self.alternative = "Each value and each condition can also be a study of its own, with any method."

    def grouped(self, of_targets: Sequence[_Item]) -> dict[str | None, list[tuple[Probability, list[_Item]]]]:
        items: Iterator[_Item] = iter(of_targets)
        return {
            name: [(each, [next(items) for _ in each.targets]) for each in curve]
            for name, curve in self._curves.items()
        }

    def values(self, estimates: list[Estimate], tolerance: float) -> Values:
        return self._arranged(
            {
                name: [each.values(own) for each, own in curve]
                for name, curve in self.grouped(estimates).items()
            }
        )
