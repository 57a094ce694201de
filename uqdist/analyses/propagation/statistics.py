"""Moments, quantiles and the CDF of an output, each with a 95 % interval."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from uqdist.analyses.propagation import tails
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats
from uqdist.context import Values
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import Z_95

CDF_LEVELS = special.ndtr(np.linspace(-3.09, 3.09, 101))
_FEW_RUNS = 48  # fewer seldom reach the tails, where most of the error lies
_COLUMNS = 256  # of a vector, at a time
_QUASI_ERROR_REDUCTION = 4.0  # Sobol' points beat random ones by at least this, in standard error


def cdf_at(ordered: Floats, values: Floats) -> Floats:
    return np.searchsorted(ordered, values, side="right") / len(ordered)


def _around(centre: Floats | float, reach: Floats | float) -> list[Any]:
    return [np.subtract(centre, reach).tolist(), np.add(centre, reach).tolist()]


def of_sample(y: Floats, levels: Sequence[float], at: Sequence[float] | None) -> Values:
    """From independent runs, (runs,) or (runs, length)."""
    size, mean, std = len(y), y.mean(axis=0), y.std(axis=0, ddof=1)
    ordered = np.sort(y, axis=0)
    quantiles = []
    for level in levels:
        ranks = stats.binom.ppf([0.025, 0.975], size, level).astype(int) - [1, 0]
        ends = [ordered[rank].tolist() if 0 <= rank < size else None for rank in ranks]
        quantiles.append({"level": level, "value": np.quantile(ordered, level, axis=0).tolist(), "ci": ends})
    # The squares are skewed, so the interval of the variance is taken on its logarithm.
    of_log_variance = ((y - mean) ** 2).std(axis=0) / math.sqrt(size) / np.maximum(std**2, 1e-300)
    t = float(stats.t.isf(0.025, size - 1))
    mean_ci = _around(mean, t * std / math.sqrt(size))
    std_ci = [(std * np.exp(side * t * of_log_variance / 2)).tolist() for side in (-1, 1)]
    share = float(tails.tail_share(y).max())
    if share > tails.HEAVY and y.ndim == 1:
        index = tails.greatest_tail_index(y)
        # One extreme run can put the lower end above the truth, so it is taken without the largest few.
        clipped = np.clip(y, *np.quantile(y, [3 / size, 1 - 3 / size])) if size > 12 else y
        std_ci = [min(std_ci[0], float(clipped.std())), math.inf if index >= 0.5 else std_ci[1]]
        mean_ci = [-math.inf, math.inf] if index >= 1 else mean_ci
    return {
        "mean": mean.tolist(),
        "mean_ci": mean_ci,
        "std": std.tolist(),
        "std_ci": std_ci,
        "quantiles": quantiles,
        "cdf": _cdf(ordered, at) if y.ndim == 1 else None,
        "tail_share": share,
    }


def _cdf(ordered: Floats, at: Sequence[float] | None) -> Values:
    values = np.array(at, dtype=float) if at else np.unique(np.quantile(ordered, CDF_LEVELS))
    return {"value": values.tolist(), "probability": cdf_at(ordered, values).tolist()}


def cdf_error(surrogate: ValidatedSurrogate, seed: int) -> float | None:
    """By how much of the probability the held-out runs were misplaced, as a root mean square."""
    if surrogate.observed.ndim > 1:
        return None
    ordered = np.sort(
        surrogate(to_normal(sobol(4096, surrogate.u.shape[1], np.random.default_rng([seed, 11]))))
    )
    slack = 1e-9 * float(np.abs(surrogate.observed).max())  # rounding must not move a run across an atom
    low, high = np.sort([surrogate.observed, surrogate.held_out], axis=0)
    return float(
        np.sqrt(np.mean(np.maximum(cdf_at(ordered, high - slack) - cdf_at(ordered, low + slack), 0) ** 2))
    )


def errors_of(surrogate: ValidatedSurrogate, seed: int) -> Values:
    return {"surrogate": surrogate.kind, "error": surrogate.error, "cdf_error": cdf_error(surrogate, seed)}


def sobol_points(surrogate: ValidatedSurrogate, seed: int) -> Floats:
    """The standard normal points at which a surrogate of precise inputs gives its statistics."""
    dimension = surrogate.u.shape[1]
    size = min(surrogate.affordable_points, 2**25 // dimension)
    return to_normal(sobol(size, dimension, np.random.default_rng([seed, 11])))


def overall_error(surrogate: ValidatedSurrogate, seed: int) -> float:
    """The share of the variance that may be unexplained, of the output or of its CDF's own values."""
    g = 1 + _FEW_RUNS / len(surrogate.observed)
    return max(g * surrogate.conservative_error, 12 * (cdf_error(surrogate, seed) or 0) ** 2)


