"""Stored runs whose constants differ from the study's. A surrogate that spans these can use them."""

from collections.abc import Collection

import numpy as np

from uqdist.active_learning.experimental_design import FEWEST_TO_FIT
from uqdist.context import Context

_KEY = "constants that vary"
# Each adds a dimension to the surrogate. Chosen by judgement.
_MOST_CONSTANTS = 2
# A value that differs by more than this factor, as after a change of units, says little about the study's.
_FURTHEST = 2.0


def stored_constants(context: Context, *, apart_from: Collection[str] = ()) -> dict[str, list[float]]:
    """The least and the greatest stored value of the constants that are worth spanning.

    The first call of a question decides this, so that its surrogate keeps its inputs when it resumes.
    """
    evaluator = context.evaluator
    found: dict[str, list[float]] | None = evaluator.recall(_KEY)
    if found is None:
        found = {} if evaluator.spent else _worth_spanning(context, apart_from)
        evaluator.remember(_KEY, found)
    return found


def _worth_spanning(context: Context, apart_from: Collection[str]) -> dict[str, list[float]]:
    inputs, runs = context.inputs, context.evaluator.snapshot()[0]
    names = [name for name in inputs.constants if name not in apart_from]
    if not names or not runs.ok.any():
        return {}
    columns, own = inputs.columns(runs.points[runs.ok]), np.array([inputs.constants[name] for name in names])
    stored = np.column_stack([columns[name] for name in names])
    differs = ~np.isclose(stored, own, rtol=1e-13, atol=0)
    is_near = (stored * own == 0) | (
        np.abs(stored - own) <= (_FURTHEST - 1) * np.minimum(abs(stored), abs(own))
    )
    usable = is_near.all(axis=1) & (differs.sum(axis=1) <= _MOST_CONSTANTS)
    chosen = np.argsort(-differs[usable].sum(axis=0), kind="stable")[:_MOST_CONSTANTS]
    usable &= differs[:, chosen].sum(axis=1) == differs.sum(axis=1)
    others, same = (int((usable & (differs.any(axis=1) == wanted)).sum()) for wanted in (True, False))
    if others < max(same, FEWEST_TO_FIT + inputs.dimension):
        return {}
    return {
        names[column]: [float(stored[usable, column].min()), float(stored[usable, column].max())]
        for column in chosen
        if differs[usable, column].any()
    }
