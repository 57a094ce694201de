"""Whether a block goes on with the table before it, repeats it for another step, or is another table."""

import enum
import itertools
import re
from dataclasses import dataclass

from uqdist.models.readers.listing.blocks import PAGE, SUMMARY, Block, Row, continues
from uqdist.models.readers.listing.cells import INTEGER, REAL, WORD
from uqdist.models.readers.listing.titles import RULE
from uqdist.models.readers.selection import Line

_MESSAGE = re.compile(
    r"\W*(warning|note\W+\w|info|error|caution|cutback)|.*\b(warning|message)\b", re.IGNORECASE
)
_FOOTER = re.compile(r"\s*(at )?(node|element|value)[-+\d\s.eE]*$", re.IGNORECASE)
_FREE_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.:/]*([eEdD][-+]?\d+)?")
_CLOCK = re.compile(r"\b\d\d?:\d\d:\d\d\b")
_COMPARED_LINES = 3  # a caption and two lines of titles


class Relation(enum.Enum):
    NEXT_PAGE = enum.auto()
    PERHAPS_NEXT_PAGE = enum.auto()
    NEXT_STEP = enum.auto()
    OTHER = enum.auto()


PAGES = (Relation.NEXT_PAGE, Relation.PERHAPS_NEXT_PAGE)


@dataclass
class Table:
    """The blocks that belong together so far."""

    caption: list[str]  # the nearest line first
    has_titles: bool
    first: Row
    last: Row
    width: int  # how many columns
    column: int | None = None  # the one that is read


def caption_of(heading: list[Line]) -> list[str]:
    """What a heading says about the table below it: no page header, rule, message or earlier footer."""
    paragraphs = [
        list(lines)
        for filled, lines in itertools.groupby(heading, lambda line: bool(line.text.strip()))
        if filled
    ]
    kept = [lines for lines in paragraphs[:-1] if not any(PAGE.search(line.text) for line in lines)]
    texts = (line.text for lines in [*kept, *paragraphs[-1:]] for line in lines)
    return [
        " ".join(text.split())
        for text in texts
        if not (RULE.match(text) or PAGE.search(text.lstrip("\f")) or _CLOCK.search(text))
        and not (_MESSAGE.match(text) or _FOOTER.match(text) or SUMMARY.match(text))
    ][::-1]


def relation(table: Table, block: Block, caption: list[str], width: int, *, has_titles: bool) -> Relation:
    if block.follows_directly:
        return Relation.NEXT_PAGE
    row = block.rows[0]
    goes_on = continues(table.last, row)
    pairs = list(zip(table.caption, caption[:_COMPARED_LINES], strict=False))
    is_alike = all(_FREE_NUMBER.sub("", old) == _FREE_NUMBER.sub("", new) for old, new in pairs)
    is_alike &= bool(table.caption) or not caption or (not has_titles and not any(map(_has_words, caption)))
    if width != table.width:  # with fewer cells, its rows may be damaged ones of this table
        return Relation.NEXT_PAGE if goes_on and not caption and width < table.width else Relation.OTHER
    has_page_header = any(PAGE.search(line.text) for line in block.heading)
    restarts = _key(row) == _key(table.first)
    is_same = is_alike and all(old == new for old, new in zip(table.caption, caption[:6], strict=False))
    if block.mark:  # `after` starts a table anew, unless it is part of a page header
        is_numbered = row.shape.kinds[0] == INTEGER and table.first is not table.last
        is_page = is_same and not restarts and (has_page_header or (goes_on and is_numbered))
    else:
        is_page = is_same and not restarts and (goes_on or has_page_header or not caption)
    if is_page:
        return Relation.NEXT_PAGE
    if (
        not is_alike
        and not block.mark
        and goes_on
        and (has_page_header or (table.has_titles and not has_titles))
    ):
        return Relation.PERHAPS_NEXT_PAGE
    if not is_alike and not table.caption and not block.mark and goes_on and row.shape.kinds[0] == REAL:
        return Relation.PERHAPS_NEXT_PAGE
    return Relation.NEXT_STEP if is_alike else Relation.OTHER


def are_alike(first: Table, second: Table) -> bool:
    """Whether two tables hold the same quantities, as those of two steps do."""
    ours, theirs = (
        [_FREE_NUMBER.sub("", text) for text in each.caption[:_COMPARED_LINES]] for each in (first, second)
    )
    return first.width == second.width and bool(ours and theirs) and all(map(str.__eq__, ours, theirs))


def _has_words(text: str) -> bool:
    return len(re.findall(r"[^\W\d]+", text)) > 2


def _key(row: Row) -> list[str]:
    """The leading cells that name a row, such as an element and its integration point."""
    names = len(row.shape.kinds) - len(row.shape.kinds.lstrip(INTEGER + WORD))
    return [row.text(i) for i in range(max(1, min(names, 2, len(row.shape.cells) - 1)))]
