"""Subset simulation: a small failure probability as a product of larger conditional probabilities.

    Pf = P(g ≤ b₁) · P(g ≤ b₂ | g ≤ b₁) ⋯ P(g ≤ 0 | g ≤ bₘ)

g is the limit-state function in standard normal space. The thresholds b₁ > … > bₘ > 0 are chosen so that
each factor but the last is about 0.1. A level is sampled by Markov chains with the proposal

    u′ = √(1 − s²) u + s ξ,  ξ ~ N(0, I),

which is accepted if g(u′) ≤ b. The step size s follows the acceptance rate.

The method is due to Au and Beck, as cited in Schöbi (2019), section 5.1, which does not give the algorithm.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints

# Maps standard normal points (points, dimension) to g (points,). Failure is g ≤ 0.
LimitStateFunction = Callable[[Floats], Floats]
# A value of g of this size tells only its sign. It stands for a run whose lack of a result has a meaning.
SIGN_ONLY = 1e30

# These are customary values, with no tuning on record.
CHAIN_LENGTH = 10  # Each level keeps a tenth of its points as the seeds of the chains.
_TARGET_ACCEPTANCE = 0.44  # Chains mix slowly if steps are rarely accepted, and also if steps are tiny.


@dataclass(frozen=True)
class Level:
    """A sample of the standard normal distribution, conditional on g ≤ `threshold`."""

    u: Floats  # (points, dimension)
    g: Floats  # (points,)
    threshold: float
    probability: float  # of that condition
    ancestor: Ints  # (points,): which point of the first level each one descends from


def subset_levels(
    g: LimitStateFunction,
    first: Floats,
    rng: np.random.Generator,
    *,
    smallest: float,
) -> Iterator[Level]:
    """Yield the levels, starting from the standard normal sample `first`, (points, dimension).

    They end when a tenth of a level fails, when the probability is below `smallest`, or when g is constant.
    All chains of a level step together, so each call of `g` is one parallel batch. A move to a point where
    g is NaN is rejected.

    The point that sets a threshold stays outside the next level. Counting it would raise each level's
    probability by about 1 %, and averaging over simulations does not remove that bias.
    """
    level = Level(first, g(first), math.inf, 1.0, np.arange(len(first)))
    step = 0.6
    while True:
        yield level
        chains = len(first) // CHAIN_LENGTH
        ranked = np.sort(level.g)
        threshold = ranked[chains - 1]
        if ranked[0] < ranked[chains]:
            threshold = np.nextafter(ranked[chains], -math.inf)
        if threshold <= 0 or level.probability < smallest:
            return
        if not threshold < np.nanmax(level.g, initial=-math.inf):  # Most values tie, so go below them.
            threshold = np.max(
                level.g,
                where=~(level.g >= threshold) & np.isfinite(level.g),
                initial=-math.inf,
            )
        inside = np.flatnonzero(level.g <= threshold)
        if threshold <= 0 or not len(inside):
            return
        seeds = np.resize(rng.permutation(inside), chains)
        states = [(level.u[seeds], level.g[seeds])]
        for _ in range(CHAIN_LENGTH - 1):
            u, values = states[-1]
            # This move leaves the standard normal distribution unchanged, in any dimension.
            proposed = math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            proposed_values = g(proposed)
            accept = proposed_values <= threshold
            states.append((np.where(accept[:, None], proposed, u), np.where(accept, proposed_values, values)))
            step = min(1.0, round(step * math.exp(accept.mean() - _TARGET_ACCEPTANCE), 6))
        level = Level(
            np.concatenate([u for u, _ in states]),
            np.concatenate([values for _, values in states]),
            float(threshold),
            level.probability * len(inside) / len(level.u),
            np.tile(level.ancestor[seeds], CHAIN_LENGTH),
        )
