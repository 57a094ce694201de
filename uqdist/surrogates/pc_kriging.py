"""PC-Kriging: universal Kriging whose trend is a sparse polynomial chaos expansion (PCE).

    y(x) = Σₖ aₖ ψₖ(x) + σ Z(x)

The ψₖ are the orthonormal polynomials that the PCE selected, in the order of their selection, and Z is a
Gaussian process of zero mean and unit variance. The source is Schöbi (2019), sections 4.1 and 4.2.

Throughout, x is (runs, dimension), y is (runs,), and `options` are those of `Kriging`, with `device`.
"""

from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.trends import Trend
from uqdist.surrogates.pce.polynomials import Basis

# This is a round value, with no tuning on record.
_TRAININGS = 6  # The number of trend sizes that are trained. It limits the cost of the optimal variant.


def _affordable(basis: Basis, runs: int) -> Basis:
    """Shorten the basis so that at least four runs, and a fifth of all, remain to estimate the process."""
    return basis[: max(1, min(runs - 4, int(0.8 * runs)))]


def sequential_pc_kriging(x: Floats, y: Floats, basis: Basis, **options: Any) -> Kriging:
    """Use all terms of the basis as the trend, as far as the number of runs allows."""
    return Kriging(x, y, trend=_affordable(basis, len(x)), **options)


def optimal_pc_kriging(x: Floats, y: Floats, basis: Basis, **options: Any) -> Kriging:
    """Use as the trend the leading terms of the basis that give the lowest leave-one-out error.

    The source trains a model for every size of the trend. Here the length scales are trained for a few
    sizes, and with each set of length scales the errors of all sizes follow in closed form.
    """
    basis = _affordable(basis, len(x))
    best: tuple[float, int, Any] | None = None
    for size in np.unique(np.geomspace(1, len(basis.degrees), _TRAININGS).round().astype(int)):
        trained = Kriging(x, y, trend=basis[:size], **options).hyperparameters
        whole = Kriging(x, y, trend=basis, **{**options, "start": trained, "steps": 0})
        last_terms, errors = whole.nested_trend_errors()
        if best is None or np.nanmin(errors) < best[0]:
            best = float(np.nanmin(errors)), int(last_terms[np.nanargmin(errors)]) + 1, trained
    assert best is not None
    return Kriging(x, y, trend=basis[: best[1]], **{**options, "start": best[2], "steps": 0})


def kriging_of_kind(kind: str, x: Floats, y: Floats, trend: Trend, **options: Any) -> Kriging:
    """Fit the kind of Kriging model that has this name. For PC-Kriging, `trend` is the basis of a PCE."""
    if kind == "kriging":
        return Kriging(x, y, trend=trend, **options)
    assert isinstance(trend, Basis)
    return (sequential_pc_kriging if kind == "pc-kriging" else optimal_pc_kriging)(x, y, trend, **options)
