"""Runs that no learning function asks for: the initial design, and the checks of `heuristics`.

All points are in standard normal space, with the shape (points, dimension).
"""

import math
from collections.abc import Callable

import numpy as np

from uqdist.active_learning import states
from uqdist.active_learning.experimental_design import squared_distances
from uqdist.active_learning.limit_state import LimitState, Prediction
from uqdist.arrays import Floats, Mask
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import spread_out
from uqdist.sampling.intervals import reliability_index
from uqdist.sampling.subset_simulation import LimitStateFunction

# A probe lies this many standard deviations behind the mode that it looks for, so that it also meets a curved
# one.
_BEYOND = 1.0
# No probe goes beyond the 8 standard deviations up to which the inputs' transforms are accurate.
_FARTHEST = 7.8
# Random directions that probes should cover, beside the axes. More cost time, and no further runs.
_DIRECTIONS = 256
# From this many inputs on, the axes use up most of the probes, and the directions between them stay open.
_MANY_INPUTS = 4
# A probe is then moved to the best of so many places, as judged along so many random directions.
_PLACES, _OBLIQUE_DIRECTIONS = 64, 2048
# The failing runs that are traced back. This bounds the predictions at each step.
_DEEPEST = 32
_CORNER = 3.0  # The least coordinate of a corner. A bounded input is then near its end.
_SAME_MODE = 0.7  # The cosine of about 45°. Failing runs within this angle are taken to show one mode.
# In standard deviations. A smooth response hardly changes over the first step, but a mesh does. Over the
# second,
# a boundary that is blurred enough to mislead gives the other class in about one run of four.
_REPLICATE_STEP, _BLUR_STEP = 0.03, 0.1
_NEAREST = 12  # Both steps start from one of so many runs nearest to the limit state.


def initial_size(dimension: int) -> int:
    """Enough for a linear trend."""
    return max(min(10, 3 + 3 * dimension), math.ceil(1.1 * (dimension + 1) + 2))


def initial_design(inputs: Inputs, size: int, seed: int) -> Floats:
    """The centre, and points far into the tails: a sample of the inputs would miss whole failure modes."""
    reach = min(4.0, math.sqrt(3 + 60 / inputs.dimension))
    size = max(size, states.least_size(inputs))
    unit = spread_out(size, inputs.dimension, rng := np.random.default_rng([seed, size]))
    u = reach * (2 * unit - 1)
    for column, (name, marginal) in enumerate(inputs.random.items()):
        if name in inputs.discrete:
            continue
        far, near = (np.ptp(marginal.from_normal(np.array([-z, z]))) for z in (3.0, 1.0))
        # For a bounded input, points that are even in u would crowd at its ends.
        if np.isfinite(marginal.support).all() or near > 0.45 * far:
            low, high = marginal.from_normal(np.array([-reach, reach]))
            # Tails beyond the range of a designed mean seldom matter, and may hold values that are absurd.
            if (mean := inputs.design_variables.get(f"{name}.mean")) and 2 * (
                mean.high - mean.low
            ) > high - low:
                low, high = mean.low, mean.high
            u[1:, column] = np.clip(marginal.to_normal(low + (high - low) * unit[1:, column]), -reach, reach)
    return states.with_every_state(inputs, u, rng)


def not_yet_covered(inputs: Inputs, design: Floats, visited: Floats) -> Floats:
    """Drop each point of a design that an earlier run stands in for."""
    reach = np.maximum(0.5 * np.linalg.norm(design, axis=1), 1.0)
    covered = (squared_distances(design, visited) < reach[:, None] ** 2).any(axis=1)
    return np.asarray(design[~covered | states.lack_runs(inputs, design, visited)])


def probes(
    inputs: Inputs,
    predict: Callable[[Floats], Prediction],
    is_hidden: Callable[[Floats], Mask],
    visited: Floats,
    *,
    mass: float,
    count: int,
    seed: int,
) -> Floats:
    """Runs that rule out, or find, a failure mode of probability `mass` where the surrogate sees none.

    Such a mode is taken to hold at least the ball that touches its most likely point from behind. A run
    inside that ball rules it out or finds it. Each probe covers as many open directions as it can; the axes
    count most, since a mode often hangs on one input. With many inputs, it is then moved within its ball
    towards the directions that stay open.
    """
    dimension = visited.shape[1]
    distance = float(np.clip(reliability_index(mass), 1.0, _FARTHEST - _BEYOND))
    random = np.random.default_rng([seed, 2]).standard_normal((_DIRECTIONS, dimension))
    directions = np.vstack([np.eye(dimension), -np.eye(dimension), _normalised(random)])
    weights = np.concatenate([np.full(2 * dimension, 0.5 / dimension), np.full(_DIRECTIONS, 1 / _DIRECTIONS)])
    radius = max(distance, 2.5)
    centres = (distance + radius) * directions
    points = inputs.as_run((distance + _BEYOND) * directions)

    near, far = predict(distance * directions), predict(points)
    weights *= (near.mean > 0) & ~is_hidden(distance * directions)
    weights *= ~(squared_distances(centres, visited) < radius**2).any(axis=1)
    weights /= 1 + np.log1p(np.abs(near.mean) / near.std)  # where the surrogate itself is unsure, first
    # A run that the known mode makes fail says nothing about another.
    telling = (far.mean > 0) & ~is_hidden(points)
    covers = (squared_distances(points, centres) < radius**2) & telling[:, None]
    chosen: list[int] = []
    while len(chosen) < count and (coverage := covers @ weights).max() > 0:
        chosen.append(int(coverage.argmax()))
        weights *= ~covers[chosen[-1]]
    if dimension < _MANY_INPUTS or not chosen:
        return np.asarray(points[chosen])

    def is_safe(u: Floats) -> Mask:
        return np.asarray((predict(u).mean > 0) & ~is_hidden(u))

    return _moved_sideways(directions[chosen], is_safe, visited, distance=distance, radius=radius, seed=seed)


