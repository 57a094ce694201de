"""Back-propagation: the distributions behind a bound (de Angelis, 2015, section 5.3).

They are those nearest, in Kolmogorov-Smirnov distance, to the places that decide the boxes.
"""

import dataclasses

import numpy as np
from scipy import special

from uqdist.active_learning.limit_state import LimitState
from uqdist.analyses.reliability.imprecise.bounds import Bound
from uqdist.analyses.reliability.imprecise.target_bound import BoxExtremes
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.inputs.entries import Input
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.optimization.box_search import BoxSearch, several_minima
from uqdist.sampling.designs import sobol, to_normal

# The empirical CDF of so many is accurate to about 0.01.
_BOXES = 4096


def nearest_distributions(
    context: Context, bound: Bound, limit_state: LimitState, theta: Floats
) -> tuple[Context, Values]:
    """The context with those distributions as precise inputs, and their parameters and distances."""
    inputs, credal = context.inputs, bound.credal
    u = to_normal(sobol(_BOXES, credal.dimension, np.random.default_rng([context.seed, 17])))
    places = inputs.columns(BoxExtremes(bound, limit_state, theta).points(u))
    entries: dict[str, Input] = {**inputs.constants}
    parameters, distances = credal.describe(theta), {}
    for name, each in inputs.uncertain.items():
        if name not in inputs.imprecise:
            entries[name] = each
        elif not isinstance(each, FamilyBox):  # an interval
            entries[name] = parameters[name] = float(np.median(places[name]))
        else:
            if each.is_free:
                parameters[name], distances[name] = _least_distance(each, np.sort(places[name]))
            entries[name] = each.member(list(parameters[name].values()))
    precise = inputs.replacing(entries, inputs.correlation)
    return dataclasses.replace(context, inputs=precise, report=lambda _: None), {
        "parameters": parameters,
        "distance": distances,
    }


def _least_distance(box: FamilyBox, x: Floats) -> tuple[dict[str, float], float]:
    def values(shares: Floats) -> dict[str, float]:
        return {key: each.at(share) for (key, each), share in zip(box.ranges.items(), shares, strict=True)}

    def distance(shares: Floats) -> Floats:
        levels = special.ndtr(box.member(list(values(shares).values())).to_normal(x))
        return np.array([np.abs(levels - (np.arange(len(x)) + 0.5) / len(x)).max()])

    search = BoxSearch(
        lambda places, _: np.concatenate(list(map(distance, places))),
        several_minima(distance, len(box.ranges))[0],
    )
    search.follow_valleys()
    return values(search.places[0]), float(search.values[0])
