"""Which tables and lines of a listing a reader's values come from, and what else it could have meant."""

from collections.abc import Iterable
from dataclasses import dataclass

from uqdist.models.readers.listing import titles
from uqdist.models.readers.listing.blocks import Block, Row, blocks
from uqdist.models.readers.listing.cells import REAL
from uqdist.models.readers.listing.pages import PAGES, Relation, Table, are_alike
from uqdist.models.readers.listing.tables import Part, Tables
from uqdist.models.readers.listing.values import rows_named, select
from uqdist.models.readers.selection import Line, Reading, Selection, Take, Unreadable

_CHOOSE = "Choose the table with `after`, or the row with `row`."


@dataclass(frozen=True)
class Request:
    """The keys of a reader that has `column`."""

    column: int | str
    after: str | None
    row: int | float | str | None
    widths: tuple[int, ...]
    take: Take


def read_column(lines: Iterable[str], request: Request) -> Reading | None:
    """None if the listing has no rows. Raises `Unreadable`."""
    tables = Tables(request.column, request.widths)
    found = None if request.after else _Values(request, tables, None)
    mark = None  # a match of `after` that no table has followed yet
    for block in blocks(lines, request.after, request.widths):
        block.mark = mark = block.mark or mark
        part = tables.add(block)
        starts_anew = (
            part.relation not in PAGES
            if part
            else not block.rows or not all(row.is_note for row in block.rows)
        )
        if mark and starts_anew and (found is None or found.mark != mark):
            found = _Values(request, tables, mark)
        mark = None if part else mark
        if found:
            found.add(block, part)
    if found is None:
        raise Unreadable(f"has no line that matches '{request.after}'")
    return found.reading()


