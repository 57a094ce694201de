"""If runs without a result could decide an answer, its interval must hold under either reading of them."""

import dataclasses
from typing import Any

import numpy as np

from uqdist.analyses.base import Analysis, Result
from uqdist.arrays import Floats, Mask
from uqdist.context import Context
from uqdist.evaluation import Evaluator

EVERY_RUN = "(?#every run)"  # a pattern that matches any text


class _StoredRunsOnly:
    """An evaluator that starts no run and keeps no note."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def missing(self, points: Floats) -> Mask:
        return np.zeros(len(points), dtype=bool)

    def submit(self, points: Floats) -> None:
        pass

    def remember(self, key: str, value: Any) -> None:
        pass


def under_each_reading(analysis: Analysis, context: Context) -> list[Result]:
    """What active learning makes of the stored runs, if all without a result are failures, or all are safe.

    Where the study already gives some of them a meaning, the others can only be read as having it too.
    """
    keys: dict[str, Any] = analysis.model_dump(
        exclude_unset=True, exclude={"verify", "back_propagate", "second_level"}
    )
    meanings = [keys["no_result"]] if keys.get("no_result", "unknown") != "unknown" else ["failure", "safe"]
    frozen = dataclasses.replace(context, evaluator=_StoredRunsOnly(context.evaluator), report=lambda _: None)
    keys["no_result_if"] = EVERY_RUN
    return [type(analysis)(**keys | dict[str, Any](no_result=each)).run(frozen) for each in meanings]


def hull(intervals: list[list[float]]) -> list[float]:
    return [min(low for low, _ in intervals), max(high for _, high in intervals)]


def with_hulls(every: list[Any]) -> Any:
    """The first of these values of a result, with each interval of Pf widened to hold those of the others."""
    if isinstance(own := every[0], list):
        return [with_hulls(list(each)) for each in zip(*every, strict=True)]
    widened: dict[str, Any] = {}
    for key in own:
        found = [each[key] for each in every if key in each]
        if key == "pf_ci":
            widened[key] = hull(found)
        elif key == "pf_bounds_ci":
            widened[key] = [hull(list(side)) for side in zip(*found, strict=True)]
        elif key in ("levels", "curve", "pf_quantiles"):
            widened[key] = with_hulls(found)
        elif key in ("conditions", "curves"):
            widened[key] = {name: with_hulls([each[name] for each in found]) for name in own[key]}
    return own | widened
