"""The runs of a sparse grid, level by level, and the status that they lead to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation import design
from uqdist.analyses.propagation.grid_surrogate import GridSurrogate
from uqdist.arrays import Floats
from uqdist.context import Context, Status, worst
from uqdist.errors import StudyError, listing
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count, Settings
from uqdist.surrogates.pce.polynomials import MAX_DEGREE
from uqdist.surrogates.pce.sparse_grid import MOST_POINTS, SparseGrid, grid_size

# The runs that test a level: at least so many, and one for each so many of its points. Both are round values.
_FEWEST_TESTS, _POINTS_PER_TEST = 16, 10
_LOWEST = 2  # Level 1 can only be compared with a constant, so it never shows convergence.
_INSTEAD = 'The method "auto" needs no grid.'


def _tests(dimension: int, level: int) -> int:
    return max(_FEWEST_TESTS, grid_size(dimension, level) // _POINTS_PER_TEST)


def _runs(dimension: int, level: int) -> int:
    return grid_size(dimension, level) + _tests(dimension, level)


def highest_level(dimension: int) -> int:
    return max(level for level in range(MAX_DEGREE + 1) if grid_size(dimension, level) <= MOST_POINTS)


def level_design(grid: SparseGrid, inputs: Inputs, level: int, seed: int) -> tuple[Floats, int]:
    """Return the standard normal points of the grid and then of its tests; and the size of the grid."""
    tests = design.sobol_design(inputs, _tests(inputs.dimension, level), seed)
    return np.vstack([grid.points(level), tests]), grid_size(inputs.dimension, level)


@dataclass(frozen=True)
class Projection:
    surrogates: dict[str, GridSurrogate]  # by output; empty if no level could be projected
    status: Status
    warnings: list[str]


class OnGrid(Settings):
    """The keys of every analysis on a sparse grid. Without `level`, it rises until the tolerance is met."""

    level: Count | None = Field(default=None, le=MAX_DEGREE)
    max_runs: Count = 500

    def _check_size(self, inputs: Inputs) -> None:
        level, dimension = self.level or _LOWEST, inputs.dimension
        named = f"a sparse grid of level {level} in {dimension:,} inputs"
        if level > highest_level(dimension):
            cause = f"{named} has {grid_size(dimension, level):,} points, and the limit is {MOST_POINTS:,}."
            raise StudyError(f"{cause} {_INSTEAD}", "level" if self.level else "method")
        if (runs := _runs(dimension, level)) > self.max_runs:
            raise StudyError(
                f"{named} takes {runs:,} runs with its tests. Allow so many. {_INSTEAD}", "max_runs"
            )

    def _project(
        self,
        context: Context,
        outputs: Callable[[Runs], list[str]],
        suffice: Callable[[dict[str, GridSurrogate]], bool],
        *,
        scalar: bool = False,
    ) -> Projection:
        """Raise the level until the expansions of the `outputs` `suffice`."""
        inputs, grid = context.inputs, SparseGrid(context.inputs)
        possible = range(_LOWEST, highest_level(inputs.dimension) + 1)
        affordable = [each for each in possible if _runs(inputs.dimension, each) <= self.max_runs]
        for level in [self.level] if self.level else affordable:
            u, size = level_design(grid, inputs, level, context.seed)
            runs = context.evaluator.evaluate(inputs.from_normal(u))
            ys = {name: response(name, runs, inputs, scalar=scalar) for name in outputs(runs)}
            usable = np.all([runs.ok, *map(has_value, ys.values())], axis=0)
            gaps = np.flatnonzero(~usable[:size])
            whole = int(grid.basis(level).degrees[gaps[0]].sum()) - 1 if len(gaps) else level
            surrogates = _projected(grid, whole, ys, u, size)
            good = bool(surrogates) and suffice(surrogates)
            if good or len(gaps) or not surrogates:
                break
        status, warnings = design.sampled_conclusion(int((~usable[size:]).sum()), len(u) - size)
        if len(gaps):
            warnings = [_gap_warning(inputs, runs.points[gaps[0]], len(gaps), whole * bool(surrogates))]
        if len(gaps) or not surrogates:
            return Projection(surrogates, "unreliable", warnings)
        hardest = max(surrogates.values(), key=lambda each: each.error)
        context.keep_validation(hardest.output, hardest.observed.ravel(), hardest.held_out.ravel())
        if good:
            return Projection(surrogates, "converged" if status == "complete" else status, warnings)
        warnings.append(self._short_warning(hardest, inputs.dimension))
        return Projection(surrogates, worst([status, "budget-exhausted"]), warnings)

    def _short_warning(self, surrogate: GridSurrogate, dimension: int) -> str:
        level = surrogate.level
        advice = (
            f"The next level takes {_runs(dimension, level + 1):,} runs in all. Raise "
            f"{'level' if self.level else 'max_runs'} or the tolerance; the runs so far are kept."
            if level < highest_level(dimension)
            else "There is no higher level."
        )
        return (
            f"Level {level} does not meet the tolerance. It leaves {surrogate.error:.2g} of the variance "
            f"unexplained, and differs from the level below by {surrogate.level_change:.2g} of it. {advice} "
            f"{_INSTEAD}"
        )


def _projected(
    grid: SparseGrid, level: int, ys: dict[str, Floats], u: Floats, size: int
) -> dict[str, GridSurrogate]:
    """The runs from row `size` on test the expansions. Empty unless each output gets one."""
    if level < 1:
        return {}
    own = grid_size(u.shape[1], level)
    fits = {
        name: GridSurrogate.project(grid, level, y[:own], u[size:], y[size:], name) for name, y in ys.items()
    }
    return {name: fit for name, fit in fits.items() if fit} if all(fits.values()) else {}


def _gap_warning(inputs: Inputs, point: Floats, count: int, level: int) -> str:
    values = dict(zip(inputs.names, point, strict=True))
    where = listing(f"{name} = {values[name]:.4g}" for name in inputs.uncertain)
    outcome = f"The result is that of level {level}" if level else "No level could be used"
    return (
        f"There is no result at {count:,} of the grid's points, the first at {where}. A projection needs all "
        f"of them. {outcome}. Mend the model and run `uqdist retry`. {_INSTEAD}"
    )
