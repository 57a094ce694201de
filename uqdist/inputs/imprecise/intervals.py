"""What all imprecise inputs have in common, and the two that are made of intervals alone."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.inputs.distributions.marginal import Marginal, Tabulated
from uqdist.inputs.imprecise.ranges import Range, as_interval
from uqdist.settings import as_number, plain, shown

Ends = tuple[Floats, Floats]
Z_GRID = np.linspace(-12, 12, 1201)  # a lower bound on Pf can be decided very far out
_COVER_REACH = 8.9


class Imprecise:
    """Each normal score gives an interval of values, and `unknowns` may move it.

    Unknowns are constants that are known only to a range. An input that `is_free` may take any value of
    its interval, sample by sample.
    """

    kind: str
    is_free = True
    is_random = True
    is_fuzzy = False

    @property
    def unknowns(self) -> dict[str, Range]:
        return {}

    def envelope(self, u: Floats) -> Ends:
        """The least and the greatest quantile at each normal score, whatever the unknowns are."""
        raise NotImplementedError

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        return self.envelope(u)

    def cut(self, level: float) -> Self:
        """With each fuzzy number cut at this level."""
        return self

    def freed(self) -> Self:
        """Any law within the envelope."""
        return self

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.envelope(Z_GRID[[0, -1]])
        return float(low[0]), float(high[1])

    @cached_property
    def centre(self) -> Marginal:
        """One law from the middle of those allowed."""
        return Tabulated(Z_GRID, np.mean(self.envelope(Z_GRID), axis=0))

    @cached_property
    def cover(self) -> Tabulated:
        """A law with the envelope's outer tails. It gives designs and surrogates their coordinates."""
        z = np.linspace(-_COVER_REACH, _COVER_REACH, 891)
        low, high = self._hull(z * (1 + (Z_GRID[-1] / _COVER_REACH - 1) * (z / _COVER_REACH) ** 4))
        with np.errstate(invalid="ignore"):
            share = (special.ndtr(-np.abs(z)) - special.ndtr(-_COVER_REACH)) * (high - low)
        return Tabulated(z, np.where(z < 0, low + share, high - share), self.support)

    def _hull(self, u: Floats) -> Ends:
        return self.envelope(u)


class Interval(Imprecise):
    """An unknown constant or, if `free`, a variable of any law within these ends."""

    is_random = False

    def __init__(self, ends: Range, *, free: bool = False) -> None:
        self.ends, self.is_free, self.is_fuzzy = ends, free, ends.is_fuzzy
        self.kind = ("fuzzy number" if ends.is_fuzzy else "interval") + ", any law" * free

    def __repr__(self) -> str:
        return f"Interval({self.ends}, free={self.is_free})"

    @property
    def unknowns(self) -> dict[str, Range]:
        return {} if self.is_free else {"": self.ends}

    def envelope(self, u: Floats) -> Ends:
        return np.full(len(u), self.ends.low), np.full(len(u), self.ends.high)

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        return self.envelope(u) if self.is_free else (value := np.full(len(u), unknowns[0]), value)

    def cut(self, level: float) -> Self:
        return type(self)(self.ends.cut(level), free=self.is_free)

    def freed(self) -> Self:
        return type(self)(self.ends, free=True)


class Pinched(Imprecise):
    """The one law from an imprecise input's middle; of an interval, its midpoint."""

    kind = "pinched"
    is_free = False

    def __init__(self, whole: Imprecise) -> None:
        self._distribution, self.is_random = whole.centre, whole.is_random

    def envelope(self, u: Floats) -> Ends:
        return (x := self._distribution.from_normal_quickly(u), x)


class WeightedIntervals(Imprecise):
    """A Dempster-Shafer structure. With `as_pbox`, any law between its belief and plausibility CDFs."""

    def __init__(self, intervals: Any, weights: Any = None, *, as_pbox: bool = False) -> None:
        with at("intervals"):
            if not isinstance(intervals := plain(intervals), list) or not intervals:
                raise StudyError(f"should be a list of [low, high] pairs, got {shown(intervals)}.")
            ends = list(map(as_interval, intervals))
            if np.ptp(ends) == 0:
                raise StudyError("these hold a single value. For a constant, write the number alone.")
        with at("weights"):
            weights = [1.0] * len(ends) if weights is None else plain(weights)
            if not isinstance(weights, list) or len(weights) != len(ends):
                raise StudyError(f"needs a number for each of the {len(ends):,} intervals.")
            if min(weights := list(map(as_number, weights))) <= 0:
                raise StudyError(f"must be positive, got {shown(min(weights))}.")
        self.kind = "p-box of intervals" if as_pbox else "weighted intervals"
        self._as_pbox = as_pbox
        self._elements = sorted(zip(ends, (weight / sum(weights) for weight in weights), strict=True))

    def __repr__(self) -> str:
        return f"WeightedIntervals({self._elements}, as_pbox={self._as_pbox})"

    @cached_property
    def _stairs(self) -> list[tuple[Floats, Floats]]:
        """Scores of the steps, and values: of the lower ends, the upper ends, and those sorted apart."""
        lows, highs = ([(ends[side], mass) for ends, mass in self._elements] for side in (0, 1))
        stairs = []
        for steps in (lows, highs, sorted(highs)):
            values, masses = zip(*steps, strict=True)
            stairs.append(
                (special.ndtri(np.minimum(list(itertools.accumulate(masses))[:-1], 1)), np.array(values))
            )
        return stairs

    def _climb(self, u: Floats, upper: int) -> Ends:
        low, high = (values[np.searchsorted(at, u)] for at, values in (self._stairs[0], self._stairs[upper]))
        return low, high

    def envelope(self, u: Floats) -> Ends:
        return self._climb(u, 2)

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        return self._climb(u, 2 if self._as_pbox else 1)

    def _hull(self, u: Floats) -> Ends:
        low, high = self.support
        return np.full(len(u), low), np.full(len(u), high)
