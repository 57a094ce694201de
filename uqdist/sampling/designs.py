"""Random, Sobol' and Latin hypercube designs, each of the shape (points, dimension).

Each design follows from a seed. Except for `spread_out`, a larger design starts with the points of a smaller
one, so that their runs are used again.
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import spatial, special
from scipy.stats import qmc

from uqdist.arrays import Floats

_BLOCK = 4096  # Rows for each random stream. Changing it changes every seeded sample.


def random_normal(seed: int, dimension: int, start: int, stop: int) -> Floats:
    """Return rows `start` to `stop` of the infinite standard normal sequence of this seed."""
    first = start // _BLOCK
    blocks = [
        np.random.default_rng([seed, block]).standard_normal((_BLOCK, dimension))
        for block in range(first, max(first + 1, math.ceil(stop / _BLOCK)))
    ]
    return np.concatenate(blocks)[start - first * _BLOCK : stop - first * _BLOCK]


def sobol(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Scrambled Sobol' points, strictly inside the unit cube."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # callers say when balance is lost
        return np.asarray(qmc.Sobol(dimension, rng=rng).random(size) + 2.0**-31)


def latin_hypercube(stages: Sequence[int], dimension: int, seed: int) -> Floats:
    """A Latin hypercube of `stages[0]` points in the unit cube, grown to each later size in turn.

    New points go into the strata that are empty, so a multiple of the last size is a Latin hypercube again.
    """
    design = np.empty((0, dimension))
    for size in stages:
        rng = np.random.default_rng([seed, size])
        empty = [np.setdiff1d(np.arange(size), (column * size).astype(int)) for column in design.T]
        strata = np.column_stack([rng.permutation(each)[: size - len(design)] for each in empty])
        design = np.vstack([design, (strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / size])
    return design


def spread_out(size: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return the centre of the unit cube, followed by an approximately maximin Latin hypercube.

    Of many random hypercubes, it is the one with the least Σ d⁻⁸ over the distances d between points.
    """
    strata = np.tile(np.linspace(0, 1, max(2, size - 1))[:, None], dimension)
    tries = [
        np.vstack([np.full(dimension, 0.5), rng.permuted(strata, axis=0)]) for _ in range(2 + 4000 // size)
    ]
    # Jitter keeps the points off a grid, on which a periodic response could look constant.
    for design in tries:
        design[1:] += (0.5 - design[1:]) * 1e-2 + rng.uniform(-0.3, 0.3, design[1:].shape) / size
    best = min(
        tries, key=lambda design: round(float(np.log(np.sum(spatial.distance.pdist(design) ** -8.0))), 6)
    )
    return np.asarray(np.clip(best[:size], 0, 1))


def to_normal(unit: Floats) -> Floats:
    return np.asarray(special.ndtri(unit))
