"""One bound on Pf, and the result that all of a study's bounds make together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from uqdist.arrays import Floats
from uqdist.context import Status, Values
from uqdist.inputs.cases import Case
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.optimization.box_search import BoxSearch, Effort, OnBoxes, box_minima
from uqdist.sampling.intervals import reliability_index
from uqdist.sampling.probability import holding

_EVALUATIONS = "second_level_evaluations"
LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class Bound:
    """The upper bound counts a box as failed if any of its points fails, the lower only if all do."""

    credal: CredalSet
    side: Literal["lower", "upper"]
    level: float | None = None  # of the fuzzy numbers, if there are any

    def __str__(self) -> str:
        return f"{self.side.capitalize()} bound" + ("" if self.level is None else f" at level {self.level:g}")

    @property
    def sign(self) -> float:
        """The bound is decided where this multiple of g, and of β, is least."""
        return 1.0 if self.side == "upper" else -1.0

    def search(self, g: OnBoxes, count: int, effort: Effort) -> BoxSearch:
        """For the deciding place of each box. Its values are `sign` times g."""
        return box_minima(lambda *where: self.sign * g(*where), count, len(self.credal.free), effort)


def bounds_of(
    inputs: Inputs, levels: Sequence[float] | None, *, all_free: bool = False, case: Case | None = None
) -> list[Bound]:
    """Upper, then lower, from the widest level up."""
    bounds = []
    for level in sorted({0.0, *(levels or LEVELS)}) if inputs.is_fuzzy else [None]:
        credal = CredalSet(inputs, level or 0.0, all_free=all_free, fixed=case.fixed if case else None)
        bounds += [Bound(credal, "upper", level), Bound(credal, "lower", level)]
    return bounds


@dataclass(frozen=True)
class ProbabilityEstimate:
    """A probability, as one method found it."""

    pf: float | None = None
    interval: tuple[float, float] = (0.0, 1.0)
    status: Status = "budget-exhausted"
    warnings: list[str] = field(default_factory=list)
    theta: Floats | None = None  # where a bound is reached
    details: Values = field(default_factory=dict)


def bound_values(bounds: list[Bound], estimates: list[ProbabilityEstimate]) -> Values:
    """`found` may be shorter than `bounds`, while the work goes on."""
    estimates = estimates + [ProbabilityEstimate()] * (len(bounds) - len(estimates))
    # In the order of size that they must have. Sampling error could upset it where two nearly agree.
    order = [*range(1, len(bounds), 2), *range(len(bounds) - 2, -1, -2)]
    known = [index for index in order if estimates[index].pf is not None]
    pfs = dict(
        zip(known, np.sort([min(1.0, estimates[index].pf or 0.0) for index in known]).tolist(), strict=True)
    )
    levels = []
    for upper in range(0, len(bounds), 2):
        pair = {"lower": upper + 1, "upper": upper}
        ends = [pfs.get(index) for index in pair.values()]
        level = {
            "pf_bounds": ends,
            "pf_bounds_ci": [holding(estimates[index].interval, pfs.get(index)) for index in pair.values()],
            "beta_bounds": [None if pf is None else reliability_index(pf) for pf in ends[::-1]],
        }
        if any(bounds[upper].credal.ranges.values()):
            level["parameters"] = {
                side: None
                if (theta := estimates[index].theta) is None
                else bounds[index].credal.describe(theta)
                for side, index in pair.items()
            }
        counts = {side: estimates[index].details.get(_EVALUATIONS) for side, index in pair.items()}
        levels.append(level | ({_EVALUATIONS: counts} if any(counts.values()) else {}))
    if bounds[0].level is None:
        return levels[0]
    return {
        **levels[0],
        "levels": [{"level": bound.level, **each} for bound, each in zip(bounds[::2], levels, strict=True)],
    }


def describe_bounds(values: Values) -> str:
    lines = []
    for side, pf, ends, beta in zip(
        ("Lower", "Upper"),
        values["pf_bounds"],
        values["pf_bounds_ci"],
        values["beta_bounds"][::-1],
        strict=True,
    ):
        lines.append(f"{side} bound: {describe_probability(pf, ends, beta)}")
        if where := values.get("parameters", {}).get(side.lower()):
            lines.append(f"  at {_describe_unknowns(where)}")
    for side, behind in values.get("back_propagation", {}).items():
        lines.append(
            f"The distributions nearest the {side} bound: "
            f"{describe_probability(behind['pf'], None, behind['beta'])}"
        )
        lines.append(f"  at {_describe_unknowns(behind['parameters'])}")
    for level in values.get("levels", [])[1:]:
        ends = ["?" if pf is None else f"{pf:.3e}" for pf in level["pf_bounds"]]
        lines.append(f"Level {level['level']:g}: Pf from {ends[0]} to {ends[1]}")
    return "\n".join(lines)


def describe_probability(pf: float | None, interval: list[float] | None, beta: float) -> str:
    if pf is None:
        is_informative = interval and list(interval) != [0, 1]
        return (
            f"Pf lies between {interval[0]:.3e} and {interval[1]:.3e}."
            if interval and is_informative
            else "No estimate of Pf."
        )
    text = f"Pf = {pf:.3e}"
    text += f" (95 % interval {interval[0]:.3e} to {interval[1]:.3e})" if interval else ""
    return text + (f", beta = {beta:.3f}" if 0 < pf < 1 else "")


def _describe_unknowns(where: Values) -> str:
    words = [
        f"{name}{key and '.'}{key} = {value:.5g}"
        for name, values in where.items()
        for key, value in (values if isinstance(values, dict) else {"": values}).items()
    ]
    return ", ".join(words[:8]) + (f" and {len(words) - 8} more in the JSON" if len(words) > 8 else "")
