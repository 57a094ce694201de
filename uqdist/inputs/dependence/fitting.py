"""A vine copula that is fitted to a table of joint observations, by pyvinecopulib.

Only the ranks are used, so the fit does not depend on the inputs' own distributions. Each tree is the one
with the greatest sum of |τ|. Each pair gets the family with the best modified BIC for vines, by maximum
likelihood, and the same criterion says how many trees there are.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqdist.errors import StudyError
from uqdist.inputs.dependence.stated_copula import StatedCopula

# Round values. With fewer rows no family can be told from another, and more would take many minutes.
_FEWEST_ROWS, _MOST_ROWS, _MOST_COLUMNS = 20, 50_000, 20
_DIGITS = 4  # significant ones, so that another machine finds the same copula, and with it the same runs
_STRONGEST = 0.98  # |τ|


def fit_vine(data: Mapping[str, Sequence[float]], families: Sequence[str]) -> list[StatedCopula]:
    """Independent pairs are left out, unless a later tree needs them."""
    import pyvinecopulib as pv  # It takes a second, which only a study with such a table should pay.

    names = sorted(data)
    ranks = pv.to_pseudo_obs(_checked(data, names))
    taus = np.abs([[pv.utils.wdm(a, b, "kendall") for a in ranks.T] for b in ranks.T])
    for i, j in np.argwhere(np.triu(taus, 1) > _STRONGEST).tolist():
        raise StudyError(f"{names[i]} fixes {names[j]} in this table. State one of them as an expression.")
    controls = pv.FitControlsVinecop(
        family_set=[pv.BicopFamily.indep, *(getattr(pv.BicopFamily, each) for each in families)],
        selection_criterion="mbicv",
        select_trunc_lvl=True,
    )
    trees = pv.Vinecop.from_data(ranks, controls=controls).get_trees()
    kept, needed = [], set[frozenset[str]]()
    for each in reversed([_stated(edge, names) for tree in trees for edge in tree]):
        if each.family != "independent" or frozenset([*each.pair, *each.given]) in needed:
            kept.append(each)
            needed |= {frozenset([name, *each.given]) for name in each.pair}
    return sorted(kept, key=lambda each: (len(each.given), each.pair))


def _checked(data: Mapping[str, Sequence[float]], names: list[str]) -> Any:
    if not 2 <= len(names) <= _MOST_COLUMNS:
        raise StudyError(f"needs columns for 2 to {_MOST_COLUMNS} inputs, got {len(names):,}.")
    if len(sizes := {len(each) for each in data.values()}) > 1:
        raise StudyError(
            f"its columns must be equally long, and have {min(sizes):,} to {max(sizes):,} values."
        )
    if not _FEWEST_ROWS <= (rows := sizes.pop()) <= _MOST_ROWS:
        raise StudyError(f"needs between {_FEWEST_ROWS} and {_MOST_ROWS:,} rows, got {rows:,}.")
    for name in names:
        if (count := len(set(data[name]))) < _FEWEST_ROWS / 4:
            raise StudyError(
                f"{name} has only {count} different values, and a copula joins continuous inputs."
            )
    return np.column_stack([data[name] for name in names])


def _stated(edge: Mapping[str, Any], names: list[str]) -> StatedCopula:
    fitted = edge["pair_copula"]
    numbers = [float(f"{each:.{_DIGITS}g}") for each in np.ravel(fitted.parameters)]
    return StatedCopula(
        pair=[names[label - 1] for label in edge["conditioned"]],
        given=sorted(names[label - 1] for label in edge["conditioning"]),
        family=fitted.family.name.replace("indep", "independent"),
        rotation=fitted.rotation,
        **dict(zip(("theta", "df"), numbers, strict=False)),
    )
