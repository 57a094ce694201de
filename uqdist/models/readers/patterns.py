"""Values that a regular expression finds."""

import re

from uqdist.models.numbers import cuts_a_number
from uqdist.models.readers.selection import Line, Reading, Selection, Take

_SHOWN = 200  # characters of a line, on each side of a match


def has_fixed_width(regex: str) -> bool:
    return re.search(r"\{\d+\}", regex) is not None


def line_at(text: str, position: int, number: int) -> Line:
    start = text.rfind("\n", max(0, position - _SHOWN), position) + 1 or max(0, position - _SHOWN)
    return Line(number, text[start : position + _SHOWN].partition("\n")[0])


def read_matches(text: str, regex: str, take: Take) -> Reading | None:
    """Group 1 of each match. None if there is no match."""
    selection, fixed = Selection(take), has_fixed_width(regex)
    number, counted_to = 1, 0
    for match in re.finditer(regex, text, re.MULTILINE):
        start, end = match.span(1) if match[1] is not None else (match.start(), match.start())
        number += text.count("\n", counted_to, start)
        counted_to = max(counted_to, start)
        token, line = match[1] or "", line_at(text, start, number)
        # ([\d.]+) takes 1.5 from 1.5D+03, and \D+ swallows a minus sign. What the regex spells out is meant.
        first = start if re.search(r"(?<!\[)-\(", regex) else max(0, start - 40)
        last = end + 40 if fixed or end == match.end() else end
        if whole := cuts_a_number(text[first:last], start - first, end - first, fixed=fixed):
            selection.add(token, line, f'has "{whole}", of which the regex takes only "{token.strip()}"')
        elif end == len(text):
            selection.add_unfinished(token, line)
        else:
            selection.add(token, line)
    return selection.reading() if selection.count else None
