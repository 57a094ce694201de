"""The second-level chaos expansions for an output's p-box (Schöbi, 2019, section 6.2.4).

With M̂ the first-level surrogate and B(u) the box that the free p-boxes give to a sample u, the bounding
outputs are min M̂(x) and max M̂(x) for x in B(u). Each gets a sparse expansion Σ aₖ ψₖ(u) in Hermite
polynomials, from box searches on a Sobol' design, and the sample then needs no search.

Such extremes have kinks and may span many decades. So the expansion is of the extreme itself or of its
standard normal coordinate, whichever places the left-out points better in probability. Least squares
shrinks the spread, so the k-th smallest fitted value is mapped to the k-th smallest extreme.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from uqdist.analyses.propagation.output_box import Ranges
from uqdist.analyses.propagation.statistics import cdf_at
from uqdist.arrays import Floats
from uqdist.inputs.imprecise.intervals import Ends
from uqdist.optimization.box_search import Effort
from uqdist.surrogates.pce.expansion import Pce, polynomials_of

_SIZES = (256, 1024)  # of the design. The papers use 200; the fit's cost limits the larger size.
_GOOD_ENOUGH = 0.01  # The error in probability that needs no larger design: half of what draws a warning.


class SecondLevel:
    """A `Ranges` that replaces the final searches of `direct` by expansions."""

    def __init__(self, direct: Ranges) -> None:
        self._direct = direct
        self.error = 0.0  # the greatest root mean square, in probability, of any left-out errors

    def __call__(self, u: Floats, theta: Floats, effort: Effort) -> Ends:
        """u has the shape (samples, random inputs), and is a Sobol' sequence."""
        if effort != "full" or not u.shape[1]:
            return self._direct(u, theta, effort)
        for size in _SIZES:
            fits = [_fit(u[:size], y) for y in self._direct(u[:size], theta, effort)]
            if (error := max(error for error, _ in fits)) <= _GOOD_ENOUGH:
                break
        self.error = max(self.error, error)
        low, high = (predict(u) for _, predict in fits)
        return np.minimum(low, high), np.maximum(low, high)


def _fit(u: Floats, y: Floats) -> tuple[float, Callable[[Floats], Floats]]:
    """The error in probability, and the expansion as a function of u."""
    ordered = np.sort(y)
    z = special.ndtri((stats.rankdata(y) - 0.5) / len(y))

    def on_scale(values: Floats) -> tuple[float, Callable[[Floats], Floats]]:
        chaos = Pce.adaptive(u, values, polynomials_of(lambda x: x, u.shape[1]))
        fitted = np.sort(chaos.mean(u))

        def back(predicted: Floats) -> Floats:
            beyond = predicted - np.clip(predicted, fitted[0], fitted[-1]) if values is y else 0.0
            return np.asarray(np.interp(predicted, fitted, ordered) + beyond)

        misplaced = cdf_at(ordered, back(values - chaos.leave_one_out()[0])) - cdf_at(ordered, y)
        return float(np.sqrt(np.mean(misplaced**2))), lambda points: back(chaos.mean(points))

    return min(on_scale(y), on_scale(z), key=lambda fit: fit[0])
