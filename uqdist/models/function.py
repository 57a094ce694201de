"""A model that is a Python function."""

import ast
import inspect
import keyword
import os
import traceback
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from uqdist.errors import StudyError, at, listing, suggest
from uqdist.faults import FULL_DISK, full_disk_in
from uqdist.models.base import BlackBox, ModelWithTimeout, Values
from uqdist.models.code_identity import syntax_tree
from uqdist.models.files import gather
from uqdist.models.isolation import Isolated
from uqdist.models.outputs import DEFAULT_OUTPUT, NoResult, Outputs, as_outputs
from uqdist.models.seeds import SEED
from uqdist.models.source import Function, LiveFunction, SourceFunction, load_function, working_in
from uqdist.settings import OneOrMore
from uqdist.text import posix


class PythonModel(ModelWithTimeout):
    """A Python function that takes the inputs as keywords."""

    python: str | Function
    vectorized: bool = False
    files: Annotated[list[str], OneOrMore] = []  # noqa: RUF012

    def load(
        self, folder: Path, inputs: list[str], indirect: Collection[str] = (), *, isolate_as: str = ""
    ) -> BlackBox:
        """For workers that serve several studies, `isolate_as` names a process for the model to run in."""
        with at("files"):
            data = gather(folder, self.files)
        with at("python"):
            function = posix(self.python) if isinstance(self.python, str) else self.python
            model: BlackBox = _Function(
                load_function(function, folder, data), inputs, indirect, self.vectorized
            )
        if self.timeout is not None or isolate_as:
            model = Isolated(model, self.timeout, isolate_as)
        model.retries = self.retries
        return model


class _Function(BlackBox):
    def __init__(
        self,
        source: SourceFunction | LiveFunction,
        inputs: list[str],
        indirect: Collection[str],
        vectorized: bool,
    ) -> None:
        super().__init__()
        self._source = source
        self.vectorized = vectorized
        self.fingerprint = source.fingerprint
        self.output_names = _evident_outputs(source.function)
        self._arguments = _accepted_inputs(source.function, inputs, indirect)
        self.takes_seed = SEED in self._arguments and SEED not in inputs
        self.used_inputs = set(self._arguments.values()) & set(inputs)
        if unused := [name for name in inputs if name not in {*self.used_inputs, *indirect}]:
            self.warnings.append(f"The model's function has no argument for {listing(unused)}.")

    def warm_up(self) -> None:
        self._source.function  # noqa: B018

    def run(self, values: Values) -> Outputs:
        returned = call_users_code(
            self._source, **{key: values[name] for key, name in self._arguments.items()}
        )
        return as_outputs(returned, runs=max(map(len, values.values())) if self.vectorized else None)


def call_users_code(source: SourceFunction | LiveFunction, /, *arguments: Any, **keywords: Any) -> Any:
    try:
        with working_in(source.folder):
            return source.function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in FULL_DISK:
            raise
        if number := full_disk_in(str(error)):  # as a library or a called program reports it
            raise OSError(number, os.strerror(number)) from None
        users_frames = error.__traceback__.tb_next if error.__traceback__ else None
        log = "".join(traceback.format_exception(type(error), error, users_frames))
        raise NoResult(f"{type(error).__name__}: {str(error)[:300]}", log) from None


def _accepted_inputs(function: Function, inputs: list[str], indirect: Collection[str]) -> dict[str, str]:
    """The input for each argument. An input named as a Python keyword, such as lambda, goes to lambda_."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # compiled code need not have a signature
        return {name: name for name in inputs}
    by_keyword = [
        each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    ]
    every = {
        f"{name}_"
        if keyword.iskeyword(name) and f"{name}_" in by_keyword and f"{name}_" not in inputs
        else name: name
        for name in inputs
    }
    accepted = {key: name for key, name in every.items() if key in by_keyword}
    for each in parameters:
        required = each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if required and each.name == SEED and SEED in by_keyword:
            every[SEED] = accepted[SEED] = SEED
        if required and each.name not in accepted:
            raise StudyError(
                f'the function\'s argument "{each.name}" is not an input; inputs are passed as keywords. '
                + suggest(each.name, [name + "_" * keyword.iskeyword(name) for name in inputs])
            )
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return every
    # An argument with a default would hide a misspelt input.
    defaults = [name for name in by_keyword if name not in every]
    for name in inputs:
        if name not in accepted.values() and (not accepted or (defaults and name not in indirect)):
            raise StudyError(f'the function has no argument "{name}". {suggest(name, defaults)}')
    return accepted


def _evident_outputs(function: Function) -> list[str] | None:
    """Return the output names if the source shows them, so that a misspelt one is found before any run."""
    tree = syntax_tree(function)
    if tree is None or tree.decorator_list or hasattr(function, "__wrapped__"):
        return None
    names: dict[str, None] = {}
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef() if node is not tree:
                return None
            case ast.Return(ast.Dict(keys)) if all(isinstance(key, ast.Constant) for key in keys):
                names |= dict.fromkeys(str(getattr(key, "value", "")) for key in keys)
            case ast.Return(ast.BinOp(op=operator)) if not isinstance(operator, ast.BitOr):
                names[DEFAULT_OUTPUT] = None
            case ast.Return():
                return None
    return list(names) or None
