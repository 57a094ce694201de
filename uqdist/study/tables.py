"""Columns of numbers from a table as people save it. What is ambiguous is refused, naming the line."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from uqdist.errors import StudyError, listing, suggest
from uqdist.text import decode, read_bytes

MAX_MB = 100
_HEADER_WITHIN = 100  # lines
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)

Row = tuple[int, list[str]]  # line number, cells


class Table:
    """The rows below the first one that holds all `required` titles."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self._name = path.name
        data = read_bytes(path, limit_mb=MAX_MB)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise StudyError(f"{self._name} is a workbook. Save the sheet as CSV.")
        text = decode(data)
        self._required = required
        self._separator, header_line, self._titles = self._find_header(text)
        self._rows = [
            row
            for row in self._split(text, self._separator)
            if row[0] > header_line and row[1] != self._titles
        ]
        if not self._rows:
            raise StudyError(f"{self._name} has no rows below its header.")
        for line, cells in self._rows:
            if len(cells) > len(self._titles):
                hint = (
                    " With decimal commas, separate the columns by semicolons."
                    if self._separator == ","
                    else ""
                )
                raise StudyError(
                    f"{self._name}, line {line}: {len(cells)} cells under {len(self._titles)} titles.{hint}"
                )

    def _split(self, text: str, separator: str) -> Iterator[Row]:
        lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for raw in reader:
                cells = [_clean(cell) for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                is_comment = bool(cells) and cells[0][:2] in ("#", "# ")  # unlike #N/A, or a row named #1
                if cells and (not is_comment or self._is_header(cells)):
                    yield reader.line_num, cells[1:] if separator == " " and cells[0] == "#" else cells
        except csv.Error as error:
            raise StudyError(f"{self._name}, line {reader.line_num}: {error}.") from None

    def _is_header(self, cells: list[str]) -> bool:
        return {name.lower() for name in self._required} <= set(map(_bare, cells))

    def _find_header(self, text: str) -> tuple[str, int, list[str]]:
        """Separator, line and cells. A title may name the columns too, but no numbers follow it."""
        head = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
        wanted = {name.lower() for name in self._required}
        ranked = []
        for separator in _SEPARATORS:
            rows = list(self._split(head, separator))
            for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
                found, has_numbers = len(wanted & set(map(_bare, cells))), any(map(_NUMBER.match, below))
                ranked.append(
                    ((found, has_numbers, separator != " ", -line, len(cells)), (separator, line, cells))
                )
        separator, line, titles = max(ranked, key=lambda each: each[0])[1] if ranked else ("", 0, [])
        if absent := [name for name in self._required if name.lower() not in map(_bare, titles)]:
            hint = suggest(absent[0], titles).replace("Choose from", "It has")
            raise StudyError(f"{self._name} has no column for {listing(absent)}. {hint}".strip())
        return separator, line, titles

    def column(self, name: str, among: Sequence[str] = ()) -> int | None:
        """A unit in brackets is ignored. So is letter case, unless names in `among` differ only by that."""
        by_case = sum(other.lower() == name.lower() for other in among) > 1
        exact = [index for index, title in enumerate(self._titles) if title == name]
        found = exact or [
            index for index, title in enumerate(self._titles) if _bare(title) == name.lower() and not by_case
        ]
        if len(found) > 1:
            raise StudyError(f'{self._name} has {len(found)} columns for "{name}".')
        return found[0] if found else None

    def columns(self, names: Sequence[str], among: Sequence[str]) -> dict[str, int]:
        """Those of `names` that the table has."""
        return {name: column for name in names if (column := self.column(name, among)) is not None}

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    @property
    def titles(self) -> list[str]:
        return self._titles

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self._rows]

    def numbers(
        self, columns: dict[str, int], *, may_be_empty: Container[str] = ()
    ) -> dict[str, list[float]]:
        """The cells of these columns. An empty cell is NaN where that is allowed."""
        texts = {name: self.texts(column) for name, column in columns.items()}
        marks = {mark for column in texts.values() for cell in column if (mark := _decimal_mark(cell))}
        return {
            name: [
                math.nan
                if name in may_be_empty and cell.lower() in ("", "nan")
                else self._number(cell, marks, line, name)
                for cell, (line, _) in zip(column, self._rows, strict=True)
            ]
            for name, column in texts.items()
        }

    def _number(self, cell: str, marks: set[str], line: int, name: str) -> float:
        place = f'{self._name}, line {line}, column "{name}"'
        text = re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell
        mark = _decimal_mark(text)
        if not mark and ("," in text or "." in text):  # as in 1,234: only the rest of the file can tell
            if len(marks) == 1:
                (mark,) = marks
            elif "," in text or marks or self._separator == ";":
                raise StudyError(
                    f"{place}: {cell} may have a decimal mark or a thousands mark. Add or drop a digit."
                )
        grouping = "." if mark == "," else ","
        whole, point, decimals = text.partition(mark or ".")
        if _THOUSANDS[grouping].fullmatch(whole):
            whole = whole.replace(grouping, "")
        text = f"{whole}{'.' if point else ''}{decimals}"
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(re.sub("[dD]", "e", text))):
            raise StudyError(
                f'{place}: "{cell[:40]}" is no number.' if cell else f"{place}: the cell is empty."
            )
        return value


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = "".join(" " if char.isspace() else char for char in cell if unicodedata.category(char) != "Cf")
        cell = cell.replace("−", "-")
    return cell.strip()


def _bare(title: str) -> str:
    return re.sub(r"\s*(\[\D.*\]|\(.*\))$", "", title.lstrip("# ")).lower()


def _decimal_mark(cell: str) -> str:
    """The decimal mark that this cell proves to be in use, if any."""
    present = [mark for mark in ".," if mark in cell]
    if len(present) != 1:
        return max(present, key=cell.rfind, default="")
    if _THOUSANDS[present[0]].fullmatch(cell):
        return {".": ",", ",": "."}[present[0]] if cell.count(present[0]) > 1 else ""
    return present[0]
