"""Pinching: how much of the imprecision would go if one input were known (Schöbi, 2019, section 8.2).

    value of information of input i = 1 − width with input i pinched / width now

The width is the area of the output's p-box, the range of its mean, or the range of the reliability index.
"""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqdist.active_learning.checkpoint import Checkpoint
from uqdist.active_learning.settings import Device, Learning
from uqdist.analyses.base import Analysis, Result
from uqdist.analyses.outputs import check_output, outputs_in, the_output
from uqdist.analyses.propagation import design
from uqdist.analyses.propagation.by_surrogate import surrogate_box
from uqdist.analyses.propagation.output_box import ranges_over
from uqdist.analyses.reliability.imprecise.bounds import Bound
from uqdist.context import Context, Values, worst
from uqdist.errors import StudyError, at
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.imprecise.credal_set import CredalSet, check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import reliability_index

_WORTH_AREAS = 0.05  # the surrogate's error, below which its areas mean something
_NO_WIDTH = "The bounds coincide, so there is no imprecision to reduce."
_ENDLESS = "A bound on Pf is 0 or 1, so the range of beta has no end. Pinch by output instead."


class Pinching(Analysis, design.Growing):
    """The value of information: the share of the imprecision that goes if one input is known.

    Parameters
    ----------
    output, failure : str, optional
        The output whose p-box is measured, or the condition whose range of β is. Give at most one.
    measure : {"area", "mean"}
        For an output: the area of its p-box, or the range of its mean.
    by : {"input", "parameter"}
        What is pinched to its middle at a time.
    tolerance : float, default 0.03
        The error of a value of information.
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
    >>> inputs = {"a": uq.Distribution("normal", mean=[0, 1], std=1), "b": {"interval": [0, 3]}}
    >>> analysis = uq.Pinching(measure="mean")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = {"expression": "a + b"}, {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.value_of_information["b"], 2)
    0.75
    """

    asks: ClassVar = ("output", "failure")
    takes_imprecise: ClassVar = True

    type: Literal["pinching"] = "pinching"
    output: str | None = None
    failure: str | None = None
    measure: Literal["area", "mean"] = "area"
    by: Literal["input", "parameter"] = "input"
    tolerance: float = Field(default=0.03, ge=1e-4, le=1)
    device: Device = "auto"

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if self.output and self.failure:
            raise StudyError("give output or failure, not both.")
        if self.failure and "measure" in self.model_fields_set:
            raise StudyError("is only for an output.", "measure")
        with at("failure"):
            if self.failure:
                FailureCondition(self.failure)
        return self

    @property
    def learns(self) -> bool:
        return True

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return (
            FailureCondition(self.failure).outputs(inputs)
            if self.failure
            else outputs_in(self.output, inputs)
        )

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if not inputs.is_imprecise:
            raise StudyError('there is nothing to pinch: every input is precise. Use type = "sensitivity".')
        if not self.failure:
            check_output(self.output, inputs, outputs)
            return
        check_is_random(inputs)
        if outputs is not None:
            with at("failure"):
                FailureCondition(self.failure).check_names([*outputs, *inputs.known])

    def _pinched(self, inputs: Inputs) -> list[str]:
        return [
            f"{name}.{key}".rstrip(".")
            for name, ranges in CredalSet(inputs).ranges.items()
            for key in (ranges if self.by == "parameter" and ranges else [""])
        ]

    def run(self, context: Context) -> Result:
        inputs = context.inputs
        credals = [CredalSet(inputs, pinched=name) for name in (None, *self._pinched(inputs))]
        return self._by_index(context, credals) if self.failure else self._by_area(context, credals)

    def _by_area(self, context: Context, credals: list[CredalSet]) -> Result:
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        inputs, names, fitting = context.inputs, self._pinched(context.inputs), Fitting("auto", self.device)
        sample, surrogate, good = None, None, False
        values: Values | None = None
        checkpoint = Checkpoint(context, "areas", self)
        found: dict[str, list[float]] = checkpoint.state or {}  # by the size of the design
        record = design.record_of(context, self, self.tolerance)

        def areas() -> Values:
            assert surrogate is not None
            only_mean = self.measure == "mean"
            boxes = [
                surrogate_box(
                    ranges_over(each, surrogate, of_points=False),
                    each,
                    context.seed,
                    quickly=True,
                    only_mean=only_mean,
                )
                for each in credals
            ]
            widths = [box.mean[1] - box.mean[0] if only_mean else box.area for box in boxes]
            return {**_values(names, widths), "mean_bounds": list(boxes[0].mean), "error": surrogate.error}

        for sample in design.stages(context, self):
            output = the_output(self.output, sample.runs)
            surrogate, values = fitting.to_sample(inputs, sample, output, scalar=True), None
            if surrogate is None or surrogate.conservative_error > _WORTH_AREAS:
                continue
            context.report(values := areas())
            found[str(sample.designed)] = [each or 0.0 for each in values["value_of_information"].values()]
            checkpoint.save(found)
            # An error this small cannot move a value. Otherwise three designs in a row must agree.
            spread = float(np.ptp(list(found.values())[-3:], axis=0).max()) if len(found) > 2 else math.inf
            change = min(2 * math.sqrt(surrogate.conservative_error), spread)
            if good := record.holds or change <= self.tolerance:
                break
        checkpoint.clear()
        values = values or (areas() if surrogate else _values(names, [math.nan] * len(credals)))
        status, warnings = design.conclusion(context, sample, surrogate, record, good=good)
        if values["width"] == 0:
            status, warnings = "unreliable", [_NO_WIDTH, *warnings]
        return self._result(self.measure, status, values, warnings)

    def _by_index(self, context: Context, credals: list[CredalSet]) -> Result:
        from uqdist.active_learning.error_estimate import Estimate
        from uqdist.active_learning.loop import ActiveLearningLoop, FailureProbability
        from uqdist.analyses.reliability.imprecise.target_bound import TargetBound

        keys = {key: getattr(self, key) for key in ("batch", "max_runs", "initial", "device", "tolerance")}
        settings, sides = Learning(**keys), list[Literal["upper", "lower"]](("upper", "lower"))
        targets = [
            TargetBound(Bound(credal, side), settings, context.seed) for credal in credals for side in sides
        ]

        names = self._pinched(context.inputs)

        class Widths(FailureProbability):
            def values(self, estimates: list[Estimate], tolerance: float) -> Values:
                betas = [reliability_index(min(1.0, each.pf)) for each in estimates]
                widths = [max(0.0, most - least) for least, most in zip(betas[::2], betas[1::2], strict=True)]
                spans = [
                    -np.diff(list(map(reliability_index, each.interval(tolerance))))[0] for each in estimates
                ]
                error = (
                    math.hypot(*spans[:2], *sorted(spans[2:])[-2:]) / 2 / widths[0] if widths[0] else math.nan
                )
                return {**_values(names, widths), "beta_bounds": betas[:2], "value_error": error}

        goal = Widths(
            FailureCondition(self.failure or ""), targets, alternative="Pinching by output may still work."
        )
        outcomes = ActiveLearningLoop(settings, context, goal).run()
        estimates = [outcome.estimate for outcome in outcomes if outcome.estimate]
        values = (
            goal.values(estimates, self.tolerance) if estimates else _values(names, [math.nan] * len(credals))
        )
        status = worst(outcome.status for outcome in outcomes)
        warnings = list(dict.fromkeys(warning for outcome in outcomes for warning in outcome.warnings))[:3]
        if estimates and not 0 < values["width"] < math.inf:
            status, warnings = "unreliable", [_ENDLESS if values["width"] else _NO_WIDTH, *warnings]
        return self._result("reliability-index", status, values, warnings)

    def in_words(self) -> str:
        bounds = f"the probability that {self.failure}" if self.failure else self.output or "the output"
        return f"What is most worth knowing, to narrow the bounds on {bounds}?"

    def describe(self, values: Values) -> str:
        known = {name: value for name, value in values["value_of_information"].items() if value is not None}
        if not known:
            return "No value of information."
        ranked, width = sorted(known.items(), key=lambda row: -row[1]), max(map(len, known))
        measure = "the range of beta" if self.failure else "the area of the output's p-box"
        now = f"It is now {values['width']:.4g}"
        if self.measure == "mean":
            measure = "the range of the mean"
            now += ", from {:.4g} to {:.4g}".format(*values["mean_bounds"])
        if 0 < (error := values.get("value_error") or 0) < 1:
            now += f"; each share is good to {error:.0%}"
        head = f"Knowing {ranked[0][0]} would cut {measure} most, by {ranked[0][1]:.0%}"
        return "\n".join([head, now, *(f"  {name:{width}}  {value:6.1%}" for name, value in ranked)])


def _values(names: list[str], widths: list[float]) -> Values:
    """From the width as it is, and then with each input pinched."""
    whole, pinched = widths[0], dict(zip(names, widths[1:], strict=True))
    reductions = {
        name: max(0.0, float(1 - each / whole)) if 0 < whole < math.inf else None
        for name, each in pinched.items()
    }
    return {"value_of_information": reductions, "width": whole, "pinched_widths": pinched}