class _Values:
    """Those in the whole file or, with a `mark`, in the table below it."""

    def __init__(self, request: Request, tables: Tables, mark: Line | None) -> None:
        self._request, self._tables, self.mark = request, tables, mark
        # Lines such as "E 2.1e5", "nodes 8" and "Total 7.0" are rows only in a file that has nothing better.
        self._in_tables, self._labelled, self._counts, self._notes = (
            Selection(request.take) for _ in range(4)
        )
        self._table: Table | None = None  # the latest that has the column
        self._is_complete = False
        self._last_labelled: tuple[Row, Selection] | None = None
        self._step_without_row: Line | None = None
        self._warnings: dict[str, str] = {}  # one of each kind

    def add(self, block: Block, part: Part | None) -> None:
        if self.mark and part and self._table and part.table is not self._table:
            self._is_complete = True
        if self._is_complete:
            return
        if part and part.table.column is not None:
            self._add_table(part, part.table.column, skip=block.in_frd)
        if block.is_labelled:
            self._add_labelled([row for row in block.rows if row.is_note or not part])
        for line in titles.title_lines(block.heading) if not block.rows and self._in_tables.count else ():
            is_below = self._table is not None and line.number > self._table.last.line.number
            if is_below and " ".join(line.text.split()) == self._tables.title_line:
                self._warnings["end"] = f"ends with titles that have no rows ({line}). It may be cut short."

    def _add_table(self, part: Part, column: int, *, skip: int) -> None:
        wanted, earlier = self._request.row, self._table
        rows = part.rows if wanted is None else rows_named(wanted, part.rows, part.layout, skip=skip)
        is_another = earlier is not None and earlier is not part.table
        is_repeat = (
            earlier is not None
            and is_another
            and (part.relation is Relation.NEXT_STEP or are_alike(earlier, part.table))
        )
        if not rows:
            self._step_without_row = part.rows[0].line if is_repeat else self._step_without_row
            self._table = part.table if self.mark else earlier
            return
        if earlier and is_another:
            places = f"such as those at lines {earlier.first.line.number} and {part.table.first.line.number}"
            take = self._request.take
            used = f"the {take} one was read" if take in ("first", "last") else "all were read as one"
            if not is_repeat:
                self._warnings["tables"] = f"has different tables, {places}, and {used}. {_CHOOSE}"
            elif take == "sum":
                self._warnings.setdefault(
                    "tables", f"has a table for each step, {places}, and {used}. {_CHOOSE}"
                )
        if part.relation is Relation.PERHAPS_NEXT_PAGE and self._in_tables.count:
            self._warnings["page"] = (
                f"has text above line {rows[0].line.number}, and the rows below it were taken to continue "
                "the table. They may be another table."
            )
        if part.warning:
            self._warnings["title"] = part.warning
        self._table, self._step_without_row = part.table, None
        select(self._in_tables, rows, part.layout, column, part.fault)

    def _add_labelled(self, rows: list[Row]) -> None:
        """Lines that are no part of a table with titles. Those below a table may use its columns."""
        request, above = self._request, self._tables.latest
        by_title = isinstance(request.column, str)
        column = (
            request.column - 1 if isinstance(request.column, int) else above.table.column if above else None
        )
        if column is None:
            return
        has_reals = any(REAL in row.shape.kinds and not row.is_note for row in rows)
        width = max((len(row.shape.cells) for row in rows if not row.is_note), default=0)
        is_first_run = not self._labelled.count and not self._in_tables.count
        for row in rows:
            layout = self._tables.layout_of([row], [])
            if above and (by_title or row.is_summary) and above.layout.place(row.shape):
                layout = above.layout
            elif above and by_title and len(row.shape.cells) != above.table.width:
                continue
            if request.row is not None:
                if isinstance(request.row, str) or not above:
                    select(self._in_tables, rows_named(request.row, [row], layout, skip=0), layout, column)
            elif row.is_sentence:
                if (
                    not row.is_note
                    and has_reals
                    and column < width
                    and not all(each.is_sentence for each in rows)
                ):
                    self._warnings["text"] = f"has a line that was taken for text ({row.line}). {_CHOOSE}"
            elif column < (len(layout.columns) if row.is_note else width) and (is_first_run or not self.mark):
                selection = self._notes if row.is_note else self._labelled if has_reals else self._counts
                select(selection, [row], layout, column)
                self._last_labelled = row, selection

    def reading(self) -> Reading | None:
        request, every = self._request, (self._in_tables, self._labelled, self._counts, self._notes)
        if self._step_without_row and request.take != "first":
            raise Unreadable(f'has no row "{request.row}" in its last table', self._step_without_row)
        if selection := next((each for each in every if each.count), None):
            reading = self._with_labelled_lines(selection).reading()
            return Reading(reading.value, reading.source, [*reading.warnings, *self._warnings.values()])
        below = f" below the last match of `after` ({self.mark})" if self.mark else ""
        if isinstance(request.column, str) and (not self._tables.title_line or (below and not self._table)):
            raise Unreadable(f'has no column "{request.column}"{below}')
        if request.row is not None:
            raise Unreadable(f'has no row "{request.row}"{below}')
        if below:
            raise Unreadable(f"has no table{below}")
        return None

    def _with_labelled_lines(self, selection: Selection) -> Selection:
        """Labelled lines beside a table may be meant as rows or not. Either way, the user is told."""
        if self._request.take != "last" or self.mark:
            if selection is self._in_tables and self._labelled.count:
                cause = f"has a labelled line that was not counted as a row ({self._labelled.line})"
                self._warnings["labelled"] = f"{cause}. {_CHOOSE}"
            return selection
        row, other = self._last_labelled or (None, selection)
        if row is None or other is selection or row.line.number < selection.line.number:
            return selection
        if isinstance(self._request.column, int) and (
            selection is not self._in_tables or other is self._labelled
        ):
            self._warnings["labelled"] = (
                f"ends with a line that may be no row, and it was read ({row.line}). {_CHOOSE}"
            )
            return other
        if row.is_summary or other is self._labelled:
            self._warnings["labelled"] = (
                f"ends with a line that was not counted as a row ({row.line}). {_CHOOSE}"
            )
        return selection
