"""Learning functions: how much a run at one point would help to place the limit state g = 0.

μ and σ are the surrogate's mean and standard deviation of g, each with the shape (points,). Both functions
are as presented in Schöbi (2019), section 5.3. The default, which also uses the correlation between points,
is in `enrichment`.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from uqdist.arrays import Floats


def u_function(mean: Floats, std: Floats) -> Floats:
    """The probability of misclassification, Φ(−U) with U = |μ| / σ (Echard and others, 2011)."""
    return np.asarray(special.ndtr(-np.abs(mean) / std))


def expected_feasibility(mean: Floats, std: Floats) -> Floats:
    """E[max(0, 2σ − |G|)] for G ~ N(μ, σ²) (Bichon and others, 2008)."""
    z = -np.minimum(np.abs(mean) / std, 50)

    def ramp(t: Floats) -> Floats:
        return np.asarray(t * special.ndtr(t) + np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi))

    return std * np.maximum(ramp(z + 2) - 2 * ramp(z) + ramp(z - 2), 0)


POINTWISE: dict[str, Callable[[Floats, Floats], Floats]] = {"u": u_function, "eff": expected_feasibility}
