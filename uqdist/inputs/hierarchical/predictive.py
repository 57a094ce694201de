"""The predictive distribution of a hierarchical input, as a table of quantiles.

    F(x) = Σ wₖ F(x | θₖ)

θₖ and wₖ are the nodes and the weights of a quadrature rule for the parameters.
"""

import numpy as np
from scipy import interpolate, special

from uqdist.arrays import Floats
from uqdist.inputs.hierarchical.grid import Grid

# The numbers below are round values, with no tuning on record. All are in standard deviations.
Z_TABLE = np.linspace(-8.2, 8.2, 3281)
_WIDEST_GAP = 0.15  # between the points at which F is computed, where a cubic then errs by about 1e-5
# By how much z may change with half the nodes. The error with all of them is several times less.
_ACCURACY = 0.02
_MOST_BISECTIONS = 60


def predictive_quantiles(grid: Grid) -> tuple[Floats, list[float]]:
    """The quantiles at `Z_TABLE`, and for each axis the |z| up to which half its nodes would do."""
    weights = np.array([each.ravel() for each in (grid.weights, *map(grid.coarser, range(len(grid.axes))))])
    rows = np.flatnonzero(weights[0] > 1e-20)
    members, weights = grid.members[rows], weights[:, rows]

    def z_of(x: Floats) -> Floats:
        below, above = members.tails(x, weights)
        return np.asarray(
            np.sign(below - above) * -special.ndtri(np.clip(np.minimum(below, above), 1e-30, 0.5))
        )

    starts = members.from_normal(np.array([Z_TABLE[0], -2, 0, 2, Z_TABLE[-1]]))
    x = np.unique(np.quantile(starts[np.isfinite(starts)], np.linspace(0, 1, 41), method="nearest"))
    z = z_of(x)
    for _ in range(_MOST_BISECTIONS):
        is_wide = np.diff(np.clip(z[0], Z_TABLE[0], Z_TABLE[-1])) > _WIDEST_GAP
        if not len(more := np.setdiff1d(_middles(x[:-1], x[1:])[is_wide], x)):
            break
        x, order = np.unique(np.append(x, more), return_index=True)
        z = np.hstack([z, z_of(more)])[:, order]
    settled = np.where(np.abs(z[1:] - z[0]) > _ACCURACY, np.abs(z[0]), np.inf).min(axis=1)
    # Where z does not rise, the point nearest the middle is kept.
    inward = np.argsort(np.abs(np.arange(len(x)) - np.abs(z[0]).argmin()), kind="stable")
    knots, firsts = np.unique(np.maximum.accumulate(z[0])[inward], return_index=True)
    quantiles = interpolate.PchipInterpolator(knots, x[inward][firsts])
    return quantiles(np.clip(Z_TABLE, knots[0], knots[-1])), settled.tolist()


def _middles(lows: Floats, highs: Floats) -> Floats:
    """Geometric where the two have one sign, since a tail may span many orders of magnitude."""
    geometric = np.sign(lows) * np.sqrt(np.abs(lows)) * np.sqrt(np.abs(highs))
    return np.where(np.sign(lows) * np.sign(highs) > 0, geometric, lows / 2 + highs / 2)
