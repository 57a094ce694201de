"""The evaluation budget of an adaptive loop. Runs are started within it, and so that no worker waits."""

from collections.abc import Callable

import numpy as np

from uqdist.active_learning import exploration
from uqdist.active_learning.experimental_design import FARTHEST, FEWEST_TO_FIT, ExperimentalDesign
from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.evaluation import Runs

_ASIDE = 0.1  # standard deviations


class Budget:
    """With `overlaps`, the next runs are chosen while others are still in flight."""

    def __init__(self, context: Context, batch: int | None, max_runs: int, *, overlaps: bool = True) -> None:
        self._inputs, self._evaluator = context.inputs, context.evaluator
        self._batch, self._max_runs, self._overlaps = batch, max_runs, overlaps

    @property
    def batch(self) -> int:
        return self._batch or self._evaluator.workers

    @property
    def left(self) -> int:
        return max(0, self._max_runs - self._evaluator.spent)

    @property
    def _still_running(self) -> int:
        return self.batch - 1 if self._overlaps and self._evaluator.workers > 1 else 0

    def room(self, in_flight: int) -> int:
        return max(0, min(self.batch - in_flight, self.left))

    def submit(self, u: Floats) -> bool:
        """Send as many of these points as the budget allows. False if none of them was new."""
        points = self._inputs.from_normal(np.clip(u, 0.05 - FARTHEST, FARTHEST - 0.05))
        points = points[np.isfinite(points).all(axis=1)]
        new = self._evaluator.missing(points)
        allowed = ~new | (np.cumsum(new) <= self.left)
        self._evaluator.submit(points[allowed])
        return bool((new & allowed).any())

    def made_new(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Move aside the points that were run already, as with discrete inputs. They would end a loop."""
        if len(u) and (stale := ~self._evaluator.missing(self._inputs.from_normal(u))).any():
            (u := u.copy())[stale] += _ASIDE * rng.standard_normal((int(stale.sum()), u.shape[1]))
        return u

    def go_on(self, u: Floats, in_flight: int) -> bool:
        """Send these points, and wait until there is more to know. False if there never will be."""
        if self.submit(u):
            self._evaluator.wait(leaving=self._still_running)
        elif in_flight:
            self._evaluator.wait(leaving=min(self._still_running, in_flight - 1))
        else:
            return False
        return True

    def start(
        self, initial: Floats, size: int, results: Callable[[Runs], int], rng: np.random.Generator
    ) -> bool:
        """Make the runs of a design that the store lacks. False if too few of `size` give a result."""
        self._evaluator.resume()
        if len(initial):
            visited = ExperimentalDesign.gather(self._evaluator, self._inputs).visited
            # A run at another value of a constant does not stand in for one of the design.
            exact, near = (self._inputs.from_normal(visited, quickly=each) for each in (False, True))
            columns = [name in self._inputs.imprecise for name in self._inputs.names]
            visited = visited[np.isclose(exact, near, rtol=1e-9, atol=0)[:, columns].all(axis=1)]
            new = self._evaluator.missing(self._inputs.from_normal(initial))
            wanted = exploration.not_yet_covered(self._inputs, initial[new], visited)
            self.submit(np.vstack([initial[~new], wanted]))
        self._evaluator.wait(leaving=self._still_running)
        while True:
            design = ExperimentalDesign.gather(self._evaluator, self._inputs)
            if (count := results(design.runs)) >= max(FEWEST_TO_FIT, 0.6 * size):
                return True
            # Workers that come free this early get points nearer the centre, where models tend to work.
            room = self.room(len(design.in_flight)) * (len(design.u) < 5 * size + FEWEST_TO_FIT)
            if not self.go_on(
                rng.standard_normal((room, self._inputs.dimension)) * 1.5, len(design.in_flight)
            ):
                return count >= FEWEST_TO_FIT
