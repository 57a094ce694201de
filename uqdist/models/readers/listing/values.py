"""The cells of one column in some rows, and the rows that have a given label."""

import re

from uqdist.models.numbers import cuts_a_number, parse_number
from uqdist.models.readers.listing.blocks import Row
from uqdist.models.readers.listing.cells import EMPTY, INTEGER, REAL, WORD, Shape
from uqdist.models.readers.listing.layout import Layout, Placed
from uqdist.models.readers.selection import Selection


def rows_named(wanted: int | float | str, rows: list[Row], layout: Layout, *, skip: int) -> list[Row]:
    """Those that start with this number or label, after `skip` cells. "Node 12" is a row of node 12 too."""
    number = parse_number(wanted) if isinstance(wanted, str) else wanted
    placed = {shape: layout.place(shape) or shape.cells for shape in {row.shape for row in rows}}

    def is_wanted(row: Row) -> bool:
        cells = row.shape.cells if row.shape.kinds[0] == WORD else placed[row.shape]
        keys = [(row.line.text[cell.start : cell.end], cell.kind) for cell in cells[skip : skip + 2] if cell]
        if number is not None:
            keys = [key for key in keys if key[1] == INTEGER] if keys and keys[0][1] == WORD else keys[:1]
            return any(parse_number(text.replace(",", ".")) == number for text, _ in keys)
        texts = [text for text, _ in keys]
        return _label(str(wanted)) in map(_label, (*texts, " ".join(texts)))

    return list(filter(is_wanted, rows))


def _label(text: str) -> str:
    return " ".join(text.rstrip(" :=.").split()).casefold()


def select(selection: Selection, rows: list[Row], layout: Layout, column: int, fault: str = "") -> None:
    """`column` counts from 0. A row that gives no number is added too, with the reason."""
    placed: dict[Shape, Placed] = {}
    for line, shape in rows:
        if (cells := placed.get(shape)) is None:
            cells = placed[shape] = layout.place(shape)
        cell = cells[column] if column < len(cells) else None
        is_unfinished = not line.text.endswith("\n")
        if fault or cell is None or cell.kind == EMPTY or (is_unfinished and cells[-1] is None):
            selection.add("", line, fault or _why_not(cells, column, len(layout.columns)))
            continue
        token = line.text[cell.start : cell.end]
        if cell.kind not in (INTEGER, REAL):
            hint = ". If it is several fields, give their `widths`" * (len(re.findall(r"\d", token)) > 8)
            selection.add("", line, f'has "{token[:40]}", which is no finite number{hint}')
        elif layout.has_widths and (whole := cuts_a_number(line.text, cell.start, cell.end, fixed=True)):
            selection.add("", line, f'has "{whole}", of which `widths` takes only "{token}"')
        elif is_unfinished and cell.end == len(line.text):
            before = cells[column - 1] if column else None
            neighbour = line.text[before.start : before.end] if before and before.kind == REAL else ""
            selection.add_unfinished(
                token.replace(",", "."), line, neighbour * bool(re.search("[eEdD]", neighbour))
            )
        else:
            selection.add(token.replace(",", "."), line)


def _why_not(cells: Placed, column: int, width: int) -> str:
    if column >= width:
        return f"has no column {column + 1} in a table of {width}"
    if column < len(cells):
        return f"has a row without a value in column {column + 1}, or one that is cut short"
    return (
        f"has a row that does not fit the table's {width} columns. If its fields touch, give their `widths`"
    )
