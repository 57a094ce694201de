"""Which cell of each row belongs to which column."""

import collections
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from uqdist.models.readers.listing.cells import (
    DAMAGED,
    EMPTY,
    INTEGER,
    NUMBERS,
    REAL,
    WORD,
    Cell,
    Shape,
    cut_at,
)

Span = tuple[int, int]
Placed = Sequence[Cell | None]  # by column; None where the row has no cell, or none that is certain
_T = TypeVar("_T", int, str)
_TAB = 256  # so that the n-th cell between tabs has the same position in every line


def position(text: str, start: int, end: int) -> Span:
    """Where a part of a line stands on the page."""
    left = len(text[:start].expandtabs(_TAB)) if "\t" in text else start
    return left, left + end - start


def overlap(first: Span, second: Span) -> int:
    return min(first[1], second[1]) - max(first[0], second[0])


class Layout:
    """The columns of a block, from how many of its rows have each shape.

    `title_ends` are where its titles end. They can show a boundary at which the fields of every row touch.
    """

    def __init__(self, shapes: Mapping[Shape, int], title_ends: Sequence[int], widths: Sequence[int]) -> None:
        self.shapes, self.forms, self.title_ends = shapes, {shape.form for shape in shapes}, title_ends
        self.separator = _most_common((shape.separator, count) for shape, count in shapes.items())
        self._ends = list(itertools.accumulate(widths)) or _field_ends(shapes, title_ends)
        self.has_widths = bool(widths)
        alike = [shape for shape in shapes if shape.separator == self.separator]
        if self._ends:
            self._model = list(cut_at(alike[0].mask, self._ends))
            self.columns: list[Span] = list(itertools.pairwise([0, *self._ends]))
            rows = [(shape, shape.cells if widths else _cut(shape, self._ends)) for shape in alike]
            self.extents = _extents(rows, self.columns)
            self.is_aligned = self.is_confirmed = True
            return
        self._use(_fullest(alike))
        is_ragged = any(_size(shape) != self._size for shape in alike)
        if is_ragged and not all(self._by_position(shape) for shape in alike):
            usual = _most_common((_size(shape), shapes[shape]) for shape in alike)
            self._use(_fullest([shape for shape in alike if _size(shape) == usual]))

    def _use(self, models: list[Shape]) -> None:
        """Take these rows as the pattern for all."""
        self._model, self._size = list(models[0].cells), _size(models[0])
        self.is_confirmed = any(shape.countable == len(shape.cells) for shape in models)
        placed = [(shape, self._by_order(shape)) for shape in models]
        self.columns = self.extents = _extents(placed, [(0, 0)] * len(self._model))
        self.is_aligned = not self.separator and all(
            left[1] <= right[0] for left, right in itertools.pairwise(self.extents)
        )

    @property
    def is_padded(self) -> bool:
        """Whether blanks or tabs line the cells up. One blank between all cells is free format."""
        return bool(self._ends) or any(map(_is_padded, self.shapes))

    @property
    def has_vectors(self) -> bool:
        return any(shape.vectors for shape in self.shapes)

    def holds(self, pattern: str, column: int) -> bool:
        """Whether any masked cell of this column has the pattern."""
        cells = (
            (shape, cell) for shape in self.shapes for cell in self.place(shape)[column : column + 1] if cell
        )
        return any(re.fullmatch(pattern, shape.mask[cell.start : cell.end]) for shape, cell in cells)

    def place(self, shape: Shape) -> Placed:
        """Empty if the row does not fit the columns."""
        if self.has_widths:
            return shape.cells
        if self._ends and (cells := _cut(shape, self._ends)):
            return cells
        if shape.separator != self.separator:
            return ()
        if self._ends:
            fits = len(shape.cells) == len(self._model) and shape.kinds[0] == WORD
            return shape.cells if fits else self._by_position(shape)
        if self.separator:
            return (
                shape.cells
                if not shape.kinds[self._size :].strip(EMPTY) and _size(shape) >= self._size
                else ()
            )
        # Overflow stars may cover two fields, so the count proves nothing unless a sound row has it too.
        if _size(shape) == self._size and (self.is_confirmed or shape.countable == len(shape.cells)):
            return self._by_order(shape)
        if _size(shape) == self._size:
            return shape.cells[: shape.countable + 1]
        if len(shape.cells) == len(self._model) and WORD in shape.kinds:  # a word where a number should be
            return shape.cells
        return self._by_position(shape)

    def _by_order(self, shape: Shape) -> Placed:
        """A word that only some rows have, such as a footnote, is no column."""
        if len(shape.cells) == len(self._model):
            return shape.cells
        numbers = (cell for cell in shape.cells if cell.kind in NUMBERS)
        words = (cell for cell in shape.cells if cell.kind == WORD)
        return [next(numbers if cell.kind in NUMBERS else words, None) for cell in self._model]

    def _by_position(self, shape: Shape) -> Placed:
        """For a row with blank fields: each of its numbers must stand in one column."""
        if not self.is_aligned or not self.is_padded or shape.countable < len(shape.cells):
            return ()
        placed: list[Cell | None] = [None] * len(self.extents)
        for cell in (cell for cell in shape.cells if cell.kind in NUMBERS):
            span = position(shape.mask, cell.start, cell.end)
            under = [i for i, extent in enumerate(self.extents) if overlap(span, extent) > 0]
            if len(under) != 1 or placed[under[0]]:
                return ()
            # A number that is wider than its column may have another one in front of it.
            if under[0] and not placed[under[0] - 1] and span[0] <= self.extents[under[0] - 1][1] + 1:
                return ()
            placed[under[0]] = cell
        return placed


