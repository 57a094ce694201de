"""A PC-NARX model of one history, and the same model without each fold of the runs.

The NARX terms are chosen once. The terms of their expansions are chosen again without each fold.
"""

from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.narx.model import PcNarx
from uqdist.surrogates.narx.structure import choose_structures
from uqdist.surrogates.pce.polynomials import Polynomials

# A history whose range exceeds that of the reserve by this factor is taken to be unstable. A round value.
_UNSTABLE = 1.25


@dataclass(frozen=True)
class CrossValidatedNarx:
    """Each fit is a model, and perhaps a simpler one in reserve. The shapes are those of `PcNarx`."""

    whole: list[PcNarx]  # fitted to all runs
    without_folds: list[list[PcNarx]]
    offset: float  # The models give y less this.

    @classmethod
    def fit(
        cls, xi: Floats, y: Floats, x: Floats, polynomials: Polynomials, folds: Ints
    ) -> "CrossValidatedNarx":
        """A negative fold is never held out."""
        # A history that stays far from 0, as a temperature does, is measured from its usual start.
        offset = float(y[:, 0].mean()) if (y > 0).all() or (y < 0).all() else 0.0
        y = y - offset
        structures = choose_structures(xi, y, x, polynomials)
        rests = [np.ones(len(y), dtype=bool), *(folds != fold for fold in np.unique(folds[folds >= 0]))]
        whole, *others = (
            [
                PcNarx.fit(xi[rest], y[rest], x[rest], polynomials, each.terms, each.stride)
                for each in structures
            ]
            for rest in rests
        )
        return cls(whole, others, offset)

    def __call__(self, xi: Floats, x: Floats, fold: int | None = None) -> Floats:
        """Return the histories, from the fit without this fold if one is named.

        The more exact model may be unstable for rare inputs. There, the reserve takes its place.
        """
        y, *reserves = (each(xi, x) for each in (self.whole if fold is None else self.without_folds[fold]))
        for reserve in reserves:
            unstable = np.isnan(y[:, 0]) | (np.ptp(y, axis=1) > _UNSTABLE * np.ptp(reserve, axis=1))
            y[unstable] = reserve[unstable]
        return np.asarray(y + self.offset)
