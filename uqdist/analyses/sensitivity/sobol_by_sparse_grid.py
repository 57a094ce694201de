"""Sobol' indices from the polynomial chaos expansion of a sparse grid.

An index S is the squared sine of an angle between the output and a subspace. An error of the size ε, as a
root mean square, turns the output by the angle δ = arcsin(ε / standard deviation) at most. So:

    sin²(arcsin √S − δ) ≤ the true index ≤ sin²(arcsin √S + δ)
"""

import math
from functools import partial

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import the_output
from uqdist.analyses.propagation.grid_design import OnGrid
from uqdist.analyses.propagation.grid_surrogate import GridSurrogate
from uqdist.analyses.sensitivity import chaos_indices
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import NOTHING
from uqdist.analyses.sensitivity.sobol_by_expansion import ByExpansion
from uqdist.context import Context, Values
from uqdist.inputs.joint import Inputs


class BySparseGrid(ByExpansion, OnGrid):
    """`tolerance` is half the width of an index's interval."""

    tolerance: float = Field(default=0.03, ge=1e-6, le=1)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        self._check_size(inputs)

    def run(self, context: Context) -> Result:
        def suffice(surrogates: dict[str, GridSurrogate]) -> bool:
            (surrogate,) = surrogates.values()
            if why_no_indices(surrogate.output, surrogate.observed):
                return True
            values, reach = self._indices(context.inputs, surrogate)
            context.report(values)
            return reach <= self.tolerance

        found = self._project(context, lambda runs: [the_output(self.output, runs)], suffice, scalar=True)
        values = NOTHING
        for output, surrogate in found.surrogates.items():
            if cause := why_no_indices(output, surrogate.observed):
                return self._result("sparse-grid", "unreliable", NOTHING, [*found.warnings, cause])
            values = self._indices(context.inputs, surrogate)[0]
        return self._result("sparse-grid", found.status, values, found.warnings)

    def _indices(self, inputs: Inputs, surrogate: GridSurrogate) -> tuple[Values, float]:
        """The values, and half the widest interval."""
        (singles, sets), basis, coefficients = (
            self._sets(inputs),
            surrogate.basis,
            surrogate.coefficients[:, 0],
        )
        indices = np.array(chaos_indices.sobol_indices(basis, coefficients, sets)).clip(0, 1)
        std, error = float(np.linalg.norm(coefficients[1:])), float(surrogate.error_size)
        turn = math.asin(error / std) if error < std else math.pi / 2
        ends = np.sin(np.clip(np.arcsin(np.sqrt(indices))[..., None] + [-turn, turn], 0, math.pi / 2)) ** 2
        pairs = chaos_indices.pair_indices(basis, coefficients, sets[: len(singles)])
        effect = partial(chaos_indices.main_effect, basis, coefficients)
        values = self._of_expansion(inputs, surrogate.space, indices, ends, pairs, effect) | {
            "mean": float(coefficients[0]),
            "std": std,
            "error": surrogate.error,
            "level": surrogate.level,
            "level_change": surrogate.level_change,
        }
        return values, float(np.ptp(ends, axis=2).max()) / 2
