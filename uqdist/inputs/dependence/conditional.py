"""Draws some inputs anew from their distribution given the others, for any copula.

An input that depends on none of those that stay is taken from a fresh sample. The others move by Metropolis
steps whose proposals are independent of the present value. Each chain starts from a point that has the right
distribution, so it only has to forget that start. The proposal is the conditional distribution under the
nearest Gaussian copula, which needs one step if the copula is Gaussian.
"""

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.inputs.joint import Inputs

# Round values. The steps end once so small a share of the chains has not yet moved.
_MOST_STEPS, _STUCK = 60, 0.002
# For a vine, this share of the proposals has a wider spread, since its conditional tails may be heavier.
_WIDE_SHARE, _WIDER = 0.2, 2.0


def resampled(
    inputs: Inputs, z: Floats, fresh: Floats, anew: Mask, rng: np.random.Generator
) -> tuple[Floats, float]:
    """z and `fresh` are independent samples, (points, dimension), and `anew` marks columns.

    Also returns the share of the points at which a chain never moved.
    """
    sets = [np.isin(list(inputs.uncertain), names) for names in inputs.dependence.sets]
    split = np.any(
        [np.zeros_like(anew), *(each for each in sets if 0 < anew[each].sum() < each.sum())], axis=0
    )
    z = np.where(anew & ~split, fresh, z)
    if not split.any():
        return z, 0.0
    own, given = split & anew, split & ~anew
    vine = bool(inputs.correlation and inputs.correlation.copulas)
    matrix = np.asarray(np.corrcoef(fresh.T) if vine else inputs.dependence.matrix)
    slopes = np.linalg.solve(matrix[np.ix_(given, given)], matrix[np.ix_(given, own)])
    factor = np.linalg.cholesky(matrix[np.ix_(own, own)] - matrix[np.ix_(own, given)] @ slopes)
    centre = z[:, given] @ slopes

    def standardised(points: Floats) -> Floats:
        return np.asarray(np.linalg.solve(factor, (points[:, own] - points[:, given] @ slopes).T).T)

    def placed(noise: Floats) -> Floats:
        (points := z.copy())[:, own] = centre + noise @ factor.T
        return points

    if not vine:  # The residuals of the fresh sample keep the evenness of Sobol' points.
        return placed(standardised(fresh)), 0.0

    def log_weight(points: Floats) -> Floats:
        squares = (standardised(points) ** 2).sum(axis=1) / 2
        wide = np.log(_WIDE_SHARE) - own.sum() * np.log(_WIDER) - squares / _WIDER**2
        of_proposal: Floats = np.logaddexp(np.log1p(-_WIDE_SHARE) - squares, wide)
        return inputs.dependence.centre.log_density(points) - of_proposal

    weights, is_stuck = log_weight(z), np.full(len(z), True)
    for _ in range(_MOST_STEPS):
        spread = np.where(rng.random((len(z), 1)) < _WIDE_SHARE, _WIDER, 1.0)
        proposal = placed(spread * rng.standard_normal(centre.shape))
        moves = np.log(rng.random(len(z))) < (proposed := log_weight(proposal)) - weights
        z[moves], weights[moves], is_stuck[moves] = proposal[moves], proposed[moves], False
        if is_stuck.mean() <= _STUCK:
            break
    return z, float(is_stuck.mean())
