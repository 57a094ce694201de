"""What every analysis has in common: its settings, what it is given, and its result."""

import json
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from uqdist.active_learning.settings import Learning
from uqdist.analyses import discrete_inputs
from uqdist.analyses.outputs import response, the_output
from uqdist.context import Context, Status, Values, strict
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition, any_of
from uqdist.inputs.joint import Inputs
from uqdist.no_result import no_result_rule
from uqdist.settings import Choice, Count


class Pictures(Protocol):
    """A result's pictures. The study supplies them, since they also show its runs."""

    def plot(self) -> Any: ...

    def html(self) -> str: ...


@dataclass(frozen=True)
class Result:
    """The answer of a study, and whether to trust it.

    Each key of `values`, such as ``pf``, is also an attribute.

    Parameters
    ----------
    analysis, method : str
        The type of the analysis, and the method that ran.
    status : {"converged", "complete", "budget-exhausted", "no-failure-found", "unreliable"}
        Only the first two mean that the answer can be used as it is.
    values : dict
        The numbers of the answer.
    warnings : list of str
        What the user should know before relying on them.
    runs : dict of str to int
        How many runs were ``new`` or ``reused``, and how many gave no result (``failed``).
    summary : str
        The values in words.

    Examples
    --------
    >>> result = Result("reliability", "form", "converged", {"pf": 1e-3})
    >>> result.pf, result.to_dict()["status"]
    (0.001, 'converged')
    """

    analysis: str
    method: str
    status: Status
    values: Values
    warnings: list[str] = field(default_factory=list)
    runs: dict[str, int] = field(default_factory=dict)  # new, reused and failed
    summary: str = ""  # the values in words
    _pictures: Pictures | None = field(default=None, repr=False, compare=False)

    def __getattr__(self, key: str) -> Any:
        if key not in vars(self).get("values", ()):
            raise AttributeError(f"this result has no {key!r}")
        return self.values[key]

    def __str__(self) -> str:
        runs = ", ".join(f"{count:,} {kind}" for kind, count in self.runs.items())
        runs = runs.replace("failed", "without a result")  # beside Pf, "failed" would suggest g ≤ 0
        lines = [self.summary, f"Status: {self.status} ({self.method}). Runs: {runs}."]
        return "\n".join([*filter(None, lines), *(f"Warning: {warning}" for warning in self.warnings)])

    def plot(self) -> Any:
        """The pictures of the report, on one matplotlib figure."""
        assert self._pictures is not None
        return self._pictures.plot()

    def _repr_html_(self) -> str | None:
        return self._pictures.html() if self._pictures else None

    def to_dict(self) -> dict[str, Any]:
        """What `uqdist run --json` prints."""
        head = {"analysis": self.analysis, "method": self.method, "status": self.status, "runs": self.runs}
        return {**head, **strict(self.values), "warnings": self.warnings}


def as_stored(result: Result) -> Values:
    """What `Result(**stored)` makes the same result from."""
    stored: Values = strict({key: value for key, value in vars(result).items() if key != "_pictures"})
    return stored


