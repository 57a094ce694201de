"""The design point of each failure region of a cheap limit-state function, and the slopes of its Pf.

Both start from an importance sample u, (points, dimension), whose `weights` sum to probabilities. For any
parameter θ of g, with f the density of g,

    dPf/dθ = −f(0) E[∂g/∂θ | g = 0].
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from uqdist.arrays import Floats, Ints
from uqdist.sampling.cross_entropy import resampled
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
_CLIMBS = 12  # for the modes of a density. A region with a fifth of Pf is then found 9 times in 10.


@dataclass(frozen=True)
class FailureRegion:
    """`u` is its design point, and `alpha` is the unit normal there, which points to the safe side."""

    u: Floats
    beta: float
    alpha: Floats
    share: float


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
        FailureRegion(found[each], float(betas[each]), -_unit(found[each]), float(shares[each]))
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
    return [FailureRegion(point, -float(np.linalg.norm(point)), _unit(point), 1.0)]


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


def likeliest_failures(
    g: LimitStateFunction,
    log_density: Callable[[Floats], Floats],
    u: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> list[FailureRegion]:
    """As `failure_regions`, for any density. β is that of a region's probability."""
    if not weights.sum():
        return []
    shares = weights / weights.sum()
    spread = np.sqrt(shares @ (u - shares @ u) ** 2) + _STEP
    found = np.empty((0, u.shape[1]))
    for start in u[resampled(shares, _CLIMBS, rng)]:
        point = _likeliest_failure(g, log_density, start, spread)
        if (np.linalg.norm((found - point) / spread, axis=1) > 1).all():
            found = np.vstack([found, point])
    nearest = np.argmin([np.linalg.norm((u - point) / spread, axis=1) for point in found], axis=0)
    return [
        FailureRegion(
            point,
            -float(special.ndtri(min(mass, 1 - 1e-9))),
            _unit(_gradient(g, point)),
            mass / weights.sum(),
        )
        for point, mass in zip(found, np.bincount(nearest, weights, len(found)).tolist(), strict=True)
        if mass >= LEAST_SHARE * weights.sum()
    ]


def _likeliest_failure(
    g: LimitStateFunction, log_density: Callable[[Floats], Floats], start: Floats, spread: Floats
) -> Floats:
    """The search takes its steps in units of `spread`, since a posterior may be narrow."""
    slope = float(np.linalg.norm(spread * _gradient(g, start))) or 1.0

    def cost(steps: Floats) -> Floats:
        return -log_density(start + spread * steps)

    def depth(steps: Floats) -> Floats:
        return -g(start + spread * steps) / slope

    fails = {"type": "ineq", "fun": lambda x: depth(x[None])[0], "jac": lambda x: _gradient(depth, x)}
    steps = optimize.minimize(
        lambda x: cost(x[None])[0],
        np.zeros(len(start)),
        jac=lambda x: _gradient(cost, x),
        method="SLSQP",
        bounds=[(-8, 8)] * len(start),
        constraints=fails,
        options={"maxiter": 40, "ftol": 1e-4},
    ).x[None]
    is_better = depth(steps)[0] > -0.01 and cost(steps)[0] < cost(0 * steps)[0]
    return np.asarray(start + spread * steps[0]) if is_better else start


def _gradient(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    offsets = _STEP * np.eye(len(at))
    return np.asarray(
        np.subtract(*np.split(function(np.vstack([at + offsets, at - offsets])), 2)) / (2 * _STEP)
    )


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
