"""The outer loop: the parameters θ at which β is least (Schöbi, 2019, section 7.4.3).

θ lies in the unit cube. EGO searches the whole cube, and a local search follows. The index is smoothed,

    β(θ) = −Φ⁻¹(Σ wᵢ Φ(−gᵢ(θ) / h)),

with the same samples at every θ, so that it has a slope even where no sample fails.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.optimization import ego
from uqdist.optimization.box_search import BoxSearch
from uqdist.optimization.expected_improvement import Posterior, propose
from uqdist.sampling.designs import spread_out
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.kriging import trends
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import Hyperparameters

Index = Callable[[Floats], float]  # of θ in the unit cube, with the same random numbers at every call
Choice = Callable[[Callable[[], Floats]], Floats]  # makes the next choice of θ, or repeats an earlier call's
# In β, relative to its size. At β = 3, this is about 2 % of Pf.
_NEGLIGIBLE_IMPROVEMENT = 0.002
_MOST_FOR_EGO = 60  # unknowns; with more, Kriging costs more than it finds
# The width h, as a share of the mean depth of the failing samples. A wider one would move the optimum.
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
    index: Index, known: Floats, rng: np.random.Generator, device: str, choose: Choice = lambda make: make()
) -> Floats:
    """The best θ that EGO finds in the whole cube. It starts with the `known` ones, (count, unknowns)."""
    search = _Search(index, known, rng, device, choose)
    if known.shape[1] <= _MOST_FOR_EGO:
        ego.minimize(search)
    return np.asarray(search.places[search.values.argmin()])


class _Search:
    """The index as an `ego.Problem`."""

    def __init__(
        self, index: Index, known: Floats, rng: np.random.Generator, device: str, choose: Choice
    ) -> None:
        self._index, self._rng, self._device, self._choose = index, rng, choose_device(device), choose
        size = known.shape[1]
        places = np.vstack([known, np.round(spread_out(min(size, _MOST_FOR_EGO) + 6, size, rng), 3)])
        self.places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
        self.values = np.array(list(map(index, self.places)))
        self._left = min(8 + 2 * size, 20)
        self._trained: Hyperparameters | None = None

    def observe(self) -> ego.State:
        return ego.State(_NEGLIGIBLE_IMPROVEMENT)

    def propose(self, count: int, *, alternative: bool) -> tuple[Floats, float]:
        """Only θ is stored for a resumed search, so a known θ stands for a negligible improvement."""
        theta = self._choose(self._next_place)
        return theta[None], 0.0 if (self.places == theta).all(axis=1).any() else math.inf

    def evaluate(self, places: Floats) -> bool:
        self.places = np.vstack([self.places, places])
        self.values = np.append(self.values, list(map(self._index, places)))
        self._left -= 1
        return len(places) > 0 and self._left > 0

    def _next_place(self) -> Floats:
        best = float(self.values.min())
        # Indices far from the best are rough, and only their order matters.
        x, y = _spread(self.places), np.arcsinh((self.values - best) / max(1.0, abs(best)))
        kriging = Kriging(
            x, y, kernel="matern52", trend=trends.linear, device=self._device, start=self._trained, steps=8
        )
        self._trained = kriging.hyperparameters
        posterior = Posterior(
            lambda theta: kriging.predict(_spread(theta)),
            lambda theta: (kriging.covariance(_spread(theta)), kriging.noise**2),
        )
        theta, improvement = propose(posterior, self.places[np.argsort(y)[:2]], self.places[:0], 1, self._rng)
        return np.asarray(np.round(theta[0], 3) if improvement > _NEGLIGIBLE_IMPROVEMENT else self.places[0])


def _spread(theta: Floats) -> Floats:
    return 6 * theta - 3
