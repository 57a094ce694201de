"""A listing as blocks of rows, each with the text that stands above it."""

import collections
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from uqdist.models.numbers import parse_number
from uqdist.models.readers.listing.cells import INTEGER, NUMBERS, REAL, WORD, Role, Shape, shape_of
from uqdist.models.readers.selection import Line

PAGE = re.compile(r"\f|\b(page|seite)\b[ :.]*(no\.?)? *\d|\bcontinued\b|\bcont'd\b", re.IGNORECASE)
SUMMARY = re.compile(
    r"\W*(grand |abs\w*\.? )?((sub)?totals?|sums?|summe|gesamt\w*|somme|suma|(abs)?(max|min)(imum|ima|imal)?"
    r"|mean|average|avg|mittel(wert)?|moyenne|median|std|stdev|rms|resultant)(\b|(?=\d*\.\d))(?![-_(\[][^\W\d])",
    re.IGNORECASE,
)
_ABOUT_THE_RUN = re.compile(
    r"\W*(page|seite|(load |time |sub)?(step|case)|increment|iterations?|time|date|elapsed|cpu|wall"
    r"|run ?time|duration|version|value|at)\b",
    re.IGNORECASE,
)
_PLACE = re.compile(r"\s*(node|element)[\d\s]+$", re.IGNORECASE)  # of the extremes in a footer
# A line printer took the first character of each line as an order. Nastran still writes it.
_PRINTER_PAGE = re.compile(r"1 .*\bPAGE +\d+\s*$")
_FRD_START = re.compile(r"    1C\b| -4  [A-Z]\w* +\d+ +\d+\s*$")
_MOST_HEADING_LINES = 40
_MOST_ROWS, _MOST_CHARACTERS = 5000, 2_000_000  # of a block; a longer table comes in parts


class Row(NamedTuple):
    line: Line
    shape: Shape

    def text(self, index: int) -> str:
        cell = self.shape.cells[index]
        return self.line.text[cell.start : cell.end]

    @property
    def is_summary(self) -> bool:
        return bool(SUMMARY.match(self.line.text))

    @property
    def is_sentence(self) -> bool:
        """As "Solved up to 1.0" and "Done in 3 s" are."""
        shape = self.shape
        if shape.separator or shape.numbers > 1 or shape.kinds[0] != WORD:
            return False
        is_spaced = shape.mask.startswith(("  ", "\t"), shape.cells[0].end)
        return not is_spaced and (" " in self.text(0) or len(shape.cells) > 2)

    @property
    def is_note(self) -> bool:
        """Whether this labelled line is about a table or the run, as "Total 7" and "Step 2" are."""
        words = _ABOUT_THE_RUN.match(self.line.text)
        if words and (
            self.shape.numbers == 1 or "=" in self.line.text or words[1].lower() in ("value", "at")
        ):
            return True
        if self.is_sentence and (self.shape.kinds[-1] == WORD or re.search(r":|\S+ \S+ \S", self.text(0))):
            return True
        return self.is_summary or bool(_PLACE.match(self.line.text))


@dataclass
class Block:
    heading: list[Line]  # since the table before, with one empty line for each gap
    is_labelled: bool
    mark: Line | None  # the match of `after` in the heading
    follows_directly: bool = False  # a further part of a long block
    in_frd: bool = False
    rows: list[Row] = field(default_factory=list)


def continues(before: Row, row: Row) -> bool:
    """Whether the first cell goes on counting, as node numbers and times do."""
    if (
        not row.shape.cells
        or row.shape.kinds[0] != before.shape.kinds[0]
        or row.shape.kinds[0] not in NUMBERS
    ):
        return False
    earlier, later = (parse_number(each.text(0).replace(",", ".")) for each in (before, row))
    return earlier is not None and later is not None and later > earlier


def blocks(lines: Iterable[str], after: str | None, widths: tuple[int, ...]) -> Iterator[Block]:
    """The last block has no rows: it holds the text below the last table."""
    grouping = _Grouping()
    marker = re.compile(after, re.MULTILINE) if after else None
    has_printer_orders = False
    for number, text in enumerate(lines, start=1):
        if "PAGE" in text and _PRINTER_PAGE.match(text):
            has_printer_orders = True
        line = Line(number, f" {text[1:]}" if has_printer_orders and text[:2] in ("0 ", "1 ") else text)
        row = Row(line, shape_of(line.text, widths))
        is_marked = marker is not None and marker.search(text) is not None
        if finished := grouping.add(row, is_marked=is_marked):
            yield from finished
    yield from grouping.finish()
    yield grouping.begin(is_labelled=False)


