"""The result of every method that reads Sobol' indices from the coefficients of a surrogate."""

from collections.abc import Callable

import numpy as np
from scipy import special

from uqdist.analyses.sensitivity.sensitivity import Sobol, by_pair
from uqdist.arrays import Floats
from uqdist.context import Values
from uqdist.inputs.joint import Inputs

_EFFECT_Z = special.ndtri(np.linspace(0.01, 0.99, 25))

Effect = Callable[[Floats, int], Floats]  # E[y | one input] − mean, from points and the input's column


class ByExpansion(Sobol):
    def _of_expansion(
        self,
        inputs: Inputs,
        space: Callable[[Floats], Floats],
        indices: Floats,
        ends: Floats,
        pairs: Floats,
        effect: Effect,
    ) -> Values:
        """From the first-order and total `indices`, (2, sets), and the `ends` of their intervals."""
        singles, sets = self._sets(inputs)
        rows = {
            "first_order": indices[0],
            "first_order_ci": ends[0],
            "total": indices[1],
            "total_ci": ends[1],
        }
        effects = {
            name: {
                "value": inputs.random[name].from_normal(_EFFECT_Z).tolist(),
                "effect": effect(
                    space(np.outer(_EFFECT_Z, np.eye(1, inputs.dimension, column))), column
                ).tolist(),
            }
            for name, column in zip(singles, sets.argmax(axis=1), strict=False)
            if name not in inputs.term_groups
        }
        return {**self._arranged(singles, rows), "second_order": by_pair(singles, pairs), "effects": effects}
