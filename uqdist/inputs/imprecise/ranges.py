"""A number that is known only to an interval, or to nested intervals (a fuzzy number)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from uqdist.errors import StudyError, at, suggest
from uqdist.settings import as_number, plain, shown

_FUZZY_FORMS = "[lowest, likeliest, highest], the four corners of a trapezoid, or rows of [level, low, high]"
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class Range:
    """Rows of (level, low, high), from level 0 up. An interval has one row.

    The range of a design variable is not unknown, but free to choose: in whole `step`s, if that is given.
    """

    rows: tuple[tuple[float, float, float], ...]
    is_design: bool = False
    step: float | None = None
    is_whole: bool = False  # whether the model gets integers

    @classmethod
    def between(cls, low: float, high: float) -> Self:
        return cls(((0.0, low, high),))

    @classmethod
    def of(cls, value: Any) -> Self:
        """From `[low, high]`, `{ fuzzy = ... }` or `{ design = ... }`."""
        if not isinstance(value, Mapping):
            return cls.between(*as_interval(value))
        if "design" in value:
            return cls._to_choose(value)
        if list(value) != ["fuzzy"]:
            wrong = next((str(key) for key in value if key != "fuzzy"), "")
            raise StudyError(f"unknown key. {suggest(wrong, ['fuzzy', 'design'])}", wrong)
        with at("fuzzy"):
            return cls(_nested(plain(value["fuzzy"])))

    @classmethod
    def _to_choose(cls, table: Mapping[str, Any]) -> Self:
        for key in sorted(table.keys() - {"design", "step"}):
            raise StudyError(f'unknown key beside "design". {suggest(key, ["step"])}'.strip(), key)
        with at("design"):
            low, high = as_interval(table["design"])
            if low == high:
                raise StudyError("this leaves no choice. For a fixed value, write the number alone.")
        step = as_number(plain(table["step"]), "step") if "step" in table else None
        if step is not None and not (high - low) / _MOST_STEPS <= step <= high - low:
            raise StudyError(
                f"should divide the range into 1 to {_MOST_STEPS:,} steps, got {shown(step)}.", "step"
            )
        is_whole = all(isinstance(plain(each), int) for each in (table["design"][0], table.get("step")))
        return cls(((0.0, low, high),), True, step, is_whole)

    @cached_property
    def steps(self) -> list[float]:
        """The values that a design variable in steps may take."""
        if self.step is None:
            return []
        count = int((self.high - self.low) / self.step + 1e-9) + 1
        return [float(f"{self.low + each * self.step:.12g}") for each in range(count)]

    @property
    def low(self) -> float:
        return self.rows[0][1]

    @property
    def high(self) -> float:
        return self.rows[0][2]

    @property
    def is_fuzzy(self) -> bool:
        return len(self.rows) > 1

    def at(self, share: float) -> float:
        """Return the value at this share of the range. It is exact at 0 and at 1."""
        return float(min(self.high, max(self.low, (1 - share) * self.low + share * self.high)))

    def cut(self, level: float) -> Self:
        if self.is_design or not self.is_fuzzy:
            return self
        levels, lows, highs = np.transpose(self.rows)
        low = float(np.interp(level, levels, lows))
        return self.between(low, max(low, float(np.interp(level, levels, highs))))

    def __add__(self, other: Self) -> Self:
        """At each level, the sum of the two α-cuts."""
        levels = sorted({row[0] for row in (*self.rows, *other.rows)})
        cuts = [(level, self.cut(level), other.cut(level)) for level in levels]
        return type(self)(tuple((level, a.low + b.low, a.high + b.high) for level, a, b in cuts))

    def __repr__(self) -> str:
        if self.is_design:
            return repr({"design": [self.low, self.high], "step": self.step})
        return repr({"fuzzy": list(map(list, self.rows))} if self.is_fuzzy else [self.low, self.high])


def is_range(value: object) -> bool:
    return isinstance(plain(value), list | Mapping)


def as_imprecise(value: Any) -> Range:
    """An interval or a fuzzy number."""
    if isinstance(value, Range):
        return value
    if (ends := Range.of(value)).is_design:
        raise StudyError("this is no design variable. Write an interval or a fuzzy number.", "design")
    return ends


def as_interval(value: Any) -> tuple[float, float]:
    ends = plain(value)
    if not isinstance(ends, list) or len(ends) != 2:
        many = isinstance(ends, list) and len(ends) > 2
        rises = (
            many and len(ends) < 5 and all(isinstance(x, int | float) for x in ends) and ends == sorted(ends)
        )
        hint = (
            " Write decimals with a point." * many
            + f" A fuzzy number is {{ fuzzy = {shown(ends)} }}." * rises
        )
        raise StudyError(f"should be an interval, [low, high], got {shown(ends)}.{hint}")
    low, high = map(as_number, ends)
    if low > high:
        raise StudyError(f"the interval {shown(ends)} is reversed. Write {shown(ends[::-1])}.")
    return low, high


def _nested(given: Any) -> tuple[tuple[float, float, float], ...]:
    if isinstance(given, list) and len(given) > 1 and all(isinstance(row, list) for row in given):
        if {len(row) for row in given} != {3}:
            raise StudyError(f"should be {_FUZZY_FORMS}; got {shown(given)}.")
        rows = sorted((as_number(level), *as_interval(ends)) for level, *ends in given)
    elif isinstance(given, list) and len(given) in (3, 4):
        corners = list(map(as_number, given))
        if corners != sorted(corners):
            raise StudyError(f"its values must not fall, got {shown(given)}.")
        rows = [(0.0, corners[0], corners[-1]), (1.0, corners[1], corners[-2])]
    else:
        raise StudyError(f"should be {_FUZZY_FORMS}; got {shown(given)}.")
    levels, lows, highs = np.transpose(rows)
    if (levels[0], levels[-1]) != (0, 1) or not np.diff(levels).all():
        raise StudyError("its levels must differ, and run from 0 to 1.")
    if (np.diff(lows) < 0).any() or (np.diff(highs) > 0).any():
        raise StudyError("each level's interval must lie within that of the level below.")
    return tuple(rows)
