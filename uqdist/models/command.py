"""A model that is an external program, with templates for its input and readers for its output."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import field_validator

from uqdist.errors import StudyError, at, listing
from uqdist.models.base import BlackBox, Patience, Values, digest
from uqdist.models.files import File, Files, fingerprints, gather, inside_run_folder, stays_inside
from uqdist.models.function import call_users_code
from uqdist.models.outputs import Outputs, RunFailure, as_outputs, is_name
from uqdist.models.readers import Pattern, Reader, RunFolder
from uqdist.models.solver import Solver
from uqdist.models.source import load_function, local_sources
from uqdist.models.templates import PLACEHOLDER, Template
from uqdist.settings import OneOrMore, as_table
from uqdist.text import posix

_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|\d?>.*|<.*")
_SCRIPT_SUFFIXES = {".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".m", ".R", ".tcl", ".lua", ".js", ".awk"}


class ProgramModel(Patience):
    """The keys of any model that runs in a folder."""

    templates: dict[str, str] = {}  # noqa: RUF012
    files: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    keep: Literal["all", "logs", "failed"] = "all"

    @field_validator("templates", mode="before")
    @classmethod
    def _names_are_quoted(cls, templates: Any) -> Any:
        if any(isinstance(source, dict) for source in as_table(templates).values()):
            raise StudyError('put a name with a dot in quotes, as in { "job.inp" = "job.inp.j2" }.')
        return templates


class CommandModel(ProgramModel):
    command: str | list[str]
    outputs: dict[str, Reader]
    success: list[Pattern] = []  # noqa: RUF012
    error: list[Pattern] = []  # noqa: RUF012

    @field_validator("outputs", mode="before")
    @classmethod
    def _readers(cls, outputs: Any) -> dict[str, Reader]:
        readers = {}
        for name, table in as_table(outputs).items():
            with at(name):
                if not is_name(name):
                    raise StudyError(
                        "a name holds only ASCII letters, digits and _, and starts with no digit."
                    )
                readers[name] = Reader.of(table)
        if not readers:
            raise StudyError("name at least one output.")
        return readers

    @field_validator("success", "error", mode="before")
    @classmethod
    def _patterns(cls, given: Any) -> list[Pattern]:
        entries = given if isinstance(given, list) else [given]
        return [Pattern(regex=entry) if isinstance(entry, str) else Pattern.of(entry) for entry in entries]

    def load(self, folder: Path, inputs: list[str]) -> BlackBox:
        return _Command(self, folder, inputs)


class Program(Solver):
    """A command line, and the files and templates that go into its folder."""

    def __init__(self, model: ProgramModel, key: str, folder: Path, inputs: list[str]) -> None:
        super().__init__()
        self.timeout, self.retries, self.keep = model.timeout, model.retries, model.keep
        self._key, command = key, getattr(model, key)
        known = [*inputs, "python", "cores", "ranks"]
        with at("files"):
            self._files = gather(folder, model.files)
        self._templates: dict[str, tuple[Template, bool]] = {}
        for target, source in (map(posix, pair) for pair in model.templates.items()):
            with at("templates"):
                if not (folder / source).exists() and (folder / target).exists():
                    raise StudyError(f'{source} does not exist. The order is "{source}" = "{target}".')
                file, name = File.read(folder / source), inside_run_folder(target)
                self._templates[name] = Template(file.content, source, known), file.executable
                self.fingerprint[f"the template of {name}"] = digest(file.content)
        with at(key):
            self._words = _split(command) if isinstance(command, str) else list(command)
            if not self._words or not self._words[0]:
                raise StudyError("is empty.")
            self.fingerprint["the command"] = digest(*self._words)
            self._bring_scripts(folder)
            self._arguments = [Template(os.fsencode(word), f'"{word[:60]}"', known) for word in self._words]
        self.fingerprint |= fingerprints(self._files)
        self.copied_files = frozenset(self._files)
        self.solver_digest = digest(*sorted(f"{part}{value}" for part, value in self.fingerprint.items()))
        filled = [*self._arguments, *(template for template, _ in self._templates.values())]
        self.used_inputs = {name for template in filled for name in template.names} & set(inputs)

    def _bring_scripts(self, folder: Path) -> None:
        """A script that the command names is part of the model, whether or not `files` lists it."""
        for position, word in enumerate(self._words):
            path, name = folder / word, str(PurePosixPath(word))
            own_program = position == 0 and ("/" in word or self._key == "dakota")  # Dakota searches there
            is_script = path.suffix in _SCRIPT_SUFFIXES
            if name not in self._templates and (own_program or is_script) and os.path.isfile(path):  # noqa: PTH113
                found: Files = local_sources(path) if path.suffix == ".py" else {path.name: File.read(path)}
                if PurePosixPath(word).is_absolute():
                    self.fingerprint |= fingerprints(found) if is_script else {}
                    continue
                self._words[position] = name = name if stays_inside(word) else path.name
                self._files |= {str(PurePosixPath(name).parent / each): file for each, file in found.items()}
            if position == 0 and (name in self._files or name in self._templates):
                self._words[0] = f"./{name}"

    def check_runnable(self) -> None:
        program = self._words[0]
        brought = str(PurePosixPath(program)) in {*self._files, *self._templates}
        if not brought and "{{" not in program and not shutil.which(program):
            hint = (
                " For the Python that runs uqdist, write {{ python }}."
                if program.startswith("python")
                else ""
            )
            raise StudyError(f'the program "{program}" was not found.{hint}', f"model.{self._key}")

    def prepare(self, values: Values, folder: Path, run: int) -> list[str]:
        share = {key: int(os.environ.get(f"UQDIST_{key.upper()}", "1")) for key in ("cores", "ranks")}
        context = {"python": sys.executable, **share, **values}
        for name, file in self._files.items():
            file.write(folder / name)
        for name, (template, executable) in self._templates.items():
            File(template.render(context), executable).write(folder / name)
        if (
            not self._arguments[0].names
            and (folder / self._words[0]).is_file()
            and self._words[0][:2] == "./"
        ):
            (folder / self._words[0]).chmod(0o755)
        context["python"] = values.get("python", os.fsencode(sys.executable).decode("latin-1"))
        return [os.fsdecode(argument.render(context)) for argument in self._arguments]


class _Command(Program):
    def __init__(self, model: CommandModel, folder: Path, inputs: list[str]) -> None:
        super().__init__(model, "command", folder, inputs)
        self.output_names = list(model.outputs)
        self._success, self._error = model.success, model.error
        self._readers = {name: reader for name, reader in model.outputs.items() if reader.python is None}
        self._functions = {}
        for name, reader in model.outputs.items():
            with at(f"outputs.{name}"):
                if reader.file in self._files:
                    raise StudyError(
                        f"{reader.file} is copied in, so an old result could pass for a new one."
                    )
                parts = [reader.model_dump_json(exclude={"python"}, exclude_defaults=True)]
                if reader.python is not None:
                    self._functions[name] = load_function(reader.python, folder, {})
                    parts += self._functions[name].fingerprint.values()
                self.reading[f'the reader of "{name}"'] = digest(*parts)
        for key, patterns in (("success", model.success), ("error", model.error)):
            if patterns:
                self.reading[f"the {key} pattern"] = digest(
                    *(f"{each.file}:{each.regex}" for each in patterns)
                )
        if unused := [name for name in inputs if name not in self.used_inputs]:
            self.warnings.append(f"No template uses {listing(unused)}, so the solver does not see it.")

    def read_outputs(self, folder: RunFolder) -> Outputs:
        for pattern in self._error:
            if (line := pattern.first_line(folder)) is not None:
                raise RunFailure(f"the solver reported: {line}")
        for pattern in self._success:
            if pattern.first_line(folder) is None:
                raise RunFailure(f"{pattern.file or 'the log'} lacks the success pattern '{pattern.regex}'.")
        found: dict[str, Any] = {name: reader.read(folder, name) for name, reader in self._readers.items()}
        found |= {
            name: call_users_code(source, folder.path.absolute()) for name, source in self._functions.items()
        }
        return as_outputs({name: found[name] for name in self.output_names or ()})


def _split(command: str) -> list[str]:
    """As a shell would, but keeping each placeholder in one piece."""
    placeholders = iter(re.findall(PLACEHOLDER, command))
    masked = re.sub(PLACEHOLDER, "\0", command).replace("\\\n", "")
    try:
        words = shlex.split(masked)
    except ValueError as error:
        raise StudyError(f"cannot be split into words: {str(error).lower()}.") from None
    unquoted = re.sub(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""", "_", masked)
    needs_shell = next(
        (word for word in unquoted.split() if _SHELL_SYNTAX.fullmatch(word) or word[-1] == ";"), None
    )
    if words and re.match(r"\w+=", words[0]):
        needs_shell = words[0]
    if needs_shell:
        raise StudyError(
            f'runs without a shell, so "{needs_shell}" would not work. Put it in a script, or write '
            f'["sh", "-c", "..."]. What the solver prints is kept in stdout.txt.'
        )
    return [re.sub("\0", lambda _: next(placeholders), word) for word in words]
