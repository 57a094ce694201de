"""The key `constraints` of a design: targets for Pf, and plain conditions."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from scipy import special

from uqdist.errors import StudyError, at
from uqdist.failure_condition import FailureCondition
from uqdist.settings import Settings, plain

_MOST_CONSTRAINTS = 50


class ReliabilityConstraint(Settings):
    """The probability of `failure` may be at most `pf`, or Φ(−`beta`)."""

    failure: str
    beta: float | None = Field(default=None, gt=0, le=6.5)
    pf: float | None = Field(default=None, ge=4e-11, lt=0.5)

    @field_validator("failure")
    @classmethod
    def _is_condition(cls, failure: str) -> str:
        FailureCondition(failure)
        return " ".join(failure.split())

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.beta is None) == (self.pf is None):
            raise StudyError("give either beta or pf, as in beta = 3.8.")
        return self

    @property
    def target(self) -> float:
        return self.pf or float(special.ndtr(-(self.beta or 0)))


def _as_constraints(given: object) -> list[ReliabilityConstraint | str]:
    entries = listed if isinstance(listed := plain(given), list) else [given]
    if len(entries) > _MOST_CONSTRAINTS:
        raise StudyError(f"takes at most {_MOST_CONSTRAINTS} constraints, got {len(entries):,}.")
    constraints: list[ReliabilityConstraint | str] = []
    for number, entry in enumerate(entries, start=1):
        with at(str(number)):
            if isinstance(entry, str) and ("==" in entry or "!=" in entry):
                raise StudyError("must be an inequality. Tie inputs together with a derived input instead.")
            if isinstance(entry, str):
                FailureCondition(entry)
            constraints.append(entry if isinstance(entry, str) else ReliabilityConstraint.of(entry))
    if all(isinstance(each, str) for each in constraints):
        example = '{ failure = "g <= 0", beta = 3 }'
        raise StudyError(f'needs one such as {example}. Without any, use the type "optimize".')
    return constraints


Constraints = Annotated[list[ReliabilityConstraint | str], BeforeValidator(_as_constraints)]
