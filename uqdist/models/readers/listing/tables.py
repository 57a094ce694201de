"""The tables of a listing, one block at a time, each with the column that is asked for."""

import collections
from dataclasses import dataclass

from uqdist.models.readers.listing import titles
from uqdist.models.readers.listing.blocks import Block, Row
from uqdist.models.readers.listing.cells import WORD
from uqdist.models.readers.listing.layout import Layout
from uqdist.models.readers.listing.pages import PAGES, Relation, Table, caption_of, relation
from uqdist.models.readers.selection import Line

_REMEMBERED_SHAPES = 50  # of one page, to find the fields of the next
_TOUCHING = "has rows in which two fields seem to touch. Give their `widths`"


@dataclass(frozen=True)
class Part:
    """The rows of one block of a table."""

    table: Table
    rows: list[Row]
    layout: Layout
    relation: Relation  # to the table before
    fault: str = ""  # why the column's cells cannot be told
    warning: str = ""


class Tables:
    """`column` is a title, or a number from 1."""

    def __init__(self, column: int | str, widths: tuple[int, ...]) -> None:
        self._column, self._widths = column, widths
        self.latest: Part | None = None
        self.title_line = ""  # the latest that held the title
        self._named: dict[int, int] = {}  # the column that had the title, by the table's width

    def layout_of(self, rows: list[Row], above: list[Line], earlier: Layout | None = None) -> Layout:
        """With the rows of an `earlier` page as further evidence."""
        counts = collections.Counter(row.shape.form for row in rows)
        examples = {row.shape.form: row.shape for row in rows}
        if earlier and counts.keys() <= earlier.forms:
            return earlier
        remembered = collections.Counter(earlier.shapes if earlier else {})
        for shape, _ in remembered.most_common(_REMEMBERED_SHAPES):
            examples.setdefault(shape.form, shape)
            counts[shape.form] += 1 + len(rows) * (len(rows) < 3)  # so that a last, damaged row is outvoted
        shapes = {examples[form]: count for form, count in counts.items()}
        return Layout(shapes, titles.title_ends(above), self._widths)

    def _known_layout(self, rows: list[Row], above: list[Line]) -> Layout | None:
        """That of the page before, if these rows and titles add nothing to it."""
        known = self.latest.layout if self.latest else None
        if known and known.title_ends == titles.title_ends(above) and len(rows) > 2:
            forms = {row.shape.form for row in rows}
            return known if forms <= known.forms and len(rows[0].shape.cells) == len(known.columns) else None
        return None

    def add(self, block: Block) -> Part | None:
        """None for labelled lines that have no titles, and so may be no table."""
        rows = [row for row in block.rows if not row.is_note] if block.is_labelled else block.rows
        if not rows:
            return None
        above = titles.title_lines(block.heading)
        layout = self._known_layout(rows, above) or self.layout_of(rows, above)
        if block.is_labelled and not self._is_labelled_table(rows, above, layout):
            return None
        caption, is_titled = caption_of(block.heading), titles.has_titles(above, layout)
        table, related, fault = None, Relation.OTHER, ""
        if self.latest:
            table, own_width = self.latest.table, len(layout.columns)
            # Rows in which fields touch, or that are cut short, show too few columns on their own.
            same_titles = table.has_titles and caption[:1] == table.caption[:1]
            is_as_long = len(rows[0].shape.mask) == len(table.last.shape.mask) and layout.is_padded
            is_alike = same_titles or (is_as_long and (not is_titled or caption[:1] == table.caption[:1]))
            related = relation(
                table, block, caption, table.width if is_alike else own_width, has_titles=is_titled
            )
            if related is Relation.NEXT_PAGE or (related is not Relation.OTHER and own_width < table.width):
                layout = self.layout_of(rows, above, self.latest.layout)
            fault = _TOUCHING * (
                related is Relation.NEXT_PAGE and len(layout.columns) > table.width and is_as_long
            )
        if table is None or related not in PAGES:
            earlier = table if related is Relation.NEXT_STEP else None
            table = Table(
                caption or (earlier.caption if earlier else []),
                is_titled,
                rows[0],
                rows[-1],
                len(layout.columns),
            )
            table.column = earlier.column if earlier else None
            if is_titled and related is Relation.OTHER:
                self._named.pop(table.width, None)
        table.last = rows[-1]
        of_column, warning = self._find_column(table, above, layout)
        self.latest = Part(table, rows, layout, related, fault or of_column, warning)
        return self.latest

    def _is_labelled_table(self, rows: list[Row], above: list[Line], layout: Layout) -> bool:
        table = self.latest.table if self.latest else None
        if table and table.first.shape.kinds[0] == WORD and table.width == len(layout.columns):
            return True
        if isinstance(self._column, str):
            match = titles.find(self._column, above, layout)
            return bool(match and match.column is not None and (match.line == above[0] or len(rows) > 1))
        is_plain = len(rows) > 1 and not any(row.is_sentence for row in rows)
        return is_plain and layout.is_padded and titles.has_titles(above[:1], layout)

    def _find_column(self, table: Table, above: list[Line], layout: Layout) -> tuple[str, str]:
        """Sets the table's column. Returns a fault and a warning, either of which may be empty."""
        merged = None if self._widths else titles.merged_column(above, layout)
        if isinstance(self._column, int):
            table.column = self._column - 1
            return _TOUCHING * (merged is not None and merged <= table.column), ""
        match = titles.find(self._column, above, layout)
        if match is None:  # the titles may stand only above the first of several steps
            table.column = self._named.get(table.width) if table.column is None else table.column
            return "", ""
        self.title_line, table.column = " ".join(match.line.text.split()), match.column or 0
        if match.column is None:
            return f"{match.remark}. Give the column's number, or `widths`", ""
        self._named[table.width] = match.column
        advice = f"Column {match.column + 1} was read; give the column's number to be sure."
        warning = f"{match.remark} ({match.line}). {advice}" if match.remark else ""
        return _TOUCHING * (merged == match.column), warning
