"""Quantiles of an output by active learning: the limit state is where the output equals its quantile."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from uqdist.active_learning.checkpoint import Checkpoint
from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.outputs import check_output, outputs_in
from uqdist.analyses.posterior.observations import Observations, check_observations, outputs_observed
from uqdist.analyses.undecided import EVERY_RUN, hull, under_each_reading
from uqdist.context import Context, Status, Values, is_undecided, worst
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.no_result import NoResultKeys, no_result_rule
from uqdist.settings import OneOrMore

if TYPE_CHECKING:
    from uqdist.active_learning.loop import Goal, Outcome

_NO_QUANTILE = (
    "The runs without a result fill this tail, so no value of the output has this level. "
    'The type "reliability" gives their probability.'
)


class Quantile(Analysis, Learning, NoResultKeys):
    """Quantiles of an output, by active learning.

    It also takes the keys of `Reliability` that configure the surrogate and the loop.

    Parameters
    ----------
    levels : float or list of float
        The probabilities with which the output stays below the quantiles.
    output : str, optional
        An output, or an expression of outputs and inputs. By default, the model's only output.
    given : list, optional
        Observations on which the quantiles are conditioned, as for `Posterior`.
    no_result : {"unknown", "failure", "safe"}, default "unknown"
        ``"failure"`` puts a run without a result beyond every value, in the tail that the level lies in.
        ``"safe"`` puts it at the other end. `no_result_if` is as for `Reliability`.
    tolerance : float, default 0.05
        The relative error of the tail probability at each quantile.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.
    initial : int, optional
        The size of the first experimental design.
    device : {"auto", "cpu", "cuda"}
        Where Kriging computes.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> analysis = uq.Quantile(levels=0.975)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.quantiles[0]["value"], 1)
    2.0
    """

    asks: ClassVar = ("output", "levels")
    also_asks: ClassVar = ("given",)
    revision: ClassVar = 2
    revision_spares_converged: ClassVar = True
    takes_discrete: ClassVar = True
    for_imprecise: ClassVar = 'The type "propagate" gives bounds on quantiles.'

    type: Literal["quantile"] = "quantile"
    method: Literal["auto", "ak-mcs"] = "auto"
    output: str | None = None
    given: Observations | None = None
    levels: Annotated[list[Annotated[float, Field(ge=1e-10, le=1 - 1e-10)]], Field(min_length=1), OneOrMore]

    def question(self) -> str:
        return super().question() + self.no_result_question

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs) | outputs_observed(self.given, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        check_is_random(inputs)
        check_output(self.output, inputs, outputs)
        check_observations(self.given, inputs, outputs)

    def run(self, context: Context) -> Result:
        found: list[Values] = []
        statuses: list[Status] = []
        warnings: list[str] = []
        more: Values = {}  # the scatter and the prior
        checkpoint = Checkpoint(context, "quantiles", self)
        if checkpoint.state:  # the levels that an earlier call has finished
            found, statuses, warnings, more = checkpoint.state
        for level in self.levels[len(found) :]:  # each starts from the runs of those before it
            goal, outcome, prior = self._learn(level, found, context)
            unknown = {"quantiles": [*found, {"level": level, "value": None, "ci": None}]}
            values = goal.values([outcome.estimate], self.tolerance) if outcome.estimate else unknown
            found = values["quantiles"]
            statuses.append("unreliable" if outcome.status == "no-failure-found" else outcome.status)
            warnings += [f"Level {level:g}: {warning}" for warning in outcome.warnings]
            more |= outcome.scatter
            if prior:
                more.setdefault("prior", {"quantiles": []})["quantiles"] += prior["quantiles"]
            if is_undecided(outcome.warnings) and self.no_result_if != EVERY_RUN:
                readings = under_each_reading(self.model_copy(update={"levels": [level]}), context)
                intervals = [each.quantiles[0]["ci"] or [-math.inf, math.inf] for each in readings]
                found[-1] |= {"value": None, "ci": hull([found[-1]["ci"], *intervals])}
            elif math.isinf(found[-1]["value"] or 0):
                found[-1]["value"] = None
                statuses.append("unreliable")
                warnings.append(f"Level {level:g}: {_NO_QUANTILE}")
            if "budget-exhausted" not in statuses:  # with a larger budget, such a level would go on
                checkpoint.save([found, statuses, warnings, more])
        checkpoint.clear()
        return self._result("ak-mcs", worst(statuses), {"quantiles": found, **more}, warnings)

    def _learn(self, level: float, earlier: list[Values], context: Context) -> "tuple[Goal, Outcome, Values]":
        """The last of the three is the quantile without the observations, if there are any."""
        from uqdist.active_learning.loop import ActiveLearningLoop  # brings PyTorch
        from uqdist.analyses.posterior.updating import Updating
        from uqdist.analyses.quantile.target_quantile import QuantileGoal

        def goal_of() -> tuple[QuantileGoal, QuantileGoal]:
            return (
                goal := QuantileGoal(self, self.output, level, context, earlier, no_result_rule(self))
            ), goal

        if not self.given:
            (outcome,) = ActiveLearningLoop(self, context, goal := goal_of()[0]).run()
            return goal, outcome, {}
        updated, outcome = (updating := Updating(self.given, self, context)).learn(goal_of)
        if outcome.limit_state is None:
            return updated, outcome, {}
        assert isinstance(updated, QuantileGoal)
        twin = updated.for_the_prior(self, context)
        return (
            updated,
            outcome,
            updating.prior(twin, twin, outcome.limit_state.shifted(-outcome.limit_state.shift)),
        )

    def in_words(self) -> str:
        given = ", given the observations" * bool(self.given)
        return f"What are the quantiles of {self.output or 'the output'}{given}?"

    def describe(self, values: Values) -> str:
        def in_words(level: float, value: float | None, ci: list[float]) -> str:
            if value is None and ci and ci[0] < ci[1] and any(map(math.isfinite, ci)):
                return f"The {level:.10g} quantile lies between {ci[0]:.6g} and {ci[1]:.6g}."
            if value is None:
                return f"No estimate of the {level:.10g} quantile."
            return f"{level:.10g} quantile = {value:.6g} (95 % interval {ci[0]:.6g} to {ci[1]:.6g})"

        return "\n".join(in_words(**each) for each in values["quantiles"])
