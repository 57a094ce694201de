"""Finds the asked points again in a table whose numbers a spreadsheet has rounded.

A number shows by its digits how far it may have been rounded. But 2 may be short for 2.0000000, so a row is
compared three times, and the first comparison that finds any point counts:

1. It is the point rounded to the most digits, or the most decimals, that each column shows, and the
   difference is negligible.
2. It is the point rounded in that way.
3. Each number is within one unit of its own last digit. This allows for digits that were cut off, for single
   precision, and for a table that joins rows of different precision.
"""

from collections.abc import Iterator

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.store.index import SAME_POINT

# A row that is further than this many standard deviations from a point is not that point, however few digits
# it has. It allows for 2.10E+11 where the coefficient of variation is 3 %.
FARTHEST = 0.1
_SINGLE_PRECISION = 1e-6  # with some arithmetic, such as a change of unit and back
# A constant has no standard deviation. This share of its value takes that place.
_OF_CONSTANT = 0.1


def scales_of(inputs: Inputs, points: Floats) -> Floats:
    """The standard deviation of each input. It comes from two quantiles, since a variance need not exist."""
    ends = np.array([-1.0, 1.0])
    spreads = {name: float(np.ptp(each.from_normal(ends))) / 2 for name, each in inputs.random.items()}
    for name, each in inputs.discrete.items():  # Its quantiles may coincide, and a code is never rounded.
        gaps = np.diff(np.sort(each.values))
        spreads[name] = 1.0 if each.texts else float(gaps.min()) if len(gaps) else 0.0
    sizes = _OF_CONSTANT * np.abs(points).max(axis=0, initial=0.0)
    return np.array(
        [spreads.get(name) or size or 1.0 for name, size in zip(inputs.names, sizes, strict=True)]
    )


def digit_units(values: Floats) -> tuple[Floats, Floats]:
    """The place values of each number's first and last nonzero digit. For 0 they are 0 and infinity."""

    def exponents(value: float) -> tuple[float, float]:
        if not 0 < abs(value) < np.inf:
            return -np.inf, np.inf
        digits, _, exponent = np.format_float_scientific(abs(value), trim="-").replace(".", "").partition("e")
        return int(exponent), int(exponent) + 1 - len(digits)

    first, last = 10.0 ** np.array([exponents(each) for each in values.ravel().tolist()]).reshape(-1, 2).T
    return first.reshape(values.shape), last.reshape(values.shape)


def matches(told: Floats, asked: Floats, scales: Floats, negligible: float) -> Iterator[Ints]:
    """For each row of `told`, the rows of `asked` that it may stand for. Both are (rows, inputs).

    `negligible` is a distance in units of `scales`.
    """
    first, last = digit_units(told)
    with np.errstate(divide="ignore"):
        finest = np.minimum((last / first).min(axis=0, initial=1.0), 1.0)
    of_column = np.maximum(first * finest, last.min(axis=0, initial=np.inf))
    same = SAME_POINT * np.abs(told)
    own = np.maximum(last, _SINGLE_PRECISION * np.abs(told))
    comparisons = [(of_column / 2, negligible), (of_column / 2, FARTHEST), (own, FARTHEST)]
    reaches = [same + np.minimum(rounding, most * scales) for rounding, most in comparisons]
    search = _Search(asked)
    windows = [search.windows(told, reach) for reach in reaches]
    for row, point in enumerate(told):
        for reach, window in zip(reaches, windows, strict=True):
            near = search.rows_in(window[row])
            if len(found := near[(np.abs(asked[near] - point) <= reach[row]).all(axis=1)]):
                break
        yield np.sort(found)


class _Search:
    """Narrows the search for each row by one sorted input, so that the time is not quadratic."""

    def __init__(self, asked: Floats) -> None:
        self._order = np.argsort(asked, axis=0)
        self._sorted = np.take_along_axis(asked, self._order, axis=0)

    def windows(self, told: Floats, reach: Floats) -> Ints:
        """For each row: the input that leaves the fewest points, and where these start and end."""
        columns = list(enumerate(self._sorted.T))
        starts = np.array([np.searchsorted(x, told[:, i] - reach[:, i], "left") for i, x in columns])
        ends = np.array([np.searchsorted(x, told[:, i] + reach[:, i], "right") for i, x in columns])
        best, rows = (ends - starts).argmin(axis=0), np.arange(len(told))
        return np.column_stack([best, starts[best, rows], ends[best, rows]])

    def rows_in(self, window: Ints) -> Ints:
        column, start, end = window
        return self._order[start:end, column]
