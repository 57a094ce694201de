"""Reading outputs and verdicts from the files that a solver leaves."""

import csv
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from uqdist.errors import StudyError, listing, suggest
from uqdist.models.files import inside_run_folder
from uqdist.models.numbers import parse_number
from uqdist.models.outputs import RunFailure
from uqdist.models.source import Function
from uqdist.settings import Settings
from uqdist.text import decode

STDOUT, STDERR = "stdout.txt", "stderr.txt"
MAX_FILE_MB = 1024

_TAKE: dict[str, Callable[[list[float]], float | list[float]]] = {
    "max": max,
    "min": min,
    "absmax": lambda values: max(map(abs, values)),
    "sum": math.fsum,
    "all": list,
}


class RunFolder:
    """The files of one attempt, each read once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._texts: dict[str, str] = {}

    def text(self, name: str) -> str:
        if name not in self._texts:
            file = self.path / name
            if not file.is_file():
                raise RunFailure(f"the solver wrote no {name}.")
            if file.stat().st_size > MAX_FILE_MB * 2**20:
                raise RunFailure(f"{name} is larger than {MAX_FILE_MB} MB; read it with a Python reader.")
            self._texts[name] = decode(file.read_bytes())
        return self._texts[name]


class _InFile(Settings):
    file: str | None = None
    regex: str | None = None

    @field_validator("file")
    @classmethod
    def _inside(cls, file: str) -> str:
        return {"stdout": STDOUT, "stderr": STDERR}.get(file) or inside_run_folder(file)

    @field_validator("regex")
    @classmethod
    def _compiles(cls, regex: str) -> str:
        try:
            re.compile(regex)
        except (re.error, RecursionError, OverflowError) as error:
            raise StudyError(f"is no valid regular expression: {error}.") from None
        return regex


class Pattern(_InFile):
    """Text that marks success or an error: in `file`, or else in what the solver printed."""

    regex: str

    def first_line(self, folder: RunFolder) -> str | None:
        for name in [self.file] if self.file else [STDOUT, STDERR]:
            text = folder.text(name) if (folder.path / name).is_file() else ""
            if match := re.search(self.regex, text, re.MULTILINE):
                start = text.rfind("\n", 0, match.start()) + 1
                return text[start : start + 200].partition("\n")[0].strip()
        return None


class Reader(_InFile):
    """Where one output is found. Give one of `regex`, `column`, `json` and `python`."""

    column: int | str | None = None
    json_path: str | None = None
    python: str | Function | None = None
    take: Literal["last", "first", "max", "min", "absmax", "sum", "all"] = "last"

    def __init__(self, /, **keys: Any) -> None:
        # A field cannot be called json: pydantic has a method of that name.
        super().__init__(**{"json_path" if key == "json" else key: value for key, value in keys.items()})

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return f"unknown key. {suggest(key, (name.removesuffix('_path') for name in cls.model_fields))}"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.regex, self.column, self.json_path, self.python)) != 1:
            raise StudyError("give exactly one of regex, column, json and python.")
        if self.regex is not None and not re.compile(self.regex).groups:
            raise StudyError(r"needs a group around the number, as in 'tip\s+(\S+)'.", "regex")
        if isinstance(self.column, int) and self.column < 1:
            raise StudyError("columns are counted from 1.", "column")
        for key in {"file", "take"} & self.model_fields_set if self.python is not None else ():
            raise StudyError("a Python reader does not use it; it is given the run's folder.", key)
        return self

    def read(self, folder: RunFolder, output: str) -> float | list[float]:
        file = self.file or STDOUT
        text = folder.text(file)
        try:
            if self.regex is not None:
                tokens = _matches(text, self.regex)
            else:
                tokens = (
                    _column(text, self.column)
                    if self.column is not None
                    else _json(text, self.json_path or "")
                )
        except LookupError as error:
            raise RunFailure(f'{file} {error.args[0]} for output "{output}".') from None
        if not tokens:
            # The log may be empty, and it is this file that shows what the reader should look for.
            rows = "" if self.column is None else " It needs a row of numbers with one label at most."
            ending = f"The end of {file}:\n{text[-600:]}" if self.file else ""
            raise RunFailure(f'{file} has no match for output "{output}".{rows}', ending)
        whole_list = self.json_path is not None and len(tokens) > 1 and "take" not in self.model_fields_set
        take = "all" if whole_list else self.take
        values = []
        for token in {"first": tokens[:1], "last": tokens[-1:]}.get(take, tokens):
            value = parse_number(token)
            if value is None or not math.isfinite(value):
                raise RunFailure(
                    f'{file} has "{token[:40]}" for output "{output}", which is no finite number.'
                )
            values.append(value)
        return _TAKE[take](values) if take in _TAKE else values[0]


_REST_OF_NUMBER = re.compile(r"(?:[\d.]*[eEdD][+-]?\d+|\d+|\.\d+)(?:[eEdD][+-]?\d+)?")


def _matches(text: str, regex: str) -> list[str]:
    tokens = []
    for match in re.finditer(regex, text, re.MULTILINE):
        # A group such as ([\d.]+) takes 1.5 from 1.5D+03. Fields of a stated width may touch.
        rest = _REST_OF_NUMBER.match(text, match.end(1)) if match[1] and match.end(1) == match.end() else None
        if rest and not re.search(r"\{\d+\}", regex):
            raise LookupError(f'has "{match[1]}{rest[0]}", of which the regex takes only "{match[1]}",')
        tokens.append(match[1] or "")
    return tokens


def _cells(line: str) -> tuple[list[str], bool]:
    """A line's cells, and whether a mark separates them, as against blanks."""
    separator = next((mark for mark in ";," if mark in line), None)
    if separator is None or (separator == "," and '"' not in line and re.search(r"\d\s+[-+]?\d", line)):
        return [cell.strip('"') for cell in line.split()], False  # any commas are decimal ones
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator))], True


