"""Dempster's rule, which combines the evidence of independent sources about one quantity.

    m(C) = Σ m₁(A) m₂(B) over A ∩ B = C, divided by 1 − K,    K = Σ m₁(A) m₂(B) over A ∩ B = ∅

A and B are intervals of two sources, with the masses m₁ and m₂. K is the conflict. Further sources join in
the same way, one at a time.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.imprecise.intervals import WeightedIntervals
from uqdist.settings import plain, shown

_MOST_SOURCES, _MOST_PAIRS = 100, 200_000  # Round values, which bound the time to a few seconds.


def combined(sources: Any, *, as_pbox: bool) -> WeightedIntervals:
    if not isinstance(sources := plain(sources), list) or not 2 <= len(sources) <= _MOST_SOURCES:
        raise StudyError(f"should be a list of 2 to {_MOST_SOURCES} sources, got {shown(sources)}.")
    masses, agreement, pairs = {(-float("inf"), float("inf")): 1.0}, 1.0, 0
    for number, source in enumerate(sources, start=1):
        with at(str(number)):
            elements = _as_source(source).elements
        if (pairs := pairs + len(masses) * len(elements)) > _MOST_PAIRS:
            raise StudyError(f"these have more than {_MOST_PAIRS:,} pairs of intervals to intersect.")
        joint = defaultdict[tuple[float, float], float](float)
        for (low, high), mass in masses.items():
            for (other_low, other_high), other_mass in elements:
                if (ends := (max(low, other_low), min(high, other_high)))[0] <= ends[1]:
                    joint[ends] += mass * other_mass
        if not joint:
            others = "source 1" if number == 2 else f"what sources 1 to {number - 1} have in common"
            raise StudyError(
                f"they are in total conflict: no interval of source {number} meets {others}. Dempster's rule "
                "cannot combine them. To keep every opinion, list all their intervals in one structure."
            )
        agreement *= (kept := sum(joint.values()))
        masses = {ends: mass / kept for ends, mass in joint.items()}
    result = WeightedIntervals(list(masses), list(masses.values()), as_pbox=as_pbox)
    result.conflict = max(0.0, round(1 - agreement, 12))
    return result


def _as_source(source: object) -> WeightedIntervals:
    if not isinstance(source, Mapping) or not source.keys() & {"interval", "intervals"}:
        raise StudyError(f'should be a table with "intervals" or an "interval", got {shown(source)}.')
    keys = ["intervals", "weights"] if "intervals" in source else ["interval"]
    for key in sorted(source.keys() - set(keys)):
        raise StudyError(f'unknown key beside "{keys[0]}". {suggest(key, keys[1:])}'.strip(), key)
    read = WeightedIntervals(source.get("intervals", [source.get("interval")]), source.get("weights"))
    if read.is_fuzzy:
        raise StudyError("Dempster's rule takes intervals, not fuzzy numbers.", keys[0])
    return read