def _moved_sideways(
    directions: Floats,
    is_safe: Callable[[Floats], Mask],
    visited: Floats,
    *,
    distance: float,
    radius: float,
    seed: int,
) -> Floats:
    """For each direction, the probe in its ball that best adds to the reach of the runs in all others.

    A probe on an axis leaves the other inputs at their medians, so it misses a mode that depends on several.
    """
    rng = np.random.default_rng([seed, 5])
    oblique = _normalised(rng.standard_normal((_OBLIQUE_DIRECTIONS, visited.shape[1])))
    oblique = oblique[is_safe(distance * oblique)]
    signs = rng.choice([-1.0, 1.0], (_PLACES, visited.shape[1]))
    # The ball is wider further back. The probe stays just inside it, so that its direction counts as covered.
    depth = min(2 * _BEYOND, _FARTHEST - distance)
    offset = 0.95 * math.sqrt(depth * (2 * radius - depth))
    reach, chosen = (visited @ oblique.T).max(axis=0, initial=0.0), []
    for direction in directions:
        sideways = _normalised(signs - np.outer(signs @ direction, direction))
        places = (distance + depth) * direction + offset * sideways
        places = places[is_safe(places) & (np.abs(places) <= _FARTHEST).all(axis=1)]
        places = np.vstack([(distance + _BEYOND) * direction, places])
        # The shorter the reach in a direction, the likelier is a mode that lies beyond it.
        reaches = np.maximum(reach, places @ oblique.T)
        best = np.exp(-reaches).sum(axis=1).argmin()
        reach = reaches[best]
        chosen.append(places[best])
    return np.array(chosen)


def _normalised(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def untested_crossings(
    inputs: Inputs, g: LimitStateFunction, failing: Floats, visited: Floats, *, mass: float, count: int
) -> Floats:
    """Where the way from the origin to a failing run meets the limit state, if no run is there to show it.

    One failing run far out reveals a mode, but not where it begins, and that decides its probability.
    """
    if not len(failing) or g(np.zeros_like(failing[:1]))[0] <= 0:
        return failing[:0]
    failing = failing[np.argsort(g(failing))[:_DEEPEST]]
    shares = np.linspace(0, 1, 65)
    g_values = g((failing[:, None] * shares[:, None]).reshape(-1, failing.shape[1]))
    fails = g_values.reshape(len(failing), -1) <= 0
    crossings = failing * shares[np.where(fails.any(axis=1), fails.argmax(axis=1), -1), None]
    # Towards a failing run with no other near it, g may jump. So the surrogate cannot rule out a nearer
    # crossing.
    directions = failing / np.maximum(np.linalg.norm(failing, axis=1, keepdims=True), 1e-9)
    is_alone = (directions @ directions.T > _SAME_MODE).sum(axis=1) == 1
    is_far = np.linalg.norm(crossings, axis=1) >= (farthest := reliability_index(mass) + _BEYOND)
    crossings[is_alone & is_far] = (farthest - _BEYOND / 2) * directions[is_alone & is_far]
    chosen, crossings = failing[:0], inputs.as_run(crossings)
    for crossing in crossings[np.argsort(np.linalg.norm(crossings, axis=1))]:
        distance = float(np.linalg.norm(crossing))
        offsets = np.vstack([visited, chosen]) - crossing
        beside = (np.abs(offsets @ crossing) < 0.3 * distance) & (
            (offsets**2).sum(axis=1) < len(crossing) - 1 + 0.1
        )
        if len(chosen) < count and distance < farthest and not beside.any():
            chosen = np.vstack([chosen, crossing])
    return chosen


def replicates(limit_state: LimitState, u: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Points right beside some of the runs u."""
    originals = u[rng.permutation(np.argsort(np.abs(limit_state.g(u)))[:_NEAREST])[:count]]
    directions = rng.standard_normal(originals.shape)
    return np.asarray(
        originals + _REPLICATE_STEP * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    )


def behind_boundary(
    latent: Callable[[Floats], Floats], u: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Points a step further from a classifier's boundary than some of the runs u, and on the same side."""
    originals = u[rng.permutation(np.argsort(np.abs(latent(u)))[:_NEAREST])[:count]]
    values = latent(originals)
    slopes = np.column_stack([latent(originals + step) - values for step in _BLUR_STEP * np.eye(u.shape[1])])
    directions = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    return np.asarray(originals + _BLUR_STEP * np.sign(values)[:, None] * directions)


def corners(visited: Floats, *, mass: float, count: int, seed: int) -> Floats:
    """Points that are far out in every input, each in the direction furthest from the distant runs so far.

    They meet a mode that depends on many inputs, which a probe along an axis passes by.
    """
    dimension = visited.shape[1]
    distance = float(np.clip(reliability_index(mass), 1.0, _FARTHEST - _BEYOND)) + _BEYOND
    signs = np.random.default_rng([seed, 4]).choice([-1.0, 1.0], (_DIRECTIONS, dimension))
    points = np.unique(signs, axis=0) * max(_CORNER, distance / math.sqrt(dimension))
    # A run rules out a mode in a direction by how far it reaches along that direction.
    directions, chosen = points / np.linalg.norm(points[0]), points[:0]
    while len(chosen) < count:
        reach = (directions @ np.vstack([visited, chosen]).T).max(axis=1, initial=-math.inf)
        if reach.min() > 0.99 * np.linalg.norm(points[0]):
            break
        chosen = np.vstack([chosen, points[reach.argmin()]])
    return np.asarray(chosen)
