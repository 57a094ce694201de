"""Measured values, each as the range that its true value lies in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.inputs.imprecise.ranges import Range, as_imprecise, is_range
from uqdist.settings import as_number, plain, shown

_MOST_FUZZY = 5000  # A round value. Each is cut at every level.


def as_readings(data: Any, error: Any, fewest: int, most: int) -> list[Range]:
    with at("error"):
        if isinstance(error, Mapping):
            added = as_imprecise(error)
            if not added.rows[-1][1] <= 0 <= added.rows[-1][2]:
                raise StudyError("should be likeliest at 0, as in { fuzzy = [-0.5, 0, 0.5] }.")
        elif (reach := as_number(plain(error))) < 0:
            raise StudyError(f"should be greater than or equal to 0, got {shown(error)}.")
        else:
            added = Range.between(-reach, reach)
    with at("data"):
        if not isinstance(data := plain(data), list):
            raise StudyError(f"should be a table file or a list, got {shown(data)}.")
        is_fuzzy = added.is_fuzzy or any(isinstance(each, Mapping) for each in data)
        most, kind = (min(most, _MOST_FUZZY), "fuzzy values") if is_fuzzy else (most, "values")
        if not fewest <= len(data) <= most:
            raise StudyError(f"needs between {fewest} and {most:,} {kind}, got {len(data):,}.")
        readings = [as_imprecise(x) if is_range(x) else Range.between(*(as_number(x),) * 2) for x in data]
    return [each + added for each in readings] if added.low < added.high else readings


def ends_of(readings: Sequence[Range]) -> tuple[Floats, Floats]:
    return np.array([each.low for each in readings]), np.array([each.high for each in readings])
