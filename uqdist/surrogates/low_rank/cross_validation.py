"""A low-rank approximation of one response over the whole range of the inputs, with its held-out errors.

The rank and the degrees are chosen again without each fold, since the fit's own error is too optimistic.
"""

from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.jackknife import jackknife_variance
from uqdist.surrogates.low_rank.canonical import LowRank
from uqdist.surrogates.low_rank.fitting import fit_low_rank
from uqdist.surrogates.pce.expansion import polynomials_of
from uqdist.surrogates.spaces import Space, admissible_spaces


def fit_in_best_space(inputs: Inputs, u: Floats, y: Floats) -> tuple[LowRank, float, Space]:
    """Return the approximation, its own estimate of its error, and its input space."""
    fits = [
        (*fit_low_rank(space(u), y, polynomials_of(space, space.dimension)), space)
        for space in admissible_spaces(inputs, for_polynomials=True).values()
    ]
    return min(fits, key=lambda fit: fit[1])


@dataclass(frozen=True)
class CrossValidatedLowRank:
    """It maps standard normal points (points, dimension) to responses (points,)."""

    space: Space
    whole: LowRank  # fitted to all runs
    without_folds: list[LowRank]
    y: Floats  # (runs,)
    held_out: Floats  # each run's value as predicted without it; NaN for a run that is in no fold

    @classmethod
    def fit(cls, inputs: Inputs, u: Floats, y: Floats, folds: Ints) -> "CrossValidatedLowRank":
        """A negative fold is never held out."""
        whole, _, space = fit_in_best_space(inputs, u, y)
        x, held_out, without_folds = space(u), np.full(len(y), np.nan), []
        for fold in np.unique(folds[folds >= 0]):
            rest = folds != fold
            without_folds.append(fit_low_rank(x[rest], y[rest], whole.polynomials)[0])
            held_out[~rest] = without_folds[-1](x[~rest])
        return cls(space, whole, without_folds, y, held_out)

    @property
    def kinds(self) -> list[str]:
        return ["low-rank"]

    def __call__(self, u: Floats) -> Floats:
        return self.whole(self.space(u))

    def std(self, u: Floats) -> Floats:
        """The held-out error, and more where the fits without each fold disagree."""
        x = self.space(u)
        spread = jackknife_variance([each(x) for each in self.without_folds])
        return np.asarray(np.sqrt(np.nanmean((self.y - self.held_out) ** 2) + spread))
