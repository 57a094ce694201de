"""Propagation through the polynomial chaos expansion of a sparse grid.

An error of the size ε, as a root mean square, moves the mean and the standard deviation by ε at most. The
intervals allow for that, since the errors of an interpolation need not cancel as those of a regression do.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.propagation import statistics
from uqdist.analyses.propagation.grid_design import OnGrid
from uqdist.analyses.propagation.grid_surrogate import GridSurrogate
from uqdist.analyses.propagation.propagate import Propagate
from uqdist.context import Context, Values
from uqdist.inputs.joint import Inputs


class BySparseGrid(Propagate, OnGrid):
    """`tolerance` is the share of the variance that may stay unexplained, and by which levels may differ."""

    takes_imprecise: ClassVar = False
    for_imprecise: ClassVar = 'A grid follows one distribution. Use "auto".'

    tolerance: float = Field(default=1e-3, ge=1e-14, le=1)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        self._check_size(inputs)

    def run(self, context: Context) -> Result:
        def suffice(surrogates: dict[str, GridSurrogate]) -> bool:
            context.report(self._merged({name: _errors(context, each) for name, each in surrogates.items()}))
            return all(
                max(each.level_change, statistics.overall_error(each, context.seed)) <= self.tolerance
                for each in surrogates.values()
            )

        found = self._project(context, self._outputs, suffice)
        each = {name: self._values(context, surrogate) for name, surrogate in found.surrogates.items()}
        return self._finish("sparse-grid", found.status, each, found.warnings, context.inputs)

    def _values(self, context: Context, surrogate: GridSurrogate) -> Values:
        u = statistics.sobol_points(surrogate, context.seed)
        values, reach = statistics.of_surrogate(surrogate, u, self.levels, self.at), surrogate.error_size
        for key, least in (("mean", -np.inf), ("std", 0.0)):
            (low, high), centre = values[f"{key}_ci"], np.array(values[key])
            ends = np.minimum(low, np.maximum(centre - reach, least)), np.maximum(high, centre + reach)
            values[f"{key}_ci"] = [end.tolist() for end in ends]
        return values | _errors(context, surrogate)


def _errors(context: Context, surrogate: GridSurrogate) -> Values:
    return statistics.errors_of(surrogate, context.seed) | {
        "level": surrogate.level,
        "level_change": surrogate.level_change,
    }
