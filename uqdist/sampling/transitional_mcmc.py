"""Transitional Markov chain Monte Carlo (TMCMC) in the unit cube, and a variant that samples a level set.

    pⱼ(θ) ∝ L(θ)^qⱼ,   0 = q₀ < q₁ < … < qₘ = 1

L is the likelihood of the parameters θ, whose prior is uniform. Stage j weights the particles by
L^(qⱼ − qⱼ₋₁), resamples them, and moves them by Metropolis steps. Each qⱼ is chosen so that the effective
sample size is 40 % of the particles. The variant replaces L^q by the indicator of a rising level set.

De Angelis (2015), section 8.2.1.2, uses TMCMC for Bayesian updating, but does not give the algorithm.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from uqdist.arrays import Floats
from uqdist.sampling.designs import sobol
from uqdist.sampling.mixture import effective_size

Statistic = Callable[[Floats], float]  # of one point, (dimension,); higher is better

# The numbers below are round values, with no tuning on record.
_MOST_STAGES = 14  # Ends a sequence of levels that does not converge. TMCMC may take twice as many stages.
# Metropolis steps in a stage and in the last stage, which separate the copies that resampling makes; and
# steps of the search for each side of a box.
_MOVES, _LAST_MOVES, _SEARCH_STEPS = 3, 6, 100
# Points are rounded to this many steps on each axis, so that computed values can be used again.
_LATTICE = 512


class _Particles:
    """Points `places`, (particles, dimension), and the `values` of the statistic there, (particles,)."""

    def __init__(self, statistic: Statistic, dimension: int, rng: np.random.Generator) -> None:
        self._statistic, self._rng = statistic, rng
        self.places = (
            np.round(sobol(int(np.clip(32 * dimension, 128, 384)), dimension, rng) * _LATTICE) / _LATTICE
        )
        self.values = np.array(list(map(statistic, self.places)))
        self._step = 2.4 / np.sqrt(2 * dimension)

    def resample(self, weights: Floats) -> None:
        evenly = (np.arange(len(weights)) + self._rng.random()) / len(weights)
        chosen = np.searchsorted(np.cumsum(weights / weights.sum())[:-1], evenly, side="right")
        self.places, self.values = self.places[chosen], self.values[chosen]

    def move(self, log_density: Callable[[Floats], Floats], times: int) -> tuple[Floats, Floats]:
        """Make Metropolis steps along differences between particles. Return all states and their values."""
        visited = []
        for _ in range(times):
            first, second = (self._rng.permutation(self.places) for _ in range(2))
            # Half of the moves change one parameter only, so that one without influence can cross its range.
            alone = np.eye(self.places.shape[1])[self._rng.integers(self.places.shape[1], size=len(first))]
            steps = np.where(self._rng.random((len(first), 1)) < 0.5, alone, self._step) * (first - second)
            proposed = (
                np.round((self.places + steps) * _LATTICE + self._rng.normal(0, 0.7, steps.shape)) / _LATTICE
            )
            inside = ((proposed >= 0) & (proposed <= 1)).all(axis=1)
            values = np.array(
                [self._statistic(place) if ok else -1e300 for place, ok in zip(proposed, inside, strict=True)]
            )
            accept = inside & (
                -self._rng.exponential(size=len(values)) < log_density(values) - log_density(self.values)
            )
            self.places = np.where(accept[:, None], proposed, self.places)
            self.values = np.where(accept, values, self.values)
            visited.append((self.places, self.values))
        return np.vstack([places for places, _ in visited]), np.concatenate([values for _, values in visited])


def posterior_sample(
    log_likelihood: Statistic, dimension: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return a posterior sample, (points, dimension), and its log-likelihoods, (points,)."""
    particles, power = _Particles(log_likelihood, dimension, rng), 0.0
    for stage in range(2 * _MOST_STAGES, 0, -1):
        logs = particles.values - particles.values.max()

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
    """Return a uniform sample, (points, dimension), of the set where statistic ≥ `least`, and its values.

    If no point of that set is found, return the sample of the highest level that was reached.
    """
    particles, level = _Particles(statistic, dimension, rng), -np.inf
    for _ in range(_MOST_STAGES):
        before, level = level, min(least, float(np.quantile(particles.values, 0.7)))
        particles.resample((particles.values >= level).astype(float))
        visited = particles.move(
            lambda values, level=level: np.where(values >= level, 0.0, -np.inf),  # type: ignore[misc]
            _LAST_MOVES if level == least else _MOVES,
        )
        if level == least or level - before < 0.02 * (least - level):
            break
    return visited


def extent(
    statistic: Statistic, least: float, sample: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the lower and upper corner of the box around the set where statistic ≥ `least`.

    `sample`, (points, dimension), lies in that set but does not reach its extremes. A random search
    therefore continues from the outermost points, along differences between points of the sample.
    """
    ends = np.array([sample.min(axis=0), sample.max(axis=0)])
    for (row, side), axis in itertools.product(enumerate((-1, 1)), range(sample.shape[1])):
        outermost = sample[np.argmax(side * sample[:, axis])]
        height = statistic(outermost)
        for attempt in range(_SEARCH_STEPS):
            if outermost[axis] == row:
                break
            step = np.subtract(*sample[rng.integers(len(sample), size=2)]) * 10 ** rng.uniform(-1.5, -0.3)
            # Every second step keeps this coordinate fixed, and tries to raise the statistic.
            step = step * side * np.sign(step[axis]) if attempt % 2 else step * (np.arange(len(step)) != axis)
            place = np.round(np.clip(outermost + step, 0, 1) * _LATTICE) / _LATTICE
            if (reached := statistic(place)) >= (least if attempt % 2 else height):
                outermost, height = place, reached
        ends[row, axis] = np.clip(outermost[axis] + side / _LATTICE, 0, 1)
    return ends[0], ends[1]
