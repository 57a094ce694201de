"""The keys of `optimize`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Analysis
from uqdist.errors import StudyError, at
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition
from uqdist.settings import Count, OneOrMore


class OptimizeSettings(Analysis):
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
