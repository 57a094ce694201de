"""What a result says about the scatter of a response, such as that from remeshing or from random numbers."""

import numpy as np

from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.limit_state import Part
from uqdist.context import Values

_NEAREST = 10  # The runs nearest to the limit state, at which the warp's slope is read.


def scatter_values(deciding: list[Part], estimate: Estimate) -> Values:
    """The key `scatter`, if one of these parts has any. Its `std` is in the units of g."""
    part = max((each for each in deciding if each.scatters), key=lambda each: each.noise, default=None)
    if part is None or part.fit is None:
        return {}
    std = None
    if part.response is not None:
        slopes = part.fit.warp.log_slope(part.response)[np.argsort(np.abs(part.fit.values))[:_NEAREST]]
        std = part.fit.surrogate.noise / float(np.exp(np.median(slopes)))
    with_it, without = (estimate.pf, estimate.other_pf)[:: 1 if estimate.counts_scatter else -1]
    factor = with_it / without if without else None
    return {"scatter": {"std": std, "counted": estimate.counts_scatter, "pf_factor": factor}}
