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
from uqdist.formulas import Formulas, refuse_categories
from uqdist.models.outputs import NoResult, Outputs, is_name
from uqdist.models.process import Running
from uqdist.models.seeds import SEED, seed_of
from uqdist.settings import Choice, Duration, OneOrMore

Values = Mapping[str, Any]  # by input name: numbers, or arrays for a vectorised model


class BlackBox(ABC):
    """A model with all its files in memory, so that it can be sent to a worker."""

    vectorized = False
    takes_seed = False
    retries = 0
    timeout: float | None = None
    runs_at_once = 1  # in the whole study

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
        self.categories: Mapping[str, Mapping[float, str]] = {}  # by input, the text of each code
        self._whole: Collection[str] = ()

    @property
    def uses_seed(self) -> bool:
        """Whether the outputs may depend on the seed."""
        return self.takes_seed

    def take_discrete(self, categories: Mapping[str, Mapping[float, str]], whole: Collection[str]) -> None:
        """Add the texts of the categories, and the names of the discrete inputs that are integers."""
        refuse_categories(self.read_inputs, categories, "outputs")
        self.categories, self._whole = categories, whole

    def take_inputs(self, arrays: Mapping[str, ArrayInput], derived: Formulas) -> None:
        """Add the arrays and derived inputs.

        They are not stored, so their definitions join the fingerprint.
        """
        used = derived.only(derived.texts if self.used_inputs is None else self.used_inputs)
        self.arrays, self._derived = arrays, derived.only([*used.texts, *self.read_inputs])
        self.fingerprint = self.fingerprint | {
            f"the field {name}": each.identity for name, each in arrays.items()
        }
        for name, text in self._derived.texts.items():
            parts = self.fingerprint if name in used.texts else self.reading
            parts[f"the expression of {name}"] = digest("".join(text.split()))

    def model_values(self, values: Values) -> Values:
        """Return the values that the model gets: each array in place of its terms, and the derived inputs."""
        seed = {SEED: seed_of(values)} if self.takes_seed else {}
        values = {**seed, **self._with_arrays_and_derived(values)}  # An input of that name comes first.
        for name in self.categories.keys() & values.keys():
            texts = [self.categories[name].get(code) for code in np.atleast_1d(values[name]).tolist()]
            if None in texts:
                raise NoResult(f"the run could not be started: its {name} is no longer listed.")
            values[name] = np.array(texts) if self.vectorized else texts[0]
        for name in self._whole if self.vectorized else ():
            values[name] = values[name] if (values[name] % 1).any() else values[name].astype(int)
        return values

    def _with_arrays_and_derived(self, values: Values) -> Values:
        if self._derived.texts:
            values = {**values, **self._derived_values(values)}
        if not self.arrays:
            return values
        terms = {term for each in self.arrays.values() for term in each.made_from}
        others = {name: value for name, value in values.items() if name not in terms}
        return others | {name: each(values) for name, each in self.arrays.items()}

    def _derived_values(self, values: Values) -> Values:
        found: dict[str, Any] = self._derived({name: np.atleast_1d(value) for name, value in values.items()})
        integers = {name for name, value in values.items() if isinstance(value, int)}
        for name, column in found.items():
            if not np.isfinite(column).all():
                raise NoResult(f"the derived input {name} is {column[~np.isfinite(column)][0]}.")
            if self._derived.expressions[name].is_whole(integers):
                integers.add(name)
            if not self.vectorized:
                found[name] = int(column[0]) if name in integers else float(column[0])
        return found

    @abstractmethod
    def run(self, values: Values) -> Outputs:
        """Make one attempt. Raise `NoResult` if it gives no result."""

    def stop(self) -> None:
        """End the attempts in progress. They raise `RunInterrupted`."""
        self.running.stop()

    def warm_up(self) -> None:  # noqa: B027
        """Do the slow part of the first run, such as imports."""

    def check_runnable(self) -> None:  # noqa: B027
        """Raise `StudyError` if no run can succeed on this machine."""


class Model(Choice):
    """The model that maps inputs to outputs, as in the `[model]` table.

    Give exactly one of `python`, `expression`, `command`, `steps`, `dakota`, `umbridge` and `external`.

    Parameters
    ----------
    python : str or callable
        A function, or its place as ``"model.py:deflection"``. It takes the inputs as keywords, and returns
        a number, a vector or a dictionary of named outputs. An argument `seed` without a default gets the
        run's seed.
    expression : str
        A formula in the inputs. Its output is named ``y``.
    command : str or list of str
        An external program. It runs without a shell, in a new folder for each attempt.
    steps : list
        Several commands that run in order in one folder.
    dakota : str or list of str
        An analysis driver written for Dakota.
    umbridge : str
        The address of a UM-Bridge server.
    external : bool
        True for a solver that uqdist cannot start. Its runs come through `Study.ask` and `Study.tell`.
    outputs : dict or list of str
        For `command` and `steps`, the reader of each output; this is required. For `dakota`, `umbridge`
        and `external`, the names of the outputs in order, by default ``["y"]``.
    timeout : float or str, optional
        The time limit of one attempt, in seconds or as ``"1h30m"``. Not for `expression`.
    retries : int, default 0
        Further attempts after one that gave no result. Not for `expression`.
    vectorized : bool, default False
        Whether the `python` function takes arrays of shape (runs,) and evaluates many points in one call.
    files : list of str, optional
        Files, folders or patterns that a function or a program needs. They are sent to the workers.
    copy_files : list of str, optional
        As `files`, for programs, but each match is copied without its leading folders.
    templates : dict, optional
        For programs: the Jinja2 template of each file to write, as ``{"job.inp": "job.inp.j2"}``.
    keep : {"all", "logs", "failed"}, default "all"
        For programs: what is kept of the folder of a run with a result. ``"failed"`` keeps nothing of it.
        The folders of runs without a result are always kept.
    success, error : str or list, optional
        For `command` and `steps`: regular expressions that must, or must not, occur in the log or a file.
    parameters_file, results_file : str
        For `dakota`: the names of its files, by default ``"params.in"`` and ``"results.out"``.
    analysis_components : list of str, optional
        For `dakota`: the analysis components in the parameters file.
    aprepro : bool, default False
        For `dakota`: whether the parameters file has the APREPRO format.
    name : str, optional
        For `umbridge`: the model to use, if the server has several.
    config : dict, optional
        For `umbridge`: the configuration that is sent with each request.

    Examples
    --------
    >>> import uqdist as uq
    >>> uq.Model(expression="R - S").expression
    'R - S'
    >>> model = uq.Model(
    ...     command="ccx -i job",
    ...     templates={"job.inp": "job.inp.j2"},
    ...     outputs={"uz": {"file": "job.dat", "quantity": "displacement", "component": "z"}},
    ...     timeout="1h30m",
    ... )
    >>> model.timeout
    5400.0
    """

    chosen_by: ClassVar = "kind of model"
    variants: ClassVar = {
        "python": "uqdist.models.function:PythonModel",
        "expression": "uqdist.models.expression:ExpressionModel",
        "command": "uqdist.models.command:CommandModel",
        "steps": "uqdist.models.command:StepsModel",
        "dakota": "uqdist.models.dakota:DakotaModel",
        "umbridge": "uqdist.models.umbridge:UmBridgeModel",
        "external": "uqdist.models.external:ExternalModel",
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


class ModelWithTimeout(Model):
    """The keys of a model whose runs can hang, or give no result by chance."""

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
