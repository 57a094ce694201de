"""The keys that say where an output is found, and which text marks success or an error."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from uqdist.errors import StudyError, at, suggest
from uqdist.expressions import Expression
from uqdist.models.files import inside_run_folder
from uqdist.models.outputs import NoResult
from uqdist.models.readers import arrays
from uqdist.models.readers.calculix import results as calculix
from uqdist.models.readers.json_values import read_json
from uqdist.models.readers.listing import column as listing
from uqdist.models.readers.patterns import line_at, read_matches
from uqdist.models.readers.run_folder import STDERR, STDOUT, RunFolder
from uqdist.models.readers.selection import Reading, Take, Unreadable
from uqdist.models.source import Function
from uqdist.settings import Count, Settings

# Each way to read an output, and the other keys that it uses.
_WAYS = {
    "regex": {"file", "take"},
    "column": {"file", "take", "after", "row", "widths"},
    "json_path": {"file", "take"},
    "quantity": {"file", "take", "component", "set", "row", "time", "mode"},
    "array": {"file", "take", "component"},
    "expression": set(),
    "python": set(),
}
_OTHER_WORDS = {"node": "row", "element": "row", "label": "row", "dataset": "array", "field": "array"}


def _checked_regex(regex: str) -> str:
    try:
        re.compile(regex)
    except (re.error, RecursionError, OverflowError) as error:
        raise StudyError(f"is no valid regular expression: {error}.") from None
    return regex


class _InFile(Settings):
    file: str | None = None
    regex: str | None = None

    _compiles = field_validator("regex")(_checked_regex)

    @field_validator("file")
    @classmethod
    def _inside(cls, file: str) -> str:
        return {"stdout": STDOUT, "stderr": STDERR}.get(file) or inside_run_folder(file)


class Pattern(_InFile):
    """Text that marks success or an error: in `file`, or else in what the solver printed."""

    regex: str

    def first_line(self, folder: RunFolder) -> str | None:
        for name in [self.file] if self.file else [STDOUT, STDERR]:
            text = folder.text(name) if folder.has(name) else ""
            if match := re.search(self.regex, text, re.MULTILINE):
                return line_at(text, match.start(), 0).text.strip()[:200]
        return None


class Reader(_InFile):
    """Where one output is found.

    Give one of `regex`, `column`, `json`, `quantity` (CalculiX), `array` (HDF5, NumPy, VTK), `expression`
    (of other outputs) and `python`.
    """

    column: int | str | None = None
    json_path: str | None = None
    python: str | Function | None = None
    take: Take = "last"
    after: str | None = None
    row: int | float | str | None = None
    widths: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)] | None = None
    quantity: str | None = None
    component: Annotated[int, Field(ge=1)] | str | None = None
    set: str | None = None
    time: float | Literal["all"] | None = None
    mode: Count | None = None
    array: str | None = None
    expression: str | None = None

    _after_compiles = field_validator("after")(_checked_regex)

    def __init__(self, /, **keys: Any) -> None:
        # A field cannot be called json: pydantic has a method of that name.
        super().__init__(**{"json_path" if key == "json" else key: value for key, value in keys.items()})

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        keys = (name.removesuffix("_path") for name in cls.model_fields)
        return f"unknown key. {suggest(_OTHER_WORDS.get(key, key), keys)}"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        ways = [way for way in _WAYS if getattr(self, way) is not None]
        if len(ways) != 1:
            raise StudyError(
                "give exactly one of regex, column, json, quantity, array, expression and python."
            )
        for key in sorted(self.model_fields_set - {*_WAYS, *_WAYS[ways[0]]}):
            users = " or ".join(way.removesuffix("_path") for way, keys in _WAYS.items() if key in keys)
            raise StudyError(f"goes with {users}, and not with {ways[0].removesuffix('_path')}.", key)
        with at(ways[0].removesuffix("_path")):
            self._check_the_way()
        if self.after is not None and (not self.after or re.search(r"\n|(?<!\\)\\n", self.after)):
            raise StudyError("should match within one line.", "after")
        if self.quantity is not None and not isinstance(self.row, int | None):
            raise StudyError("should be the number of a node or an element.", "row")
        return self

    def _check_the_way(self) -> None:
        if self.regex is not None and not re.compile(self.regex).groups:
            raise StudyError(r"needs a group around the number, as in 'tip\s+(\S+)'.")
        if self.column == "" or (isinstance(self.column, int) and self.column < 1):
            raise StudyError("columns are counted from 1, or named by their title.")
        if isinstance(self.column, int) and self.widths and self.column > len(self.widths):
            raise StudyError(f"is {self.column}, but widths has only {len(self.widths)} fields.")
        if self.quantity is not None and not (self.file or "").lower().endswith((".dat", ".frd")):
            raise StudyError('needs a .dat or .frd file of CalculiX, as in file = "job.dat".')
        if self.array is not None:
            arrays.split_index(self.array)
            if self.file is None:
                raise StudyError('needs a file, as in file = "results.h5".')
        if self.expression is not None:
            Expression(self.expression)

    @property
    def source_file(self) -> str:
        return self.file or STDOUT

    def read(self, folder: RunFolder, output: str) -> Reading:
        """For the ways that read one file. Raises `NoResult`."""
        file = self.source_file
        try:
            reading = self._read(folder, file)
        except Unreadable as error:
            place = f" ({error.args[1]})" if len(error.args) > 1 and error.args[1].number else ""
            is_text = self.file and self.array is None and not place
            ending = f"The end of {file}:\n{folder.ending(file, 600)}" if is_text else ""
            raise NoResult(f'output "{output}": {file} {error.args[0]}{place}.', ending) from None
        if reading is None:
            # The log may be empty, and it is this file that shows what the reader should look for.
            rows = "" if self.column is None else " It needs a row of numbers, which may have a label."
            ending = f"The end of {file}:\n{folder.ending(file, 600)}" if self.file else ""
            raise NoResult(f'{file} has no match for output "{output}".{rows}', ending)
        warnings = [f'Output "{output}": {file} {warning}' for warning in reading.warnings]
        return Reading(reading.value, f"{file}, {reading.source}", warnings)

    def _read(self, folder: RunFolder, file: str) -> Reading | None:
        take = self.take if "take" in self.model_fields_set else None
        if self.regex is not None:
            return read_matches(folder.text(file), self.regex, self.take)
        if self.column is not None:
            request = listing.Request(self.column, self.after, self.row, tuple(self.widths or ()), self.take)
            return listing.read_column(folder.lines(file), request)
        if self.quantity is not None:
            assert isinstance(self.row, int | None)
            keys = self.component, self.set, self.row, self.time, self.mode
            return calculix.read_quantity(folder, file, calculix.Request(self.quantity, *keys, take))
        if self.array is not None:
            return arrays.read_array(folder.file(file), self.array, self.component, take)
        return read_json(folder.text(file), self.json_path or "", take)
