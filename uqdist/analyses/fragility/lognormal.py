"""The lognormal fragility curve, fitted by binomial likelihood.

    P(x) = Φ(ln(x / median) / dispersion)
    log L = Σⱼ nⱼ [pⱼ ln P(xⱼ) + (1 − pⱼ) ln(1 − P(xⱼ))]

At the intensity xⱼ, the share pⱼ of nⱼ runs fails. With P = Φ(a + b ln x), log L is concave in a and b.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from uqdist.arrays import Floats
from uqdist.sampling.intervals import Z_95

_MOST_STEPS = 200  # Newton's method needs about ten, and more where the probabilities are tiny.
# The ends of an interval are sought up to this distance in the logarithm. Beyond it, the end is open.
_REACH = 12.0
_FLATTEST = 1e-3  # A curve with a smaller slope b does not rise.


class Lognormal(NamedTuple):
    median: float
    dispersion: float  # the standard deviation of the logarithm

    def probability(self, at: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(np.log(np.divide(at, self.median)) / self.dispersion))


def fit_lognormal(at: ArrayLike, probabilities: ArrayLike, weights: ArrayLike = 1.0) -> Lognormal | None:
    """Return the curve of the greatest likelihood, or None if that is a step or does not rise.

    `probabilities` are fractions of runs with the numbers of runs as `weights`, or any probabilities with
    any weights. A point whose probability is NaN is left out.

    >>> curve = fit_lognormal([1, 2, 4], special.ndtr([-2, 0, 2]))
    >>> round(curve.median, 4), round(curve.dispersion / math.log(2), 4)
    (2.0, 0.5)
    """
    x, p, n = _points(at, probabilities, weights)
    # Without a failure below a survival, the likelihood grows as the curve steepens to a step.
    if not x[p > 0].min(initial=math.inf) < x[p < 1].max(initial=-math.inf):
        return None
    if not x[p < 1].min() < x[p > 0].max():
        return None
    basis, line = np.column_stack([np.ones(len(x)), x - x.mean()]), np.zeros(2)
    for _ in range(_MOST_STEPS):
        z = basis @ line
        failing, surviving = (np.exp(stats.norm.logpdf(z) - special.log_ndtr(each)) for each in (z, -z))
        slopes = n * (p * failing - (1 - p) * surviving)
        curvatures = n * (p * failing * (failing + z) + (1 - p) * surviving * (surviving - z))
        step = np.linalg.lstsq(basis.T * curvatures @ basis, basis.T @ slopes)[0]
        while np.abs(step).max() > 1e-10 and _cost(basis @ (line + step), p, n) > _cost(z, p, n):
            step /= 2
        line += step
        if np.abs(step).max() <= 1e-10:
            break
    if not line[1] > _FLATTEST or abs(line[0] / line[1]) > 2 * _REACH:
        return None
    return Lognormal(math.exp(x.mean() - line[0] / line[1]), float(1 / line[1]))


def profile_intervals(
    curve: Lognormal, at: ArrayLike, fractions: ArrayLike, runs: ArrayLike
) -> tuple[list[float], list[float]]:
    """The 95 % intervals of the fitted median and dispersion, by profile likelihood, for independent runs."""
    x, p, n = _points(at, fractions, runs)
    centre, spread = math.log(curve.median), math.log(curve.dispersion)
    allowed = _cost((x - centre) / curve.dispersion, p, n) + Z_95**2 / 2

    def of_median(log_median: float) -> float:
        best = optimize.minimize_scalar(
            lambda s: _cost((x - log_median) / math.exp(s), p, n), bounds=(spread - _REACH, spread + _REACH)
        )
        return float(best.fun) - allowed

    def of_dispersion(log_dispersion: float) -> float:
        z = (x - x.mean()) / math.exp(log_dispersion)
        reach = np.abs(z).max() + _REACH
        return (
            float(optimize.minimize_scalar(lambda a: _cost(z + a, p, n), bounds=(-reach, reach)).fun)
            - allowed
        )

    return _ends(of_median, centre), _ends(of_dispersion, spread)


def _points(at: ArrayLike, probabilities: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats, Floats]:
    x, p, n = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in (at, probabilities, weights)))
    used = np.isfinite(p) & (n > 0)
    return np.log(x[used]), p[used], n[used]


def _cost(z: Floats, p: Floats, n: Floats) -> float:
    """−log L."""
    return -float(n @ (p * special.log_ndtr(z) + (1 - p) * special.log_ndtr(-z)))


def _ends(excess: Callable[[float], float], best: float) -> list[float]:
    """Where `excess` becomes positive on each side of a logarithm, as plain values."""
    return [
        math.exp(optimize.brentq(excess, best, far, xtol=1e-6)) if excess(far) > 0 else open_end
        for far, open_end in ((best - _REACH, 0.0), (best + _REACH, math.inf))
    ]
