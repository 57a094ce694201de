"""What all surrogates of one output share: how wrong they were on runs that they had not seen."""

import math
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats

_POINTS = 2**17  # Sobol' points for the statistics. Their error is then below the surrogate's.
_WORST_COMPONENT = 20  # times the tolerance: so much error may one component of a long vector have


@dataclass(frozen=True, kw_only=True)
class ValidatedSurrogate:
    """It maps standard normal points (points, dimension) to numbers (points,) or vectors (points, length)."""

    u: Floats  # of the runs that were fitted
    observed: Floats  # of the runs that were held out
    held_out: Floats
    offset: Floats | float = 0.0  # of a vector, (length,)
    loadings: Floats | None = None  # of a vector's principal components, (components, length)
    scales: Floats | float = 1.0  # of a vector, (length,): each component's error counts in these units
    output: str = "the output"

    @property
    def kind(self) -> str:
        raise NotImplementedError

    def components(self, u: Floats) -> Floats:
        """Return the principal components, (points, components). A number is its own only one."""
        raise NotImplementedError

    def std(self, u: Floats) -> Floats:
        """Return the standard deviation of each prediction's error."""
        raise NotImplementedError

    def __call__(self, u: Floats) -> Floats:
        if self.loadings is None:
            return self.components(u)[:, 0]
        return np.asarray(self.offset + self.components(u) @ self.loadings)

    @property
    def affordable_points(self) -> int:
        """For its statistics."""
        return _POINTS

    @property
    def moments(self) -> tuple[float, float] | None:
        """The mean and the variance of a number, if they have a closed form for precise inputs."""
        return None

    @property
    def residuals(self) -> Floats:
        return self.observed - self.held_out

    @property
    def _squares(self) -> Floats:
        """Of each held-out run's error, over the variance."""
        observed = self.observed / self.scales
        squares = ((self.residuals / self.scales) ** 2).reshape(len(observed), -1)
        rounding = 1e-20 * float((observed**2).sum()) / len(observed) * (self.loadings is None)
        overall = squares.sum(axis=1) / (float(observed.var(axis=0).sum()) + rounding or 1.0)
        worst = squares[:, squares.sum(axis=0).argmax()] / _WORST_COMPONENT * (self.loadings is not None)
        return np.asarray(max(overall, worst, key=np.sum))

    @property
    def error(self) -> float:
        """The share of the variance that it fails to predict."""
        return float(self._squares.mean())

    @property
    def conservative_error(self) -> float:
        """With its standard error added, so that a few lucky runs do not end a study."""
        return self.error + float(self._squares.std()) / math.sqrt(len(self.observed))