class _Grouping:
    def __init__(self) -> None:
        self._heading = collections.deque[Line](maxlen=_MOST_HEADING_LINES)
        self._mark: Line | None = None
        self._block: Block | None = None
        self._held: Row | None = None  # a labelled row, until the next line shows whether the table goes on
        self._after_gap = self._in_frd = False
        self._characters = 0

    def add(self, row: Row, *, is_marked: bool) -> list[Block]:
        """Returns the blocks that this line ends."""
        role = Role.TEXT if is_marked else row.shape.role
        if role is not Role.ROW or self._in_frd or WORD in row.shape.kinds or row.shape.numbers == 1:
            role = self._role(row, is_marked=is_marked)
        finished = []
        if held := self._held:
            self._held = None
            finished += self._add_row(held, is_labelled=role is not Role.ROW)
        if role is Role.LABELLED and self._fits(row) and self._block and not self._block.is_labelled:
            self._held = row
        elif role in (Role.ROW, Role.LABELLED):
            finished += self._add_row(row, is_labelled=role is Role.LABELLED)
        elif role is Role.TEXT:
            finished += self.finish()
            self._heading.append(row.line)
            self._mark = row.line if is_marked else self._mark
        elif "\f" in row.line.text or (self._heading and self._heading[-1].text.strip() and not self._block):
            self._heading.append(row.line)
        self._after_gap = role is Role.BLANK
        return finished

    def _role(self, row: Row, *, is_marked: bool) -> Role:
        text, shape = row.line.text, row.shape
        self._in_frd = self._in_frd or bool(_FRD_START.match(text))
        if shape.role is Role.BLANK:
            return shape.role
        if self._in_frd:
            return Role.ROW if text.startswith((" -1", " -2")) and not is_marked else Role.TEXT
        if is_marked or (WORD in shape.kinds and PAGE.search(text.lstrip("\f"))):
            return Role.TEXT
        if shape.role is Role.TEXT and (last := self._last_row()) and not self._after_gap:
            # "3 did not converge" stands for a row. So does a row in which every field overflowed.
            is_stars = not text.strip("* \n") and len(shape.mask) == len(last.shape.mask)
            is_border = self._block and any(each.text == text for each in self._block.heading)
            if continues(last, row) or (is_stars and not is_border):
                return Role.ROW
        if shape.role is Role.ROW and re.fullmatch(f"{INTEGER}{WORD}{INTEGER}", shape.kinds):
            return Role.TEXT if _ABOUT_THE_RUN.match(row.text(1)) else Role.ROW
        return shape.role

    def _last_row(self) -> Row | None:
        return self._block.rows[-1] if self._block else None

    def _fits(self, row: Row) -> bool:
        """Whether a labelled line could be a row of the numbered table right above it."""
        last = self._last_row()
        is_alike = last is not None and len(last.shape.cells) == len(row.shape.cells)
        return is_alike and not self._after_gap and REAL in row.shape.kinds and not row.is_note

    def _add_row(self, row: Row, *, is_labelled: bool) -> list[Block]:
        block, finished = self._block, []
        if block is None or block.is_labelled != is_labelled or self._starts_another_table(block, row):
            finished = self.finish()
            block = self._block = self.begin(is_labelled=is_labelled)
        elif len(block.rows) >= _MOST_ROWS or self._characters > _MOST_CHARACTERS:
            finished, self._characters = [block], 0
            block = self._block = Block([], is_labelled, None, follows_directly=True, in_frd=self._in_frd)
        block.rows.append(row)
        self._characters += len(row.line.text)
        return finished

    def _starts_another_table(self, block: Block, row: Row) -> bool:
        ours, theirs = block.rows[-1].shape, row.shape
        if block.is_labelled and ours.separator != theirs.separator and row.is_sentence:
            return True
        if ours.numbers == theirs.numbers:
            return False
        if block.is_labelled:
            is_alike = theirs.separator and len(ours.cells) == len(theirs.cells)
            return not is_alike and (self._after_gap or row.is_note or block.rows[-1].is_note)
        return self._after_gap and len(ours.mask) != len(theirs.mask) and not continues(block.rows[-1], row)

    def begin(self, *, is_labelled: bool) -> Block:
        block = Block(list(self._heading), is_labelled, self._mark, in_frd=self._in_frd)
        self._mark, self._characters = None, 0
        if not is_labelled:
            self._heading.clear()
        return block

    def finish(self) -> list[Block]:
        finished = []
        if held := self._held:
            self._held = None
            finished += self._add_row(held, is_labelled=True)
        if block := self._block:
            finished.append(block)
            if block.is_labelled:  # a few such lines may be part of the next table's heading
                if sum(REAL in row.shape.kinds and not row.is_note for row in block.rows) > 1:
                    self._heading.clear()
                else:
                    self._heading.extend(row.line for row in block.rows)
                    self._heading.extend([Line(0, "")] * self._after_gap)
        self._block = None
        return finished
