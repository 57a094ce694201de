"""Proposes which of several smooth parts fₖ is the least at each run, for a response y = min fₖ(x).

The minimum is softened, and fitted by Gauss-Newton steps while the temperature T falls:

    minimise  Σᵢ (yᵢ + T log Σₖ exp(−fₖ(xᵢ) / T))² / τ² + Σₖ |fₖ|²

|f| is the norm of a Gaussian process prior, and τ follows the residuals. Parts that are not needed lose their
runs. x is (runs, dimension), y is (runs,), and the parts' values at the runs are (runs, parts).
"""

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from uqdist.arrays import Floats
from uqdist.surrogates.censored import CONSTANT_VARIANCE
from uqdist.surrogates.kriging.training import typical_length

# T, as a share of the response's deviation. From a higher start all parts merge, and from a lower one no run
# changes its part. Chosen on the greatest moment along a beam.
_TEMPERATURES = np.geomspace(0.1, 0.02, 30)
_LEAST_NOISE = 0.3  # τ is at least this multiple of T, so that the steps stay well conditioned.
# How far from a plane a part may be, as a share of that deviation: for many flat parts, and for a few curved
# ones.
FLAT, CURVED = 0.02, 0.3


def annealed(x: Floats, y: Floats, start: Floats, *, amplitude: float) -> Floats:
    """The parts that are the least at some run. `amplitude` says how far a part may be from a plane."""
    mean, scale = y.mean(), float(y.std()) or 1.0
    y, start = (y - mean) / scale, (start - mean) / scale
    squared = distance.cdist(x, x, "sqeuclidean") / typical_length(x.shape[1]) ** 2
    prior = CONSTANT_VARIANCE + x @ x.T / x.shape[1] + amplitude**2 * np.exp(-squared / 2)

    def solve(matrix: Floats, noise: float, right: Floats) -> Floats:
        factor = linalg.cho_factor(matrix + noise**2 * np.eye(len(y)), check_finite=False)
        return np.asarray(linalg.cho_solve(factor, right, check_finite=False))

    def softened(values: Floats, temperature: float) -> tuple[Floats, Floats]:
        """The residuals, and each part's share of the soft minimum."""
        least = values.min(axis=1, keepdims=True)
        shares = np.exp(np.maximum((least - values) / temperature, -50))
        total = shares.sum(axis=1, keepdims=True)
        return y - (least - temperature * np.log(total))[:, 0], shares / total

    weights = solve(prior, 0.01, start)  # The parts' values are `prior @ weights`.
    values = prior @ weights
    for temperature in _TEMPERATURES:
        residuals, shares = softened(values, temperature)
        noise = max(_LEAST_NOISE * temperature, float(residuals.std()))
        loss = residuals @ residuals / noise**2 + (weights * values).sum()
        linearised = solve(prior * (shares @ shares.T), noise, residuals + (shares * values).sum(axis=1))
        move = shares * linearised[:, None] - weights
        change = prior @ move
        for step in (1.0, 0.5, 0.25, 0.1, 0.03):
            new_weights, new_values = weights + step * move, values + step * change
            residuals = softened(new_values, temperature)[0]
            if residuals @ residuals / noise**2 + (new_weights * new_values).sum() < loss:
                weights, values = new_weights, new_values
                break
    return np.asarray(mean + scale * values[:, np.unique(values.argmin(axis=1))])


def random_planes(x: Floats, y: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Planes that are tilted at random from the least-squares plane."""
    terms = np.column_stack([np.ones(len(x)), x])
    plane = terms @ np.linalg.lstsq(terms, y)[0]
    tilts = (x - x.mean(axis=0)) @ rng.standard_normal((x.shape[1], count))
    return np.asarray(plane[:, None] + tilts / tilts.std(axis=0) * (y - plane).std())


def improved(
    x: Floats, y: Floats, values: Floats, rng: np.random.Generator, *, rounds: int, most: int
) -> Floats:
    """A local search among nearly flat parts.

    Each round splits parts that fit badly, and drops small ones.
    """

    def cost(values: Floats) -> float:
        """Akaike's criterion."""
        deviation = (y - values.min(axis=1)).std() + 1e-3 * y.std()
        return float(len(y) * np.log(deviation) + values.shape[1] * (x.shape[1] + 1))

    for _ in range(rounds):
        labels, residuals = values.argmin(axis=1), y - values.min(axis=1)
        sizes, misfits = (
            np.bincount(labels, each, minlength=values.shape[1]) for each in (None, residuals**2 + 1e-300)
        )
        kept = sizes >= min(sizes.max(), rng.integers(1, x.shape[1] + 3))
        copies = []
        for label in rng.choice(len(sizes), rng.integers(1, 4), p=misfits / misfits.sum()):
            tilt = (x - x[labels == label].mean(axis=0)) @ rng.standard_normal(x.shape[1])
            copies.append(values[:, label] + 0.3 * y.std() * tilt / tilt.std())
        other = annealed(x, y, np.column_stack([values[:, kept], *copies])[:, :most], amplitude=FLAT)
        values = min(values, other, key=cost)
    return values
