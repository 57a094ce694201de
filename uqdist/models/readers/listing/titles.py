"""The titles of a block's columns, from the lines above it."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from uqdist.models.readers.listing.cells import EMPTY, WORD, delimited_spans
from uqdist.models.readers.listing.layout import Layout, Span, overlap, position
from uqdist.models.readers.selection import Line

RULE = re.compile(r"[-=_*+~#|:.\s]*$")
_UNIT = r"\[[^\]]*\]|\([^()\s]*\)"
_WORD = re.compile(rf'"[^"]*"|[^\s()\[\],;"]+(?: ?(?:{_UNIT}))?')
_GROUP = re.compile(r"\S+(?: \S+)*")  # words with one blank between them
_LISTED = re.compile(r"\(([^()]+,[^()]+)\)")  # as in CalculiX's "displacements (vx,vy,vz)"
# Masked numbers that may be two fields: 12.5E+00 for 1 and 2.5E+00, and 1.5-3 for 1.5 and -3.
_LONG_MANTISSA, _SHORT_EXPONENT = r"-?00+\.0+[-+eEdD].*", r"-?0?\.0+-00?"
_MOST_LINES = 6  # above the rows, not counting rules and empty lines


class Title(NamedTuple):
    text: str
    span: Span


@dataclass(frozen=True)
class Match:
    """`column` counts from 0. It is None if the title is there, but its column is not certain."""

    column: int | None
    line: Line
    remark: str = ""  # why it is not certain, or what else could be meant


def title_lines(heading: Sequence[Line]) -> list[Line]:
    """Those that may hold titles, the nearest first. A comment mark becomes a blank."""
    lines = itertools.islice((line for line in reversed(heading) if not RULE.match(line.text)), _MOST_LINES)
    return [
        line._replace(text=re.sub(r"^\s*[#%!$]+", lambda mark: " " * len(mark[0]), line.text.rstrip()))
        for line in lines
    ]


def title_ends(lines: Sequence[Line]) -> list[int]:
    return [group.end() for line in lines[:1] for group in _GROUP.finditer(line.text)]


def has_titles(lines: Sequence[Line], layout: Layout) -> bool:
    """Whether one of the nearest lines names the columns, as against a message or a caption."""
    for line in lines[:3]:
        titles = _by_column(line.text, layout)
        if sum(map(bool, titles)) >= max(min(2, len(titles)), len(titles) - 2, 1):
            return True
    return False


def merged_column(lines: Sequence[Line], layout: Layout) -> int | None:
    """The first column that seems to be two fields run together, mostly since it has two titles."""
    if not layout.is_aligned or not layout.is_padded:
        return None
    count = len(layout.columns)
    groups = (
        _titles(_GROUP, lines[0].text) if lines and not re.search(r"=|\s\d+(\s|$)", lines[0].text) else []
    )
    homes = [_home(group.span, layout) for group in groups]
    if len(groups) <= count or homes[-1] != count - 1 or set(homes) != set(range(count)):
        is_confirmed = len(groups) == count > 1
        return (
            None
            if is_confirmed
            else next((i for i in range(count) if layout.holds(_SHORT_EXPONENT, i)), None)
        )
    for column, extent in enumerate(layout.extents):
        over = [group for group, home in zip(groups, homes, strict=True) if home == column]
        is_merged = overlap(over[0].span, extent) > 0 or not column
        if len(over) > 1 and (is_merged or layout.holds(f"{_LONG_MANTISSA}|{_SHORT_EXPONENT}", column)):
            return column
    return None


def find(name: str, lines: Sequence[Line], layout: Layout) -> Match | None:
    """The column with this title. Letter case and a unit count only where they tell two titles apart."""
    first_word = next(iter(name.lower().split()), "")
    if not any(first_word in line.text.lower() for line in lines):
        return None
    tables = [(line, titles) for line in lines if (titles := _by_column(line.text, layout))]
    for count in range(2, len(tables) + 1):  # a title may go on in the next lines
        for start in range(len(tables[:4]) - count + 1):
            stacked = zip(*(titles for _, titles in reversed(tables[start : start + count])), strict=True)
            tables.append((tables[start][0], [" ".join(filter(None, parts)) for parts in stacked]))
    for spelling in (_spaced, _folded, _without_unit):
        repeated = None
        for line, titles in tables:
            columns = [i for i, title in enumerate(titles) if spelling(title) == _wanted(name, spelling)]
            if len(columns) == 1:
                return Match(columns[0], line)
            if columns and not repeated:
                repeated = Match(columns[0], line, f'has {len(columns)} columns titled "{name}"')
        if repeated:
            return repeated
    for line, titles in tables:
        columns = [i for i, title in enumerate(titles) if _folded(title).startswith(f"{_folded(name)} ")]
        if columns == [0] and layout.holds("0+", 0):  # POINT for "POINT ID."
            return Match(0, line)
        if len(columns) == 1 and columns[0]:
            return Match(columns[0], line, f'has "{name}" only as part of the title "{titles[columns[0]]}"')
    return _uncertain(name, lines, layout)


def _spaced(title: str) -> str:
    return " ".join(title.split()).strip('"')


def _folded(title: str) -> str:
    return _spaced(title).casefold()


def _without_unit(title: str) -> str:
    return re.sub(rf"\s*({_UNIT})$", "", _folded(title))


def _wanted(name: str, spelling: object) -> str:
    return _spaced(name) if spelling is _spaced else _folded(name)


def _uncertain(name: str, lines: Sequence[Line], layout: Layout) -> Match | None:
    mention = re.compile(rf"(?<![\w.-]){re.escape(_spaced(name))}(?![\w.-])", re.IGNORECASE)
    for place, line in enumerate(lines):
        words = [_without_unit(word.text) for word in _titles(_WORD, line.text)]
        if mention.search(line.text) and (not place or len(_GROUP.findall(line.text)) > 1):
            remark = f'has the title "{name}", but the titles do not match its {len(layout.columns)} columns'
            # The last columns may have no title. In a comma-separated file, decimal commas are likelier.
            is_short = 1 < len(words) < len(layout.columns) and layout.separator != ","
            if is_short and _folded(name) in words and not layout.has_vectors:
                return Match(words.index(_folded(name)), line, remark)
            return Match(None, line, remark)
    return None


def _titles(pattern: re.Pattern[str], text: str) -> list[Title]:
    return [Title(each[0], position(text, *each.span())) for each in pattern.finditer(text)]


@functools.lru_cache(maxsize=64)  # the pages of a table share their titles and their layout
def _by_column(text: str, layout: Layout) -> list[str]:
    """What this line says about each column. Empty if it is no line of titles."""
    count = len(layout.columns)
    if layout.separator:
        titles = [text[start:end].strip() for start, end in delimited_spans(text, layout.separator)]
        filled = max(len(shape.kinds.rstrip(EMPTY)) for shape in layout.shapes)
        if len(titles) >= min(count, filled) and not any(titles[count:]):
            return [*titles, *[""] * count][:count]
        return text.split() if len(titles) == 1 and len(text.split()) == count else []
    words, groups = _titles(_WORD, text), _titles(_GROUP, text)
    in_order = next((each for each in (groups, words) if len(each) == count), None)
    placed = _by_position(groups, layout) if layout.is_aligned and layout.is_padded else []
    # Where the count fits too, the position wins only if it gives every title a column.
    if placed and (
        in_order is None
        or (len(groups) > 1 and sum(map(bool, placed)) >= len(groups) and not layout.has_vectors)
    ):
        return placed
    if in_order is not None and (layout.is_confirmed or len(groups) in (1, len(words))):
        return [title.text for title in in_order]
    return next(_of_vectors(text, words, layout), [])


def _home(span: Span, layout: Layout) -> int | None:
    """The column that a title stands over, or else the one whose field it stands in."""
    shared = [overlap(span, extent) for extent in layout.extents]
    if max(shared) > 0:
        return shared.index(max(shared))
    return next((i for i, extent in enumerate(layout.extents) if span[1] <= extent[1]), None)


def _by_position(groups: list[Title], layout: Layout) -> list[str]:
    """A title over blanks names the next column only if nothing else does. Otherwise its column is empty."""
    titles: list[Title] = []
    for group in groups:
        if sum(overlap(group.span, extent) > 0 for extent in layout.extents) <= 1:
            titles.append(group)
            continue
        left = group.span[0]
        words = [
            Title(each[0], (left + each.start(), left + each.end())) for each in _WORD.finditer(group.text)
        ]
        homes = {_home(word.span, layout) for word in words}
        titles += words if len(homes) > 1 else [group]
    over: dict[int | None, str] = {}
    before: dict[int | None, list[str]] = {}
    for title in titles:
        home = _home(title.span, layout)
        if home is None or overlap(title.span, layout.extents[home]) <= 0:
            before.setdefault(home, []).append(title.text)
        elif over.setdefault(home, title.text) is not title.text:
            return []
    count = len(layout.columns)
    if len(groups) == 1 and len(titles) < count - 1:  # a sentence
        return []
    if None in before and count - 1 not in over:  # the titles are spread wider than the rows
        return []
    return [over.get(i) or (before[i][0] if len(before.get(i, ())) == 1 else "") for i in range(count)]


def _of_vectors(text: str, words: list[Title], layout: Layout) -> Iterator[list[str]]:
    """Titles in brackets name the last columns. One title for a whole vector names none of its parts."""
    shape, count = next(iter(layout.shapes)), len(layout.columns)
    if listed := _LISTED.search(text):
        names, labels = listed[1].split(","), len(shape.kinds) - len(shape.kinds.rstrip(WORD))
        if 0 <= count - labels - len(names) <= 1:
            yield [*[""] * (count - labels - len(names)), *map(str.strip, names), *[""] * labels]
    if shape.vectors and len(shape.cells) == count:
        homes = [
            next((span for span in shape.vectors if span[0] <= cell.start < span[1]), (cell.start, 0))
            for cell in shape.cells
        ]
        if len(parts := list(dict.fromkeys(homes))) == len(words):
            yield ["" if home[1] else words[parts.index(home)].text for home in homes]
