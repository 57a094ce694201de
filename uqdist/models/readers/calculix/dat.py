"""The tables of a .dat file, which *NODE PRINT and *EL PRINT ask for."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator

from uqdist.models.numbers import parse_number
from uqdist.models.readers.calculix.quantities import Results, quantity_named
from uqdist.models.readers.selection import Line, Unreadable

_HEADING = re.compile(r" *([a-z][^(]*?) *(?:\((.*)\))? *for +set +(\S+?) *and +time +(\S+)")
_MODE = re.compile(r"EIGENVALUENUMBER(\d+)")
# The title without its blanks, the quantity, and its place among the values of a mode.
_BY_MODE = {"EIGENVALUEOUTPUT": ("frequency", 2), "BUCKLINGFACTOROUTPUT": ("buckling factor", 0)}
_KEYS = ("elem", "element", "integ.pnt.", "node")


def results_in_dat(lines: Iterable[str]) -> Iterator[Results]:
    filled = (Line(number, text) for number, text in enumerate(lines, start=1) if text.strip())
    heading, by_mode, mode = None, None, None
    of_mode: list[tuple[str, str, float]] = []
    for are_rows, group in itertools.groupby(filled, _is_row):
        if are_rows and heading:
            line, match = heading
            quantity, time = quantity_named(match[1]), parse_number(match[4]) or 0.0
            # Nothing marks the end of the mode shapes, but that a table comes again or the time moves on.
            if (quantity, match[3], time) in of_mode or (of_mode and of_mode[0][2] != time):
                mode = None
            of_mode = [*of_mode, (quantity, match[3], time)] if mode else []
            names = [name.strip() for name in (match[2] or "").split(",") if name.strip() not in _KEYS]
            names = [re.sub(r"^[a-z]{1,2}?(?=[xyz]{1,2}$)", "", name) for name in names]
            yield Results(quantity, names, line, map(_row, group), time, match[3], mode)
        elif are_rows and by_mode:
            line, (quantity, place) = by_mode
            rows = ((each, key, values[place : place + 1]) for each, key, values in map(_row, group))
            yield Results(quantity, [""], line, rows)
        elif not are_rows:
            heading = by_mode = None
            for line in group:
                title = "".join(line.text.split())
                if found := _HEADING.match(line.text):
                    heading = line, found
                elif number := _MODE.match(title):
                    mode, of_mode = int(number[1]), []
                elif title in _BY_MODE:
                    by_mode = line, _BY_MODE[title]
                elif re.match(r"STEP\d", title):
                    mode = None
            continue
        heading = None
    if heading:
        raise Unreadable("ends with a heading that has no table, so it was cut short", heading[0])


def _row(line: Line) -> tuple[Line, int | None, list[float]]:
    """Whole numbers lead: a node, or an element and its integration point. A label may follow."""
    if not line.text.endswith("\n"):
        raise Unreadable("ends in the middle of a line, so it was cut short", line)
    cells = line.text.split()
    keys = list(itertools.takewhile(str.isdecimal, cells))
    values = [parse_number(cell) for cell in cells[len(keys) :]]
    if values and values[-1] is None and not cells[-1].lstrip("-")[:1].isdigit():
        values.pop()
    return line, int(keys[0]) if keys else None, [math.nan if each is None else each for each in values]


def _is_row(line: Line) -> bool:
    return re.match(r"\s*([-+.\d*]|NaN|Inf)", line.text) is not None
