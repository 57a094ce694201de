"""Borgonovo's index δ: how much the whole distribution of the output changes once an input is known.

    δᵢ = ½ E[∫ |f(y) − f(y | Xᵢ)| dy] = ½ ∫∫ |c(p, q) − 1| dp dq

f are densities of the output, and c is the density of the ranks p of Xᵢ and q of Y. The integral is the mass
by which c exceeds 1. One half of a sample says in which cells of a histogram it does, and the other half
gives the mass there. Noise then cannot raise the estimate, so the best of several cell sizes is taken.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from uqdist.analyses.sensitivity.on_surrogate import Indices, OnSurrogate, intervals, predicted, sample_of
from uqdist.analyses.sensitivity.sensitivity import ranking
from uqdist.arrays import Floats, Ints
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.joint import Inputs

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

_SIZE, _CELLS = 2**18, (8, 16, 32, 64, 128, 256)  # cells along each axis
_RESOLVED = 0.95  # A greater index is understated, since even the finest cells are too coarse.
_SAMPLING = 0.005  # half an interval. Against closed forms, the largest error was 0.004.


class Borgonovo(OnSurrogate):
    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        for name in inputs.fields:
            raise StudyError(
                f'this is for single numbers, and {name} is a field. Use "kucherenko".', "method"
            )

    def _nothing(self) -> Values:
        return {"delta": None}

    def _reach(self, surrogate: "ResponseSurrogate") -> float:
        """An input whose linear effect is the share ε of the variance has δ ≈ √ε / π."""
        return min(1.0, math.sqrt(surrogate.conservative_error) / math.pi)

    def _estimator(self, context: Context) -> Callable[["ResponseSurrogate"], Indices]:
        def estimate(surrogate: "ResponseSurrogate") -> Indices:
            rng, names = np.random.default_rng([context.seed, 19]), list(context.inputs.uncertain)
            # The halves of one Sobol' sequence would share their flaws.
            z = np.vstack([sample_of(context.inputs, _SIZE // 2, rng)[0] for _ in range(2)])
            y, of_inputs = predicted(surrogate, z), list(map(_cells, z.T))
            # What the surrogate misses would blur the output about as its errors on held-out runs do.
            deltas, blurred = (
                np.array([delta(each, cells) for each in of_inputs])
                for cells in (_cells(y), _cells(y + rng.choice(surrogate.residuals, len(y))))
            )
            reach = np.maximum(self._reach(surrogate), np.abs(blurred - deltas))
            ends = intervals(deltas, np.hypot(reach, _SAMPLING))
            ends[deltas > _RESOLVED, 1] = 1.0
            values = {
                "delta": dict(zip(names, deltas.tolist(), strict=True)),
                "delta_ci": dict(zip(names, ends.tolist(), strict=True)),
                "error": surrogate.error,
            }
            return Indices(values, float(reach.max()), _SAMPLING)

        return estimate

    def describe(self, values: Values) -> str:
        if values["delta"] is None:
            return "No indices."
        return ranking("Borgonovo's indices", {name: [each] for name, each in values["delta"].items()})


def _cells(x: Floats) -> Ints:
    """Of the finest histogram. Equal values share a cell."""
    return np.asarray(np.searchsorted(np.sort(x), x) * _CELLS[-1] // len(x))


def delta(first: Ints, second: Ints) -> float:
    """From the cells of two variables, each (points,)."""
    estimates = []
    for count in _CELLS:
        cells = first * count // _CELLS[-1] * count + second * count // _CELLS[-1]
        halves = [
            np.bincount(each, minlength=count**2).reshape(count, count) / len(each)
            for each in np.split(cells, 2)
        ]
        one, other = (each - np.outer(each.sum(axis=1), each.sum(axis=0)) for each in halves)
        estimates.append(float(one[other > 0].sum() + other[one > 0].sum()) / 2)
    return max(0.0, *estimates)
