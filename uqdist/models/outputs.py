"""What a run returns: finite numbers by name, or the reason why there is no result."""

import re
import reprlib
from collections.abc import Mapping

import numpy as np

from uqdist.arrays import Floats

Outputs = dict[str, Floats]
DEFAULT_OUTPUT = "y"
# The longest vector output. It keeps one output of one run to 8 MB. Chosen by judgement.
MAX_VECTOR = 1_000_000
# How many characters of the log are stored for a run without a result. This is meant to hold a traceback and
# still keep the store small. Chosen by judgement.
LOG_TAIL = 4000


class ReadOutputs(dict[str, Floats]):
    """Outputs from a solver's files, with the place where each was read and any warnings of ambiguity."""

    def __init__(self, outputs: Outputs) -> None:
        super().__init__(outputs)
        self.sources: dict[str, str] = {}
        self.warnings: list[str] = []


class NoResult(Exception):
    """This attempt at a run gave no result."""

    def __init__(self, reason: str, log: str = "") -> None:
        super().__init__(reason, log[-LOG_TAIL:])
        self.reason, self.log = reason, log[-LOG_TAIL:]


class RunInterrupted(Exception):
    """The run was ended from outside. The model is not the cause, so the point is sent again."""


def is_name(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,99}", name) is not None


def as_outputs(returned: object, *, runs: int | None = None) -> Outputs:
    """Check what a model returned for one run or, with `runs`, for that many at once."""
    named = returned if isinstance(returned, Mapping) else {DEFAULT_OUTPUT: returned}
    if not named:
        raise NoResult("the model returned no outputs.")
    outputs = {}
    for name, value in named.items():
        if not is_name(name):
            raise NoResult(f"{name!r} cannot name an output: use ASCII letters, digits and _.")
        array = _as_array(name, value)
        outputs[name] = _for_one_run(name, array) if runs is None else _for_many_runs(name, array, runs)
    return outputs


def _as_array(name: str, value: object) -> Floats:
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if value is not None and array.dtype.kind in "biufO" and array.size:
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise NoResult(f'output "{name}" is not a real number: {reprlib.repr(value)}.')


def _for_one_run(name: str, array: Floats) -> Floats:
    if array.ndim > 1 or array.size > MAX_VECTOR:
        raise NoResult(
            f'output "{name}" has shape {array.shape}; it may be a vector of {MAX_VECTOR:,} at most.'
        )
    if not np.isfinite(array).all():
        raise NoResult(f'output "{name}" is {array[~np.isfinite(array)].flat[0]}.')
    return array.reshape(()) if array.size == 1 else array


def _for_many_runs(name: str, array: Floats, runs: int) -> Floats:
    if array.ndim == 0 and runs == 1:
        return array.reshape(1)
    if array.ndim not in (1, 2) or len(array) != runs:
        raise NoResult(
            f'output "{name}" has shape {array.shape}, but the model was called with {runs} points.'
        )
    return array[:, 0] if array.shape[1:] == (1,) else array
