"""The least cost in the unit cube under inequality constraints, for cheap functions.

SLSQP solves the elastic problem below, which also has a solution where no place meets the constraints:

    minimise cost + M s   subject to   margins + s ≥ 0,  s ≥ 0

Variables in steps are settled by branch and bound.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from uqdist.arrays import Floats

# Gives the cost and the margins at a place. Both should vary by about 1 where it matters.
Problem = Callable[[Floats], tuple[float, Floats]]
# All constants were chosen by judgement.
_PENALTY = 30.0  # M
MET = 1e-3  # A smaller violation is the optimiser's own error.
_STEP, _MOST_ITERATIONS, _MOST_BRANCHES = 2e-4, 25, 60
_MOST_SEARCHES, _LEFT = 8, 0.02


@dataclass(frozen=True)
class Solution:
    place: Floats
    cost: float
    margins: Floats

    @classmethod
    def at(cls, problem: Problem, place: Floats) -> "Solution":
        return cls(place, *problem(place))

    @property
    def violation(self) -> float:
        return max(0.0, -float(self.margins.min()))

    @property
    def is_feasible(self) -> bool:
        return self.violation <= MET

    @property
    def merit(self) -> float:
        return self.cost + _PENALTY * self.violation

    @property
    def rank(self) -> tuple[bool, float]:
        """Any feasible solution comes before any other."""
        return not self.is_feasible, self.merit


class _Settled(Exception):
    """The search has stopped moving."""


def local_minimum(problem: Problem, start: Floats, low: Floats, high: Floats, precision: float) -> Solution:
    """If a search leaves its best place for a worse one, it is repeated from there with shorter moves."""
    place, limit = np.clip(start, low, high), 1.0
    for _ in range(_MOST_SEARCHES):
        path = _search(
            problem, place, np.maximum(low, place - limit), np.minimum(high, place + limit), precision
        )
        best = min(path, key=lambda each: each.rank)
        has_left = np.abs(path[-1].place - best.place).max() > _LEFT
        if not has_left and np.abs(best.place - place).max() < 0.99 * limit:
            break
        place, limit = best.place, limit / 4 if has_left else limit
    return best


def _search(problem: Problem, start: Floats, low: Floats, high: Floats, precision: float) -> list[Solution]:
    """The iterates, until a step is shorter than `precision`, and the constraints are met or out of reach."""
    free = np.flatnonzero(low < high)

    @functools.cache
    def solution(*values: float) -> Solution:
        (place := start.copy())[free] = np.clip(values, low[free], high[free])
        return Solution.at(problem, place)

    def note(x: Floats) -> None:
        path.append(last := solution(*np.nan_to_num(x[:-1])))
        is_settled = last.is_feasible or last.violation > 0.9 * path[-2].violation
        if is_settled and np.abs(last.place - path[-2].place).max() < precision:
            raise _Settled

    path = [solution(*start[free])]
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(_Settled):
        if len(free):
            found = optimize.minimize(
                lambda x: solution(*x[:-1]).cost + _PENALTY * x[-1],
                np.append(start[free], path[0].violation),
                method="SLSQP",
                bounds=[*zip(low[free], high[free], strict=True), (0, None)],
                constraints={"type": "ineq", "fun": lambda x: solution(*x[:-1]).margins + x[-1]},
                callback=note,
                options={"eps": _STEP, "maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
            )
            note(found.x)
    return path


def minimum_in_steps(
    problem: Problem, start: Floats, steps: Mapping[int, Floats], precision: float
) -> Solution:
    """`steps` holds the places that some variables may take, by their columns."""
    high = np.array([steps[column][-1] if column in steps else 1.0 for column in range(len(start))])
    branches, best, count = [(np.zeros(len(start)), high, start, -np.inf)], None, 0
    while branches and (best is None or count < _MOST_BRANCHES):
        low, high, start, bound = branches.pop()
        if best is not None and best.is_feasible and bound >= best.merit:
            continue
        relaxed, count = local_minimum(problem, start, low, high, precision), count + 1
        if best is not None and relaxed.rank >= best.rank:
            continue
        nearest = {
            column: each[np.abs(each - relaxed.place[column]).argmin()] for column, each in steps.items()
        }
        gaps = {column: abs(each - relaxed.place[column]) for column, each in nearest.items()}
        if max(gaps.values(), default=0) < 1e-9:
            best = relaxed
            continue
        column = max(gaps, key=gaps.__getitem__)
        above = int(np.searchsorted(steps[column], relaxed.place[column]))
        lower, upper = high.copy(), low.copy()
        lower[column], upper[column] = steps[column][above - 1], steps[column][above]
        halves = [(low, lower, relaxed.place, relaxed.merit), (upper, high, relaxed.place, relaxed.merit)]
        branches += halves if nearest[column] == upper[column] else halves[::-1]  # the nearer one is next
    assert best is not None
    return best