def _is_padded(shape: Shape) -> bool:
    return re.search(r"^ |  |\t|0-0*\.|\*|\.\S*\.", shape.mask) is not None


def _size(shape: Shape) -> int:
    return len(shape.cells) if shape.separator else shape.numbers


def _most_common(counted: Iterable[tuple[_T, int]]) -> _T:
    totals: dict[_T, int] = collections.defaultdict(int)
    for value, count in counted:
        totals[value] += count
    return max(totals, key=lambda value: (totals[value], value))


def _fullest(shapes: list[Shape]) -> list[Shape]:
    """Those with the most numbers. The one with the fewest words comes first."""
    most = max(map(_size, shapes))
    return sorted((shape for shape in shapes if _size(shape) == most), key=lambda shape: len(shape.cells))


def _extents(rows: Sequence[tuple[Shape, Placed]], otherwise: list[Span]) -> list[Span]:
    """From the leftmost to the rightmost character of each column."""
    found: dict[int, Span] = {}
    for shape, cells in rows:
        for column, cell in enumerate(cells):
            if cell and cell.kind != EMPTY:
                left, right = position(shape.mask, cell.start, cell.end)
                known = found.get(column, (left, right))
                found[column] = min(left, known[0]), max(right, known[1])
    return [found.get(column, span) for column, span in enumerate(otherwise)]


def _field_ends(shapes: Mapping[Shape, int], title_ends: Sequence[int]) -> list[int]:
    """Where the fields of a Fortran format end, if the rows follow one and some fields run together.

    A field ends wherever a number ends in any row. Cut there, each column must hold numbers of one form.
    """
    if any(shape.separator or "\t" in shape.mask for shape in shapes):
        return []
    length = _most_common((len(shape.mask), count) for shape, count in shapes.items())
    whole = [shape for shape in shapes if len(shape.mask) == length]
    ends = {cell.end for shape in whole for cell in shape.cells}
    if len({len(shape.cells) for shape in whole}) == 1 and not any(map(_is_padded, whole)):
        return []
    # In 1.5-1002.5, the first number may have an exponent without its letter.
    certain = {
        cell.end
        for shape in whole
        for cell in shape.cells
        if not re.match(r"-?0?\.0+[-+]000", shape.mask[cell.start :])
        or shape.mask[cell.end : cell.end + 1] not in ("+", "-")
    }
    for candidate in (sorted(title_ends) * ends.issubset(title_ends), sorted(certain), sorted(ends)):
        if not candidate or all([cell.end for cell in shape.cells] == candidate for shape in whole):
            continue
        forms: dict[int, set[tuple[str, int]]] = collections.defaultdict(set)
        for shape in whole:
            if not (cells := _cut(shape, candidate)):
                break
            for column, cell in enumerate(cells):
                fraction = re.search(r"\.(0*)", shape.mask[cell.start : cell.end])
                if cell.kind in (INTEGER, REAL):
                    forms[column].add((cell.kind, len(fraction[1]) if fraction else -1))
        else:
            if all(len(each) == 1 for each in forms.values()):
                return candidate
    return []


def _cut(shape: Shape, ends: Sequence[int]) -> list[Cell]:
    """The row's fields, if each holds one thing that reaches its right edge. Otherwise nothing."""
    cells = list(cut_at(shape.mask, ends))
    words = {cell.end for cell in shape.cells if cell.kind == WORD}
    for cell, end in zip(cells, ends, strict=True):
        text = shape.mask[cell.start : cell.end]
        is_sound = {DAMAGED: "0" not in text or text.startswith("0.#"), WORD: cell.end in words, EMPTY: False}
        if cell.end != end or not is_sound.get(cell.kind, True):
            return []
    return cells if len(shape.mask) == ends[-1] else []
