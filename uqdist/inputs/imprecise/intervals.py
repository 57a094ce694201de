"""The interface of imprecise inputs, and those that consist of intervals alone.

An imprecise input is a random set: it maps a standard normal coordinate u to an interval of values. For a
Dempster-Shafer structure with intervals Aᵢ and masses mᵢ, the belief and the plausibility of an event B are

    Bel(B) = Σ mᵢ over Aᵢ ⊆ B,   Pl(B) = Σ mᵢ over Aᵢ ∩ B ≠ ∅.

See de Angelis (2015), sections 2.1 and 2.2, and Schöbi (2019), section 2.3.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.inputs.distributions.marginal import Marginal, Tabulated
from uqdist.inputs.imprecise.ranges import Range, as_imprecise
from uqdist.settings import as_number, plain, shown

Ends = tuple[Floats, Floats]

# The numbers below are round values, with no tuning on record.
# Coordinates of the quantile tables. A lower bound on Pf can depend on the far tails.
Z_GRID = np.linspace(-12, 12, 1201)
_COVER_REACH = 8.9  # The table of the auxiliary distribution ends here, at a tail probability of about 3e-19.


class Imprecise:
    """Maps standard normal coordinates u, (points,), to the two ends of intervals, each (points,).

    `unknowns` are constants that are known only to a range, and the intervals may depend on them. An input
    that `is_free` may take any value of its interval, separately for each sample.
    """

    kind: str
    is_free = True
    is_random = True
    is_fuzzy = False

    @property
    def unknowns(self) -> dict[str, Range]:
        return {}

    def envelope(self, u: Floats) -> Ends:
        """Return the least and the greatest quantile at each u, over all values of the unknowns."""
        raise NotImplementedError

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        return self.envelope(u)

    def cut(self, level: float) -> Self:
        """Return this input with each fuzzy number replaced by its α-cut at this level."""
        return self

    def freed(self) -> Self:
        """Return the free p-box with the same envelope."""
        return self

    @property
    def design_variables(self) -> dict[str, Range]:
        return {key: ends for key, ends in self.unknowns.items() if ends.is_design}

    def for_runs(self, x: Floats) -> Floats:
        """Return the nearest values that the model may be given."""
        return x

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.envelope(Z_GRID[[0, -1]])
        return float(low[0]), float(high[1])

    @cached_property
    def centre(self) -> Marginal:
        """One distribution from the middle of the set."""
        return Tabulated(Z_GRID, np.mean(self.envelope(Z_GRID), axis=0))

    @cached_property
    def cover(self) -> Tabulated:
        """An auxiliary distribution with the envelope's outer tails, for designs and surrogates."""
        z = np.linspace(-_COVER_REACH, _COVER_REACH, 891)
        low, high = self._hull(z * (1 + (Z_GRID[-1] / _COVER_REACH - 1) * (z / _COVER_REACH) ** 4))
        with np.errstate(invalid="ignore"):
            share = (special.ndtr(-np.abs(z)) - special.ndtr(-_COVER_REACH)) * (high - low)
        return Tabulated(z, np.where(z < 0, low + share, high - share), self.support)

    def _hull(self, u: Floats) -> Ends:
        return self.envelope(u)


class Interval(Imprecise):
    """An unknown constant or, if `free`, a variable with any distribution within these ends.

    Runs take only the `allowed` values, if there are any.
    """

    is_random = False

    def __init__(self, ends: Range, *, free: bool = False, allowed: Sequence[float] = ()) -> None:
        self.ends, self.is_free, self.is_fuzzy = ends, free, ends.is_fuzzy
        kind = "design variable" if ends.is_design else "fuzzy number" if ends.is_fuzzy else "interval"
        self.kind = kind + ", any distribution" * free
        self._allowed = np.unique(allowed or ends.steps)

    def for_runs(self, x: Floats) -> Floats:
        if not len(allowed := self._allowed):
            return x
        return np.asarray(allowed[np.searchsorted((allowed[1:] + allowed[:-1]) / 2, x)], dtype=float)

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
    """An imprecise input reduced to one distribution, or an interval to one value."""

    kind = "pinched"
    is_free = False

    def __init__(self, to: Marginal | float) -> None:
        self._to, self.is_random = to, not isinstance(to, int | float)

    @classmethod
    def at_centre(cls, whole: Imprecise) -> Self:
        return cls(whole.centre if whole.is_random else float(np.mean(whole.support)))

    def envelope(self, u: Floats) -> Ends:
        to = self._to
        return (
            x := np.full(len(u), float(to)) if isinstance(to, int | float) else to.from_normal_quickly(u),
            x,
        )


