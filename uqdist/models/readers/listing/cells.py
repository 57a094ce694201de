"""The cells of one line, and whether it looks like a row of a table.

All of this depends only on the line with its digits masked, so the rows of a table share the work.
"""

import enum
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# The kinds of cell. A damaged one stands where a number should: NaN, overflow stars, or half a number.
INTEGER, REAL, DAMAGED, WORD, EMPTY = "irxw_"
NUMBERS = INTEGER + REAL + DAMAGED

_MASK = str.maketrans("123456789−–\u00a0\f\n", "000000000--   ")
_MANTISSA = r"[-+]?(?:0+[.,]?0*|[.,]0+)"
# Fortran leaves out the letter before an exponent of three digits.
_NUMBER = rf"(?:[-+]?0?\.0+[-+]0{{1,3}}(?![0.])|{_MANTISSA}(?:[eEdDqQ][-+]?0+)?)"
_NO_VALUE = r"\*+|(?i:[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|0\.#\w+))"
_PIECE = re.compile(f"{_NO_VALUE}|{_NUMBER}")
_LIKE_A_NUMBER = re.compile(r"[-+.*]*0[-+0.,*eEdD]*|[-+]?0*\.0.*|#[A-Z/]{3}.*|.*\x00.*")
_DATE = re.compile(
    r"(?<![\w.+-])(0000-00-00([ T]00:00[0:.+Z-]*)?|00?[./]00?[./]0000|00?:00(:00(\.0+)?)?)(?![\w.+-])"
)
_VECTOR = re.compile(r"(?<!\w)[(\[{][-+0.eEdD,\s()\[\]nNaAiIfF*]*[)\]}]")
_TOKEN = re.compile(r'"[^"]*"|\S+')
_COMMENT = re.compile(r"\s*[#%](?![A-Z/]{3})")  # unlike a spreadsheet's #N/A
_SHORTEST_RULE = 20  # stars; fewer are a field that overflowed


class Role(enum.Enum):
    BLANK = enum.auto()
    TEXT = enum.auto()
    ROW = enum.auto()  # starts with a number
    LABELLED = enum.auto()  # starts with a label


class Cell(NamedTuple):
    start: int
    end: int
    kind: str


@dataclass(frozen=True, eq=False)
class Shape:
    mask: str
    cells: tuple[Cell, ...]
    separator: str  # empty for blanks
    role: Role
    countable: int  # the cells before the first that may be several fields run together
    vectors: tuple[tuple[int, int], ...] = ()  # where brackets enclose numbers

    @functools.cached_property
    def kinds(self) -> str:
        return "".join(cell.kind for cell in self.cells)

    @functools.cached_property
    def form(self) -> str:
        """The same for rows that differ only in their signs."""
        unsigned = re.sub(r"(?<![eEdD])[-+](?=0*\.)", " ", self.mask).replace("+", "-")
        return f"{unsigned}{self.kinds}{self.separator}"

    @functools.cached_property
    def numbers(self) -> int:
        return sum(cell.kind in NUMBERS for cell in self.cells)


def shape_of(line: str, widths: tuple[int, ...] = ()) -> Shape:
    mask = line.translate(_MASK).rstrip(" ")
    return _shape(mask, widths) if len(mask) < 400 else _shape.__wrapped__(mask, widths)


@functools.lru_cache(maxsize=8192)
def _shape(mask: str, widths: tuple[int, ...]) -> Shape:
    plain = _DATE.sub(lambda date: "t" * len(date[0]), mask)
    vectors = tuple(each.span() for each in _VECTOR.finditer(plain) if re.search(r"0[,\s]+\S", each[0]))
    if vectors := vectors * ('"' not in plain):
        marks = r"[()\[\]{};]" if re.search(r"0,0+\s+-?0+,0", plain) else r"[()\[\]{},;]"
        plain = re.sub(marks, " ", plain)
    separator = _separator(plain)
    cells = list(_delimited(plain, separator) if separator else _between_blanks(plain))
    if re.search(r"0\.|\.0", plain):  # beside decimal points, 1,234 may have a thousands mark
        cells = [
            cell._replace(kind=DAMAGED)
            if re.fullmatch(r"-?0{1,3},000", plain[cell.start : cell.end])
            else cell
            for cell in cells
        ]
    role = _role(plain, cells, separator)
    if widths:
        cells, separator = list(cut_at(plain, list(itertools.accumulate(widths)))), ""
        if role is not Role.ROW and not _COMMENT.match(plain):
            role = _role_of_fields("".join(cell.kind for cell in cells), role)
    merged = (i for i, cell in enumerate(cells) if cell.kind == DAMAGED and not (separator or widths))
    uncertain = (i for i in merged if not plain[cells[i].start : cells[i].end].lstrip("+-").isalpha())
    return Shape(plain, tuple(cells), separator, role, next(uncertain, len(cells)), vectors)


def kind_of(token: str) -> str:
    """Of a masked cell."""
    if not token:
        return EMPTY
    if re.fullmatch(r"[-+]?0+", token):
        return INTEGER
    if re.fullmatch(_NUMBER, token):  # no format writes 1234.5E+00, but a node number that touches does
        return DAMAGED if re.match(r"[-+]?0{4,}\.0+[eEdD]", token) else REAL
    return DAMAGED if _PIECE.fullmatch(token) or _LIKE_A_NUMBER.fullmatch(token) else WORD


