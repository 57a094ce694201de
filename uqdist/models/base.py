"""What every kind of model has in common: its settings, and the black box that workers run."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from uqdist.array_inputs import ArrayInput
from uqdist.errors import StudyError, suggest
from uqdist.formulas import Formulas
from uqdist.models.outputs import Outputs, RunFailure, is_name
from uqdist.models.process import Running
from uqdist.settings import Choice, Duration, OneOrMore

Values = Mapping[str, Any]  # by input name: numbers, or arrays for a vectorised model


class BlackBox(ABC):
    """A model with all its files in memory, so that it can travel to a worker."""

    vectorized = False
    retries = 0
    timeout: float | None = None

    def __init__(self) -> None:
        self.fingerprint: dict[str, str] = {}  # a digest of each thing that determines the outputs
        self.reading: dict[str, str] = {}  # the same for how a solver's files are read
        self.output_names: list[str] | None = None  # None when only a run can tell
        self.warnings: list[str] = []
        self.running = Running()
        self.arrays: Mapping[str, ArrayInput] = {}
        self.used_inputs: set[str] | None = None  # None for all
        self.read_inputs: set[str] = set()  # those that outputs are computed from
        self._derived = Formulas({})

    def take_inputs(self, arrays: Mapping[str, ArrayInput], derived: Formulas) -> None:
        """Arrays and derived inputs are not stored, so what makes them is part of the model."""
        used = derived.only(derived.texts if self.used_inputs is None else self.used_inputs)
        self.arrays, self._derived = arrays, derived.only([*used.texts, *self.read_inputs])
        self.fingerprint = self.fingerprint | {
            f"the field {name}": each.identity for name, each in arrays.items()
        }
        for name, text in self._derived.texts.items():
            parts = self.fingerprint if name in used.texts else self.reading
            parts[f"the expression of {name}"] = digest("".join(text.split()))

    def model_values(self, values: Values) -> Values:
        """What the model gets: each array in place of its terms, and the derived inputs."""
        if self._derived.texts:
            values = {**values, **self._derived_values(values)}
        if not self.arrays:
            return values
        terms = {term for each in self.arrays.values() for term in each.terms}
        others = {name: value for name, value in values.items() if name not in terms}
        return others | {name: each(values) for name, each in self.arrays.items()}

    def _derived_values(self, values: Values) -> Values:
        found: dict[str, Any] = self._derived({name: np.atleast_1d(value) for name, value in values.items()})
        integers = {name for name, value in values.items() if isinstance(value, int)}
        for name, column in found.items():
            if not np.isfinite(column).all():
                raise RunFailure(f"the derived input {name} is {column[~np.isfinite(column)][0]}.")
            if self._derived.expressions[name].is_whole(integers):
                integers.add(name)
            if not self.vectorized:
                found[name] = int(column[0]) if name in integers else float(column[0])
        return found

    @abstractmethod
    def run(self, values: Values) -> Outputs:
        """One attempt. Raises `RunFailure`."""

    def stop(self) -> None:
        """End the attempts in progress. They raise `RunInterrupted`."""
        self.running.stop()

    def warm_up(self) -> None:  # noqa: B027
        """Do the slow part of the first run, such as imports."""

    def check_runnable(self) -> None:  # noqa: B027
        """Raise `StudyError` if no run can succeed on this machine."""


class Model(Choice):
    """The black box.

    Give exactly one of `python`, `expression`, `command`, `steps`, `dakota` and `umbridge`.
    """

    chosen_by: ClassVar = "kind of model"
    variants: ClassVar = {
        "python": "uqdist.models.function:PythonModel",
        "expression": "uqdist.models.expression:ExpressionModel",
        "command": "uqdist.models.command:CommandModel",
        "steps": "uqdist.models.command:StepsModel",
        "dakota": "uqdist.models.dakota:DakotaModel",
        "umbridge": "uqdist.models.umbridge:UmBridgeModel",
    }

    @classmethod
    def _choose(cls, keys: Mapping[str, Any]) -> str:
        kinds = [kind for kind in cls.variants if kind in keys]
        if len(kinds) == 1:
            return kinds[0]
        for key in () if kinds else keys:
            if '"' in (hint := suggest(key, cls.variants)):
                raise StudyError(f"unknown key. {hint}", key)
        raise StudyError(
            f"give exactly one of {', '.join(cls.variants)}; got {' and '.join(kinds) or 'none'}."
        )

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        """Read the model's files from `folder` and check them against the input names.

        The model need not use the `indirect` inputs itself, since other inputs are derived from them.
        """
        raise NotImplementedError


class Patience(Model):
    """The keys of a model that can hang or fail by chance."""

    timeout: Duration | None = None
    retries: int = Field(default=0, ge=0, le=100)


def _check_names(names: list[str]) -> list[str]:
    if not names or len(set(names)) < len(names) or not all(map(is_name, names)):
        raise StudyError("should be a list of different names, of ASCII letters, digits and _.")
    return names


OutputNames = Annotated[list[str], OneOrMore, AfterValidator(_check_names)]


def digest(*parts: bytes | str) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(
            hashlib.sha256(part.encode(errors="replace") if isinstance(part, str) else part).digest()
        )
    return hashed.hexdigest()[:20]
