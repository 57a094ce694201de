"""The mean and the standard deviation of an output whose tail may decide them.

Plain sampling sees too little of a heavy tail, and the scatter of what it sees understates the error.

- On a surrogate, the tail is integrated by importance sampling: E[h] ≈ Σ wᵢ h(uᵢ) with w = φ / (n q). The
  density q is a mixture of the standard normal φ and of unit normals around the points that gave most of
  the variance in the round before.
- On the model's own runs, the largest deviations are fitted with a generalised Pareto distribution of
  shape ξ. The mean exists only for ξ < 1, and the variance only for ξ < 1/2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import Z_95

# The share of the variance that comes from the outermost 1 % of the probability. It is 0.08 for a normal
# distribution, 0.23 for an exponential, and 0.26 and 0.61 for a lognormal with log_std 0.5 and 1.
_OUTERMOST, _WORTH_INTEGRATING, HEAVY = 0.01, 0.15, 0.4
# Of the mixture; rounds in which it moves outwards; and points drawn in each. `benchmarks.heavy_tails` shows
# that they reach a lognormal with log_std 2.
_CENTRES, _ROUNDS, _POINTS = 64, 4, 2**15
_FARTHEST = 8.0  # standard deviations, up to which the inputs' transforms are accurate
# If outputs rarer than this give such a share of a moment, the integral has not converged.
_RAREST, _UNCONVERGED = 1e-10, 0.05


def tail_share(y: Floats) -> Floats:
    """Of each column of y, (n,) or (n, length)."""
    squares = np.sort((y - y.mean(axis=0)) ** 2, axis=0)
    count = max(1, round(_OUTERMOST * len(y)))
    return np.asarray(squares[-count:].sum(axis=0) / np.maximum(squares.sum(axis=0), 1e-300))


@dataclass(frozen=True)
class Moments:
    """With half the width of their 95 % intervals from sampling.

    A moment that is not bounded may be infinite.
    """

    mean: float
    variance: float
    mean_error: float
    variance_error: float
    tail_share: float
    mean_is_bounded: bool = True
    variance_is_bounded: bool = True


def moments_of_function(
    function: Callable[[Floats], Floats], u: Floats, y: Floats, error_reduction: float
) -> Moments:
    """`y` is the function at Sobol' points `u`, which err `error_reduction` times less than random ones."""
    squares, root = (y - y.mean()) ** 2, math.sqrt(len(y))
    plain = Moments(
        float(y.mean()),
        float(squares.mean()),
        Z_95 * float(y.std()) / root / error_reduction,
        Z_95 * float(squares.std()) / root / error_reduction,
        float(tail_share(y)),
    )
    if plain.tail_share < _WORTH_INTEGRATING:
        return plain
    rng, size, dimension = np.random.default_rng(len(u)), len(u), u.shape[1]
    points, values, weights = u, y, np.full(size, 1 / size)
    for _ in range(_ROUNDS):
        parts = weights * (values - weights @ values) ** 2
        centres = points[rng.choice(len(points), _CENTRES, p=parts / parts.sum())]
        centres = centres * ((centres**2).mean(axis=0) > 1.5)  # inputs that do not drive the tail stay put
        count = min(_POINTS, size)
        shifted = (
            to_normal(sobol(count, dimension, rng))
            + np.repeat(centres, -(-count // _CENTRES), axis=0)[:count]
        )
        points = np.vstack([u, shifted])
        values = np.concatenate([y, function(np.clip(shifted, -_FARTHEST, _FARTHEST))])
        log_ratio = special.logsumexp(
            points @ centres.T - (centres**2).sum(axis=1) / 2, axis=1, b=1 / _CENTRES
        )
        weights = 1 / (size + count * np.exp(np.minimum(log_ratio, 700)))
        weights /= weights.sum()
        if not np.isfinite(values**2).all():
            return Moments(**{**vars(plain), "mean_is_bounded": False, "variance_is_bounded": False})
    mean = float(weights @ values)
    order = np.argsort(-np.abs(values - mean))
    weights, deviations = weights[order], (values - mean)[order]
    rarity, variance = np.cumsum(weights), float(weights @ deviations**2)

    def share(power: int, probability: float) -> float:
        parts = weights * np.abs(deviations) ** power
        return float(parts[rarity < probability].sum() / parts.sum())

    return Moments(
        mean,
        variance,
        Z_95 * float(np.linalg.norm(weights * deviations)),
        Z_95 * float(np.linalg.norm(weights * (deviations**2 - variance))),
        share(2, _OUTERMOST),
        share(1, _RAREST) < _UNCONVERGED,
        share(2, _RAREST) < _UNCONVERGED,
    )


def greatest_tail_index(y: Floats) -> float:
    """The upper end of the 95 % interval of ξ, from the largest deviations of a sample, (n,)."""
    count = int(min(len(y) / 5, 3 * math.sqrt(len(y))))
    if count < 5:
        return math.inf
    largest = np.sort(np.abs(y - np.median(y)))[-count - 1 :]
    if largest[-1] == largest[-3]:  # the output has reached a bound
        return 0.0
    excess = (largest[1:] - largest[0]) / (largest[-1] - largest[0])
    index = float(stats.genpareto.fit(excess, 0.3, floc=0, scale=excess.mean())[0])
    return index + Z_95 * (1 + max(0.0, index)) / math.sqrt(count)


def tail_warning(output: str, share: float, *, is_bounded: bool) -> str:
    ending = (
        "Their intervals rest on values beyond the runs."
        if is_bounded
        else "The variance may be infinite, so its interval has no upper end."
    )
    return (
        f"The tail of {output} decides its mean and std: the outermost 1 % of the probability gives "
        f"{share:.0%} of the variance. {ending} Prefer the quantiles, or check the inputs' tails."
    )
