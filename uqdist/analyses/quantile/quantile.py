"""Quantiles of an output by active learning: the limit state is where the output equals its quantile."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.outputs import check_output, outputs_in
from uqdist.context import Context, Status, Values, worst
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.settings import OneOrMore


class Quantile(Analysis, Learning):
    """Quantiles of an output, by active learning.

    It also takes the keys of `Reliability` that configure the surrogate and the loop.

    Parameters
    ----------
    levels : float or list of float
        The probabilities with which the output stays below the quantiles.
    output : str, optional
        An output, or an expression of outputs and inputs. By default, the model's only output.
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
    for_imprecise: ClassVar = 'The type "propagate" gives bounds on quantiles.'

    type: Literal["quantile"] = "quantile"
    method: Literal["auto", "ak-mcs"] = "auto"
    output: str | None = None
    levels: Annotated[list[Annotated[float, Field(ge=1e-10, le=1 - 1e-10)]], Field(min_length=1), OneOrMore]

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        check_is_random(inputs)
        check_output(self.output, inputs, outputs)

    def run(self, context: Context) -> Result:
        from uqdist.active_learning.loop import ActiveLearningLoop  # brings PyTorch
        from uqdist.analyses.quantile.target_quantile import QuantileGoal

        found: list[Values] = []
        statuses: list[Status] = []
        warnings: list[str] = []
        for level in self.levels:  # each starts from the runs of those before it
            goal = QuantileGoal(self, self.output, level, context, earlier=found)
            (outcome,) = ActiveLearningLoop(self, context, goal).run()
            unknown = {"quantiles": [*found, {"level": level, "value": None, "ci": None}]}
            values = goal.values([outcome.estimate], self.tolerance) if outcome.estimate else unknown
            found = values["quantiles"]
            statuses.append("unreliable" if outcome.status == "no-failure-found" else outcome.status)
            warnings += [f"Level {level:g}: {warning}" for warning in outcome.warnings]
        return self._result("ak-mcs", worst(statuses), {"quantiles": found}, warnings)

    def in_words(self) -> str:
        return f"What are the quantiles of {self.output or 'the output'}?"

    def describe(self, values: Values) -> str:
        def in_words(level: float, value: float | None, ci: list[float]) -> str:
            if value is None:
                return f"No estimate of the {level:.10g} quantile."
            return f"{level:.10g} quantile = {value:.6g} (95 % interval {ci[0]:.6g} to {ci[1]:.6g})"

        return "\n".join(in_words(**each) for each in values["quantiles"])
