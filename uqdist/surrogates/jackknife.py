"""The variance of an estimate, from its values θₖ without each of K folds of the runs.

    variance = (K − 1) / K · Σₖ (θₖ − mean of θ)²

This is the grouped jackknife. It includes the effect of every choice that is made again without each fold.
"""

from collections.abc import Sequence

import numpy as np

from uqdist.arrays import Floats


def jackknife_variance(without_folds: Sequence[Floats]) -> Floats:
    return np.asarray((len(without_folds) - 1) * np.var(without_folds, axis=0))
