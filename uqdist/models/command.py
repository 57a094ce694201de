"""A model that is one or several external programs, with readers for their output."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from uqdist.errors import StudyError, at, listing
from uqdist.formulas import Formulas
from uqdist.models.base import BlackBox, Values, digest
from uqdist.models.function import call_users_code
from uqdist.models.outputs import NoResult, ReadOutputs, as_outputs, is_name
from uqdist.models.program import Command, Program, ProgramModel
from uqdist.models.readers.calculix.ignored_cards import ignored_cards
from uqdist.models.readers.reader import Pattern, Reader
from uqdist.models.readers.run_folder import RunFolder
from uqdist.models.source import load_function
from uqdist.settings import as_table


class _WithReaders(ProgramModel):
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
        if all(reader.expression is not None for reader in readers.values()):
            raise StudyError("name at least one output that is read from a file.")
        return readers

    @field_validator("success", "error", mode="before")
    @classmethod
    def _patterns(cls, given: Any) -> list[Pattern]:
        entries = given if isinstance(given, list) else [given]
        return [Pattern(regex=entry) if isinstance(entry, str) else Pattern.of(entry) for entry in entries]


class CommandModel(_WithReaders):
    """One external program."""

    command: Command

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        return Commands(self, {"command": self.command}, folder, inputs, indirect)


class StepsModel(_WithReaders):
    """Programs that run in order in one folder, such as a mesher, a solver and a post-processor."""

    steps: Annotated[list[Command], Field(min_length=1, max_length=100)]

    def load(self, folder: Path, inputs: list[str], indirect: Collection[str] = ()) -> BlackBox:
        commands = {f"steps.{number}": step for number, step in enumerate(self.steps, start=1)}
        return Commands(self, commands, folder, inputs, indirect)


class Commands(Program):
    def __init__(
        self,
        model: _WithReaders,
        commands: Mapping[str, Command],
        folder: Path,
        inputs: list[str],
        indirect: Collection[str],
    ) -> None:
        super().__init__(model, commands, folder, inputs)
        self.output_names = list(model.outputs)
        self._success, self._error = model.success, model.error
        texts = {name: each.expression for name, each in model.outputs.items() if each.expression is not None}
        with at("outputs"):
            self._computed = Formulas(
                texts, [*(name for name in model.outputs if name not in texts), *inputs]
            )
        self.read_inputs = self._computed.behind(texts) & set(inputs)
        self.readers: dict[str, Reader] = {}  # those that read one file
        self._functions = {}
        for name, reader in model.outputs.items():
            with at(f"outputs.{name}"):
                if reader.file in self._files:
                    raise StudyError(
                        f"{reader.file} is copied in, so an old result could pass for a new one."
                    )
                parts = [reader.model_dump_json(exclude={"python"}, exclude_defaults=True)]
                if (reader.quantity or reader.array) and "take" in reader.model_fields_set:
                    parts.append(reader.take)  # for these, leaving it out is not the same as "last"
                if reader.python is not None:
                    self._functions[name] = load_function(reader.python, folder, {})
                    parts += self._functions[name].fingerprint.values()
                elif reader.expression is None:
                    self.readers[name] = reader
                self.reading[f'the reader of "{name}"'] = digest(*parts)
        for key, patterns in (("success", model.success), ("error", model.error)):
            if patterns:
                self.reading[f"the {key} pattern"] = digest(
                    *(f"{each.file}:{each.regex}" for each in patterns)
                )
        if unused := [
            name for name in inputs if name not in {*(self.used_inputs or ()), *self.read_inputs, *indirect}
        ]:
            self.warnings.append(f"No template uses {listing(unused)}, so the solver does not see it.")

    def reported_error(self, folder: RunFolder) -> str | None:
        return next((line for each in self._error if (line := each.first_line(folder)) is not None), None)

    def read_outputs(self, folder: RunFolder, values: Values) -> ReadOutputs:
        if (line := self.reported_error(folder)) is not None:
            raise NoResult(f"{self.step_name(-1)} reported: {line}")
        for pattern in self._success:
            if pattern.first_line(folder) is None:
                raise NoResult(f"{pattern.file or 'the log'} lacks the success pattern '{pattern.regex}'.")
        readings = {name: reader.read(folder, name) for name, reader in self.readers.items()}
        found: dict[str, Any] = {name: reading.value for name, reading in readings.items()}
        found |= {
            name: call_users_code(source, folder.path.absolute()) for name, source in self._functions.items()
        }
        if self._computed.texts:
            known = {**values, **as_outputs(found)}
            try:
                computed = self._computed(
                    {name: np.asarray(x, dtype=float)[None] for name, x in known.items()}
                )
            except ValueError as error:  # an index on a number, or vectors of different lengths
                raise NoResult(
                    f"the outputs {listing(self._computed.texts)} cannot be computed: {error}"
                ) from None
            found |= {name: value[0] for name, value in computed.items()}
        outputs = ReadOutputs(as_outputs({name: found[name] for name in self.output_names or ()}))
        outputs.warnings = [warning for reading in readings.values() for warning in reading.warnings]
        if any(reader.quantity for reader in self.readers.values()):
            outputs.warnings += ignored_cards(folder)
        outputs.sources = {name: reading.source for name, reading in readings.items()} | self._computed.texts
        return outputs
