"""A smooth limit-state function for a response that gives only its sign, from searches along rays.

    g̃(u) = r(u / |u|) − |u|

r is the distance from the origin at which the ray through u enters the failure domain. g̃ has the same
limit-state surface as g, and a gradient wherever that surface is smooth.
"""

import numpy as np

from uqdist.arrays import Floats
from uqdist.sampling.subset_simulation import LimitStateFunction

# In standard deviations: the first step away from u, the tolerance on r, and the end of a ray.
_FIRST_STEP, _CLOSE, _FARTHEST = 0.05, 4e-4, 8.0
STEP = 0.04  # Finite differences of g̃ over this step are accurate to 1 %.
MOST_RUNS = 20  # For one value of g̃.


def along_rays(g: LimitStateFunction) -> LimitStateFunction:
    """The origin must be safe. Each ray steps out or in until the sign changes, and is then bisected."""

    def radial(u: Floats) -> Floats:
        lengths = np.maximum(np.linalg.norm(u, axis=1), _CLOSE)
        safe, failing, step = np.zeros(len(u)), np.full(len(u), _FARTHEST), _FIRST_STEP
        place = np.minimum(lengths, _FARTHEST)
        while (is_open := failing - safe > _CLOSE).any():
            values = np.zeros(len(u))
            values[is_open] = g((u * (place / lengths)[:, None])[is_open])
            safe = np.where(np.isnan(values), np.nan, np.where(is_open & (values > 0), place, safe))
            failing = np.where(is_open & (values <= 0), place, failing)
            middle = (safe + failing) / 2
            place = np.where(values > 0, np.minimum(safe + step, middle), np.maximum(failing - step, middle))
            step *= 3
        return np.asarray((safe + failing) / 2 - lengths)

    return radial
