"""Subset simulation: a small probability as a product of larger, conditional ones (Au and Beck, 2001)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints

LimitStateFunction = Callable[[Floats], Floats]  # of points in standard normal space; failure is margin ≤ 0
CHAIN_LENGTH = 10  # so each level keeps a tenth of its points as seeds
_BEST_ACCEPTANCE = 0.44


@dataclass(frozen=True)
class Level:
    """A sample of the standard normal law, given that the margin is at most `threshold`."""

    u: Floats
    g: Floats
    threshold: float
    probability: float  # of that condition
    ancestor: Ints  # which point of the first level each one descends from


def subset_levels(
    g: LimitStateFunction,
    first: Floats,
    rng: np.random.Generator,
    *,
    smallest: float,
) -> Iterator[Level]:
    """Levels that close in on the failure domain, starting from the standard normal sample `first`.

    They end when a tenth of a level fails, when the probability falls below `smallest`, or on a plateau.
    All chains of a level step together, so each call of `margin` is one parallel batch. A move to a point
    whose margin is NaN is refused.

    The point that sets a threshold stays outside it. Counted, it would raise each level's
    probability by about 1 %, which averaging over simulations does not remove.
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
        if not threshold < np.nanmax(level.g, initial=-math.inf):  # most points tie, so go below them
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
            # This move leaves the standard normal law unchanged, in any dimension.
            proposed = math.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            proposed_values = g(proposed)
            accept = proposed_values <= threshold
            states.append((np.where(accept[:, None], proposed, u), np.where(accept, proposed_values, values)))
            step = min(1.0, round(step * math.exp(accept.mean() - _BEST_ACCEPTANCE), 6))
        level = Level(
            np.concatenate([u for u, _ in states]),
            np.concatenate([values for _, values in states]),
            float(threshold),
            level.probability * len(inside) / len(level.u),
            np.tile(level.ancestor[seeds], CHAIN_LENGTH),
        )
