"""The key `output`: an output's name, or an expression of outputs and inputs."""

from collections.abc import Sequence

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.errors import StudyError, at, listing
from uqdist.evaluation import Runs
from uqdist.expressions import CONSTANTS, Expression
from uqdist.failure_condition import values_of
from uqdist.inputs.joint import Inputs


def listed(output: str | Sequence[str] | None) -> list[str]:
    return [output] if isinstance(output, str) else list(output or [])


def the_output(output: str | None, runs: Runs) -> str:
    """The one that is named, else the model's only one. Before any run has a result, a stand-in."""
    return output or next(iter(runs.outputs), "0")


def outputs_in(output: str | Sequence[str] | None, inputs: Inputs) -> set[str]:
    return {name for text in listed(output) for name in Expression(text).names} - {*inputs.known, *CONSTANTS}


def check_output(
    output: str | Sequence[str] | None, inputs: Inputs, known: list[str] | None, *, single: bool = True
) -> None:
    """Against the model's outputs, where they are `known`."""
    with at("output"):
        for expression in map(Expression, listed(output)):
            if known is not None:
                expression.check_names([*known, *inputs.known])
        if single and output is None and len(known or ()) > 1:
            raise StudyError(f"the model has several outputs, so name one: {listing(known or ())}.")


def response(text: str, runs: Runs, inputs: Inputs, *, scalar: bool = False) -> Floats:
    """(runs,) or (runs, length); NaN for a run without a result."""
    values = np.array(Expression(text)(values_of(runs, inputs)))
    values[~runs.ok] = np.nan
    if values.ndim > 1 and scalar:
        cause = f'"{text}" is a vector. Reduce it with max(), min() or an index such as [-1].'
        raise StudyError(cause, "analysis.output")
    if values.ndim > 1 and np.ptp(np.isnan(values[runs.ok]).sum(axis=1) if runs.ok.any() else 0):
        cause = f'the length of "{text}" differs between runs. Reduce it with max(), min() or an index.'
        raise StudyError(cause, "analysis.output")
    return np.where(np.isinf(values), np.nan, values)


def has_value(values: Floats) -> Mask:
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
