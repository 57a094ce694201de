"""The principal components through which a vector output is fitted."""

import numpy as np

from uqdist.arrays import Floats

# Principal components, each of which costs a fit; and the share of a vector's variance that they may leave
# out, which is a hundredth of the default tolerance.
_MOST_COMPONENTS, _LEFT_OUT = 20, 1e-5
_ROUNDING = 1e-12  # of a component's size
_TINY = 1e-6  # of the largest component's deviation: a solver's zeros are noise of up to this size


def principal_directions(deviations: Floats) -> Floats:
    """Return the orthonormal rows, (components, length), that carry nearly all of (rows, length)."""
    _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
    left_out = np.cumsum(sizes[::-1] ** 2)[::-1]
    return np.asarray(directions[: np.clip((left_out > _LEFT_OUT * left_out[0]).sum(), 1, _MOST_COMPONENTS)])


def component_scales(u: Floats, y: Floats) -> Floats:
    """Each component's deviation, so that small ones count as much as large ones.

    One that is constant, or is tiny and follows no quadratic trend in the inputs, is left without weight.
    """
    deviations = y.std(axis=0)
    terms = np.column_stack([np.ones(len(u)), u, u**2])[:, : max(2, len(u) // 2)]
    hat = terms @ np.linalg.pinv(terms)
    left_out = (y - hat @ y) / np.maximum(1 - np.diag(hat), 1e-9)[:, None]
    is_noise = (deviations < _TINY * deviations.max()) & ((left_out**2).mean(axis=0) > 0.7 * deviations**2)
    is_constant = deviations <= _ROUNDING * np.abs(y).max(axis=0)
    return np.asarray(np.where(is_noise | is_constant, float(np.abs(y).max()) or 1.0, deviations))
