"""AK-MCS: active learning of a Kriging surrogate, and Pf as a sum on it (Schöbi, 2019, section 5.3).

    Pf = P[g(U) ≤ 0] ≈ mean(wᵢ 1[μ(uᵢ) ≤ 0])

U is standard normal, μ is the surrogate's mean, and uᵢ are the points of a pool with weights wᵢ. The steps
are in `active_learning.loop`. For imprecise inputs, the same loop learns both bounds on Pf (sections 7.3 to
7.5).
"""

import dataclasses
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Result, unused_second_level
from uqdist.analyses.posterior.observations import (
    Observations,
    check_observations,
    describe_prior,
    outputs_observed,
)
from uqdist.analyses.reliability.cases import layout
from uqdist.analyses.reliability.cases.layout import SweepKey
from uqdist.analyses.reliability.characteristic import (
    Characteristics,
    characteristic_values,
    describe_design_points,
)
from uqdist.analyses.reliability.imprecise.bounds import Bound, bounds_of
from uqdist.analyses.reliability.imprecise.double_loop import Bounding
from uqdist.analyses.undecided import EVERY_RUN, under_each_reading, with_hulls
from uqdist.context import Context, Status, Values, is_undecided
from uqdist.errors import StudyError, at
from uqdist.inputs.cases import check_path, joint_inputs
from uqdist.inputs.imprecise.intervals import Pinched
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count

if TYPE_CHECKING:
    from uqdist.active_learning.limit_state import LimitState
    from uqdist.active_learning.target_probability import TargetProbability
    from uqdist.analyses.reliability.imprecise.target_bound import TargetBound

_Learned = tuple[Result, "TargetProbability | None", "LimitState | None"]


