"""The probability of failure. Each method is a subclass in a module of its own."""

from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.reliability.imprecise.bounds import describe_probability, holding
from uqdist.context import Status, Values
from uqdist.errors import at
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.imprecise.credal_set import check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import reliability_index

NEARLY_ALL = "Nearly everything fails. Check the condition's direction and units."


class Reliability(Analysis):
    """How likely is `failure`? The other keys depend on `method`.

    >>> Reliability(failure="u >= 0.12", batch=6).max_runs
    500
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "ak-mcs": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "two-level": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "ego": "uqdist.analyses.reliability.ak_mcs:AkMcs",
        "line-sampling": "uqdist.analyses.reliability.line_sampling:LineSampling",
        "monte-carlo": "uqdist.analyses.reliability.monte_carlo:MonteCarlo",
        "form": "uqdist.analyses.reliability.form:Form",
        "importance": "uqdist.analyses.reliability.importance_sampling:Importance",
        "subset": "uqdist.analyses.reliability.subset_simulation:Subset",
    }
    asks: ClassVar = ("failure",)
    for_imprecise: ClassVar = 'The methods "auto", "line-sampling" and "monte-carlo" give bounds.'

    type: Literal["reliability"] = "reliability"
    method: str = "auto"
    failure: str

    @field_validator("failure")
    @classmethod
    def _is_condition(cls, failure: str) -> str:
        FailureCondition(failure)
        return " ".join(failure.split())

    @cached_property
    def criterion(self) -> FailureCondition:
        return FailureCondition(self.failure)

    def question(self) -> str:
        return super().question().replace(" ", "") + type(self).__name__

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return self.criterion.outputs(inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        check_is_random(inputs)
        super().check(inputs, outputs)
        if outputs is not None:
            with at("failure"):
                self.criterion.check_names([*outputs, *inputs.known])

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        fails = self.criterion.fails(run, inputs)[0][0]
        return [f'"{self.failure}" holds here. Is it the right way round?'] if fails else []

    def _result(self, method: str, status: Status, values: Values, warnings: list[str]) -> Result:
        if (values.get("pf") or 0) > 0.99:
            warnings = [*warnings, NEARLY_ALL]
        return super()._result(method, status, values, warnings)

    def in_words(self) -> str:
        return f"How likely is failure, where {self.failure}?"

    def describe(self, values: Values) -> str:
        return describe_probability(values["pf"], values["pf_ci"], values["beta"])


Tolerance = Field(default=0.05, ge=1e-4, le=1)  # half the interval's width, as a share of the probability


def probability(pf: float, interval: tuple[float, float] | None) -> Values:
    pf = min(1.0, pf)
    ends = holding(interval, pf) if interval else None
    return {"pf": pf, "pf_ci": ends, "beta": reliability_index(pf)}
