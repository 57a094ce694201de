"""Probability boxes (p-boxes): sets of distributions whose CDFs lie between two bounds.

    parametric:  { F(x | θ) : θ ∈ Θ }
    free:        { F : F_lower(x) ≤ F(x) ≤ F_upper(x) for all x }

Θ is a box of parameters. A free p-box maps a standard normal coordinate u to the interval
[F_upper⁻¹(Φ(u)), F_lower⁻¹(Φ(u))]. See Schöbi (2019), section 2.4.1, and de Angelis (2015), section 2.2.3.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.inputs.distributions.marginal import Tabulated
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.imprecise.intervals import Z_GRID, Ends, Imprecise
from uqdist.inputs.imprecise.ranges import Range, is_range
from uqdist.settings import as_number, plain, shown

# The numbers below are round values, with no tuning on record.
# Points on each axis for the envelope, by the number of ranges. The corners are not enough: a quantile may
# peak inside a range, as a lognormal's does in its standard deviation.
_GRID_POINTS = {1: 9, 2: 7, 3: 4}
# Bounds may cross beyond this standard normal coordinate, where the probability is about 1e-12.
_CROSSING_REACH = 7.0


@functools.lru_cache(maxsize=4096)
def _distribution(
    family: str, truncate: tuple[float, float] | None, **parameters: float
) -> PreciseDistribution:
    return PreciseDistribution(family, truncate=truncate, **parameters)


def states_pbox(keys: Mapping[str, Any]) -> bool:
    """Whether the keys of a distribution state a p-box."""
    return "pbox" in keys or any(is_range(value) for key, value in keys.items() if key != "truncate")


def is_free(pbox: object) -> bool:
    """Check the value of the key `pbox`, and return whether it is "free"."""
    if pbox not in ("parametric", "free"):
        raise StudyError(f'should be "parametric" or "free", got {shown(pbox)}.', "pbox")
    return pbox == "free"


class FamilyBox(Imprecise):
    """A family with ranges for parameters, or with `pbox="free"` any distribution within its envelope."""

    def __init__(
        self, distribution: str, *, truncate: Any = None, pbox: str = "parametric", **parameters: Any
    ) -> None:
        self.is_free = is_free(pbox)
        self.ranges: dict[str, Range] = {}
        self._fixed: dict[str, float] = {}
        for key, value in parameters.items():
            with at(key):
                if isinstance(value, Range) or is_range(value):
                    self.ranges[key] = value if isinstance(value, Range) else Range.of(value)
                else:
                    self._fixed[key] = as_number(plain(value))
        if not self.ranges:
            raise StudyError("needs a parameter that is an interval, as in mean = [4.8, 5.2].", "pbox")
        if "cov" in parameters and (mean := self.ranges.get("mean")) and mean.low <= 0 <= mean.high:
            raise StudyError("cov needs a mean that cannot be 0; give std.", "mean")
        self.is_fuzzy = any(each.is_fuzzy for each in self.ranges.values())
        self.kind = f"{'fuzzy ' * self.is_fuzzy}{pbox} p-box"
        if all(each.is_design for each in self.ranges.values()):
            if self.is_free:
                raise StudyError("needs a parameter that is an interval, beside the design variable.", "pbox")
            self.kind = "to be designed"
        middle = {key: each.at(0.5) for key, each in self.ranges.items()}
        self.centre = centre = PreciseDistribution(distribution, truncate=truncate, **self._fixed, **middle)
        self.family, self.truncate = centre.family, centre.truncate
        self._corners = self._grid(2)

    def __repr__(self) -> str:
        parameters = dict(sorted(self.parameters.items()))
        return f"FamilyBox({self.family!r}, {parameters}, {self.truncate}, free={self.is_free})"

    @property
    def parameters(self) -> dict[str, float | Range]:
        return {**self._fixed, **self.ranges}

    @property
    def design_variables(self) -> dict[str, Range]:
        return {key: ends for key, ends in self.ranges.items() if ends.is_design}

    def member(self, values: Sequence[float]) -> PreciseDistribution:
        """Return the distribution with these values of the parameters in `ranges`."""
        chosen = dict(zip(self.ranges, values, strict=True))
        try:
            return _distribution(self.family, self.truncate, **self._fixed, **chosen)
        except StudyError as error:
            where = ", ".join(f"{key} = {shown(value)}" for key, value in chosen.items())
            raise StudyError(f"its intervals allow {where}, but {error}") from None

    def _grid(self, points: int) -> list[PreciseDistribution]:
        axes = [dict.fromkeys(map(each.at, np.linspace(0, 1, points))) for each in self.ranges.values()]
        return list(map(self.member, itertools.product(*axes)))

    @property
    def unknowns(self) -> dict[str, Range]:
        return {} if self.is_free else self.ranges

    @property
    def support(self) -> tuple[float, float]:
        ends = [distribution.support for distribution in self._corners]
        return float(np.min(ends)), float(np.max(ends))

    @cached_property
    def _tables(self) -> list[Tabulated]:
        distributions = self._grid(_GRID_POINTS.get(len(self.ranges), 3) if self.is_free else 3)
        with np.errstate(all="ignore"):
            quantiles = [distribution.from_normal(Z_GRID) for distribution in distributions]
        return [Tabulated(Z_GRID, extreme.reduce(quantiles)) for extreme in (np.fmin, np.fmax)]

    def envelope(self, u: Floats) -> Ends:
        return self._tables[0].from_normal(u), self._tables[1].from_normal(u)

    def interval(self, u: Floats, unknowns: Sequence[float], *, quickly: bool) -> Ends:
        if self.is_free:
            return self.envelope(u)
        distribution = self.member(unknowns)
        x = distribution.from_normal_quickly(u) if quickly else distribution.from_normal(u)
        return x, x

    def cut(self, level: float) -> Self:
        if not self.is_fuzzy or not level:
            return self
        ranges = {key: each.cut(level) for key, each in self.ranges.items()}
        pbox = "free" if self.is_free else "parametric"
        return type(self)(self.family, truncate=self.truncate, pbox=pbox, **self._fixed, **ranges)

    def freed(self) -> Self:
        keys = self.parameters
        return self if self.is_free else type(self)(self.family, truncate=self.truncate, pbox="free", **keys)


def with_parameters(
    old: PreciseDistribution | FamilyBox, new: Mapping[str, float | Range]
) -> PreciseDistribution | FamilyBox:
    """The same family with some other parameters. It is precise if none of them is a range."""
    keys: dict[str, Any] = {**old.parameters, **new}
    if not any(isinstance(each, Range) for each in keys.values()):
        return _distribution(old.family, old.truncate, **keys)
    pbox = "free" if isinstance(old, FamilyBox) and old.is_free else "parametric"
    return FamilyBox(old.family, truncate=old.truncate, pbox=pbox, **keys)


class PointsCdf:
    """A piecewise linear CDF through rows of [value, probability]."""

    def __init__(self, rows: list[Any]) -> None:
        if len(rows) < 2 or not all(isinstance(row, list) and len(row) == 2 for row in rows):
            raise StudyError(f"should be a distribution, or rows of [value, probability]; got {shown(rows)}.")
        self._x, self._p = np.array([list(map(as_number, row)) for row in rows]).T
        if len(falls := np.flatnonzero((np.diff(self._x) < 0) | (np.diff(self._p) < 0))):
            raise StudyError(
                f"a CDF cannot fall, but {shown(rows[falls[0] + 1])} follows {shown(rows[falls[0]])}."
            )
        if (self._p[0], self._p[-1]) != (0, 1):
            raise StudyError("its probabilities must run from 0 to 1.")
        self.support = float(self._x[0]), float(self._x[-1])
        self.knots = special.ndtri(self._p[(self._p > 0) & (self._p < 1)])

    def __repr__(self) -> str:
        return f"PointsCdf({self._x.tolist()}, {self._p.tolist()})"

    def from_normal_quickly(self, u: Floats) -> Floats:
        return np.asarray(np.interp(np.clip(special.ndtr(u), 1e-300, 1 - 1e-16), self._p, self._x))


Cdf = PreciseDistribution | PointsCdf


def as_cdf(entry: Any) -> Cdf:
    entry = plain(entry)
    if isinstance(entry, list):
        return PointsCdf(entry)
    if isinstance(entry, Mapping) and "distribution" in entry and not states_pbox(entry):
        return PreciseDistribution(**entry)
    if not isinstance(entry, PreciseDistribution):
        raise StudyError('should be a precise "distribution", or rows of [value, probability].')
    return entry


class Envelope(Imprecise):
    """A free p-box: any distribution between the lowest and the highest of these CDFs."""

    kind = "free p-box"

    def __init__(self, cdfs: Sequence[Cdf]) -> None:
        self._cdfs = cdfs
        if self.support[0] == self.support[1]:
            raise StudyError("this holds a single value. For a constant, write the number alone.")

    @classmethod
    def between(cls, lower: Cdf, upper: Cdf) -> Self:
        """Build it from two bounds, which must not cross. The lower CDF has the greater quantiles."""
        knots = [
            each.knots + step
            for each in (lower, upper)
            if isinstance(each, PointsCdf)
            for step in (-1e-9, 1e-9)
        ]
        u = np.sort(np.concatenate([Z_GRID[np.abs(Z_GRID) <= _CROSSING_REACH], *knots]))
        greater, less = lower.from_normal_quickly(u), upper.from_normal_quickly(u)
        slack = 1e-7 * float(np.ptp([greater[np.abs(u) < 2], less[np.abs(u) < 2]]))
        if (crossed := greater < less - slack).any():
            if not (greater > less + slack).any():
                raise StudyError(
                    "lower_cdf lies above upper_cdf. Swap them: the lower CDF has the larger values."
                )
            place = greater[np.flatnonzero(np.diff(crossed))[0]]
            raise StudyError(
                f"lower_cdf and upper_cdf cross near {place:.4g}. List them in an envelope instead."
            )
        return cls([lower, upper])

    def __repr__(self) -> str:
        return f"Envelope({sorted(map(repr, self._cdfs))})"

    @property
    def support(self) -> tuple[float, float]:
        ends = [each.support for each in self._cdfs]
        return float(np.min(ends)), float(np.max(ends))

    def envelope(self, u: Floats) -> Ends:
        quantiles = [each.from_normal_quickly(u) for each in self._cdfs]
        return np.min(quantiles, axis=0), np.max(quantiles, axis=0)

    def _hull(self, u: Floats) -> Ends:
        """Cover a bounded support uniformly, since a CDF from data has steps."""
        low, high = self.envelope(u)
        least, most = self.support
        return (
            np.full(len(u), least) if np.isfinite([least, most]).all() else low,
            np.full(len(u), most) if np.isfinite([least, most]).all() else high,
        )
