"""A precise distribution, and its isoprobabilistic transformation to a standard normal coordinate.

    x = F⁻¹(Φ(u)),   u = Φ⁻¹(F(x)),   F(x) = (G(x) − G(a)) / (G(b) − G(a))

G is the CDF of the parent distribution, [a, b] is the range that it is truncated to, and Φ is the standard
normal CDF. In the upper tail, survival functions take the place of the CDFs, to avoid cancellation.
The transformations act on each element of an array.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from uqdist.arrays import Floats
from uqdist.errors import StudyError
from uqdist.inputs.distributions.families import build_distribution
from uqdist.inputs.distributions.marginal import moments_by_quadrature
from uqdist.settings import as_number, plain, shown


def _gumbel(u: Floats) -> Floats:
    """Return −ln(−ln Φ(u)). For u ≥ 30, −ln Φ(u) is replaced by 1 − Φ(u), to avoid underflow."""
    x = np.asarray(-np.log(-special.log_ndtr(np.minimum(u, 30))))
    return np.where(u < 30, x, -special.log_ndtr(-u)) if np.max(u, initial=0) >= 30 else x


# Closed forms of x(u) for location 0 and scale 1. They are fast, and exact in the tails.
FROM_NORMAL: dict[str, Callable[..., Floats]] = {
    "norm": lambda u: u,
    "lognorm": lambda u, s: np.exp(s * u),
    "gumbel_r": _gumbel,
    "uniform": special.ndtr,
    "expon": lambda u: -special.log_ndtr(-u),
    "weibull_min": lambda u, c: (-special.log_ndtr(-u)) ** (1 / c),
}
_TABLE_REACH = 8.2  # Beyond about this u, Φ(u) rounds to 1.
# Below this probability, 1 − p loses six digits or more. A round value, with no tuning on record.
_FAR_TAIL = 1e-6


class PreciseDistribution:
    """A distribution whose parameters are all numbers. The arguments are those of `Distribution`."""

    def __init__(self, distribution: str, *, truncate: Any = None, **parameters: Any) -> None:
        if not isinstance(distribution, str):
            raise StudyError(f"should be a name, got {shown(distribution)}.", "distribution")
        self.family = distribution.strip().lower()
        self.parameters = {key: as_number(plain(value), key) for key, value in parameters.items()}
        self.truncate = None if truncate is None else as_range(plain(truncate))
        self._parent = build_distribution(self.family, self.parameters)
        lower, upper = self._parent.support()
        cut = self.truncate or (lower, upper)
        self.support = (float(max(lower, cut[0])), float(min(upper, cut[1])))
        # G and 1 − G at both ends. Differences are taken in the smaller one, to avoid cancellation.
        with np.errstate(all="ignore"):
            self._below, self._above = (
                self._parent.cdf(self.support),
                self._parent.sf(self.support),
            )
        in_upper_tail = self._below[0] > 0.5
        self._mass = float(-np.diff(self._above)[0] if in_upper_tail else np.diff(self._below)[0])
        if not self._mass > 0:
            raise StudyError("this range holds none of the distribution.", "truncate")

    @property
    def remark(self) -> str:
        """A warning about parameters that are valid but probably a mistake, or an empty string."""
        cov, log_std = (self.parameters.get(key, 0) for key in ("cov", "log_std"))
        if cov >= (1 if self.family == "normal" else 5):
            return (
                f"cov = {shown(cov)} means a scatter of {cov:.0%}. For {shown(cov)} %, write cov = "
                f"{shown(cov / 100)}."
            )
        if log_std >= 5:
            return (
                f"log_std = {shown(log_std)} describes the logarithm. For the variable's own moments, write "
                "mean and std."
            )
        return ""

    def __repr__(self) -> str:
        keys = [f"{key}={value!r}" for key, value in sorted(self.parameters.items())]
        keys += [f"truncate={list(self.truncate)}"] if self.truncate else []
        return f"Distribution({', '.join([repr(self.family), *keys])})"

    def from_normal(self, u: Floats, *, checked: bool = True) -> Floats:
        """Return x = F⁻¹(Φ(u)). With `checked`, SciPy's quantiles in the far tails are verified."""
        if self._has_closed_form:
            shapes = dict(self._parent.kwds)
            location, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
            return np.asarray(location + scale * FROM_NORMAL[self._parent.dist.name](u, **shapes))
        below = self._below[0] + self._mass * special.ndtr(u)
        above = self._above[1] + self._mass * special.ndtr(-u)
        low = below <= above
        x = np.empty(np.shape(u))
        x[low] = (
            _invert(self._parent.cdf, self._parent.ppf, below[low])
            if checked
            else self._parent.ppf(below[low])
        )
        x[~low] = (
            _invert(self._parent.sf, self._parent.isf, above[~low])
            if checked
            else self._parent.isf(above[~low])
        )
        return np.asarray(np.clip(x, *self.support))

    def from_normal_quickly(self, u: Floats) -> Floats:
        """Like `from_normal`, but interpolated if there is no closed form. For surrogates, not for runs."""
        if self._has_closed_form:
            return self.from_normal(u)
        return np.asarray(self._table(np.clip(u, -_TABLE_REACH, _TABLE_REACH)))

    def to_normal(self, x: Floats) -> Floats:
        """Return u = Φ⁻¹(F(x)), which is infinite outside the support."""
        if self.is_normal:
            return np.asarray((x - self._parent.kwds.get("loc", 0.0)) / self._parent.kwds.get("scale", 1.0))
        with np.errstate(all="ignore"):  # a CDF may overflow on its way to 0 or 1
            below, above = self._parent.cdf(x), self._parent.sf(x)
        low = below <= above
        left = np.where(low, below - self._below[0], self._above[0] - above) / self._mass
        right = np.where(low, self._below[1] - below, above - self._above[1]) / self._mass
        tail = special.ndtri(np.clip(np.minimum(left, right), 0, 1))
        return np.asarray(np.where(left <= right, tail, -tail))

    def log_density(self, x: float) -> float:
        inside = self.support[0] <= x <= self.support[1]
        return float(self._parent.logpdf(x) - np.log(self._mass)) if inside else -np.inf

    @property
    def median(self) -> float:
        return float(self.from_normal(np.zeros(1))[0])

    @cached_property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation, after truncation."""
        if self.truncate is None:
            return float(self._parent.mean()), float(self._parent.std())
        return moments_by_quadrature(self)

    @property
    def is_normal(self) -> bool:
        return self._has_closed_form and self._parent.dist.name == "norm"

    @property
    def _has_closed_form(self) -> bool:
        return self.truncate is None and self._parent.dist.name in FROM_NORMAL

    @cached_property
    def _table(self) -> Any:
        u = np.linspace(-_TABLE_REACH, _TABLE_REACH, 1025)
        # Checking the tails is slow, and makes no visible difference for a bounded distribution.
        x = self.from_normal(u, checked=not np.isfinite(self.support).all())
        return interpolate.CubicSpline(u[np.isfinite(x)], x[np.isfinite(x)])


def _invert(tail: Callable[[Any], Any], inverse: Callable[[Any], Any], probability: Floats) -> Floats:
    """Solve tail(x) = probability. Many SciPy inverses go through 1 - p, so far tails are checked."""
    x = np.atleast_1d(inverse(probability))
    far = np.flatnonzero((probability < _FAR_TAIL) & (probability > 0))
    wrong = far[~np.isclose(tail(x[far]), probability[far], rtol=1e-9, atol=0)] if len(far) else far
    if not len(wrong):
        return np.asarray(x)
    target = probability[wrong]
    inner = np.full(len(wrong), inverse(1e-3))
    step = inverse(_FAR_TAIL) - inner
    with np.errstate(all="ignore"):
        for _ in range(200):
            short = tail(inner + step) > target
            if not short.any():
                break
            step = np.where(short, 4 * step, step)
        outer = inner + step
        for _ in range(120):
            middle = (inner + outer) / 2
            short = tail(middle) > target
            inner, outer = np.where(short, middle, inner), np.where(short, outer, middle)
        better = ~(np.abs(tail(x[wrong]) - target) <= np.abs(tail(inner) - target)) | np.isinf(x[wrong])
    x[wrong[better]] = inner[better]
    return np.asarray(x)


def as_range(ends: Any) -> tuple[float, float]:
    match ends:
        case [int() | float() as lower, int() | float() as upper] if lower < upper:
            return float(lower), float(upper)
    raise StudyError(
        f"should be [lower, upper], with -inf or inf for an open end, got {shown(ends)}.", "truncate"
    )