class WeightedIntervals(Imprecise):
    """A Dempster-Shafer structure or, with `as_pbox`, the p-box between its belief and plausibility.

    Its intervals may be fuzzy numbers. `elements` holds the ends of each, with its mass.
    """

    conflict: float | None = None  # among the sources, if it combines several

    def __init__(self, intervals: Any, weights: Any = None, *, as_pbox: bool = False) -> None:
        with at("intervals"):
            if not isinstance(intervals := plain(intervals), list) or not intervals:
                raise StudyError(f"should be a list of [low, high] pairs, got {shown(intervals)}.")
            self._ranges = list(map(as_imprecise, intervals))
            ends = [(each.low, each.high) for each in self._ranges]
        with at("weights"):
            weights = [1.0] * len(ends) if weights is None else plain(weights)
            if not isinstance(weights, list) or len(weights) != len(ends):
                raise StudyError(f"needs a number for each of the {len(ends):,} intervals.")
            if min(weights := list(map(as_number, weights))) <= 0:
                raise StudyError(f"must be positive, got {shown(min(weights))}.")
        self.is_fuzzy = any(each.is_fuzzy for each in self._ranges)
        self.kind = "fuzzy " * self.is_fuzzy + ("p-box of intervals" if as_pbox else "weighted intervals")
        self._as_pbox, total = as_pbox, sum(weights)
        self._masses = [weight / total for weight in weights]
        self.elements = sorted(zip(ends, self._masses, strict=True))

    @property
    def remark(self) -> str:
        if not self.conflict:
            return ""
        return (
            f"its sources have a conflict of {self.conflict:.3g}. Dempster's rule drops that share of their "
            "joint mass, so it rules out values that some sources believe in."
        )

    def __repr__(self) -> str:
        fuzzy = sorted(zip(map(repr, self._ranges), self._masses, strict=True)) if self.is_fuzzy else None
        return f"WeightedIntervals({fuzzy or self.elements}, as_pbox={self._as_pbox})"

    def cut(self, level: float) -> Self:
        if not self.is_fuzzy or not level:
            return self
        return type(self)([each.cut(level) for each in self._ranges], self._masses, as_pbox=self._as_pbox)

    @cached_property
    def _step_functions(self) -> list[tuple[Floats, Floats]]:
        """Step functions (u at the steps, values) of the lower ends, the upper ends, and those sorted."""
        lows, highs = ([(ends[side], mass) for ends, mass in self.elements] for side in (0, 1))
        functions = []
        for steps in (lows, highs, sorted(highs)):
            values, masses = zip(*steps, strict=True)
            functions.append(
                (special.ndtri(np.minimum(list(itertools.accumulate(masses))[:-1], 1)), np.array(values))
            )
        return functions

    def _ends_at(self, u: Floats, upper: int) -> Ends:
        low, high = (
            values[np.searchsorted(at, u)]
            for at, values in (self._step_functions[0], self._step_functions[upper])
        )
        return low, high

    def envelope(self, u: Floats) -> Ends:
        return self._ends_at(u, 2)

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        return self._ends_at(u, 2 if self._as_pbox else 1)

    def _hull(self, u: Floats) -> Ends:
        low, high = self.support
        return np.full(len(u), low), np.full(len(u), high)
