"""The programs of a model, and the files and templates that go into their folder."""

import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import field_validator

from uqdist.errors import StudyError, at
from uqdist.models import command_line
from uqdist.models.base import ModelWithTimeout, Values, digest
from uqdist.models.files import File, Files, fingerprints, gather, inside_run_folder, stays_inside
from uqdist.models.seeds import SEED
from uqdist.models.solver import Solver, Step
from uqdist.models.source import local_sources
from uqdist.models.templates import Template
from uqdist.settings import OneOrMore, as_table
from uqdist.text import posix

Command = str | list[str]


class ProgramModel(ModelWithTimeout):
    """The keys of any model that runs in a folder. What `copy_files` matches loses its leading folders."""

    templates: dict[str, str] = {}  # noqa: RUF012
    files: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    copy_files: Annotated[list[str], OneOrMore] = []  # noqa: RUF012
    keep: Literal["all", "logs", "failed"] = "all"

    @field_validator("templates", mode="before")
    @classmethod
    def _names_are_quoted(cls, templates: Any) -> Any:
        if any(isinstance(source, dict) for source in as_table(templates).values()):
            raise StudyError('put a name with a dot in quotes, as in { "job.inp" = "job.inp.j2" }.')
        return templates

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return 'unknown key. Did you mean "copy_files"?' if key == "link_files" else super()._unknown_key(key)


class Program(Solver):
    """A solver made of external programs. `commands` holds each step under its key in the study."""

    def __init__(
        self, model: ProgramModel, commands: Mapping[str, Command], folder: Path, inputs: list[str]
    ) -> None:
        super().__init__()
        self.timeout, self.retries, self.keep = model.timeout, model.retries, model.keep
        known = [*inputs, "python", "cores", "ranks", SEED]
        with at("files"):
            self._files = gather(folder, model.files)
        with at("copy_files"):
            self._files = gather(folder, model.copy_files, into=self._files, to_top=True)
        self._templates: dict[str, tuple[Template, bool]] = {}
        for target, source in (map(posix, pair) for pair in model.templates.items()):
            with at("templates"):
                if not (folder / source).exists() and (folder / target).exists():
                    raise StudyError(f'{source} does not exist. The order is "{source}" = "{target}".')
                file, name = File.read(folder / source), inside_run_folder(target)
                self._templates[name] = Template(file.content, source, known), file.executable
                self.fingerprint[f"the template of {name}"] = digest(file.content)
        self._words: dict[str, list[str]] = {}
        self._arguments: list[list[Template]] = []
        self.parts_of_shell_text: set[str] = set()  # of the fingerprint
        for number, (key, command) in enumerate(commands.items(), start=1):
            with at(key):
                words, warnings = (
                    command_line.split(command) if isinstance(command, str) else (list(command), [])
                )
                if not words or not words[0]:
                    raise StudyError("is empty.")
                self.fingerprint[f"step {number}" if len(commands) > 1 else "the command"] = digest(*words)
                self._include_scripts(words, folder, searches_here=key == "dakota")
                self._words[key], self.warnings = words, self.warnings + warnings
                self._arguments.append(
                    [Template(os.fsencode(word), f'"{word[:60]}"', known) for word in words]
                )
        self.fingerprint |= fingerprints(self._files)
        self.copied_files = frozenset(self._files)
        self.solver_digest = digest(*sorted(f"{part}{value}" for part, value in self.fingerprint.items()))
        self.used_inputs = {name for template in self.templates for name in template.names} & set(inputs)
        self.warnings += [warning for template in self.templates for warning in template.warnings]
        self._names_seed = SEED not in inputs and any(SEED in each.names for each in self.templates)

    @property
    def uses_seed(self) -> bool:
        """Every program is offered the seed. It uses it if a template, a command or a file names it."""
        contents = [each.content for each in self.templates] + [each.content for each in self._files.values()]
        return self._names_seed or any(b"UQDIST_SEED" in each for each in contents)

    @property
    def templates(self) -> list[Template]:
        """The decks, and the words of the commands."""
        return [
            *(each for each, _ in self._templates.values()),
            *(w for words in self._arguments for w in words),
        ]

    def _include_scripts(self, words: list[str], folder: Path, *, searches_here: bool) -> None:
        """A script that a command names is part of the model, whether or not `files` lists it."""
        for position, word in enumerate(words):
            path, name = folder / word, str(PurePosixPath(word))
            own_program = position == 0 and ("/" in word or searches_here)
            is_script = path.suffix in command_line.SCRIPT_SUFFIXES
            if name not in self._templates and (own_program or is_script) and os.path.isfile(path):  # noqa: PTH113
                if PurePosixPath(word).is_absolute():
                    self.fingerprint |= fingerprints(_with_imports(path, path.name)) if is_script else {}
                    continue
                words[position] = name = name if stays_inside(word) else path.name
                self._files |= _with_imports(path, name)
            if position == 0 and (name in self._files or name in self._templates):
                words[0] = f"./{name}"
        for word in command_line.named_in_shell_text(words):
            path, name = folder / word, str(PurePosixPath(word))
            is_script = path.suffix in command_line.SCRIPT_SUFFIXES or os.access(path, os.X_OK)
            is_new = name not in self._templates and name not in self._files
            if is_new and is_script and stays_inside(word) and os.path.isfile(path):  # noqa: PTH113
                found = {
                    key: file for key, file in _with_imports(path, name).items() if key not in self._files
                }
                self._files |= found
                self.parts_of_shell_text |= fingerprints(found).keys()

    def check_runnable(self) -> None:
        for place, (key, (program, *_)) in enumerate(self._words.items()):
            brought = str(PurePosixPath(program)) in {*self._files, *self._templates}
            may_be_built = place > 0 and "/" in program and stays_inside(program)  # by an earlier step
            if not brought and not may_be_built and "{{" not in program and not shutil.which(program):
                hint = " For the Python that runs uqdist, write {{ python }}." * program.startswith("python")
                raise StudyError(f'the program "{program}" was not found.{hint}', f"model.{key}")

    def placeholders(self, values: Values) -> dict[str, Any]:
        share = {key: int(os.environ.get(f"UQDIST_{key.upper()}", "1")) for key in ("cores", "ranks")}
        return {"python": sys.executable, **share, **values}

    def prepare(self, values: Values, folder: Path, run: int) -> list[Step]:
        context = self.placeholders(values)
        for name, file in self._files.items():
            file.write(folder / name)
        for name, (template, executable) in self._templates.items():
            File(template.render(context), executable).write(folder / name)
        steps = []
        for place, (words, arguments) in enumerate(zip(self._words.values(), self._arguments, strict=True)):
            if not arguments[0].names and words[0][:2] == "./" and (folder / words[0]).is_file():
                (folder / words[0]).chmod(0o755)
            steps.append(
                Step(self.step_name(place), [os.fsdecode(each.render(context)) for each in arguments])
            )
        return steps

    def step_name(self, place: int) -> str:
        """Return the name of a step for messages. `place` counts from 0, and -1 is the last step."""
        steps = list(self._words.values())
        words = " ".join(word if "{{" in word else shlex.quote(word) for word in steps[place])
        return "the solver" if len(steps) == 1 else f"step {place % len(steps) + 1} ({words[:80]})"


def _with_imports(script: Path, name: str) -> Files:
    found = local_sources(script) if script.suffix == ".py" else {script.name: File.read(script)}
    return {str(PurePosixPath(name).parent / each): file for each, file in found.items()}
