"""How the inputs were understood, for `uqdist check` and for a report."""

from collections.abc import Iterator

import numpy as np

from uqdist.array_inputs import ArrayWithMean
from uqdist.errors import counted, listing
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.distributions.discrete import Discrete
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.hierarchical.hierarchical import Hierarchical
from uqdist.inputs.imprecise.pbox import FamilyBox
from uqdist.inputs.joint import Inputs
from uqdist.settings import shown

_Z_VALUES = np.array([-1, 0, 1]) * 3.090232306167813  # of 0.1 %, the median and 99.9 %
_MOST_STATES = 12
_MEASURES = {
    "pearson": "linear (Pearson) correlation of the variables",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's tau",
    "gaussian": "correlation of the standard normal coordinates",
}


def _brief(number: float) -> str:
    return shown(float(f"{number:.5g}"))


def _row(inputs: Inputs, name: str) -> list[str]:
    if field := inputs.fields.get(name):
        return [f"field of {len(field.offset):,} points, {len(field.terms):,} terms"]
    if name in inputs.derived.texts:
        return ["derived", "", "", "", _brief(inputs.values(inputs.middle[None])[name][0])]
    if name in inputs.constants:
        return ["constant", shown(inputs.constants[name])]
    each = inputs.uncertain[name]
    if isinstance(each, Discrete):
        if each.texts:
            return [each.kind, "", "", "", each.texts[float(each.from_normal(np.zeros(1))[0])]]
        rising = np.argsort(each.values)
        places = np.searchsorted(np.cumsum(each.probabilities[rising]), [0.001 - 1e-12, 0.5, 0.999 - 1e-12])
        return [each.kind, *map(_brief, [*each.moments, *each.values[rising[places]]])]
    kind = each.family if isinstance(each, PreciseDistribution) else each.kind
    if isinstance(each, FamilyBox | Hierarchical):
        kind = f"{each.family}, {kind}"
    if isinstance(each, PreciseDistribution | FamilyBox | Hierarchical) and each.truncate:
        kind += f" cut to [{each.support[0]:g}, {each.support[1]:g}]"
    if isinstance(each, PreciseDistribution | Hierarchical):
        return [kind, *map(_brief, [*each.moments, *each.from_normal(_Z_VALUES)])]
    ends = [f"[{_brief(low)}, {_brief(high)}]" for low, high in zip(*each.envelope(_Z_VALUES), strict=True)]
    return [kind, "", "", *(ends if each.is_random else ["", ends[1]])]


def input_rows(inputs: Inputs, most: int | None = None) -> list[list[str]]:
    """Return the table of inputs, with the titles first and without empty columns."""
    titles = ["input", "distribution", "mean", "std", "0.1 %", "median", "99.9 %"]
    rows = [[name, *_row(inputs, name), *[""] * 5][: len(titles)] for name in inputs.stated[:most]]
    if left_out := len(inputs.stated) - len(rows):
        rows.append([f"{left_out:,} more", *[""] * 6])
    used = [place for place in range(len(titles)) if any(row[place] for row in rows)]
    return [[row[place] for place in used] for row in (titles, *rows)]


def input_notes(inputs: Inputs) -> Iterator[str]:
    for name, text in inputs.derived.texts.items():
        yield f"{name} = {' '.join(text.split())[:200]} (shown at the medians of the other inputs)"
    for name, discrete in inputs.discrete.items():
        if discrete.texts or len(discrete.values) <= _MOST_STATES:
            states = zip(discrete.probabilities.tolist(), discrete.values.tolist(), strict=True)
            ranked = sorted((-chance, discrete.texts.get(x, x)) for chance, x in states)
            chances = (f"{shown(state)} ({-negative:.4g})" for negative, state in ranked)
            yield f"{name}, with the probabilities: {listing(chances, _MOST_STATES)}"
    for name, each in inputs.imprecise.items():
        if isinstance(each, FamilyBox):
            ranges = (
                f"{key} in [{_brief(ends.low)}, {_brief(ends.high)}]" for key, ends in each.ranges.items()
            )
            yield f"{name}: {', '.join(ranges)}"
    for path, ends in inputs.design_variables.items():
        if ends.step:
            yield f"{path} is chosen in steps of {ends.step:g}"
    for name, field in inputs.fields.items():
        if isinstance(field, ArrayWithMean):
            yield f"{name}: its mean is {field.mean}, in {_between(*inputs.uncertain[field.mean].support)}"
    for name, conflict in inputs.conflicts.items():
        yield f"{name}: its sources are combined by Dempster's rule, with the conflict {conflict:.4g}"
    for name, hierarchy in inputs.hierarchical.items():
        moments = hierarchy.parameter_moments.items()
        given = f", given {counted(hierarchy.measurements, 'measurement')}" * bool(hierarchy.measurements)
        words = (f"{key} = {_brief(mean)} (std {std:.3g})" for key, (mean, std) in moments)
        yield f"{name}{given}: on average {', '.join(words)}. The table shows its predictive distribution."
    if inputs.correlation is not None:
        yield from _dependence_notes(inputs, inputs.correlation)


def _dependence_notes(inputs: Inputs, correlation: Correlation) -> Iterator[str]:
    names = list(inputs.uncertain)
    if (matrix := inputs.dependence.matrix) is not None:
        yield f"Gaussian copula, from the {_MEASURES[correlation.measure]}:"
        for (first, second), ends in correlation.checked_pairs(names).items():
            in_copula = f" ({matrix[names.index(first), names.index(second)]:.4f} in the copula)"
            stated = _between(ends.low, ends.high)
            yield f"  {first} and {second}: {stated}{in_copula * (ends.low == ends.high)}"
    if correlation.copulas:
        yield "Vine of pair copulas:"
    for each in correlation.copulas:
        words = [each.family, *[f"rotated by {each.rotation} degrees"] * bool(each.rotation)]
        for key, value_at in (("theta", each.theta_at), ("tau", each.tau_at)):
            ends_of = sorted(map(value_at, (each.ends.low, each.ends.high)))
            words += [f"{key} = {_between(*ends_of)}"] * (each.family != "independent")
        yield f"  {each.label}: {', '.join(words + ([f'df = {each.df:g}'] if each.df else []))}"


def _between(low: float, high: float) -> str:
    return _brief(low) if low == high else f"[{_brief(low)}, {_brief(high)}]"


def describe_inputs(inputs: Inputs) -> Iterator[str]:
    rows = input_rows(inputs)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, strict=True)
        yield "  ".join(
            cell.rjust(width) if i > 1 else cell.ljust(width) for i, (cell, width) in enumerate(cells)
        ).rstrip()
    if notes := list(input_notes(inputs)):
        yield "\n" + "\n".join(notes)
