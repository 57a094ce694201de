"""Particles in the unit cube that close in on a posterior, or on where a distance is small."""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol
from uqdist.sampling.mixture import effective_size

Statistic = Callable[[Floats], float]  # of one place; higher is better
_MOST_STAGES = 14
_MOVES, _LAST_MOVES, _PUSHES = 3, 6, 100
_LATTICE = 512  # places repeat on it, and so can what is computed for them


class _Particles:
    def __init__(self, statistic: Statistic, dimension: int, rng: np.random.Generator) -> None:
        self._statistic, self._rng = statistic, rng
        self.places = (
            np.round(sobol(int(np.clip(32 * dimension, 128, 384)), dimension, rng) * _LATTICE) / _LATTICE
        )
        self.z = np.array(list(map(statistic, self.places)))
        self._step = 2.4 / np.sqrt(2 * dimension)

    def resample(self, weights: Floats) -> None:
        evenly = (np.arange(len(weights)) + self._rng.random()) / len(weights)
        chosen = np.searchsorted(np.cumsum(weights / weights.sum())[:-1], evenly, side="right")
        self.places, self.z = self.places[chosen], self.z[chosen]

    def move(self, log_density: Callable[[Floats], Floats], times: int) -> tuple[Floats, Floats]:
        """Metropolis steps along the differences between particles. Returns all places, with scores."""
        visited = []
        for _ in range(times):
            first, second = (self._rng.permutation(self.places) for _ in range(2))
            # Half move in one unknown alone, so that those that do not matter can cross their whole range.
            alone = np.eye(self.places.shape[1])[self._rng.integers(self.places.shape[1], size=len(first))]
            steps = np.where(self._rng.random((len(first), 1)) < 0.5, alone, self._step) * (first - second)
            proposed = (
                np.round((self.places + steps) * _LATTICE + self._rng.normal(0, 0.7, steps.shape)) / _LATTICE
            )
            inside = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
            z = np.array(
                [self._statistic(place) if ok else -1e300 for place, ok in zip(proposed, inside, strict=True)]
            )
            accept = inside & (-self._rng.exponential(size=len(z)) < log_density(z) - log_density(self.z))
            self.places = np.where(accept[:, None], proposed, self.places)
            self.z = np.where(accept, z, self.z)
            visited.append((self.places, self.z))
        return np.vstack([places for places, _ in visited]), np.concatenate([z for _, z in visited])


def posterior_sample(
    log_likelihood: Statistic, dimension: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Under a uniform prior, by transitional Markov chains (Ching and Chen, 2007)."""
    particles, power = _Particles(log_likelihood, dimension, rng), 0.0
    for stage in range(2 * _MOST_STAGES, 0, -1):
        logs = particles.z - particles.z.max()

        def surplus(increment: float, logs: Floats = logs) -> float:
            return effective_size(np.exp(increment * logs)) - 0.4 * len(logs)

        is_last = stage == 1 or surplus(1 - power) >= 0
        increment = 1 - power if is_last else optimize.brentq(surplus, 0, 1 - power)
        power += increment
        particles.resample(np.exp(increment * logs))
        visited = particles.move(functools.partial(np.multiply, power), _LAST_MOVES if is_last else _MOVES)
        if is_last:
            break
    return visited


def sample_above(
    statistic: Statistic, least: float, dimension: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Evenly over where the score is at least `least`; or, if no such place is found, the best places."""
    particles, level = _Particles(statistic, dimension, rng), -np.inf
    for _ in range(_MOST_STAGES):
        before, level = level, min(least, float(np.quantile(particles.z, 0.7)))
        particles.resample((particles.z >= level).astype(float))
        visited = particles.move(
            lambda z, level=level: np.where(z >= level, 0.0, -np.inf),  # type: ignore[misc]
            _LAST_MOVES if level == least else _MOVES,
        )
        if level == least or level - before < 0.02 * (least - level):
            break
    return visited


def extent(
    statistic: Statistic, least: float, cloud: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The box around where the score is at least `least`, from a cloud of places that are.

    A cloud stops short of the region's tips, so its outermost places are pushed on, along its own directions.
    """
    ends = np.array([cloud.min(axis=0), cloud.max(axis=0)])
    for (row, side), axis in itertools.product(enumerate((-1, 1)), range(cloud.shape[1])):
        tip = cloud[np.argmax(side * cloud[:, axis])]
        height = statistic(tip)
        for attempt in range(_PUSHES):
            if tip[axis] == row:
                break
            step = np.subtract(*cloud[rng.integers(len(cloud), size=2)]) * 10 ** rng.uniform(-1.5, -0.3)
            # Every other try stays level, and looks for more room.
            step = step * side * np.sign(step[axis]) if attempt % 2 else step * (np.arange(len(step)) != axis)
            place = np.round(np.clip(tip + step, 0, 1) * _LATTICE) / _LATTICE
            if (reached := statistic(place)) >= (least if attempt % 2 else height):
                tip, height = place, reached
        ends[row, axis] = np.clip(tip[axis] + side / _LATTICE, 0, 1)
    return ends[0], ends[1]