class Analysis(Choice):
    """The `[analysis]` table. A new type is one module and one line in `variants`."""

    chosen_by: ClassVar = "type"
    variants: ClassVar = {
        "reliability": "uqdist.analyses.reliability.base:Reliability",
        "quantile": "uqdist.analyses.quantile.quantile:Quantile",
        "fragility": "uqdist.analyses.fragility.fragility:Fragility",
        "design": "uqdist.analyses.design.design:Design",
        "posterior": "uqdist.analyses.posterior.posterior:Posterior",
        "optimize": "uqdist.analyses.optimization.optimize:Optimize",
        "propagate": "uqdist.analyses.propagation.propagate:Propagate",
        "sensitivity": "uqdist.analyses.sensitivity.sensitivity:Sensitivity",
        "pinching": "uqdist.analyses.sensitivity.pinching:Pinching",
        "calibrate": "uqdist.analyses.calibration:Calibrate",
        "inspection": "uqdist.analyses.inspection.inspection:Inspection",
        "campaign": "uqdist.analyses.campaign:Campaign",
    }
    asks: ClassVar[tuple[str, ...]] = ()  # the keys that state the question, as against how to answer it
    also_asks: ClassVar[tuple[str, ...]] = ()  # those that are part of the question only if they are set
    revision: ClassVar[int] = 1  # raised when a correction changes results, so that kept ones are made anew
    revision_spares_converged: ClassVar[bool] = False  # if it only answers what could not be answered before
    takes_imprecise: ClassVar[bool] = False
    takes_design_variables: ClassVar[bool] = False
    for_imprecise: ClassVar[str] = ""  # what to use instead
    takes_discrete: ClassVar[bool] = False
    for_discrete: ClassVar[str] = "Run one study for each state, with the input as a constant."

    type: str
    batch: Count | None = None

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        cause = super()._unknown_key(key)
        types = [f'"{name}"' for name in Analysis.variants if key in Analysis.variant(name).model_fields]
        return (
            cause.replace("unknown key.", f"is only for the type {' or '.join(types)}.") if types else cause
        )

    @property
    def learns(self) -> bool:
        """Whether the runs that it asks for depend on what the store holds, and on timing."""
        return isinstance(self, Learning)

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return set()

    @property
    def varied(self) -> dict[str, list[float]]:
        """The values that it gives to inputs, which may be constants of the study."""
        return {}

    @property
    def failure_condition(self) -> FailureCondition | None:
        """If there are several, this holds where any of them does."""
        failure = getattr(self, "failure", None)
        return FailureCondition(any_of(failure), no_result_rule(self)) if failure else None

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        """Raise `StudyError` if this cannot be asked of these inputs and (where known) outputs."""
        causes = [f"{name} is imprecise ({each.kind})" for name, each in inputs.imprecise.items()]
        causes += [f"the correlation of {pair} is an interval" for pair in inputs.dependence.unknowns]
        if causes and not self.takes_imprecise:
            cause = f"this takes precise inputs only, and {causes[0]}. {self.for_imprecise}"
            raise StudyError(cause.strip(), self.chosen_by)

    def check_discrete(self, inputs: Inputs) -> None:
        """Raise `StudyError` if this cannot handle the discrete inputs. Every study calls it."""
        if not inputs.discrete:
            return
        if not self.takes_discrete:
            name = next(iter(inputs.discrete))
            cause = f"this {self.chosen_by} needs continuous inputs, and {name} is discrete."
            raise StudyError(f"{cause} {self.for_discrete}", self.chosen_by)
        for key in (*self.asks, *self.also_asks):
            discrete_inputs.check_expressions(key, getattr(self, key), inputs)
        if isinstance(self, Learning):
            discrete_inputs.check_surrogate(self, inputs)

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        """Raise `StudyError` if this run's outputs have the wrong shape. Returns warnings."""
        if "output" in type(self).model_fields and not getattr(self, "failure", None):
            response(the_output(getattr(self, "output", None), run), run, inputs, scalar=True)
        return []

    def run(self, context: Context) -> Result:
        raise NotImplementedError

    def describe(self, values: Values) -> str:
        """An estimate or a result, in words."""
        raise NotImplementedError

    def in_words(self) -> str:
        """The question, to head a report."""
        raise NotImplementedError

    def question(self) -> str:
        """Studies that ask the same of the same inputs share one budget of runs."""
        asked = self.model_dump(mode="json", include=set(self.also_asks), exclude_none=True)
        return json.dumps([self.type, *(getattr(self, key) for key in self.asks), *asked.items()])

    def _result(self, method: str, status: Status, values: Values, warnings: list[str]) -> Result:
        if (asked := getattr(self, "method", "auto")) not in ("auto", method):
            instead = f'The method "{asked}" does not suit these inputs, so "{method}" ran instead.'
            warnings = [*warnings, *[instead] * (instead not in warnings)]
        summary = "\n".join(
            [
                self.describe(values),
                *([_describe_scatter(**values["scatter"])] if "scatter" in values else []),
            ]
        )
        return Result(self.type, method, status, values, warnings, summary=summary)


def _describe_scatter(std: float | None, counted: bool, pf_factor: float | None) -> str:
    size = (
        "The boundary of failure is blurred"
        if std is None
        else f"The response scatters by {std:.3g} (one standard deviation)"
    )
    effect = (
        f", and {'multiplies' if counted else 'would multiply'} the probability by {pf_factor:.3g}"
        if pf_factor
        else ""
    )
    return f"{size}. This is {'' if counted else 'not '}counted as real{effect}."


def unused_second_level(second_level: str, inputs: Inputs, method: str = "") -> list[str]:
    """A warning, if a second-level surrogate was asked for and no input is free."""
    has_boxes = any(each.is_free or method == "two-level" for each in inputs.imprecise.values())
    cause = f'second_level = "{second_level}" is for free p-boxes. This study has none, so it was not used.'
    return [cause] * (second_level != "direct" and not has_boxes)


def refuse_interval_correlation(inputs: Inputs, key: str) -> None:
    for pair in inputs.dependence.unknowns:
        raise StudyError(f"this needs one value for the correlation of {pair}, which is an interval.", key)
