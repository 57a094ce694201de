"""Columns of numbers from a table as people save it. What is ambiguous is refused, naming the line."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from pathlib import Path

from uqdist.errors import StudyError, counted, listing, suggest
from uqdist.study.tables.cells import Row, bare, cleaned, decimal_mark, is_like_a_number, read_number
from uqdist.study.tables.workbook import read_sheets
from uqdist.text import decode, read_bytes

# The table is read into memory, so its size is limited. Chosen by judgement.
MAX_MB = 100
# The header is sought in this many lines, so that each separator can be tried quickly. Chosen by judgement.
_HEADER_WITHIN = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"\[.*\]|\(.*\)|-?")
_SUMMARY = re.compile(
    r"(total|sum|summe|mean|average|avg|mittel|mittelwert|moyenne"
    r"|median|std|stdev|sd|standard deviation|cov|min|max)\W*"
)
_DAMAGED = re.compile(r"\d[.,．]\d|^#\w|^[-+]?(n/?a|nan|inf\w*|null|none|\?)$", re.IGNORECASE)
_Header = tuple[tuple[object, ...], int, list[str]]  # its merit, line and titles


class Table:
    """The rows below the first one that holds all `required` titles. `tests.xlsx#Sheet2` names a sheet.

    If no title is required, the header is the last row of text before the numbers, and there need be none.
    """

    def __init__(self, path: Path, required: Sequence[str] = ()) -> None:
        file, _, sheet = (path.name, "", "") if path.exists() else path.name.partition("#")
        self.name, self._required, self._separator = path.name, required, ""
        self.warnings: list[str] = []
        data = read_bytes(path.with_name(file or path.name), limit_mb=MAX_MB)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise StudyError(f"{self.name} is an old or encrypted workbook. Save it as xlsx or CSV.")
        rows = (
            self._of_workbook(data, sheet) if data.startswith(b"PK\x03\x04") else self._of_text(decode(data))
        )
        _, header_line, self.titles = self._find_header(rows)
        self._check_titles()
        self._rows = [row for row in rows if row[0] > header_line and row[1] != self.titles]
        if self._rows and all(map(_UNIT.fullmatch, self._rows[0][1])):
            del self._rows[0]
        if not self._rows:
            raise StudyError(f"{self.name} has no rows below its header.")
        for line, cells in self._rows if self._separator else ():
            if len(cells) > len(self.titles):
                hint = " With decimal commas, separate the columns by semicolons." * (self._separator == ",")
                raise StudyError(
                    f"{self.place(line)}: {len(cells)} cells under {len(self.titles)} titles.{hint}"
                )

    def _check_titles(self) -> None:
        if absent := [name for name in self._required if bare(name) not in map(bare, self.titles)]:
            hint = suggest(absent[0], filter(None, self.titles)).replace("Choose from", "It has")
            raise StudyError(f"{self.name} has no column for {listing(absent)}. {hint}".strip())

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self._separator else 'row'} {line}"

    def _of_workbook(self, data: bytes, wanted: str) -> list[Row]:
        sheets = read_sheets(data, self.name)
        if wanted:
            if not (named := [rows for title, rows in sheets.items() if title.lower() == wanted.lower()]):
                raise StudyError(f"{self.name}: there is no such sheet. {suggest(wanted, sheets)}")
            return named[0]
        merits = {title: self._find_header(rows)[0][:2] for title, rows in sheets.items()}
        best = [title for title, merit in merits.items() if merit == max(merits.values())]
        if len(best) > 1 and merits[best[0]] == (len(self._required), True):
            raise StudyError(
                f'{self.name} has such a table on the sheets {listing(best)}. Write "{self.name}#{best[0]}".'
            )
        return sheets[best[0]] if best else []

    def _of_text(self, text: str) -> list[Row]:
        head = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])

        def merit(separator: str) -> tuple[object, ...]:
            (found, has_numbers, fits, earliness), _, titles = self._find_header(
                list(self._split(head, separator))
            )
            return found, has_numbers, fits, separator != " ", earliness, len(titles) * bool(earliness)

        self._separator = max(_SEPARATORS, key=merit)
        return list(self._split(text, self._separator))

    def _split(self, text: str, separator: str) -> Iterator[Row]:
        lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        wanted = set(map(bare, self._required))
        try:
            for cells in map(cleaned, reader):
                is_comment = bool(cells) and cells[0][:2] in ("#", "# ")  # unlike #N/A, or a row named #1
                if cells and (not is_comment or (wanted and wanted <= set(map(bare, cells)))):
                    yield reader.line_num, cells[1:] if separator == " " and cells[0] == "#" else cells
        except csv.Error as error:
            raise StudyError(f"{self.name}, line {reader.line_num}: {error}.") from None

    def _find_header(self, rows: list[Row]) -> _Header:
        """A title above the table may name the columns too, but no numbers follow it."""
        rows = [row for row in rows[:_HEADER_WITHIN] if not all(map(_UNIT.fullmatch, row[1]))]
        wanted, headers = set(map(bare, self._required)), list[_Header]()
        if not wanted:
            first = next(
                (place for place, (_, cells) in enumerate(rows) if _holds_data(cells, rows[place + 1 :])),
                None,
            )
            if first is None:
                return (0, False, 0, 0), *(rows[0] if rows else (0, []))
            while first > 1 and any(map(_DAMAGED.search, rows[first - 1][1])):  # no header, but a bad value
                first -= 1
            below = [cells for _, cells in rows[first:]]
            line, titles = (
                rows[first - 1] if first else (0, [f"column {i + 1}" for i in range(max(map(len, below)))])
            )
            numbers = sum(any(map(is_like_a_number, cells)) and len(cells) <= len(titles) for cells in below)
            # Under a header, "4,02" is two cells if there are two titles. With none, it is taken for one.
            return (
                (0, True, numbers + 0.5 * (bool(line) and len(titles) == len(below[0]) > 1), -line),
                line,
                titles,
            )
        for (line, cells), (_, next_cells) in itertools.pairwise([*rows, (0, [])]):
            has_numbers = any(re.match(r"[+-]?\.?\d", cell) for cell in next_cells)
            headers.append(((len(wanted & set(map(bare, cells))), has_numbers, 0, -line), line, cells))
        return max(headers, key=lambda header: header[0], default=((0, False, 0, 0), 0, []))

    def column(self, name: str, among: Sequence[str] = ()) -> int | None:
        """A unit in brackets is ignored. So is letter case, unless names in `among` differ only by that."""
        by_case = sum(other.lower() == name.lower() for other in among) > 1
        exact = [index for index, title in enumerate(self.titles) if title == name]
        found = exact or [
            index for index, title in enumerate(self.titles) if bare(title) == name.lower() and not by_case
        ]
        if not found and bare(name) != name.lower() and not among:  # a name with its unit
            found = [index for index, title in enumerate(self.titles) if title.lower() == name.lower()]
        if len(found) > 1:
            raise StudyError(f'{self.name} has {len(found)} columns for "{name}".')
        return found[0] if found else None

    def columns(self, names: Sequence[str], among: Sequence[str]) -> dict[str, int]:
        """Those of `names` that the table has."""
        return {name: column for name in names if (column := self.column(name, among)) is not None}

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self._rows]

    def numbers(
        self,
        columns: dict[str, int],
        *,
        may_be_empty: Container[str] = (),
        codes: Mapping[str, Callable[[str], float]] | None = None,
    ) -> dict[str, list[float]]:
        """The cells of these columns. An empty cell is NaN where that is allowed.

        `codes` turns the cells of the columns that hold text into numbers.
        """
        texts, codes = {name: self.texts(column) for name, column in columns.items()}, codes or {}
        marks = {decimal_mark(cell) for name in texts.keys() - codes.keys() for cell in texts[name]} - {""}
        categories = {cell for name in texts.keys() & codes.keys() for cell in texts[name]}

        def number(cell: str, line: int, name: str) -> float:
            if name in may_be_empty and cell.lower() in ("", "nan"):
                return math.nan
            try:
                if name in codes:
                    return codes[name](cell)
                return read_number(cell, marks, point_is_usual=self._separator not in (";", ""))
            except ValueError as error:
                raise StudyError(f'{self.place(line)}, column "{name}": {error}') from None

        numbers = {
            name: [number(cell, line, name) for cell, line in zip(column, self.lines, strict=True)]
            for name, column in texts.items()
        }
        for place, (line, cells) in enumerate(self._rows[-20:], start=max(0, len(self._rows) - 20)):
            label = next(
                (cell for cell in cells if cell not in categories and _SUMMARY.fullmatch(bare(cell))), None
            )
            is_unique = label and sum(label in others for _, others in self._rows) == 1
            if is_unique and not all(math.isnan(column[place]) for column in numbers.values()):
                raise StudyError(
                    f'{self.place(line)}: "{label}" looks like a summary of the rows above. Remove it.'
                )
        return numbers

    def measurements(self, names: Sequence[str]) -> dict[str, list[float]]:
        """These columns or, if none is named, the only one that holds numbers. Empty rows are left out."""
        columns = {name: column for name in names if (column := self.column(name)) is not None}
        for name in (name for name in names if name not in columns):
            raise StudyError(f"{self.name} has no column for {name}. {suggest(name, self.titles)}")
        if not names:
            columns = self.of_values()
            if len(columns) != 1:
                hint = f"Name one of its columns: {listing(columns)}." if columns else "It has no numbers."
                raise StudyError(f"{self.name} has no single column of measurements. {hint}")
        numbers = self.numbers(columns, may_be_empty=columns)
        given = [[not math.isnan(each) for each in row] for row in zip(*numbers.values(), strict=True)]
        for line, row in zip(self.lines, given, strict=True):
            if any(row) and not all(row):
                raise StudyError(
                    f"{self.place(line)}: some of {listing(columns)} are empty, and some are not."
                )
        for name, column in columns.items():
            cells = zip(self.lines, self.texts(column), strict=True)
            if lines := [line for line, cell in cells if cell.lower() == "nan"]:
                self.warnings.append(
                    f'{self.place(lines[0])}, column "{name}": NaN is no measurement, and was left out '
                    f"({counted(len(lines), 'such cell')} in all). That biases the result if it stands for "
                    "an extreme value. Empty the cell to confirm it."
                )
        return {
            name: [x for x, row in zip(column, given, strict=True) if row[0]]
            for name, column in numbers.items()
        }

    def of_values(self) -> dict[str, int]:
        """The columns that hold measurements, by title."""
        return {title: column for column, title in enumerate(self.titles) if self._holds_values(column)}

    def _holds_values(self, column: int) -> bool:
        """Return whether a column holds mostly numbers that are not simply the row numbers."""
        cells = [cell for cell in self.texts(column) if cell]
        counts = len(self.titles) > 1 and cells == [
            str(row + (cells[:1] == ["1"])) for row in range(len(cells))
        ]
        return sum(map(is_like_a_number, cells)) > len(cells) / 2 and not counts


def _holds_data(cells: list[str], below: list[Row]) -> bool:
    """A line such as "Tests 2024" above the header has a number too, but none stands beneath it."""
    numeric = [place for place, cell in enumerate(cells) if is_like_a_number(cell)]
    beneath = below[0][1] if below else cells
    return len(numeric) == len(cells) or any(
        is_like_a_number("".join(beneath[place : place + 1])) for place in numeric
    )
