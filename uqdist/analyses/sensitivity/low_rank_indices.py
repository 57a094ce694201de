"""The intervals and the second-order indices of a canonical low-rank approximation.

Throughout, `sets` is (sets, dimension), and marks the inputs that each index is of.
"""

import numpy as np
from scipy import stats

from uqdist.arrays import Floats, Mask
from uqdist.surrogates.jackknife import jackknife_variance
from uqdist.surrogates.low_rank.canonical import LowRank
from uqdist.surrogates.low_rank.cross_validation import CrossValidatedLowRank


def indices_with_ends(fit: CrossValidatedLowRank, sets: Mask) -> tuple[Floats, Floats]:
    """Return the first-order and total indices, (2, sets), and their 95 % intervals, (2, sets, 2)."""
    indices = np.array(fit.whole.sobol_indices(sets))
    variance = jackknife_variance([np.array(each.sobol_indices(sets)) for each in fit.without_folds])
    reach = stats.t.isf(0.025, len(fit.without_folds) - 1) * np.sqrt(variance)
    return indices, np.stack([indices - reach, indices + reach], axis=-1).clip(0, 1)


def pair_indices(fit: LowRank, sets: Mask) -> Floats:
    """Return the second-order indices, (sets, sets), of sets that do not overlap."""
    acting, pairs = np.flatnonzero((sets & fit.active).any(axis=1)), np.zeros((len(sets), len(sets)))
    alone = fit.closed_variances(sets[acting])
    for row, own in zip(acting, alone, strict=True):
        pairs[row, acting] = fit.closed_variances(sets[row] | sets[acting]) - own - alone
    return np.asarray(np.maximum(pairs + pairs.T, 0) / (2 * fit.variance or 1.0))