def _column(text: str, column: int | str) -> list[str]:
    """The cells of a column. A damaged row counts too, so that an earlier row cannot pass for it."""
    index = column - 1 if isinstance(column, int) else None
    tokens: list[str] = []
    width = 0  # of the header, or of the last row
    for line in text.splitlines():
        cells, delimited = _cells(re.sub(r"^\s*[#%]+(?![A-Z/]{3})", "", line))
        titles = [cell.lower() for cell in cells]
        if isinstance(column, str) and column.lower() in titles:
            index = cells.index(column) if column in cells else titles.index(column.lower())
            width = len(cells)
        elif index is not None and cells and not re.match(r"\s*([#%](?![A-Z/]{3})|\*{20,}\s*$)", line):
            numeric = [parse_number(cell.replace(",", ".")) is not None for cell in cells]
            has_value = index < len(cells) and numeric[index]
            labelled = numeric.count(False) == 1 and (has_value or (len(cells) == width and numeric[0]))
            if all(numeric) or labelled or (delimited and len(cells) == width and any(numeric)):
                tokens.append(cells[index].replace(",", ".") if index < len(cells) else "")
                width = len(cells)
    if index is None:
        raise LookupError(f'has no column "{column}"')
    return tokens


def _json(text: str, path: str) -> list[str]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise LookupError(f"is no valid JSON ({error})") from None
    for step in [path] if isinstance(value, dict) and path in value else re.findall(r"[^.\[\]]+", path):
        try:
            value = value[int(step)] if isinstance(value, list) else value[step]
        except (LookupError, TypeError, ValueError):
            present = f" (it has {listing(value)})" if isinstance(value, dict) else ""
            raise LookupError(f'has no "{step}"{present}') from None
    return [
        str(int(item) if isinstance(item, bool) else item)
        for item in (value if isinstance(value, list) else [value])
    ]
