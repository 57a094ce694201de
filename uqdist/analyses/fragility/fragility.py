"""The keys and the result that all methods of fragility analysis share. Each method is a subclass."""

import itertools
import json
from functools import cached_property
from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from uqdist import errors
from uqdist.analyses.base import Analysis
from uqdist.analyses.fragility.lognormal import Lognormal
from uqdist.context import Values
from uqdist.errors import StudyError, suggest
from uqdist.evaluation import Runs
from uqdist.failure_condition import Conditions, FailureCondition
from uqdist.inputs.joint import Inputs
from uqdist.no_result import NoResultKeys, no_result_rule
from uqdist.settings import Count, OneOrMore, shown

_MOST_INTENSITIES = 200  # A round value, far above the 5 to 20 that are usual.
_APART = 1e-5  # As a relative difference. Closer intensities are taken for a repetition.
NO_FIT: Values = dict.fromkeys(("median", "dispersion", "median_ci", "dispersion_ci"))


class Fragility(Analysis, NoResultKeys):
    """The probability of each damage state against an intensity, point by point and as a lognormal curve.

    Parameters
    ----------
    intensity : str
        The name of a constant input, such as a peak ground acceleration.
    at : list of float
        The positive values that the intensity takes.
    failure : str or dict of str to str
        One condition, or a condition for each named damage state.
    no_result : {"unknown", "failure", "safe"}, default "unknown"
        What a run without a result means. With ``"failure"``, it counts in every damage state.
    no_result_if : str, optional
        A regular expression. Only runs whose reason or log matches it have that meaning.
    method : {"auto", "stripes", "ak-mcs"}
        Multiple-stripe analysis samples the true model at each intensity. It is the default for records, a
        seed or many inputs. Otherwise, and for p-boxes, one surrogate is learned for all intensities.
    tolerance : float, default 0.05
        Half the width of each probability's 95 % interval, as an absolute difference.
    max_runs : int, default 400
        The evaluation budget, over all intensities.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"pga": 1.0, "factor": {"values": [0.5, 0.8, 1.25, 2.0]}}
    >>> analysis = uq.Fragility(intensity="pga", at=[0.6, 1, 1.5], failure="y >= 1")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "factor * pga"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> [point["pf"] for point in result.curves["failure"]["curve"]]
    [0.25, 0.5, 0.75]
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": "uqdist.analyses.fragility.by_surrogate:Automatic",
        "ak-mcs": "uqdist.analyses.fragility.by_surrogate:BySurrogate",
        "stripes": "uqdist.analyses.fragility.stripes:Stripes",
    }
    asks: ClassVar = ("failure",)
    takes_discrete: ClassVar = True
    for_imprecise: ClassVar = 'The method "auto" gives bounding curves.'

    type: Literal["fragility"] = "fragility"
    method: str = "auto"
    intensity: str
    at: Annotated[list[float], Field(min_length=1, max_length=_MOST_INTENSITIES), OneOrMore]
    failure: Conditions
    tolerance: float = Field(default=0.05, ge=1e-4, le=0.5)
    max_runs: Count = 400

    @field_validator("at")
    @classmethod
    def _rising(cls, at: list[float]) -> list[float]:
        at = sorted(at)
        if at[0] <= 0:
            raise StudyError(
                f"must be positive, since the curve is fitted to logarithms; got {shown(at[0])}."
            )
        for lower, upper in itertools.pairwise(at):
            if upper - lower < _APART * upper:
                raise StudyError(f"{shown(upper)} is listed twice.")
        return at

    @property
    def conditions(self) -> dict[str, str]:
        return {"failure": self.failure} if isinstance(self.failure, str) else self.failure

    @cached_property
    def states(self) -> dict[str, FailureCondition]:
        return {name: FailureCondition(text, no_result_rule(self)) for name, text in self.conditions.items()}

    @property
    def varied(self) -> dict[str, list[float]]:
        return {self.intensity: self.at}

    def question(self) -> str:
        along = json.dumps([self.intensity, self.at])
        return super().question() + along + type(self).__name__ + self.no_result_question

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return {name for each in self.states.values() for name in each.outputs(inputs)}

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if (name := self.intensity) not in inputs.constants:
            advice = f"Write {name} = 1.0 in [inputs]. The values of `at` then take the place of that number."
            if name in inputs.stated:
                raise StudyError(f"{name} must be a constant. {advice}", "intensity")
            hint = suggest(name, inputs.constants) or advice
            raise StudyError(f'"{name}" is not an input. {hint}', "intensity")
        super().check(inputs, outputs)
        for state, condition in self.states.items() if outputs is not None else ():
            with errors.at("failure" if isinstance(self.failure, str) else f"failure.{state}"):
                condition.check_names([*(outputs or ()), *inputs.known])

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        """A damage state may well hold at the stated intensity, so only the shapes are checked."""
        for condition in self.states.values():
            condition.fails(run, inputs)
        return []

    def in_words(self) -> str:
        if isinstance(self.failure, str):
            return f"How likely is failure, where {self.failure}, at each {self.intensity}?"
        states = "; ".join(f"{name}, where {text}" for name, text in self.failure.items())
        return f"How likely is each damage state at each {self.intensity}? They are: {states}."

    def describe(self, values: Values) -> str:
        curves = values["curves"]
        lines = [f"{state}: {_describe_fit(self.intensity, each)}" for state, each in curves.items()]
        columns = [[self.intensity, *(f"{each:g}" for each in self.at)]]
        columns += [[state, *map(_describe_point, each["curve"])] for state, each in curves.items()]
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines.append("  The probabilities of each state, with their 95 % intervals:")
        return "\n".join(lines + ["  " + "   ".join(row).rstrip() for row in zip(*padded, strict=True)])

    def _fit_warnings(self, state: str, curve: list[Values], fit: Lognormal | None) -> list[str]:
        """Say if the points, each with `pf` and `pf_ci`, fix no lognormal curve or contradict the fit."""
        if fit is None:
            chances = [point["pf"] for point in curve]
            advice = (
                f"No run reaches it, so add higher values of {self.intensity}."
                if max(chances) == 0
                else f"Every run reaches it, so add lower values of {self.intensity}."
                if min(chances) == 1
                else "It needs two intensities at which some runs fail and some do not, and must rise."
            )
            return [f"{state}: the runs fix no lognormal curve. {advice}"]
        misfits = [
            (abs(fitted - point["pf"]), fitted, point["pf"], point["at"])
            for point, fitted in zip(curve, fit.probability(self.at).tolist(), strict=True)
            if not point["pf_ci"][0] <= fitted <= point["pf_ci"][1]
        ]
        gap, fitted, pf, at = max(misfits, default=(0, 0, 0, 0))
        return [
            f"{state}: the lognormal curve fits poorly. At {self.intensity} = {at:g} it gives {fitted:.3f}, "
            f"and the runs give {pf:.3f}. Use the probabilities at each intensity."
        ] * (gap > self.tolerance)


def _span(ends: list[float | None], form: str) -> str:
    return " to ".join("?" if end is None else format(end, form) for end in ends)


def _describe_fit(intensity: str, curve: Values) -> str:
    if fits := curve.get("bounding_fits"):
        medians = [fit and fit["median"] for fit in (fits["upper"], fits["lower"])]
        return f"median {intensity} from {_span(medians, '.4g')}"
    if curve.get("median") is None:
        return "no lognormal curve"

    def with_interval(key: str) -> str:
        ends = curve.get(f"{key}_ci")
        return f"{curve[key]:.4g}" + (f" ({_span(ends, '.3g')})" if ends and ends[0] != ends[1] else "")

    return f"median {intensity} = {with_interval('median')}, dispersion = {with_interval('dispersion')}"


def _describe_point(point: Values) -> str:
    if "pf_bounds" in point:
        return _span(point["pf_bounds"], ".3f")
    pf, (low, high) = "?" if point["pf"] is None else f"{point['pf']:.3f}", point["pf_ci"]
    return f"{pf} ({'exact' if low == high else _span([low, high], '.3f')})"
