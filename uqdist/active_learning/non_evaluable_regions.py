"""Where the model gives no result. Failed runs steer the learner away, and widen the interval."""

import numpy as np

from uqdist.active_learning.experimental_design import squared_distances
from uqdist.arrays import Floats, Ints, Mask

_STEP = 0.04  # in standard deviations, from a failed run to the run that tests its neighbourhood
_CLOSE = 1.5 * _STEP
_MOST_NEIGHBOURS = 3


class NonEvaluableRegions:
    """A failed run hides every point that is nearer to it than to any other run.

    One with a successful run right beside it failed by chance or at the edge of a region, and hides nothing.
    """

    def __init__(self, succeeded: Floats, failed: Floats, in_flight: Floats) -> None:
        self._succeeded = succeeded
        isolated = (squared_distances(failed, succeeded) < _CLOSE**2).any(axis=1)
        self._failed, self._isolated = failed[~isolated], int(isolated.sum())
        self._neighbours = (squared_distances(self._failed, failed) < _CLOSE**2).sum(axis=1) - 1
        self._being_tested = np.asarray((squared_distances(self._failed, in_flight) < _CLOSE**2).any(axis=1))

    def covers(self, u: Floats) -> Mask:
        return self._owners(u) >= 0 if len(self._failed) else np.zeros(len(u), dtype=bool)

    def _owners(self, u: Floats) -> Ints:
        nearest = squared_distances(u, np.vstack([self._succeeded, self._failed])).argmin(axis=1)
        return np.asarray(nearest - len(self._succeeded))

    def probes(self, u: Floats, weights: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Runs that may shrink the heaviest spots, given hidden points. True if they only test for chance."""
        owners = self._owners(u)
        mass = np.bincount(owners, weights, minlength=len(self._failed))
        heaviest = [
            region for region in np.argsort(-mass) if mass[region] > 0 and not self._being_tested[region]
        ]
        # Once neighbours keep failing too, failure has regions and is no matter of chance.
        may_be_chance = np.count_nonzero(self._neighbours) < 4 + 2 * self._isolated
        allowed = _MOST_NEIGHBOURS if self._isolated else 1
        if may_be_chance and (
            untested := [region for region in heaviest if self._neighbours[region] < allowed]
        ):
            regions = self._failed[untested[: count if self._isolated else min(count, 2)]]
            directions = rng.standard_normal(regions.shape)
            return regions + _STEP * directions / np.linalg.norm(directions, axis=1, keepdims=True), True
        centres = [
            np.average(u[owners == region], axis=0, weights=weights[owners == region])
            for region in heaviest[:count]
        ]
        return np.reshape(centres, (-1, u.shape[1])), False
