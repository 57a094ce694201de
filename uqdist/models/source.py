"""A Python function named as "file.py:function", or given itself."""

import ast
import contextlib
import functools
import importlib.machinery
import os
import sys
import tempfile
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from uqdist.errors import StudyError, suggest
from uqdist.models.base import digest
from uqdist.models.code_identity import describe_callable
from uqdist.models.files import File, Files, fingerprints
from uqdist.text import decode

Function = Callable[..., Any]
OWN_WORKER = "UQDIST_WORKER"  # set in the worker processes that uqdist starts
_IMPORTING = threading.Lock()


def load_function(reference: str | Function, folder: Path, data: Files) -> "SourceFunction | LiveFunction":
    return (
        SourceFunction(reference, folder, data)
        if isinstance(reference, str)
        else LiveFunction(reference, data)
    )


class LiveFunction:
    """A function of the calling program."""

    folder = None

    def __init__(self, function: Function, data: Files) -> None:
        self.function = function
        self.fingerprint = {"the Python function": digest(describe_callable(function)), **fingerprints(data)}

    def __getstate__(self) -> bytes:
        # A module that is not installed may be missing on a worker, so its code is pickled too.
        module = sys.modules.get(getattr(self.function, "__module__", ""))
        by_value = module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        by_value = by_value and "site-packages" not in (getattr(module, "__file__", None) or "site-packages")
        if by_value:
            cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(vars(self)))
        finally:
            if by_value:
                cloudpickle.unregister_pickle_by_value(module)

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


class SourceFunction:
    """A function in a file, with the modules beside it that it imports."""

    def __init__(self, reference: str, folder: Path, data: Files) -> None:
        location, _, self._name = reference.rpartition(":")
        if not location or not self._name.isidentifier():
            raise StudyError(f'write the file and the function, as "model.py:deflection"; got "{reference}".')
        path = folder / location if location.endswith(".py") else _find_module(location, folder)
        self._package = "" if location.endswith(".py") else location.rpartition(".")[0]
        if path.name == "__init__.py":
            self._package = location
        home = path.absolute().parents[len(self._package.split(".")) if self._package else 0]
        self._main = str(path.absolute().relative_to(home))
        self._sources = _with_local_imports(home, self._main)
        self._data, self._home, self._study_folder = data, home, folder.absolute()
        self.fingerprint = {
            "the Python function": digest(self._name),
            **{f"the file {name}": digest(decode(file.content)) for name, file in self._sources.items()},
            **fingerprints(data),
        }
        try:
            self.function  # noqa: B018
        except StudyError:
            raise
        except (Exception, SystemExit) as error:
            frames = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename == str(home / self._main)
            ]
            place = f", line {frames[-1].lineno}" if frames else ""
            raise StudyError(f"{location}{place} could not be imported: {error!r}.") from None

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if key not in ("function", "_places", "_copy")
        }

    @property
    def folder(self) -> Path:
        """Where the function's relative paths start."""
        return self._places[1]

    @functools.cached_property
    def _places(self) -> tuple[Path, Path]:
        """The original folders where this machine sees them unchanged, else a private copy."""
        located = {self._home / name: file for name, file in self._sources.items()}
        located |= {self._study_folder / name: file for name, file in self._data.items()}
        if all(path.is_file() and path.read_bytes() == file.content for path, file in located.items()):
            return self._home, self._study_folder
        self._copy = tempfile.TemporaryDirectory(prefix="uqdist-model-")
        for name, file in {**self._data, **self._sources}.items():
            file.write(Path(self._copy.name, name))
        return Path(self._copy.name), Path(self._copy.name)

    @functools.cached_property
    def function(self) -> Function:
        home = self._places[0]
        module = types.ModuleType(f"uqdist_model_{digest(*self.fingerprint.values())}")
        module.__file__, module.__package__ = str(home / self._main), self._package
        with _IMPORTING, working_in(self.folder):
            sys.path[:] = [str(home), *(entry for entry in sys.path if entry != str(home))]
            # Another study may have imported a module of the same name.
            for name in self._sources.keys() - {self._main}:
                sys.modules.pop(name.removesuffix(".py").removesuffix("/__init__").replace("/", "."), None)
            importlib.invalidate_caches()
            sys.modules[module.__name__] = module
            exec(
                compile(_parse(self._main, self._sources[self._main]), module.__file__, "exec"), vars(module)
            )
        functions = {name: value for name, value in vars(module).items() if callable(value)}
        if self._name not in functions:
            raise StudyError(f'{self._main} has no function "{self._name}". {suggest(self._name, functions)}')
        found: Function = functions[self._name]
        return found


def working_in(folder: Path | None) -> contextlib.AbstractContextManager[object]:
    """Change the working folder for a call. Threads share it, so in a worker's thread it is not restored."""
    if folder is not None and threading.current_thread() is threading.main_thread():
        return contextlib.chdir(folder)
    if folder is not None and os.environ.get(OWN_WORKER):
        os.chdir(folder)
    return contextlib.nullcontext()


def _find_module(name: str, folder: Path) -> Path:
    search = [str(folder), *sys.path]
    spec = None
    for part in name.split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, search)
        search = list(spec.submodule_search_locations or []) if spec else []
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise StudyError(f'there is no Python module "{name}". For a file, write "{name}.py:function".')
    return Path(spec.origin or "")


def _parse(name: str, file: File) -> ast.Module:
    try:
        return ast.parse(file.content if b"coding" in file.content[:200] else decode(file.content))
    except (SyntaxError, ValueError) as error:
        raise StudyError(
            f"{name}, line {getattr(error, 'lineno', 1)}: {getattr(error, 'msg', error)}."
        ) from None


def _with_local_imports(home: Path, main: str) -> Files:
    sources: Files = {}
    waiting = [main]
    installed = "site-packages" in home.parts  # then the workers have it too
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = File.read(home / name)
            candidates = _imported_paths(_parse(name, sources[name]), package=Path(name).parent)
            waiting += [str(path) for path in candidates if not installed and (home / path).is_file()]
    return sources


def _imported_paths(tree: ast.Module, package: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        start: list[str] = []
        if isinstance(node, ast.ImportFrom):
            start = list(package.parts[: len(package.parts) + 1 - node.level]) if node.level else []
            start += node.module.split(".") if node.module else []
        for alias in node.names:
            parts = [*start, *alias.name.split(".")]
            for depth in range(1, len(parts) + 1):
                yield Path(*parts[:depth], "__init__.py")
                yield Path(*parts[: depth - 1], f"{parts[depth - 1]}.py")


def local_sources(script: Path) -> Files:
    """A Python script and the modules beside it that it imports, by path from its folder."""
    try:
        return _with_local_imports(script.parent, script.name)
    except StudyError:  # it may be written for another Python, such as a solver's own
        return {script.name: File.read(script)}
