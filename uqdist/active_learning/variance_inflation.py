"""The factor on a surrogate's standard deviation, where its errors were larger than it predicted."""

import collections

import numpy as np

from uqdist.active_learning.checkpoint import RECENT_RUNS
from uqdist.arrays import Floats
from uqdist.surrogates.selection import Fit
from uqdist.surrogates.warps import Response

# One standardised error counts up to this size, so that one outlier cannot inflate the variance for long.
_GREATEST_ERROR = 4.0
# About the 83 % quantile of χ²(6), so that a sound fit is seldom inflated.
_EXPECTED_SQUARES = 9.0


def leave_one_out_inflation(fit: Fit) -> float:
    """From the third of the runs that lie nearest to the limit state."""
    errors, deviations = fit.surrogate.leave_one_out()
    nearest = np.argsort(np.abs(fit.values))[: max(6, len(errors) // 3)]
    return max(1.0, float(np.sqrt(np.mean((errors / deviations)[nearest] ** 2))))


class PredictionHistory:
    """How well the latest runs were predicted. Unlike the leave-one-out error, training cannot lower this."""

    def __init__(self) -> None:
        self._fits: list[Fit] = []
        self._seen: set[bytes] = set()
        self._errors: collections.deque[float] = collections.deque(maxlen=RECENT_RUNS)
        self._unexplained: collections.deque[float] = collections.deque(maxlen=RECENT_RUNS // 2)

    @property
    def inflation(self) -> float:
        """The recent errors, as a multiple of those expected."""
        return float(np.sqrt(np.sum(np.square(self._errors)) / _EXPECTED_SQUARES))

    @property
    def unexplained(self) -> float:
        """The size of the recent errors that no local expert allowed for, in units of the warped response.

        Experts can be wrong while their deviations are nearly zero, and then no factor on those helps.
        """
        return float(np.sqrt(np.sum(np.square(self._unexplained)) / RECENT_RUNS))

    def update(self, fits: list[Fit], u: Floats, response: Response) -> None:
        """`fits` holds one smooth fit, or local experts of which the least is the response."""
        keys = [point.tobytes() for point in u]
        new = np.flatnonzero([key not in self._seen for key in keys])
        if self._fits and len(new):
            first = self._fits[0]
            x, noises = first.space(u[new]), np.array([[fit.surrogate.noise] for fit in self._fits])
            means, stds = np.swapaxes([fit.surrogate.predict(x) for fit in self._fits], 0, 1)
            with np.errstate(all="ignore"):  # a new run may lie outside the old warp's range
                errors, stds = first.warp.apply(response)[new] - means, np.hypot(stds, noises)
            self._errors.extend(np.fmin((np.abs(errors) / stds).min(axis=0), _GREATEST_ERROR))
            # A run must match one expert, and must lie below all others.
            beyond = np.abs(errors) - _GREATEST_ERROR * stds
            unexplained = np.maximum(beyond.min(axis=0), np.where(errors > 0, beyond, 0).max(axis=0))
            self._unexplained.extend(np.fmax(unexplained, 0) * (len(self._fits) > 1))
        self._fits, self._seen = fits, set(keys)