class AkMcs(Bounding, Learning):
    """Pf or its bounds by active learning. `Reliability` describes the keys."""

    takes_discrete: ClassVar = True
    also_asks: ClassVar = ("sweep", "given")

    sweep: SweepKey | None = None
    given: Observations | None = None
    characteristic: Characteristics | None = None
    verify: Count | None = None
    screen: float | None = Field(default=None, gt=0, lt=1)
    back_propagate: bool = False
    second_level: Literal["direct", "kriging"] = "direct"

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
        characteristic_values(self.characteristic or {}, inputs)
        check_observations(self.given, inputs, outputs)
        with at("sweep"):
            for path in self.sweep or ():
                check_path(inputs, path)
                joint_inputs(inputs, self.varied)
        for key in self._plain_only if self._has_several or self.given else ():
            raise StudyError("is not used together with sweep, given, or several conditions.", key)
        if self.given and self._has_several:
            raise StudyError("is not used together with sweep, or with several conditions.", "given")
        if self.characteristic and (self.sweep or self.given):
            raise StudyError("is not used together with sweep or given.", "characteristic")

    @property
    def _has_several(self) -> bool:
        return self.sweep is not None or not isinstance(self.failure, str)

    @property
    def _plain_only(self) -> list[str]:
        """The keys that are set, of those that only a single Pf of the study's own inputs has."""
        keys = ("verify", "screen", "back_propagate", "second_level", "population")
        changed = [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]
        return changed + ["method"] * (self.method == "two-level")

    @property
    def varied(self) -> dict[str, list[float]]:
        return self.sweep or {}

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return super().needed_outputs(inputs) | outputs_observed(self.given, inputs)

    def in_words(self) -> str:
        more = [f"as {path} varies" for path in self.sweep or ()] + ["given the observations"] * bool(
            self.given
        )
        return ", ".join([super().in_words().removesuffix("?"), *more]) + "?"

    def describe(self, values: Values) -> str:
        if "along" in values:
            return layout.describe_curves(values)
        lines = [super().describe(values), *describe_design_points(values), *describe_prior(values)]
        return "\n".join([*lines, *layout.describe_conditions(values)])

    def question(self) -> str:
        return super().question() + "two-level" * (self.method == "two-level")

    def run(self, context: Context) -> Result:
        # Imported here, since they bring PyTorch and `uqdist status` must not.
        from uqdist.analyses.reliability.verification import Verification

        verification = Verification.unfinished(context)
        if verification is None:
            result, target, limit_state = self._learn_any(context)
            if is_undecided(result.warnings) and self.no_result_if != EVERY_RUN:
                result = self._widened(result, under_each_reading(self, context))
            result.warnings.extend(unused_second_level(self.second_level, context.inputs, self.method))
            if not self.verify or limit_state is None or not Verification.checked(result)[0]:
                return result
            assert target is not None
            blocks = target.fresh_blocks(limit_state)
            verification = Verification.plan(context, result, limit_state, blocks, self.verify)
        return verification.carry_out(context, self.criterion, self.tolerance)

    def _widened(self, result: Result, readings: list[Result]) -> Result:
        values = with_hulls([each.values for each in (result, *readings)])
        return self._result(result.method, result.status, values, result.warnings)

    def _learn_any(self, context: Context) -> _Learned:
        from uqdist.analyses.reliability.cases.stored_constants import stored_constants

        if self.given:
            return self._learn_updated(context), None, None
        if self._has_several or (not self._plain_only and stored_constants(context)):
            return self._learn_cases(context), None, None
        result, target, limit_state = (self._learn_bounds if context.inputs.imprecise else self._learn)(
            context
        )
        more = self._what_drives(target, limit_state, result.status, context.seed)
        return (
            self._result(result.method, result.status, result.values | more, result.warnings),
            target,
            limit_state,
        )

    def _what_drives(
        self, target: "TargetProbability | None", limit_state: "LimitState | None", status: Status, seed: int
    ) -> Values:
        from uqdist.analyses.reliability.design_points import what_drives

        if target is None or limit_state is None or status in ("unreliable", "no-failure-found"):
            return {"design_points": []}
        return what_drives(target, limit_state, seed, self.characteristic)

    def _learn_cases(self, context: Context) -> Result:
        from uqdist.analyses.reliability.cases.curves import ByCondition, Sweep, learn_curves

        conditions = {} if isinstance(self.failure, str) else self.failure
        along, values = next(iter((self.sweep or {}).items()), (None, []))

        def arranged(by_condition: ByCondition) -> Values:
            return layout.arranged(by_condition, along, values)

        sweep = Sweep(self.criterion, conditions, along, values, with_whole=True, levels=self.levels)
        curves = learn_curves(sweep, self, context, arranged)
        for name, ((target, outcome), *_) in curves.learned.items() if along is None else ():
            curves.values[name][0] |= self._what_drives(
                target, outcome.limit_state, outcome.status, context.seed
            )
        method = _scheme(curves.learned[None][0][0].bound) if context.inputs.imprecise else "ak-mcs"
        return self._result(method, curves.status, arranged(curves.values) | curves.scatter, curves.warnings)

    def _learn_updated(self, context: Context) -> Result:
        from uqdist.analyses.posterior.updating import updated_probability

        return self._result("ak-mcs", *updated_probability(self, self.criterion, self.given or [], context))

    def _learn(self, context: Context, name: str = "learner") -> _Learned:
        from uqdist.active_learning.loop import ActiveLearningLoop, FailureProbability
        from uqdist.active_learning.target_probability import PreciseTarget, ScreenedTarget
        from uqdist.analyses.reliability.screening import screen

        screening = screen(context, self.criterion, self.screen, self.max_runs) if self.screen else None
        kind, kept = (ScreenedTarget, screening["kept"]) if screening else (PreciseTarget, None)
        target = kind(self, context.inputs.dimension, context.seed)
        goal = FailureProbability(self.criterion, [target], name)
        (outcome,) = ActiveLearningLoop(self, context, goal, kept).run()
        nothing = {"pf": None, "pf_ci": [0.0, 1.0], "beta": None}
        values = goal.values([outcome.estimate], self.tolerance) if outcome.estimate else nothing
        values |= {"screening": screening} if screening else outcome.scatter
        return self._result("ak-mcs", outcome.status, values, outcome.warnings), target, outcome.limit_state

    def _learn_bounds(self, context: Context) -> _Learned:
        from uqdist.active_learning.loop import ActiveLearningLoop
        from uqdist.analyses.reliability.imprecise.second_level import second_level_estimate
        from uqdist.analyses.reliability.imprecise.target_bound import ProbabilityBounds, TargetBound

        bounds = bounds_of(context.inputs, self.levels, all_free=self.method == "two-level")
        targets = [TargetBound(bound, self, context.seed) for bound in bounds]
        outcomes = ActiveLearningLoop(self, context, ProbabilityBounds(self.criterion, targets)).run()
        each_bound = [
            dataclasses.replace(
                target.probability_estimate(each.estimate), status=each.status, warnings=each.warnings
            )
            for target, each in zip(targets, outcomes, strict=True)
        ]
        limit_state = outcomes[0].limit_state
        if limit_state and self.second_level == "kriging" and bounds[0].credal.free:
            each_bound = [
                second_level_estimate(bound, first, limit_state, self, context.seed)
                for bound, first in zip(bounds, each_bound, strict=True)
            ]
        result = self._bounds_result(_scheme(bounds[0]), bounds, each_bound, outcomes[0].scatter)
        if self.back_propagate and limit_state:
            behind = {
                target.bound.side: self._back_propagated(context, target, limit_state)
                for target in targets[1::-1]
            }
            values = {**result.values, "back_propagation": behind}
            result = self._result(result.method, result.status, values, result.warnings)
        return result, targets[0], limit_state

    def _back_propagated(self, context: Context, target: "TargetBound", limit_state: "LimitState") -> Values:
        from uqdist.analyses.reliability.imprecise.back_propagation import nearest_distributions

        precise, values = nearest_distributions(context, target.bound, limit_state, target.theta)
        result = self._learn(precise, f"learner behind the {target.bound.side} bound")[0]
        return {**values, **result.values, "status": result.status}


def _scheme(bound: Bound) -> str:
    searched = any(
        not each.is_free and not isinstance(each, Pinched) for each in bound.credal.members.values()
    )
    return "three-level" if searched and bound.credal.free else "ego" if searched else "two-level"
