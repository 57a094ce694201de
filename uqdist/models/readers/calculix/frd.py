"""The nodal results of a .frd file, which *NODE FILE and *EL FILE ask for."""

import math
import re
from collections.abc import Iterable, Iterator

from uqdist.models.numbers import parse_number
from uqdist.models.readers.calculix.quantities import Results, quantity_named
from uqdist.models.readers.selection import Line, Unreadable

_FREQUENCY, _BUCKLING = "2", "4"  # types of analysis
_VALUE = 12  # characters


def results_in_frd(lines: Iterable[str]) -> Iterator[Results]:
    numbered = (Line(number, text) for number, text in enumerate(lines, start=1))
    time, analysis, node_width, mode, last = 0.0, "", 10, 0, Line(0, "")
    for line in numbered:
        last = line if line.text.strip() else last
        if line.text.startswith("    1PMODE"):
            mode = int(parse_number(line.text[10:]) or 0)
        elif line.text.startswith("  100C"):
            before, time = time, parse_number(line.text[12:24]) or 0.0
            analysis, form = line.text[56:58].strip(), line.text[73:75].strip()
            if form not in ("", "0", "1"):
                raise Unreadable(
                    "is binary. Write *NODE FILE and *EL FILE in place of the OUTPUT cards", line
                )
            node_width = 5 if form == "0" else 10
            if analysis == _BUCKLING and time != before:  # its first results, at 0, are the static ones
                mode = mode + 1 if time else 0
        elif line.text.startswith(" -4"):
            components: list[str] = []
            is_shape = analysis in (_FREQUENCY, _BUCKLING)
            for first in numbered:
                if not first.text.startswith(" -5"):
                    rows = _rows(first, numbered, node_width, len(components))
                    quantity = quantity_named(line.text[5:13])
                    yield Results(quantity, components, line, rows, time, mode=mode if is_shape else None)
                    break
                if (name := first.text[5:13].strip().lower()) != "all":  # a viewer computes that one
                    axes = re.fullmatch(r"[a-z]{1,2}?([xyz]{2}|[123])", name)
                    components.append(axes[1].translate(str.maketrans("123", "xyz")) if axes else name)
    if last.text.strip() != "9999":
        raise Unreadable("lacks its last line, 9999, so it was cut short", last)


def _rows(
    line: Line, lines: Iterator[Line], node_width: int, count: int
) -> Iterator[tuple[Line, int | None, list[float]]]:
    while line.text.startswith(" -1"):
        first, values = line, _values(line.text[3 + node_width :])
        line = next(lines, Line(0, ""))
        while line.text.startswith(" -2"):  # more than six values
            values += _values(line.text[3 + node_width :])
            line = next(lines, Line(0, ""))
        node = first.text[3 : 3 + node_width].strip()
        if not node.isdecimal() or len(values) != count:
            raise Unreadable(f"has a row that is not a node with {count} values", first)
        yield first, int(node), values
    if not line.text.startswith(" -3"):
        raise Unreadable("has a table that does not end with -3, so it is damaged or cut short", line)


def _values(text: str) -> list[float]:
    """Some builds for Windows write three digits of exponent, and a negative number is then wider."""
    text = text.rstrip()
    wide = re.findall(r" *-?\d\.\d{5}E[-+]\d{3}", text)
    fields = wide if "".join(wide) == text else [text[i : i + _VALUE] for i in range(0, len(text), _VALUE)]
    numbers = (parse_number(field) if len(field) >= _VALUE else None for field in fields)
    return [math.nan if number is None else number for number in numbers]
