"""What every kind of model has in common: its settings, and the black box that workers run."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field

from uqdist.array_inputs import ArrayInput
from uqdist.errors import StudyError, suggest
from uqdist.models.outputs import Outputs, is_name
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

    def take_arrays(self, arrays: Mapping[str, ArrayInput]) -> None:
        """Runs are stored under an array's terms, so what makes the array is part of the model."""
        self.arrays = arrays
        self.fingerprint = self.fingerprint | {
            f"the field {name}": each.identity for name, each in arrays.items()
        }

    def with_arrays(self, values: Values) -> Values:
        """What the model gets: each array in place of its terms."""
        if not self.arrays:
            return values
        terms = {term for each in self.arrays.values() for term in each.terms}
        others = {name: value for name, value in values.items() if name not in terms}
        return others | {name: each(values) for name, each in self.arrays.items()}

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
    """The black box. Give exactly one of `python`, `expression`, `command`, `dakota` and `umbridge`."""

    chosen_by: ClassVar = "kind of model"
    variants: ClassVar = {
        "python": "uqdist.models.function:PythonModel",
        "expression": "uqdist.models.expression:ExpressionModel",
        "command": "uqdist.models.command:CommandModel",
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

    def load(self, folder: Path, inputs: list[str]) -> BlackBox:
        """Read the model's files from `folder` and check them against the input names."""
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
