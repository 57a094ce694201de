"""Kucherenko's indices: Sobol' indices whose conditional distributions follow the copula.

    first-order index of A = Var(E[Y | X_A]) / V
    total index of A       = E[Var(Y | X₋A)] / V = E[(Y − Y′)²] / (2 V)

A is an input or a group, X₋A are the other inputs, and Y′ is the output with X_A drawn anew given X₋A. The
first-order index of a group is 1 less the total index of the others. That of one input comes from the means
of Y in narrow bins of it.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from uqdist.analyses.sensitivity.on_surrogate import Indices, OnSurrogate, intervals, predicted, sample_of
from uqdist.analyses.sensitivity.sensitivity import NOTHING, Sobol
from uqdist.arrays import Floats, Mask
from uqdist.context import Context, Values
from uqdist.inputs.dependence.conditional import resampled
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import Z_95

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

# Powers of 2, as Sobol' points need. The scatter between the parts gives the sampling error.
_PAIRS, _BINNED, _PARTS = 2**15, 2**17, 8
_T_95 = 2.37  # Student's t for so many parts
_EDGES = np.linspace(-4.5, 4.5, 181)  # Bins of this width lose 2e-4 of the variance of a linear effect.


class Kucherenko(OnSurrogate, Sobol):
    called: ClassVar = "Kucherenko's indices"

    def _bound_together(self, inputs: Inputs) -> list[list[str]]:
        return []

    def _nothing(self) -> Values:
        return NOTHING

    def _reach(self, surrogate: "ResponseSurrogate") -> float:
        error = surrogate.conservative_error
        return min(1.0, error + Z_95 * math.sqrt(error / len(surrogate.observed)))

    def _estimator(self, context: Context) -> Callable[["ResponseSurrogate"], Indices]:
        inputs, (singles, sets) = context.inputs, self._sets(context.inputs)

        def estimate(surrogate: "ResponseSurrogate") -> Indices:
            rng = np.random.default_rng([context.seed, 18])
            (many,), (z, fresh) = sample_of(inputs, _BINNED, rng), sample_of(inputs, _PAIRS, rng, copies=2)
            y_many, y = predicted(surrogate, many), predicted(surrogate, z)

            def total(columns: Mask) -> Floats:
                other, stuck = resampled(inputs, z, fresh, columns, rng)
                y_other = predicted(surrogate, other)
                index, error = _with_error(_total, y, y_other)
                return np.array([index, error + index * stuck / max(1 - stuck, 0.01)])

            def first_order(columns: Mask) -> Floats:
                if columns.sum() > 1:
                    of_others, error = total(~columns)
                    return np.array([1 - of_others, error])
                return _with_error(_first_order, y_many, np.searchsorted(_EDGES, many[:, columns.argmax()]))

            rows, reach, worst = dict[str, Floats](), self._reach(surrogate), 0.0
            for key, of in (("first_order", first_order), ("total", total)):
                indices, errors = np.transpose([of(each) for each in sets])
                rows |= {
                    key: np.clip(indices, 0, 1),
                    f"{key}_ci": intervals(indices, np.hypot(reach, errors)),
                }
                worst = max(worst, float(errors.max()))
            moments = {"mean": float(y_many.mean()), "std": float(y_many.std()), "error": surrogate.error}
            return Indices(self._arranged(singles, rows) | moments, reach, worst)

        return estimate


def _total(y: Floats, other: Floats) -> float:
    return float(np.mean((y - other) ** 2) / (y.var() + other.var()))


def _first_order(y: Floats, bins: NDArray[Any]) -> float:
    counts, sums = (np.bincount(bins, each) for each in (None, y - y.mean()))
    return float((sums**2 / np.maximum(counts, 1)).sum() / len(y) / y.var())


def _with_error(index: Callable[[Floats, Any], float], first: Floats, second: NDArray[Any]) -> Floats:
    """The index, and half its 95 % interval."""
    parts = list(map(index, np.split(first, _PARTS), np.split(second, _PARTS)))
    return np.array([index(first, second), _T_95 * np.std(parts, ddof=1) / math.sqrt(_PARTS)])
