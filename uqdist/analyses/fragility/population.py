"""The points that a stripe can run. A stripe is the set of runs at one intensity.

Each stripe has its own fixed sequence of points, so more runs extend it, and another list of intensities
finds the stored runs again. The sequences are independent, so that the stripes' errors are too.
"""

import math

import numpy as np

from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.sampling.designs import sobol, to_normal

# With more combinations of states than this, a sample hardly ever repeats one. A round value.
_LONGEST_LIST = 100_000
# The relative step of the intensity from one seed to the next. The store tells 2e-13 apart.
_SEED_STEP = 1e-12
_SEED_STARTS = 1_000_000  # Studies with other seeds start at other steps, and all stay within about 1e-6.


class Population:
    """`weights` holds the probability of each combination of states, if the inputs are a finite list."""

    def __init__(self, context: Context, intensity: str) -> None:
        self._inputs, self._seed = context.inputs, context.seed
        self._column = self._inputs.names.index(intensity)
        discrete = list(self._inputs.discrete.values())
        has_no_continuous = len(discrete) == self._inputs.dimension
        self._repeats_seeds = has_no_continuous and context.is_stochastic
        self.weights: Floats | None = None
        is_short = math.prod(len(each.values) for each in discrete) <= _LONGEST_LIST
        if has_no_continuous and is_short and not context.is_stochastic:
            self.weights = np.ones(1)
            for each in discrete:
                self.weights = np.outer(self.weights, each.probabilities).ravel()

    @property
    def size(self) -> float:
        """How many points a stripe can draw. Only equally likely ones are drawn without replacement."""
        is_even = self.weights is not None and np.ptp(self.weights) <= 1e-9 * self.weights.max()
        return len(self.weights) if is_even and self.weights is not None else math.inf

    def whole(self, at: float) -> Floats:
        """Every combination of states, in the order of `weights`."""
        assert self.weights is not None
        u, rest = np.empty((len(self.weights), self._inputs.dimension)), np.arange(len(self.weights))
        for column, each in reversed(list(enumerate(self._inputs.discrete.values()))):
            rest, state = np.divmod(rest, len(each.values))
            u[:, column] = each.medians[state]
        return self._points(u, at)

    def sample(self, at: float, count: int) -> Floats:
        """The first points of the stripe's sequence, (count, names)."""
        rng = np.random.default_rng([self._seed, int(np.float64(at).view(np.uint64))])
        if math.isfinite(self.size):
            return self.whole(at)[rng.permutation(int(self.size))[:count]]
        start, dimension = rng.integers(_SEED_STARTS), self._inputs.dimension
        # Rounded, so that another machine asks for the very same points.
        u = np.round(to_normal(sobol(count, dimension, rng)), 7) if dimension else np.empty((count, 0))
        points = self._points(u, at)
        if self._repeats_seeds:  # A run's seed follows from its inputs, so the points must differ.
            points[:, self._column] *= 1 + _SEED_STEP * (1 + start + np.arange(count))
        return points

    def _points(self, u: Floats, at: float) -> Floats:
        points = self._inputs.from_normal(u)
        points[:, self._column] = at
        return points
