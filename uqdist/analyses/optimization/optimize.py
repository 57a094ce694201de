"""The least or greatest output over the interval inputs, by batch EGO."""

import dataclasses
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Analysis, Result
from uqdist.context import Context, Values
from uqdist.errors import StudyError, at, listing
from uqdist.expressions import CONSTANTS, Expression
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.imprecise.intervals import Interval
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count, OneOrMore


class Optimize(Analysis):
    """`minimize` or `maximize` is an expression of outputs and inputs. Each of `constraints` must hold.

    It stops once the expected improvement is below `tolerance`, as a share of the optimum.
    """

    asks: ClassVar = ("minimize", "maximize", "constraints")
    takes_imprecise: ClassVar = True

    type: Literal["optimize"] = "optimize"
    minimize: str | None = None
    maximize: str | None = None
    constraints: Annotated[list[str], OneOrMore] = Field(default_factory=list)
    max_runs: Count = 200
    tolerance: float = Field(default=0.005, ge=1e-6, le=1)
    initial: Count | None = None
    device: Device = "auto"

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise StudyError('give either minimize or maximize, as in minimize = "y".')
        with at("maximize" if self.maximize else "minimize"):
            Expression(self.objective)
        with at("constraints"):
            list(map(FailureCondition, self.constraints))
        return self

    @property
    def learns(self) -> bool:
        return True

    @property
    def objective(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def feasibility(self) -> FailureCondition | None:
        """Its "failure" is that all constraints hold."""
        return (
            FailureCondition(" and ".join(f"({each})" for each in self.constraints))
            if self.constraints
            else None
        )

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        names = Expression(self.objective).names - {*inputs.known, *CONSTANTS}
        return names | (self.feasibility.outputs(inputs) if self.feasibility else set())

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if not _intervals(inputs):
            raise StudyError("optimize needs at least one input such as x = { interval = [0, 1] }.")
        if outputs is not None:
            with at("maximize" if self.maximize else "minimize"):
                Expression(self.objective).check_names([*outputs, *inputs.known])
            with at("constraints"):
                if self.feasibility:
                    self.feasibility.check_names([*outputs, *inputs.known])

    def run(self, context: Context) -> Result:
        from uqdist.analyses.optimization.constrained_ego import Optimizer  # brings PyTorch

        varied = _intervals(context.inputs)
        inputs = context.inputs.replacing(
            dict(zip(context.inputs.names, context.inputs.middle.tolist(), strict=True)) | varied
        )
        status, values, warnings = Optimizer(self, dataclasses.replace(context, inputs=inputs)).run()
        if others := [name for name in context.inputs.random if name not in varied]:
            warnings.append(f"These inputs were held at their medians: {listing(others)}.")
        return self._result("ego", status, values, warnings)

    def in_words(self) -> str:
        given = f", given {' and '.join(self.constraints)}" * bool(self.constraints)
        return f"How {'large' if self.maximize else 'small'} can {self.objective} be{given}?"

    def describe(self, values: Values) -> str:
        if values["optimum"] is None:
            return "No run met the constraints." if self.constraints else "No optimum yet."
        where = listing(f"{name} = {value:.6g}" for name, value in values["argument"].items())
        best = "Greatest" if self.maximize else "Least"
        return f"{best} {self.objective} = {values['optimum']:.6g}\n  at {where}"


def _intervals(inputs: Inputs) -> dict[str, Interval]:
    return {name: each for name, each in inputs.imprecise.items() if isinstance(each, Interval)}
