"""The least of many components of a vector, each of which is smooth: g = min gⱼ.

All components share the correlation function and the trend terms of one Kriging model, so one factorisation
serves them all. Component j has its own mean μⱼ(x), and the standard deviation σⱼ s(x). The one with the
least μⱼ / σⱼ decides a point. Components that decide no point near the runs are left out.
"""

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.kriging.model import Kriging

# The numbers below are round values, chosen by judgement.
# Components that are predicted at the trial points, and those points. Both only bound the time and the
# memory.
_MOST_TRIED, _TRIAL_POINTS = 2048, 2048
_FURTHER = 1.5  # A component whose reliability index is this much higher adds little to Pf.
_TILE = 2048
_PESSIMISM = 3.0  # A component is kept if it could decide by an error of so many standard deviations.


def reliability_indices(x: Floats, g: Floats) -> Floats:
    """Of a plane through the values of each component of g, (runs, components)."""
    coefficients = np.linalg.pinv(np.column_stack([np.ones(len(x)), x])) @ g
    return np.asarray(coefficients[0] / (np.linalg.norm(coefficients[1:], axis=0) + 1e-300))


def _worth_trying(indices: Floats) -> Ints:
    """The components nearest to failure, and an even share of those not much further from it."""
    near = np.flatnonzero(indices < indices.min() + _FURTHER)
    return np.union1d(np.argsort(indices)[:_MOST_TRIED], near[:: 1 + len(near) // _MOST_TRIED])


class WorstComponent:
    """`kriging` was fitted to one component at x, (runs, dimension). g is (runs, components)."""

    def __init__(self, kriging: Kriging, x: Floats, g: Floats) -> None:
        self._kriging = kriging
        worst = g.argmin(axis=1)
        tried = np.union1d(_worth_trying(reliability_indices(x, g)), worst)
        rng = np.random.default_rng(len(x))
        trials = np.vstack(
            [
                x,
                x[rng.integers(len(x), size=_TRIAL_POINTS)]
                + rng.standard_normal((_TRIAL_POINTS, x.shape[1])),
            ]
        )
        means_at, ratios, _ = kriging.for_responses(g[:, tried])
        means, std = means_at(trials), kriging.predict(trials)[1]
        pessimistic = means - _PESSIMISM * std[:, None] * ratios
        self.kept = np.union1d(tried[np.union1d(means.argmin(axis=1), pessimistic.argmin(axis=1))], worst)
        self._means_at, self._ratios, errors = kriging.for_responses(g[:, self.kept])
        own = np.searchsorted(self.kept, worst)
        self._left_out = errors[np.arange(len(x)), own], kriging.leave_one_out()[1] * self._ratios[own]
        self.noise = kriging.noise * float(np.median(self._ratios[own]))

    def mean(self, x: Floats) -> Floats:
        return np.concatenate(
            [self._means_at(tile).min(axis=1) for tile in np.array_split(x, 1 + len(x) // _TILE)]
        )

    def _deciding(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and σⱼ of the deciding component."""
        parts = []
        for means in map(self._means_at, np.array_split(x, 1 + len(x) // _TILE)):
            deciding = (means / self._ratios).argmin(axis=1)
            parts.append([means[np.arange(len(means)), deciding], self._ratios[deciding]])
        mean, ratio = np.concatenate(parts, axis=1)
        return mean, ratio

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, ratio = self._deciding(x)
        return mean, ratio * self._kriging.predict(x)[1]

    def covariance(self, x: Floats) -> Floats:
        """A run gives all components, so their errors are treated as fully correlated."""
        ratio = self._deciding(x)[1]
        return np.outer(ratio, ratio) * self._kriging.covariance(x)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Of the least component of each run."""
        return self._left_out
