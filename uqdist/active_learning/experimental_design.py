"""The experimental design: the runs that a surrogate is fitted to, in standard normal space."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.evaluation import Evaluator, Runs
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.joint import Inputs

# A run beyond this many standard deviations was made for another distribution, and would distort the fit.
FARTHEST = 9.0
# Runs that are taken over from other studies. The cost of Kriging grows with the cube of their number.
_MOST_INHERITED = 300
# Kriging cannot estimate a trend, a variance and a length scale from fewer runs.
FEWEST_TO_FIT = 4


@dataclass(frozen=True)
class ExperimentalDesign:
    runs: Runs
    u: Floats  # of `runs`, (runs, dimension)
    in_flight: Floats  # u of the runs that have not ended

    @classmethod
    def gather(cls, evaluator: Evaluator, inputs: Inputs) -> Self:
        design = cls.of(*evaluator.snapshot(), inputs)
        evaluator.count_as_used(design.runs.points)
        return design

    @classmethod
    def of(cls, runs: Runs, in_flight: Floats, inputs: Inputs) -> Self:
        u = inputs.to_normal(np.vstack([runs.points, in_flight]))
        usable = np.asarray((np.abs(u) < FARTHEST).all(axis=1))
        finished = np.flatnonzero(usable[: len(runs)])
        return cls(runs[finished], u[finished], u[len(runs) :][usable[len(runs) :]])

    @property
    def visited(self) -> Floats:
        return np.vstack([self.u, self.in_flight])

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        return type(self)(self.runs[rows], self.u[rows], self.in_flight)

    def most_informative(self, criterion: FailureCondition, inputs: Inputs, *, own: int) -> Self:
        """The latest `own` runs. Of many earlier ones: some spread out, and some near the limit state."""
        earlier = len(self.u) - own
        if earlier <= _MOST_INHERITED:
            return self
        distance = np.abs(criterion.combine(criterion.g_values(self.runs[:earlier], inputs)))
        # Runs without a result have no distance. If they have a meaning, they mark a limit state too.
        distance[criterion.no_result.applies(self.runs[:earlier])] = np.nanquantile(distance, 0.01)
        near = np.argsort(distance, kind="stable")[: max(_MOST_INHERITED, earlier // 50)]
        spread = _farthest_points(self.u[:earlier], _MOST_INHERITED // 2)
        chosen = np.union1d(spread, near[_farthest_points(self.u[near], _MOST_INHERITED // 2)])
        return self[np.concatenate([chosen, np.arange(earlier, len(self.u))])]


def _farthest_points(u: Floats, count: int) -> Ints:
    chosen, gap = [0], np.full(len(u), np.inf)
    for _ in range(count - 1):
        gap = np.minimum(gap, squared_distances(u, u[chosen[-1:]])[:, 0])
        chosen.append(int(gap.argmax()))
    return np.array(chosen)


def squared_distances(first: Floats, second: Floats) -> Floats:
    lengths = np.einsum("ij,ij->i", first, first)[:, None] + np.einsum("ij,ij->i", second, second)
    return np.asarray(np.maximum(lengths - 2 * first @ second.T, 0))