def cut_at(mask: str, ends: Sequence[int]) -> Iterator[Cell]:
    """Fields of fixed width."""
    for start, end in itertools.pairwise([0, *ends]):
        text = mask[start:end]
        left = start + len(text) - len(text.lstrip())
        yield Cell(left, left + len(text.strip()), kind_of(text.strip()))


def _separator(mask: str) -> str:
    if mask.count("|") > 1:
        return "|"
    if ";" in mask:
        return ";"
    # Where blanks stand between numbers, commas are decimal marks.
    return "," if "," in mask and ('"' in mask or not re.search(r"0\s+[-+]?0", mask)) else ""


def delimited_spans(text: str, separator: str) -> Iterator[tuple[int, int]]:
    """Without quotes and padding."""
    mark = re.escape(separator)
    start, end = 0, len(text.rstrip())
    if separator == "|" and text.lstrip().startswith("|"):
        start, end = text.index("|") + 1, end - text.rstrip().endswith("|")
    cell = re.compile(rf'\s*(?:"((?:[^"]|"")*)"\s*(?={mark}|$)|([^{mark}]*))')
    while start <= end and (match := cell.match(text, start, end)):
        group = 2 if match[1] is None else 1
        yield match.start(group), match.start(group) + len(match[group].rstrip())
        start = match.end() + 1


def _delimited(mask: str, separator: str) -> Iterator[Cell]:
    for start, end in delimited_spans(mask, separator):
        yield Cell(start, end, kind_of(mask[start:end].strip()))


def _between_blanks(mask: str) -> Iterator[Cell]:
    """Words with one blank between them are one label."""
    label: Cell | None = None
    for token in _TOKEN.finditer(mask):
        text = token[0].rstrip(",")
        start = token.start() + text.startswith('"')
        for piece in pieces(text.strip('"')):
            cell, start = (
                Cell(start, start + len(piece), kind_of(piece) if piece else WORD),
                start + len(piece),
            )
            if label and cell.kind == WORD and mask[label.end : cell.start] == " ":
                label = label._replace(end=cell.end)
                continue
            yield from [label] if label else ()
            label = cell if cell.kind == WORD else None
            yield from () if label else [cell]
    yield from [label] if label else ()


@functools.lru_cache(maxsize=1024)
def pieces(token: str) -> tuple[str, ...]:
    """The numbers that touch in a masked token, or else the token alone.

    >>> pieces("0-0.0E-0000.0E-000")
    ('0', '-0.0E-000', '0.0E-000')
    """
    if _PIECE.fullmatch(token) or len(token) > 10_000:
        return (token,)
    for digits in (2, 3):  # a positive number can touch an exponent, whose length the others then show
        found = re.findall(rf"[-+]?0\.0+[eEdD][-+]0{{{digits}}}|^-?0+(?=[-+]0\.|0\.0+[eEdD])", token)
        if "".join(found) == token and sum(len(each) > 4 and "." in each for each in found) > 1:
            return tuple(found)
    if label := re.fullmatch(r"([^\W\d]+)(-0?\.0+[eEdD][-+]0.*)", token):
        return label[1], *pieces(label[2])
    found = _PIECE.findall(token)
    if "".join(found) != token or not all(itertools.starmap(_are_apart, itertools.pairwise(found))):
        return (token,)
    # A node number may hide in 12.5E+00, and the next number in a long exponent.
    return (
        (token,) if any(re.search(r"00\.0+[eEdD]|[eEdD][-+]0000", each) for each in found) else tuple(found)
    )


def _are_apart(before: str, after: str) -> bool:
    """Whether a sign or a star shows where one number ends.

    12.5-3 may be one number, as Nastran writes it.
    """
    may_be_exponent = re.fullmatch(r"[-+]?0*\.0*", before) and re.fullmatch(r"-0{1,3}|\+0.*", after)
    return not may_be_exponent and (after[0] in "+-*" or before[-1] == "*")


def _role(mask: str, cells: list[Cell], separator: str) -> Role:
    filled = [cell for cell in cells if cell.kind != EMPTY]
    kinds = "".join(cell.kind for cell in filled)
    if not kinds:
        return Role.BLANK
    if _COMMENT.match(mask) or re.fullmatch(r"\s*\*+ .*[A-Za-z].*\*|\s*(\* )+\*", mask):
        return Role.TEXT
    if not kinds.strip(DAMAGED):
        return Role.TEXT if re.fullmatch(rf"\s*(\*|\*{{{_SHORTEST_RULE},}})", mask) else Role.ROW
    if separator:
        is_sentence = any(len(mask[cell.start : cell.end].split()) > 3 for cell in filled[:1])
        return Role.TEXT if is_sentence and REAL not in kinds else _role_of_fields(kinds, Role.TEXT)
    numbers = len(kinds) - kinds.count(WORD)
    words = sum(len(mask[cell.start : cell.end].split()) for cell in cells if cell.kind == WORD)
    gaps = [mask[left.end : right.start] for left, right in itertools.pairwise(cells)]
    is_spaced = REAL in kinds and " " not in gaps and "=" not in mask
    if kinds[0] == WORD:
        return Role.LABELLED if re.fullmatch("w[irx]+w?", kinds) or is_spaced else Role.TEXT
    is_row = numbers > words or is_spaced or (numbers == words > 1 and kinds[-1] == REAL)
    return Role.ROW if is_row else Role.TEXT


def _role_of_fields(kinds: str, otherwise: Role) -> Role:
    kinds = kinds.replace(EMPTY, "")
    if not kinds.strip(WORD):
        return otherwise
    return Role.LABELLED if kinds[0] == WORD else Role.ROW
