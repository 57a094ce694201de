"""The design point of each failure region of a cheap limit-state function, and the slopes of its Pf.

Both start from an importance sample u, (points, dimension), whose `weights` sum to probabilities. For any
parameter θ of g, with f the density of g,

    dPf/dθ = −f(0) E[∂g/∂θ | g = 0].
"""

import math
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.sampling.design_point import find_design_point
from uqdist.sampling.subset_simulation import LimitStateFunction

# All constants were chosen by judgement.
_MOST_REGIONS = 12
LEAST_SHARE = 0.01  # of Pf, for a region that is reported
_STEP, _ALIGNED = 1e-3, 3e-3  # of the search: in standard deviations, and in radians
_SAME_REGION = 0.9  # The cosine of about 25°.
_BAND = (
    1.4  # The limit state is sampled between the levels of g where the probability differs by this factor.
)
_BAND_POINTS = 512


@dataclass(frozen=True)
class FailureRegion:
    """Its design point is u = −`alpha` `beta`."""

    beta: float
    alpha: Floats
    share: float

    @property
    def u(self) -> Floats:
        return -self.alpha * self.beta


def failure_regions(
    g: LimitStateFunction, u: Floats, weights: Floats, rng: np.random.Generator
) -> list[FailureRegion]:
    """The regions that hold at least 1 % of Pf, the likeliest first. Each of the points u fails."""
    if not len(u):
        return []
    if g(np.zeros_like(u[:1]))[0] <= 0:
        return _beside_a_failing_origin(g, u.shape[1], rng)
    lengths, found = np.linalg.norm(u, axis=1), np.empty((0, u.shape[1]))
    is_open = np.full(len(u), True)
    for _ in range(_MOST_REGIONS):
        if weights @ is_open < LEAST_SHARE * weights.sum():
            break
        start = u[np.where(is_open, lengths, np.inf).argmin()]
        point = _nearest_failure(g, start, rng)
        if not (_unit(found) @ _unit(point) > _SAME_REGION).any():
            found = np.vstack([found, point])
        is_open &= (u @ point < 0.9 * point @ point) & (_unit(u) @ _unit(start) < _SAME_REGION)
    betas = np.linalg.norm(found, axis=1)
    shares = np.bincount((u @ _unit(found).T - betas).argmax(axis=1), weights, len(found)) / weights.sum()
    return [
        FailureRegion(float(betas[each]), -_unit(found[each]), float(shares[each]))
        for each in np.argsort(-shares)
        if shares[each] >= LEAST_SHARE
    ]


def _beside_a_failing_origin(
    g: LimitStateFunction, dimension: int, rng: np.random.Generator
) -> list[FailureRegion]:
    """β is negative, and the design point is the nearest safe one."""
    u = rng.standard_normal((4096, dimension))
    if not len(safe := u[g(u) > 0]):
        return []
    point = _nearest_failure(lambda v: -g(v), safe[np.linalg.norm(safe, axis=1).argmin()], rng)
    return [FailureRegion(-float(np.linalg.norm(point)), _unit(point), 1.0)]


def _nearest_failure(g: LimitStateFunction, start: Floats, rng: np.random.Generator) -> Floats:
    """By the search of FORM. At a kink or a jump, where that does not converge, by a random search."""
    point = find_design_point(g, start, step=_STEP, aligned=_ALIGNED)
    if point and point.converged and 0 < point.beta < np.linalg.norm(start) + 0.01:
        return point.beta * point.direction
    best, radius = start, 0.5
    for _ in range(40):
        trials = best * (1 - radius / 8) + radius * rng.standard_normal((128, len(start))) / len(start) ** 0.5
        failing = np.vstack([best, trials[g(trials) <= 0]])
        nearest = np.linalg.norm(failing, axis=1).argmin()
        best, radius = failing[nearest], radius * (0.92 if nearest else 0.6)
    return best


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def limit_state_sample(
    g_values: Floats, weights: Floats, rng: np.random.Generator
) -> tuple[Ints, float] | None:
    """Rows of equally likely points near g = 0, and the slope of ln P[g ≤ c] at c = 0."""
    order = np.argsort(g_values)
    below = np.cumsum(weights[order])
    pf = float(np.interp(0, g_values[order], below))
    if not g_values.min() < 0 < g_values.max() or not 0 < pf < 1:
        return None
    factor = min(_BAND, 1 + (_BAND - 1) * (1 - pf) / pf)
    ends = np.log([pf / factor, pf * factor])
    low, high = np.interp(np.exp(ends), below, g_values[order])
    levels = np.exp(ends[0] + np.ptp(ends) * (np.arange(_BAND_POINTS) + rng.uniform()) / _BAND_POINTS)
    rows = order[np.minimum(np.searchsorted(below, levels), len(order) - 1)]
    return (rows, 2 * math.log(factor) / (high - low)) if high > low else None