def of_surrogate(
    surrogate: ValidatedSurrogate, u: Floats, levels: Sequence[float], at: Sequence[float] | None
) -> Values:
    """From Sobol' points on a surrogate. Its held-out errors set the intervals."""
    residuals, runs = surrogate.residuals, len(surrogate.observed)
    typical = np.sqrt((residuals**2).mean(axis=0))
    if residuals.ndim == 1:
        moments = tails.moments_of_function(surrogate, u, y := surrogate(u), _QUASI_ERROR_REDUCTION)
        if exact := surrogate.moments:
            moments = replace(moments, mean=exact[0], variance=exact[1], mean_error=0, variance_error=0)
        y = np.sort(y)
        mean, std, found = np.float64(moments.mean), np.sqrt(moments.variance), np.quantile(y, levels)
        of_mean, of_squares, share = moments.mean_error, moments.variance_error, moments.tail_share
        if not moments.variance_is_bounded:  # the integral then shows only where it was stopped
            std = y.std()
        if not moments.mean_is_bounded:
            mean, of_mean = y.mean(), math.inf
        is_bounded = moments.variance_is_bounded
        # A quantile is as unsure as the runs nearest to it were.
        nearest = np.argsort(np.abs(surrogate.held_out - found[:, None]), axis=1)[:, : max(6, runs // 8)]
        beyond = 1 + np.maximum(0, -np.log(runs * np.minimum(levels, np.subtract(1, levels))))
        spread = np.sqrt(np.multiply(levels, np.subtract(1, levels)) / len(u)) / 2
        sampling = np.ptp(np.quantile(y, np.clip([levels - spread, levels + spread], 0, 1)), axis=0)
        reach = np.hypot(Z_95 * beyond * np.sqrt((residuals[nearest] ** 2).mean(axis=1)), sampling)
        cdf = _cdf(y, at)
    elif surrogate.loadings is None:  # a vector that is predicted as a whole
        y, cdf, is_bounded = surrogate(u), None, True
        mean, std, found = y.mean(axis=0), y.std(axis=0), np.quantile(y, levels, axis=0)
        spread = Z_95 * np.sqrt(np.multiply(levels, np.subtract(1, levels)) / len(u))
        sampling = np.ptp(np.quantile(y, np.clip([levels - spread, levels + spread], 0, 1), axis=0), axis=0)
        reach, of_points = np.hypot(Z_95 * typical, sampling / 2), Z_95 / math.sqrt(len(u))
        of_mean, of_squares = of_points * std, of_points * ((y - mean) ** 2).std(axis=0)
        share = float(np.average(tails.tail_share(y), weights=std**2 + 1e-300))
    else:
        components, cdf, is_bounded = surrogate.components(u), None, True
        mean = surrogate.offset + components.mean(axis=0) @ surrogate.loadings
        std = np.linalg.norm(
            np.linalg.qr(components - components.mean(axis=0), mode="r") @ surrogate.loadings, axis=0
        )
        std /= math.sqrt(len(u))
        blocks = np.array_split(surrogate.loadings, math.ceil(len(mean) / _COLUMNS), axis=1)
        found = surrogate.offset + np.hstack(
            [np.quantile(components[:8192] @ block, levels, axis=0) for block in blocks]
        )
        reach = np.broadcast_to(np.hypot(Z_95 * typical, std / 50), found.shape)
        of_points = Z_95 / _QUASI_ERROR_REDUCTION / math.sqrt(len(u))
        of_mean, of_squares = (
            of_points * std,
            of_points
            * std**2
            * float((components**2 / components.var(axis=0).clip(1e-300)).std(axis=0).max()),
        )
        share = max(float(tails.tail_share(components[:8192] @ block).max()) for block in blocks)
    shift = 2 * residuals * (surrogate.held_out - mean) + residuals**2  # of the variance, run by run
    of_variance = np.abs(shift.mean(axis=0)) + Z_95 * shift.std(axis=0) / math.sqrt(runs) + of_squares
    return {
        "mean": mean.tolist(),
        "mean_ci": _around(mean, np.hypot(Z_95 * typical / math.sqrt(runs), of_mean)),
        "std": std.tolist(),
        "std_ci": [
            np.sqrt(np.maximum(std**2 - of_variance, 0)).tolist(),
            np.sqrt(std**2 + of_variance).tolist() if is_bounded else math.inf,
        ],
        "quantiles": [
            {"level": level, "value": value.tolist(), "ci": _around(value, each)}
            for level, value, each in zip(levels, found, reach, strict=True)
        ],
        "cdf": cdf,
        "tail_share": share,
    }
