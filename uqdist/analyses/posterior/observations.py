"""The key `given`: measurements with a normal error, and conditions that were seen to hold."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from uqdist.analyses.base import refuse_interval_correlation
from uqdist.analyses.outputs import outputs_in
from uqdist.analyses.reliability.imprecise.bounds import describe_probability
from uqdist.context import Values
from uqdist.errors import StudyError, at
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.joint import Inputs
from uqdist.settings import OneOrMore, Settings, as_number, plain, shown

MOST_OBSERVATIONS = 100  # Each may need a surrogate of its own.


class Measurement(Settings):
    """Values of an expression. `std` is that of their error: a number, or an expression of inputs."""

    measured: str
    value: Annotated[list[float], Field(min_length=1), OneOrMore]
    std: float | str

    @field_validator("measured")
    @classmethod
    def _is_expression(cls, text: str) -> str:
        Expression(text)
        return text

    @field_validator("std", mode="before")
    @classmethod
    def _is_positive(cls, std: object) -> object:
        if isinstance(std, str):
            Expression(std)
        elif isinstance(std, list | Mapping):
            raise StudyError('for an unknown error, add an input with its prior, and name it: std = "sigma".')
        elif as_number(std) <= 0:
            raise StudyError(f"must be positive, got {shown(std)}. For an exact value, give a small one.")
        return std


Observation = Measurement | str


def _as_observations(given: object) -> list[Observation]:
    entries = listed if isinstance(listed := plain(given), list) else [given]
    if not 0 < len(entries) <= MOST_OBSERVATIONS:
        raise StudyError(f"takes 1 to {MOST_OBSERVATIONS} observations, got {len(entries):,}.")
    observations: list[Observation] = []
    for number, entry in enumerate(entries, start=1):
        with at(str(number)):
            if isinstance(entry, str):
                FailureCondition(entry)
            observations.append(entry if isinstance(entry, str) else Measurement.of(entry))
    return observations


Observations = Annotated[list[Observation], BeforeValidator(_as_observations)]


def _text(observation: Observation) -> str:
    return observation if isinstance(observation, str) else observation.measured


def outputs_observed(given: Sequence[Observation] | None, inputs: Inputs) -> set[str]:
    return outputs_in(list(map(_text, given or ())), inputs)


def check_observations(
    given: Sequence[Observation] | None, inputs: Inputs, outputs: list[str] | None
) -> None:
    if given:
        refuse_interval_correlation(inputs, "given")
    for name, each in inputs.imprecise.items() if given else ():
        cause = (
            f'needs precise priors, and {name} is imprecise ({each.kind}). The type "calibrate" narrows it.'
        )
        raise StudyError(cause, "given")
    for number, observation in enumerate(given or (), start=1):
        with at(f"given.{number}"):
            if outputs is not None:
                Expression(_text(observation)).check_names([*outputs, *inputs.known])
            if not isinstance(observation, str) and isinstance(observation.std, str):
                with at("std"):
                    (std := Expression(observation.std)).check_names(inputs.known)
                    if not std(inputs.values(inputs.middle[None]))[0] > 0:
                        raise StudyError("must be positive, but is not at the medians of the inputs.")


def describe_prior(values: Values) -> list[str]:
    prior = values.get("prior") or {}
    if "pf" not in prior:
        return []
    return [f"Before the observations: {describe_probability(prior['pf'], prior['pf_ci'], prior['beta'])}"]
