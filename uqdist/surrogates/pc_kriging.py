"""PC-Kriging: Kriging whose trend is a sparse polynomial chaos (Schöbi, Sudret and Wiart, 2015)."""

from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.trends import Trend
from uqdist.surrogates.pce.polynomials import Basis

_TRAININGS = 6


def _affordable(basis: Basis, runs: int) -> Basis:
    """Leave runs enough to estimate the process beside the trend."""
    return basis[: max(1, min(runs - 4, int(0.8 * runs)))]


def sequential_pc_kriging(x: Floats, y: Floats, basis: Basis, **options: Any) -> Kriging:
    """The terms that the chaos expansion chose become the trend. Options are those of `Kriging`."""
    return Kriging(x, y, trend=_affordable(basis, len(x)), **options)


def optimal_pc_kriging(x: Floats, y: Floats, basis: Basis, **options: Any) -> Kriging:
    """The leading part of the ranked terms with the lowest leave-one-out error becomes the trend.

    The length scales are trained for a few sizes of the trend. Under each, every size has a closed form.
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
