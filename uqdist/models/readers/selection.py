"""From all the places that a reader finds to one output, as `take` says."""

import collections
import math
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from uqdist.models.numbers import parse_number
from uqdist.models.outputs import MAX_VECTOR

Take = Literal["last", "first", "max", "min", "absmax", "sum", "all"]
_FRACTION = re.compile(r"[.,](\d*)(?:([eEdD][-+]?|[-+])(\d*))?")


class Unreadable(Exception):
    """Why a file gives no value. The text follows the file's name, as in "has no column 3"."""


class Line(NamedTuple):
    number: int  # from 1
    text: str

    def __str__(self) -> str:
        text = "".join(char if char.isprintable() else " " for char in self.text[:400]).strip()
        return f"line {self.number}: {text[:160]}{'...' * (len(text) > 160)}"


@dataclass
class Reading:
    """An output, where it came from, and other ways in which the file could have been meant."""

    value: float | list[float]
    source: str
    warnings: list[str] = field(default_factory=list)


class Selection:
    """Reduces values as they are found, so that a file of any size needs little memory.

    A value that cannot be read counts like any other. If `take` needs it, there is no result.
    """

    def __init__(self, take: Take) -> None:
        self.take, self.count = take, 0
        self.line = Line(0, "")  # of the chosen value; for a sum or a vector, of the last
        self.warnings: list[str] = []
        self._span = [0, 0]  # the first and the last line
        self._recent = collections.deque[str](maxlen=4)
        self._values: list[float] = []
        self._fault = ""

    def add(self, token: str, line: Line, fault: str = "") -> None:
        """`fault` says why this place gives no value."""
        self.count += 1
        self._span = [self._span[0] or line.number, line.number]
        self._recent.append(token)
        if self.take == "last":
            self._values, self._fault = [], ""
        elif self._fault or (self.take == "first" and self.count > 1):
            return
        value = None if fault else parse_number(token)
        if value is None or not math.isfinite(value):
            self.line, self._fault = line, fault or f'has "{token.strip()[:40]}", which is no finite number'
        elif self.take in ("max", "min", "absmax"):
            value = abs(value) if self.take == "absmax" else value
            if not self._values or (
                value < self._values[0] if self.take == "min" else value > self._values[0]
            ):
                self.line, self._values = line, [value]
        else:
            self.line = line
            self._values.append(value)
            if len(self._values) > MAX_VECTOR and self.take == "sum":
                self._values = [math.fsum(self._values)]
            elif len(self._values) > MAX_VECTOR:
                self._fault = f"has more values than the limit of {MAX_VECTOR:,}"

    def add_unfinished(self, token: str, line: Line, neighbour: str = "") -> None:
        """A value that ends the file with no line end. Its form is compared with the values before it."""
        forms = [_form(each) for each in self._recent or filter(None, [neighbour])]
        decimals, exponent = _form(token)
        is_regular = len(forms) > 1 and len(set(forms)) == 1
        lost_exponent = bool(forms) and exponent < forms[-1][1]
        lost_decimals = bool(forms) and decimals < forms[-1][0] and (is_regular or decimals <= 0)
        cut = f'ends in "{token.strip()}" with no line end, and the numbers before it are longer'
        is_cut = is_regular and lost_exponent and forms[-1][0] > 0
        self.add(token, line, f"{cut}, so it was cut short" * is_cut)
        if (lost_exponent or lost_decimals) and self.take != "first":
            self.warnings.append(f"{cut}. It may be cut short; if not, end the line.")

    def reading(self) -> Reading:
        if self._fault:
            raise Unreadable(self._fault, self.line)
        source = str(self.line)
        if self.count > 1:
            span = f"{self.count:,} values in lines {self._span[0]} to {self._span[1]}"
            source = f"{self.take} of {span}; {'the last is ' * (self.take in ('sum', 'all'))}{source}"
        value = self._values if self.take == "all" else math.fsum(self._values)
        return Reading(value, source, self.warnings)


def _form(token: str) -> tuple[int, int]:
    """The numbers of digits after the point (-1 without one) and in the exponent."""
    if fraction := _FRACTION.search(token):
        return len(fraction[1]), len(fraction[3] or "")
    return -1, len(re.sub(r"^[^eEdD]*[eEdD]?[-+]?", "", token.strip()))
