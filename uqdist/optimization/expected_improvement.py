"""The expected improvement, and the places in the unit cube at which it is greatest.

With G ~ N(μ, σ²) the objective less its best value so far, and z = −μ / σ,

    EI = E[max(0, −G)] = σ (z Φ(z) + φ(z)).

With constraints, EI is multiplied by the probability that they hold. As presented in Schöbi (2019), section
7.4.3. Places have the shape (points, dimension).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.optimization.box_search import BoxSearch
from uqdist.sampling.designs import sobol
from uqdist.surrogates.prediction_errors import PredictionErrors

# Candidates in the whole cube and around each best place; how many are refined; and how many a batch chooses
# from. EI has narrow peaks near the best places, which scattered candidates alone would miss.
_SCATTERED, _AROUND_BEST, _POLISHED, _KEPT = 1024, 64, 12, 300
# The steps of that refinement, from half the cube down to the precision of a place.
_REACHES = (0.5, 0.15, 0.05, 0.02, 0.005, 0.002, 0.0005)


@dataclass(frozen=True)
class Posterior:
    """What a surrogate expects of the objective less its best value so far, at places in the cube."""

    predict: Callable[[Floats], tuple[Floats, Floats]]  # mean and standard deviation
    covariance: Callable[[Floats], tuple[Floats, float]]  # of the errors, and the variance that a run adds
    log_feasible: Callable[[Floats], Floats] = lambda places: np.zeros(len(places))

    def log_acquisition(self, places: Floats) -> Floats:
        return log_expected_improvement(*self.predict(places)) + self.log_feasible(places)


def log_expected_improvement(mean: Floats, std: Floats) -> Floats:
    """log E[max(0, −G)] for G ~ N(mean, std²). As a logarithm, it still has a slope where it is tiny."""
    z = np.clip(-mean / std, -1e6, 1e150)
    near, far = np.maximum(z, -20), np.minimum(z, -20)
    exact = np.log(near * special.ndtr(near) + np.exp(-(np.minimum(near, 40) ** 2) / 2) / np.sqrt(2 * np.pi))
    tail = -(far**2) / 2 - np.log(np.sqrt(2 * np.pi) * (far**2 + 3))
    return np.asarray(np.log(std) + np.where(z > -20, exact, tail))


def propose(
    posterior: Posterior, best: Floats, in_flight: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """`count` places, and the greatest expected improvement. `best` holds the best places so far.

    Each choice takes those before it, and those in flight, to turn out as expected.
    """
    places, log_acquisitions = _candidates(posterior, best, rng)
    every = np.vstack([places, in_flight])
    (mean, std), log_feasible = posterior.predict(every), posterior.log_feasible(every)
    chosen: list[int] = [] if len(in_flight) else [int(log_acquisitions.argmax())]
    if len(chosen) < count:
        errors, unseen = (
            PredictionErrors(*posterior.covariance(every)),
            [*chosen, *range(len(places), len(every))],
        )
        while len(chosen) < min(count, len(places)):
            for place in unseen:
                errors.observe(place)
                mean = mean - min(0.0, mean[place]) * (log_feasible[place] > np.log(0.5))
            left = np.sqrt(errors.variance / errors.first_variance)
            improvements = (log_expected_improvement(mean, std * left) + log_feasible)[: len(places)]
            improvements[chosen] = -np.inf
            chosen.append(int(improvements.argmax()))
            unseen = chosen[-1:]
    return places[chosen[:count]], float(np.exp(log_acquisitions.max()))


def _candidates(posterior: Posterior, best: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    dimension = best.shape[1]
    scattered = np.clip(1.1 * sobol(_SCATTERED, dimension, rng) - 0.05, 0, 1)  # optima often lie on a face
    shape = (_AROUND_BEST, len(best), dimension)
    near = np.clip(best + 10 ** rng.uniform(-3, -0.7, (*shape[:2], 1)) * rng.standard_normal(shape), 0, 1)
    starts, kept = [], []
    for group in (scattered, near.reshape(-1, dimension)):
        order = np.argsort(-posterior.log_acquisition(group))
        starts.append(group[order[: _POLISHED // 2]])
        kept.append(group[order[: _KEPT // 2]])
    search = BoxSearch(lambda places, _: -posterior.log_acquisition(places), np.vstack(starts))
    for reach in _REACHES:
        search.step(reach, np.arange(len(search.places)))
    places = np.unique(np.round(np.vstack([search.places, *kept]), 6), axis=0)
    return places, posterior.log_acquisition(places)
