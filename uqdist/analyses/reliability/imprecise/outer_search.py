"""The outer loop: the unknown constants at which a reliability index is least."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.optimization import ego
from uqdist.optimization.box_search import BoxSearch
from uqdist.sampling.designs import spread_out
from uqdist.surrogates.kriging import trends
from uqdist.surrogates.kriging.model import Kriging

Index = Callable[[Floats], float]  # of θ in the unit cube, with the same random numbers at every call
Choice = Callable[[Callable[[], Floats]], Floats]  # makes the next choice of θ, or repeats an earlier call's
NEGLIGIBLE_IMPROVEMENT = 0.002  # a gain in the index, relative to its size, that is not worth another try
_MOST_FOR_EGO = 60  # unknowns; with more, Kriging costs more than it finds
_SMOOTHING = 0.15


def smoothing_width(g_values: Floats, weights: Floats) -> float:
    """A small part of how deep the failed points lie."""
    failed = g_values <= 0
    depth = np.average(-g_values[failed], weights=weights[failed]) if weights[failed].sum() else 0.0
    return _SMOOTHING * float(depth or np.nanmin(np.abs(g_values), where=g_values != 0, initial=1e100))


def smoothed_index(g_values: Floats, weights: Floats, width: float) -> float:
    """β with a soft limit state, so that it has a slope in θ even where no point fails."""
    z = np.clip(np.nan_to_num(g_values / width), -1e4, 1e4)
    failed, safe = (special.logsumexp(special.log_ndtr(side * z), b=weights) for side in (-1, 1))
    if failed < math.log(0.5):
        return -float(special.ndtri_exp(failed))
    # Near 1, the weights' own noise could take the sum beyond it.
    return float(
        special.ndtri_exp(min(math.log(0.5), np.logaddexp(safe + math.log(1e-3), _log_rest(failed))))
    )


def _log_rest(log_probability: float) -> float:
    return math.log(-math.expm1(log_probability)) if log_probability < 0 else -math.inf


def moved_far(before: float, after: float) -> bool:
    """Whether the index has changed so much that the sample no longer suits it."""
    return before - after > 0.05 * max(1.0, abs(before))


def polish(index: Index, start: Floats) -> Floats:
    """The nearest minimum. The first step tries each unknown's whole range."""
    search = BoxSearch(lambda places, _: np.array(list(map(index, places))), start[None])
    search.descend(lambda: np.zeros(1, dtype=np.int64), (0.5, 0.1, 0.3, 0.1, 0.04))
    return np.asarray(search.places[0])


def explore(
    index: Index, known: Floats, rng: np.random.Generator, choose: Choice = lambda make: make()
) -> Floats:
    """The best place that EGO finds in the whole cube, starting with the `known` ones."""
    size = known.shape[1]
    places = np.vstack([known, np.round(spread_out(min(size, _MOST_FOR_EGO) + 6, size, rng), 3)])
    places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
    values = np.array(list(map(index, places)))
    fit: Kriging | None = None

    def next_place() -> Floats:
        nonlocal fit
        best = float(values.min())
        # Indices far from the best are rough, and only their order matters.
        scaled = np.arcsinh((values - best) / max(1.0, abs(best)))
        trained = fit.hyperparameters if fit else None
        fit = kriging = Kriging(
            _spread(places), scaled, kernel="matern52", trend=trends.linear, start=trained, steps=8
        )
        posterior = ego.Posterior(
            lambda theta: kriging.predict(_spread(theta)),
            lambda theta: (kriging.covariance(_spread(theta)), kriging.noise**2),
        )
        theta, improvement = ego.propose(posterior, places[np.argsort(values)[:2]], places[:0], 1, rng)
        return np.asarray(np.round(theta[0], 3) if improvement > NEGLIGIBLE_IMPROVEMENT else places[0])

    for _ in range(min(8 + 2 * size, 20) if size <= _MOST_FOR_EGO else 0):
        theta = choose(next_place)
        if (places == theta).all(axis=1).any():
            break
        places, values = np.vstack([places, theta]), np.append(values, index(theta))
    return np.asarray(places[values.argmin()])


def _spread(theta: Floats) -> Floats:
    return 6 * theta - 3
