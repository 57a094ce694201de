"""Where the model gives no result.

The loop avoids these regions, and their probability widens the interval.
"""

from collections.abc import Callable

import numpy as np

from uqdist.active_learning.experimental_design import squared_distances
from uqdist.arrays import Floats, Ints, Mask

# In standard deviations, from a run without a result to the run that tests whether that was chance. It is
# small enough to stay within any region that matters.
_STEP = 0.04
_CLOSE = 1.5 * _STEP
# Such tests for one run, once crashes by chance have been seen.
_MOST_NEIGHBOURS = 3


class NonEvaluableRegions:
    """The points that are nearer to a run without a result than to any other run.

    If a run right beside it has a result, it crashed by chance or at the edge of a region, and covers
    nothing. All arrays of points have the shape (points, dimension). `coordinates` maps them to the space in
    which the nearest run is sought.
    """

    def __init__(
        self,
        with_result: Floats,
        without_result: Floats,
        in_flight: Floats,
        coordinates: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self._with_result, self._coordinates = with_result, coordinates
        isolated = (squared_distances(without_result, with_result) < _CLOSE**2).any(axis=1)
        self._without_result, self._isolated = without_result[~isolated], int(isolated.sum())
        close = squared_distances(self._without_result, without_result) < _CLOSE**2
        self._neighbours = close.sum(axis=1) - 1
        self._being_tested = np.asarray(
            (squared_distances(self._without_result, in_flight) < _CLOSE**2).any(axis=1)
        )

    def covers(self, u: Floats) -> Mask:
        return self._owners(u) >= 0 if len(self._without_result) else np.zeros(len(u), dtype=bool)

    def _owners(self, u: Floats) -> Ints:
        runs = np.vstack([self._with_result, self._without_result])
        nearest = squared_distances(self._coordinates(u), self._coordinates(runs)).argmin(axis=1)
        return np.asarray(nearest - len(self._with_result))

    def probes(self, u: Floats, weights: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Runs that may shrink the likeliest regions, given hidden points.

        True if they only test for chance.
        """
        owners = self._owners(u)
        mass = np.bincount(owners, weights, minlength=len(self._without_result))
        heaviest = [
            region for region in np.argsort(-mass) if mass[region] > 0 and not self._being_tested[region]
        ]
        # Once the neighbours keep crashing too, the crashes are no matter of chance.
        may_be_chance = np.count_nonzero(self._neighbours) < 4 + 2 * self._isolated
        allowed = _MOST_NEIGHBOURS if self._isolated else 1
        if may_be_chance and (
            untested := [region for region in heaviest if self._neighbours[region] < allowed]
        ):
            regions = self._without_result[untested[: count if self._isolated else min(count, 2)]]
            directions = rng.standard_normal(regions.shape)
            return regions + _STEP * directions / np.linalg.norm(directions, axis=1, keepdims=True), True
        centres = [
            np.average(u[owners == region], axis=0, weights=weights[owners == region])
            for region in heaviest[:count]
        ]
        return np.reshape(centres, (-1, u.shape[1])), False
