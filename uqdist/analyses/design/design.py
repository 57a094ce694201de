"""Reliability-based design: the least cost at which each failure is as unlikely as required."""

import re
from typing import ClassVar, Literal

from pydantic import field_validator

from uqdist.active_learning.settings import Learning
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.design.constraints import Constraints, ReliabilityConstraint
from uqdist.analyses.outputs import outputs_in
from uqdist.context import Context, Values, is_undecided, worst
from uqdist.errors import StudyError, at, listing
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition, any_of
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.no_result import NoResultKeys, no_result_rule
from uqdist.sampling.intervals import reliability_index

_MOST_VARIABLES = 30
_INFEASIBLE = (
    "No design within the ranges meets all constraints. Widen the ranges of the design variables, or lower "
    "the targets."
)
_MISSED = "At this design, Pf is above the target of a constraint. Try a smaller tolerance."


class Design(Analysis, Learning, NoResultKeys):
    """The least cost under reliability constraints, by active learning.

    The design variables are inputs such as ``{"design": [150, 350], "step": 10}``, or distributions whose
    `mean` is such a table. It also takes the keys of `Reliability` that configure the surrogate and the loop.

    Parameters
    ----------
    minimize : str
        An expression of inputs and outputs. It is taken where each random input has its mean.
    constraints : list
        Each is a target, as ``{"failure": "g <= 0", "beta": 3}`` or with ``"pf"``, or a plain condition, as
        ``"h <= b"``, which is taken at the means too. With p-boxes, the upper Pf must meet the target.
    no_result : {"unknown", "failure", "safe"}, default "unknown"
        What a run without a result means for every target. `no_result_if` is as for `Reliability`.
    tolerance : float, default 0.05
        Half the width of the 95 % interval of an active constraint's Pf, as a share of it.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"r": {"design": [0, 10]}, "s": uq.Distribution("normal", mean=2, std=1)}
    >>> analysis = uq.Design(minimize="r", constraints=[{"failure": "y <= 0", "beta": 3}])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "r - s"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.optimum, 1)
    5.0
    """

    asks: ClassVar = ("minimize",)
    also_asks: ClassVar = ("constraints",)
    takes_imprecise: ClassVar = True
    takes_discrete: ClassVar = True
    takes_design_variables: ClassVar = True

    type: Literal["design"] = "design"
    minimize: str
    constraints: Constraints

    @field_validator("minimize")
    @classmethod
    def _is_expression(cls, cost: str) -> str:
        Expression(cost := re.sub(r"(?<!\bnp)(?<!\bnumpy)\.mean\b(?!\s*\()", "", cost))  # x stands for x.mean
        return cost

    @property
    def _limits(self) -> list[ReliabilityConstraint]:
        return [each for each in self.constraints if not isinstance(each, str)]

    @property
    def _texts(self) -> list[str]:
        return [each if isinstance(each, str) else each.failure for each in self.constraints]

    @property
    def failure_condition(self) -> FailureCondition:
        named = {str(number): each.failure for number, each in enumerate(self._limits)}
        return FailureCondition(any_of(named), no_result_rule(self))

    def question(self) -> str:
        return super().question() + self.no_result_question

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in([self.minimize, *self._texts], inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        variables = inputs.design_variables
        if not 0 < len(variables) <= _MOST_VARIABLES:
            raise StudyError(f"needs 1 to {_MOST_VARIABLES} inputs such as b = {{ design = [150, 350] }}.")
        for path in (path for path in variables if path.partition(".")[2] not in ("", "mean")):
            raise StudyError(f"can choose a constant or a mean, but not {path}.")
        if self.population != "importance":
            raise StudyError('a design needs the population "importance".', "population")
        check_is_random(inputs)
        super().check(inputs, outputs)
        keys = ["minimize", *(f"constraints.{number + 1}" for number in range(len(self.constraints)))]
        for key, text in zip(keys, [self.minimize, *self._texts], strict=True) if outputs is not None else ():
            with at(key):
                Expression(text).check_names([*(outputs or ()), *inputs.known])

    def run(self, context: Context) -> Result:
        from uqdist.active_learning.loop import ActiveLearningLoop  # brings PyTorch
        from uqdist.analyses.design.goal import OptimalDesign
        from uqdist.analyses.design.nominal import DesignSpace
        from uqdist.analyses.reliability.cases.curves import spanning_context
        from uqdist.analyses.reliability.cases.target_case import allowing_no_failure, verdict
        from uqdist.analyses.reliability.design_points import what_drives

        context, constants = spanning_context(context, {})
        space = DesignSpace(context.inputs, constants)
        goal = OptimalDesign(self.failure_condition, self.minimize, self.constraints, space, self, context)
        outcomes = list(map(allowing_no_failure, ActiveLearningLoop(self, context, goal).run()))
        status, warnings = verdict(
            [(each.failure, one) for each, one in zip(self._limits, outcomes, strict=True)]
        )
        estimates = [each.estimate for each in outcomes if each.estimate]
        if not estimates or is_undecided(warnings):
            nothing: Values = {"optimum": None, "argument": None, "feasible": None, "constraints": []}
            return self._result("ak-mcs", status, nothing, warnings)
        values = goal.values(estimates, self.tolerance) | next(
            (each.scatter for each in outcomes if each.scatter), {}
        )
        of_limits = [each for each in values["constraints"] if "failure" in each]
        for own, target, outcome in zip(of_limits, goal.targets, outcomes, strict=True):
            if outcome.limit_state and (own["active"] or not own["met"]):
                own |= what_drives(target, outcome.limit_state, context.seed)
        if not values["feasible"] or not all(each["met"] for each in of_limits):
            status = status if status == "budget-exhausted" else worst([status, "unreliable"])
            warnings = [_MISSED if values["feasible"] else _INFEASIBLE, *warnings]
        return self._result("ak-mcs", status, values, warnings)

    def in_words(self) -> str:
        question = f"Which design has the least {self.minimize}, and is reliable enough?"
        meaning = {"failure": "a failure", "safe": "safe"}.get(self.no_result)
        return f"{question} A run without a result counts as {meaning}." if meaning else question

    def describe(self, values: Values) -> str:
        if values["feasible"] is None:
            return "No design."
        where = listing(f"{name} = {x:.6g}" for name, x in (values["argument"] or values["nearest"]).items())
        lines = (
            [f"Least {self.minimize} = {values['optimum']:.6g}", f"  at {where}"]
            if values["feasible"]
            else ["No design is feasible.", f"  The nearest to it is at {where}"]
        )
        if lines[0] == f"Least {where}":  # The cost is the only design variable.
            del lines[1]
        constraints = values["constraints"]
        lines.append(
            f"Active constraints: {sum(each['active'] for each in constraints)} of {len(constraints)}"
        )
        return "\n".join([*lines, *map(_describe_constraint, constraints)])


def _describe_constraint(values: Values) -> str:
    state = "not met" if not values["met"] else "active" if values["active"] else "met"
    if "condition" in values:
        return f"  {values['condition']}: {state}"
    high, low = map(reliability_index, values["pf_ci"])
    found = (
        f"beta = {values['beta']:.3f} (95 % interval {low:.3f} to {high:.3f})"
        if high < low + 1
        else f"beta is at least {low:.2f}"
    )
    return f"  {values['failure']}: {found}, for the target {values['target_beta']:.3g}; {state}"
