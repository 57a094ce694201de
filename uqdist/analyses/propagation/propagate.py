"""The distribution of outputs. Each method is a subclass."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.outputs import check_output, listed, outputs_in, response
from uqdist.analyses.propagation import tails
from uqdist.context import Status, Values
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.settings import OneOrMore
from uqdist.surrogates.base import SurrogateKind

_HOME = "uqdist.analyses.propagation"


class Propagate(Analysis):
    """The distribution of outputs: moments, quantiles and the CDF, or their bounds.

    Parameters
    ----------
    output : str or list of str, optional
        Outputs, or expressions of outputs and inputs. By default, every output.
    method : str, default "auto"
        ``"auto"``, ``"two-level"``, ``"augmented-pce"`` and ``"sparse-grid"`` fit a surrogate.
        ``"monte-carlo"`` and ``"slicing"`` run the true model.
    levels : list of float
        Of the quantiles. By default 0.01, 0.05, 0.5, 0.95 and 0.99.
    at : list of float, optional
        The values at which the CDF is given.
    given : list, optional
        Observations on which the distribution is conditioned, as for `Posterior`.
    tolerance : float, default 0.001
        The share of the variance that the surrogate may leave unexplained.
    surrogate : str, default "auto"
        The kind of surrogate: ``"pce"``, ``"kriging"``, ``"pc-kriging"``, ``"optimal-pc-kriging"``,
        ``"low-rank"``, or ``"pc-narx"`` for time histories.
    excitation : str or list of str
        For PC-NARX: what drives the history, as expressions of the time ``t``, inputs, fields and outputs.
    time_step : float
        For PC-NARX: the time between two values of the history.
    level : int, optional
        Of a sparse grid. By default it rises until the tolerance is met.
    second_level : {"direct", "pce"}
        For free p-boxes: search each box on the surrogate, or fit expansions to the extremes.
    size, slices, phantoms : int
        Samples of Monte Carlo simulation, slices of each input, and rows of augmented PCE for each run.
    max_runs : int, default 500
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.
    initial : int, optional
        The size of the first experimental design.
    device : {"auto", "cpu", "cuda"}
        Where Kriging computes.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"x": uq.Distribution("normal", mean=0, std=1)}
    >>> analysis = uq.Propagate()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "5 + 2 * x"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.mean, 2), round(result.std, 2)
    (5.0, 2.0)
    """

    chosen_by: ClassVar = "method"
    variants: ClassVar = {
        "auto": f"{_HOME}.by_surrogate:BySurrogate",
        "two-level": f"{_HOME}.by_surrogate:BySurrogate",
        "augmented-pce": f"{_HOME}.by_surrogate:AugmentedPce",
        "sparse-grid": f"{_HOME}.by_sparse_grid:BySparseGrid",
        "monte-carlo": f"{_HOME}.monte_carlo:BySampling",
        "slicing": f"{_HOME}.monte_carlo:Slicing",
        "updating": f"{_HOME}.updated:Updated",
    }
    asks: ClassVar = ("output",)
    revision: ClassVar = 2
    takes_imprecise: ClassVar = True
    for_discrete: ClassVar = 'Use "monte-carlo", or type = "quantile" for an expensive model.'

    type: Literal["propagate"] = "propagate"
    method: str = "auto"
    output: str | Annotated[list[str], Field(min_length=1)] | None = None
    levels: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1), OneOrMore] = Field(
        default=[0.01, 0.05, 0.5, 0.95, 0.99]
    )
    at: Annotated[list[float], Field(min_length=1), OneOrMore] | None = None

    @classmethod
    def _choose(cls, keys: Mapping[str, Any]) -> str:
        if (method := keys.get("method")) in get_args(Literal[SurrogateKind, "low-rank", "pc-narx"]):
            raise StudyError(f'"{method}" is a surrogate. Write surrogate = "{method}" instead.', "method")
        return "updating" if (name := super()._choose(keys)) == "auto" and "given" in keys else name

    def question(self) -> str:
        return super().question() + type(self).__name__

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs)

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if not inputs.dimension:
            raise StudyError("there is nothing to propagate: every input is a constant.")
        check_output(self.output, inputs, outputs, single=False)

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        for output in self._outputs(run):
            response(output, run, inputs, scalar=inputs.is_imprecise)
        return []

    def _outputs(self, runs: Runs) -> list[str]:
        return listed(self.output) or list(runs.outputs)

    def _merged(self, each: Mapping[str, Values]) -> Values:
        """One output gives its values as they are. Several give each of them by output."""
        if len(each) == 1 and not isinstance(self.output, list):
            return next(iter(each.values()))
        keys = dict.fromkeys(key for values in each.values() for key in values)
        return {key: {name: values.get(key) for name, values in each.items()} for key in keys}

    def _finish(
        self, method: str, status: Status, each: Mapping[str, Values], warnings: list[str], inputs: Inputs
    ) -> Result:
        nothing = dict.fromkeys(
            ("mean_bounds", "cdf_bounds") if inputs.is_imprecise else ("mean", "std", "cdf")
        )
        for output, values in each.items():
            if (share := values.get("tail_share") or 0) > tails.HEAVY:
                is_bounded = bool(np.isfinite(values["std_ci"][1]).all())
                warnings = [*warnings, tails.tail_warning(output, share, is_bounded=is_bounded)]
        if inputs.is_fuzzy:
            warnings = [*warnings, "Fuzzy numbers were taken at level 0, where they are widest."]
        return self._result(method, status, self._merged(each) if each else nothing, warnings)

    def in_words(self) -> str:
        return f"What is the distribution of {', '.join(listed(self.output)) or 'the output'}?"

    def describe(self, values: Values) -> str:
        first = next(iter(values.values()))
        if not isinstance(first, dict):
            return "\n".join(_lines(values))
        by_output = {name: {key: each[name] for key, each in values.items()} for name in first}
        return "\n".join(f"{name}: " + "\n  ".join(_lines(each)) for name, each in by_output.items())


def _span(ends: list[Any]) -> str:
    return " to ".join("?" if end is None else f"{end:.6g}" for end in ends)


def _lines(values: Values) -> list[str]:
    if values.get("mean_bounds"):
        lines = [f"Mean from {_span(values['mean_bounds'])}; the p-box has the area {values['area']:.5g}"]
        lines += [
            f"  {each['level']:g} quantile from {_span(each['bounds'])}" for each in values["quantiles"]
        ]
    elif isinstance(values.get("mean"), list):
        lines = [f"A vector of {len(values['mean']):,}; its statistics are in the JSON"]
    elif values.get("mean") is not None:
        mean = f"Mean = {values['mean']:.6g} (95 % interval {_span(values['mean_ci'])})"
        lines = [f"{mean}, std = {values['std']:.6g} ({_span(values['std_ci'])})"]
        lines += [
            f"  {q['level']:g} quantile = {q['value']:.6g} ({_span(q['ci'])})" for q in values["quantiles"]
        ]
    else:
        lines = []
    if values.get("error") is not None:
        lines.append(
            f"The surrogate ({values['surrogate']}) leaves {values['error']:.2g} of the variance unexplained"
        )
    return lines or ["No estimate."]
