"""Moments, quantiles and the CDF of an output, each with a 95 % interval."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from uqdist.analyses.base import Values
from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import Z_95

if TYPE_CHECKING:
    from uqdist.analyses.propagation.surface import Surface

CDF_LEVELS = special.ndtr(np.linspace(-3.09, 3.09, 101))
_FEW_RUNS = 48  # fewer seldom reach the tails, where most of the error lies
_COLUMNS = 256  # of a vector, at a time
_QUASI_GAIN = 4.0  # Sobol' points beat random ones by at least this, in standard error


def cdf_at(ordered: Floats, values: Floats) -> Floats:
    return np.searchsorted(ordered, values, side="right") / len(ordered)


def _around(centre: Floats | float, reach: Floats | float) -> list[object]:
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
    of_variance = ((y - mean) ** 2).std(axis=0) / math.sqrt(size)
    return {
        "mean": mean.tolist(),
        "mean_ci": _around(mean, Z_95 * std / math.sqrt(size)),
        "std": std.tolist(),
        "std_ci": _around(std, Z_95 * of_variance / np.maximum(2 * std, 1e-300)),
        "quantiles": quantiles,
        "cdf": _cdf(ordered, at) if y.ndim == 1 else None,
    }


def _cdf(ordered: Floats, at: Sequence[float] | None) -> Values:
    values = np.array(at, dtype=float) if at else np.unique(np.quantile(ordered, CDF_LEVELS))
    return {"value": values.tolist(), "probability": cdf_at(ordered, values).tolist()}


def cdf_error(surface: "Surface", seed: int) -> float | None:
    """By how much of the probability the held-out runs were misplaced, as a root mean square."""
    if surface.loadings is not None:
        return None
    ordered = np.sort(surface(to_normal(sobol(4096, surface.u.shape[1], np.random.default_rng([seed, 11])))))
    slack = 1e-9 * float(np.abs(surface.observed).max())  # rounding must not move a run across an atom
    low, high = np.sort([surface.observed, surface.held_out], axis=0)
    return float(
        np.sqrt(np.mean(np.maximum(cdf_at(ordered, high - slack) - cdf_at(ordered, low + slack), 0) ** 2))
    )


def overall_error(surface: "Surface", seed: int) -> float:
    """The share of the variance that may be unexplained, of the output or of its CDF's own values."""
    margin = 1 + _FEW_RUNS / len(surface.observed)
    return max(margin * surface.cautious_error, 12 * (cdf_error(surface, seed) or 0) ** 2)


def of_surface(surface: "Surface", u: Floats, levels: Sequence[float], at: Sequence[float] | None) -> Values:
    """From Sobol' points on a surrogate. Its held-out errors set the intervals."""
    residuals, runs = surface.residuals, len(surface.observed)
    typical = np.sqrt((residuals**2).mean(axis=0))
    if surface.loadings is None:
        y = np.sort(surface(u))
        mean, std, found = y.mean(), y.std(), np.quantile(y, levels)
        # A quantile is as unsure as the runs nearest to it were.
        nearest = np.argsort(np.abs(surface.held_out - found[:, None]), axis=1)[:, : max(6, runs // 8)]
        beyond = 1 + np.maximum(0, -np.log(runs * np.minimum(levels, np.subtract(1, levels))))
        spread = np.sqrt(np.multiply(levels, np.subtract(1, levels)) / len(u)) / 2
        sampling = np.ptp(np.quantile(y, np.clip([levels - spread, levels + spread], 0, 1)), axis=0)
        reach = np.hypot(Z_95 * beyond * np.sqrt((residuals[nearest] ** 2).mean(axis=1)), sampling)
        cdf, fourth = _cdf(y, at), float(((y - mean) ** 2).std())
    else:
        scores, cdf, fourth = surface.components(u), None, 0.0
        mean = surface.offset + scores.mean(axis=0) @ surface.loadings
        std = np.linalg.norm(np.linalg.qr(scores - scores.mean(axis=0), mode="r") @ surface.loadings, axis=0)
        std /= math.sqrt(len(u))
        blocks = np.array_split(surface.loadings, math.ceil(len(mean) / _COLUMNS), axis=1)
        found = surface.offset + np.hstack(
            [np.quantile(scores[:8192] @ block, levels, axis=0) for block in blocks]
        )
        reach = np.broadcast_to(np.hypot(Z_95 * typical, std / 50), found.shape)
    of_points = Z_95 / _QUASI_GAIN / math.sqrt(len(u))
    shift = 2 * residuals * (surface.held_out - mean) + residuals**2  # of the variance, run by run
    of_variance = np.abs(shift.mean(axis=0)) + Z_95 * shift.std(axis=0) / math.sqrt(runs) + of_points * fourth
    return {
        "mean": mean.tolist(),
        "mean_ci": _around(mean, np.hypot(Z_95 * typical / math.sqrt(runs), of_points * std)),
        "std": std.tolist(),
        "std_ci": _around(std, np.minimum(std, of_variance / np.maximum(2 * std, 1e-300))),
        "quantiles": [
            {"level": level, "value": value.tolist(), "ci": _around(value, each)}
            for level, value, each in zip(levels, found, reach, strict=True)
        ],
        "cdf": cdf,
    }
