"""The probability of failure. Each method is a subclass in a module of its own."""

from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from uqdist.analyses.base import Analysis, Result, Status, Values
from uqdist.analyses.criterion import Criterion
from uqdist.errors import StudyError, at
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import reliability_index


class Reliability(Analysis):
    """How likely is `failure`? The other keys depend on `method`.

    >>> Reliability(failure="u >= 0.12", batch=6).max_runs
    500
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": "uqdist.analyses.ak_mcs:AkMcs",
        "ak-mcs": "uqdist.analyses.ak_mcs:AkMcs",
        "monte-carlo": "uqdist.analyses.monte_carlo:MonteCarlo",
        "form": "uqdist.analyses.form:Form",
        "importance": "uqdist.analyses.importance:Importance",
        "subset": "uqdist.analyses.subset:Subset",
    }
    asks: ClassVar = ("failure",)

    type: Literal["reliability"] = "reliability"
    method: str = "auto"
    failure: str

    @field_validator("failure")
    @classmethod
    def _is_condition(cls, failure: str) -> str:
        Criterion(failure)
        return " ".join(failure.split())

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(self.failure)

    def question(self) -> str:
        return super().question().replace(" ", "") + type(self).__name__

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return self.criterion.outputs(inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if not inputs.dimension:
            raise StudyError("a probability needs at least one input with a distribution.")
        if outputs is not None:
            with at("failure"):
                self.criterion.check_names([*outputs, *inputs.names])

    def _result(self, method: str, status: Status, values: Values, warnings: list[str]) -> Result:
        if (values["pf"] or 0) > 0.99:
            warnings = [*warnings, "Nearly everything fails. Check the condition's direction and units."]
        return super()._result(method, status, values, warnings)

    def describe(self, values: Values) -> str:
        if values["pf"] is None:
            return "No estimate of Pf."
        interval = values["pf_ci"]
        text = f"Pf = {values['pf']:.3e}"
        text += f" (95 % interval {interval[0]:.3e} to {interval[1]:.3e})" if interval else ""
        return text + (f", beta = {values['beta']:.3f}" if 0 < values["pf"] < 1 else "")


Tolerance = Field(default=0.05, ge=1e-4, le=1)  # half the interval's width, as a share of the probability


def probability(pf: float, interval: tuple[float, float] | None) -> Values:
    pf = min(1.0, pf)
    ends = [max(0.0, min(interval[0], pf)), min(1.0, max(interval[1], pf))] if interval else None
    return {"pf": pf, "pf_ci": ends, "beta": reliability_index(pf)}


def hidden_warning(failed: int, hidden: float) -> str:
    return (
        f"The model gave no result in {failed:,} of the runs. The inputs where that happens have a "
        f"probability of about {hidden:.2g}, and the interval allows for their being safe or failed."
    )
