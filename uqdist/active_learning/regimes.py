"""Recognises a response that jumps: flags, sentinel values and snap-through.

The runs are split into two regimes if g = trend(u) + Δ z fits them, for z ∈ {0, 1} and a step Δ that is large
beside the variation within a regime. With a constant trend, this is a gap in the sorted values. A continuous
response can show such a gap by chance, but the next runs go to its edge and fill it.

u is (runs, dimension) and g is (runs,).
"""

import numpy as np

from uqdist.active_learning.experimental_design import squared_distances
from uqdist.arrays import Floats, Mask
from uqdist.surrogates.kriging.trends import TRENDS, affordable_trends
from uqdist.surrogates.selection import Fit

# The numbers below are round values, set while developing on `benchmarks.solver_problems`.
# A gap must be this share of the range of a regime (the narrower one, if the gap holds 0), and have this many
# runs on each side.
_WIDE_GAP, _FEWEST = 0.7, 3
# One value that lies so many times the range of the others away is a sentinel, even if it is the only one. A
# warp would hide it. The limit is lower for a failing value, since a missed failure mode is the greater harm.
_OUTLANDISH_FAILING, _OUTLANDISH_SAFE = 15.0, 1e4
# The steepest slope between the regimes must be this multiple of the usual slope within them.
_STEEP = 4.0
# As a share of the response's deviation. Half of a smaller step changes Pf by less than about 2 %.
_NOTABLE_STEP = 0.006
# Beside a trend, the step must be so many times the deviation of the residuals, with so many runs on each
# side.
_HIGH_STEP, _FEWEST_BESIDE_TREND = 9.0, 5
# A singular run lies within so many standard deviations of a collapse, and outside the range of the other
# runs
# by this share of it. A square root, as at the limit point of an arch, stays within that share.
_LAYER, _FAR_OUTSIDE = 0.1, 0.25


def lower_regime(u: Floats, g: Floats) -> Mask | None:
    """The runs on the lower side of the jump, or None if there seems to be none."""
    if (lower := _at_sentinel(g)) is not None:
        return lower
    if (lower := _below_gap(g)) is not None and _is_steep(u, g, lower):
        return lower
    return lower if (lower := _below_step(u, g)) is not None and _is_steep(u, g, lower) else None


def singular_runs(collapse: Fit, u: Floats, g: Floats) -> Mask:
    """The runs right beside a collapse whose values lie far outside those of all other runs.

    A displacement grows without bound at a limit load. Here g is (comparisons, runs), and NaN without a
    result.
    """
    latent = [collapse.surrogate.mean(collapse.space(u + step)) for step in (0, *_LAYER * np.eye(u.shape[1]))]
    is_beside = np.abs(latent[0]) < np.linalg.norm(np.subtract(latent[1:], latent[0]), axis=0)
    others = g[:, ~is_beside & np.isfinite(g).all(axis=0)]
    if others.shape[1] <= u.shape[1] + _FEWEST:
        return np.zeros(len(u), dtype=bool)
    low, high = others.min(axis=1, keepdims=True), others.max(axis=1, keepdims=True)
    margin = _FAR_OUTSIDE * (high - low)
    return np.asarray(is_beside & ((g < low - margin) | (g > high + margin)).any(axis=0))


def is_stepped(g: Floats) -> bool:
    """Whether g takes only separate levels, as a count or the last converged load increment does.

    A regression would put the limit state at a level, and not at the step between two.
    """
    levels, counts = np.unique(g, return_counts=True)
    safe = int(np.searchsorted(levels, 0, side="right"))
    if (
        len(levels) < 3
        or safe in (0, len(levels))
        or (step := np.diff(levels).min()) < _NOTABLE_STEP * g.std()
    ):
        return False
    multiples = (levels - levels[0]) / step
    is_even = len(levels) > _FEWEST and bool((np.abs(multiples - multiples.round()) < 1e-4).all())
    return is_even or bool(counts[safe - 1 : safe + 1].min() > 1)


def _is_steep(u: Floats, g: Floats, lower: Mask) -> bool:
    """Whether g changes far faster between the regimes than within one of them, and than on the whole."""
    slopes = np.abs(g[:, None] - g) / np.sqrt(squared_distances(u, u) + 1e-12)
    within = [np.median(slopes[rows][:, rows].max(axis=1)) for rows in (lower, ~lower) if rows.sum() > 1]
    of_plane = np.linalg.norm(np.linalg.lstsq(u - u.mean(axis=0), g)[0])
    return bool(slopes[lower][:, ~lower].max() > max(_STEEP * max(within), _STEEP / 2 * of_plane))


def _at_sentinel(g: Floats) -> Mask | None:
    """One failing value that recurs, while rounding would make others recur too."""
    values, counts = np.unique(g, return_counts=True)
    *others, most = np.argsort(counts, kind="stable")
    is_alone = counts[most] >= _FEWEST * counts[others].max(initial=len(g) * (not others))
    return g == values[most] if is_alone and values[most] <= 0 else None


def _below_gap(g: Floats) -> Mask | None:
    values, sizes = np.sort(g), np.arange(1, len(g))
    gaps, below, above = np.diff(values), values[:-1] - values[0], values[-1] - values[1:]
    fewer, crosses = np.minimum(sizes, sizes[::-1]), (values[:-1] <= 0) & (values[1:] > 0)
    narrower, wider = np.minimum(below, above), np.maximum(below, above)
    is_sentinel = gaps > wider * np.where(values[:-1] < -gaps / 2, _OUTLANDISH_FAILING, _OUTLANDISH_SAFE)
    is_constant = ((below == 0) & (sizes >= 2)) | ((above == 0) & (sizes[::-1] >= 2))
    is_wide = (fewer >= _FEWEST) & (gaps > _WIDE_GAP * np.where(crosses, narrower, wider))
    found = (gaps > 0) & (is_sentinel | is_wide | (is_constant & crosses))
    return g <= values[np.argmax(gaps * found)] if found.any() else None


def _below_step(u: Floats, g: Floats) -> Mask | None:
    best: tuple[float, Mask | None] = (_HIGH_STEP, None)
    for name in affordable_trends(len(u) // 3, u.shape[1])[1:]:
        orthonormal = np.linalg.qr(TRENDS[name](u))[0]
        residual = g - orthonormal @ (orthonormal.T @ g)
        for share in (0.25, 0.5, 0.75):
            lower = residual < np.quantile(residual, share)
            for _ in range(20):
                unexplained = lower - orthonormal @ (orthonormal.T @ lower)
                step = float(unexplained @ residual / (unexplained @ unexplained + 1e-12))
                rest = residual - step * unexplained
                earlier, lower = lower, rest + step * lower < step / 2
                if (earlier == lower).all():
                    height = -step / (float(rest.std()) + 1e-9 * float(g.std()) + 1e-300)
                    if height > best[0] and min(lower.sum(), (~lower).sum()) >= _FEWEST_BESIDE_TREND:
                        best = height, lower
                    break
    return best[1]
