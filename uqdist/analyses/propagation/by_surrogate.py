"""Propagation through a surrogate M̂, whose design grows until its cross-validation error is small enough.

    error = mean((yᵢ − M̂₋ᵢ(xᵢ))²) / var(y)

M̂₋ᵢ is fitted without the fold of run i (Schöbi, 2019, section 3.3.5, gives the leave-one-out form). Moments
and quantiles come from Sobol' points on M̂. For p-boxes, each sample's box is searched on M̂ (section 6.2.4).
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Result, refuse_interval_correlation, unused_second_level
from uqdist.analyses.outputs import has_value
from uqdist.analyses.propagation import design, statistics
from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.output_box import OutputBox, Ranges, output_box, ranges_over
from uqdist.analyses.propagation.propagate import Propagate
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.settings import Count, OneOrMore
from uqdist.surrogates.base import ResponseKind

_ROUGH_SECOND_LEVEL = 0.02  # An error in probability that would show in a plot of the CDF bounds.
_SEARCH_POINTS = 2048  # Sobol' points at each θ of a search. Their error is then below the surrogate's.
_DIVERGENCE_POINTS = 4096  # They show a share of diverging histories that is below the default tolerance.
_NARX_ADVICE = (
    "PC-NARX needs every load in excitation, with the time_step of the history, and a response without "
    "impacts or other abrupt changes. An excitation that is an output must be predicted too, so state it as "
    "an expression if you can. If the error does not fall as runs are added, more runs will not help."
)

Fitter = Callable[[str], ValidatedSurrogate | None]  # of an output; None if too few runs gave a result


def surrogate_box(
    ranges: Ranges, credal: CredalSet, seed: int, *, quickly: bool = False, only_mean: bool = False
) -> OutputBox:
    """With as many samples as the cost of the box searches on a surrogate allows."""
    size = 2**15 if not credal.free else 2**14 if len(credal.free) <= 3 and not credal.size else 2**12
    size, search_size = size // (4 if quickly else 1), _SEARCH_POINTS // (4 if credal.free or quickly else 1)
    return output_box(ranges, credal, seed, size=size, search_size=search_size, only_mean=only_mean)


class _Fitted(Propagate, design.Growing):
    """`tolerance` is the share of the variance that may stay unexplained, of the output and of its CDF."""

    tolerance: float = Field(default=1e-3, ge=1e-14, le=1)

    @property
    def learns(self) -> bool:
        return True

    def _fitter(self, context: Context, sample: Sample) -> Fitter:
        raise NotImplementedError

    def _errors(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        return statistics.errors_of(surrogate, context.seed)

    def _bounds(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        raise NotImplementedError

    def _run(self, context: Context, method: str) -> Result:
        inputs, sample, good = context.inputs, None, False
        surrogates: dict[str, ValidatedSurrogate] = {}
        errors: dict[str, Values] = {}
        converged: set[str] = set()
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            outputs, fit = self._outputs(sample.runs), self._fitter(context, sample)
            for output in (each for each in outputs if each not in converged):
                if surrogate := fit(output):
                    surrogates[output], errors[output] = surrogate, self._errors(context, surrogate)
                    error = statistics.overall_error(surrogate, context.seed)
                    if record.accepts(max(error, errors[output].get("diverged", 0)) / self.tolerance):
                        converged.add(output)
            if errors:
                context.report(self._merged(errors))
            if good := bool(outputs) and converged == set(outputs):
                break
        each = {
            name: self._values(context, surrogate) | errors[name] for name, surrogate in surrogates.items()
        }
        fitted = sample is not None and surrogates and len(surrogates) == len(self._outputs(sample.runs))
        worst = max(surrogates.values(), key=lambda surrogate: surrogate.error) if fitted else None
        status, warnings = design.conclusion(context, sample, worst, record, good=good)
        for name, values in each.items():
            if (error := values.get("second_level_error", 0)) > _ROUGH_SECOND_LEVEL:
                warnings.append(
                    f"The second-level expansions of {name} misplace samples by {error:.2g} in probability, "
                    'so the bounds may be rough in the tails. second_level = "direct" has no such error.'
                )
            if share := values.get("diverged"):
                warnings.append(
                    f"The recursion for {name} diverges for {share:.2%} of the inputs. The statistics take "
                    "the mean of the runs there, so the tails may be wrong."
                )
        return self._finish(method, status, each, warnings, inputs)

    def _values(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        if context.inputs.is_imprecise:
            return self._bounds(context, surrogate)
        return statistics.of_surrogate(
            surrogate, statistics.sobol_points(surrogate, context.seed), self.levels, self.at
        )


class BySurrogate(_Fitted):
    surrogate: Literal[ResponseKind, "pc-narx"] = "auto"
    device: Device = "auto"
    second_level: Literal["direct", "pce"] = "direct"
    excitation: Annotated[list[str], Field(min_length=1), OneOrMore] | None = None
    time_step: float | None = Field(default=None, gt=0)

    @property
    def stated_excitation(self) -> Excitation | None:
        return Excitation(self.excitation or [], self.time_step) if self.surrogate == "pc-narx" else None

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        excitation = self.stated_excitation
        return super().needed_outputs(inputs) | (excitation.outputs(inputs) if excitation else set())

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if excitation := self.stated_excitation:
            excitation.check(inputs, outputs)
        elif self.excitation or self.time_step:
            key = "excitation" if self.excitation else "time_step"
            raise StudyError('is for surrogate = "pc-narx". Set that too, or leave this key out.', key)

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        if excitation := self.stated_excitation:
            excitation.check_runs(self._outputs(run), run, inputs)
        return super().rehearse(run, inputs)

    def run(self, context: Context) -> Result:
        from uqdist.surrogates.device import choose_device  # brings PyTorch

        choose_device(self.device)  # now, so that a missing GPU costs no run
        result = self._run(context, "two-level" if context.inputs.is_imprecise else "surrogate")
        result.warnings.extend(unused_second_level(self.second_level, context.inputs))
        if self.surrogate == "pc-narx" and result.status == "budget-exhausted":
            result.warnings.append(_NARX_ADVICE)
        return result

    def _fitter(self, context: Context, sample: Sample) -> Fitter:
        from uqdist.analyses.propagation.history_surrogate import HistoryFitting
        from uqdist.analyses.propagation.response_surrogate import Fitting

        inputs = context.inputs
        if self.surrogate == "pc-narx":
            excitation = Excitation(self.excitation or [], self.time_step)
            excitation.check_runs(self._outputs(sample.runs), sample.runs, inputs)
            return HistoryFitting(inputs, sample, excitation, self.device).to_output
        or_low_rank = self.surrogate == "auto" and not inputs.is_imprecise
        fitting = Fitting(self.surrogate, self.device, or_low_rank=or_low_rank)
        return partial(fitting.to_sample, inputs, sample, scalar=inputs.is_imprecise)

    def _errors(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        from uqdist.analyses.propagation.history_surrogate import HistorySurrogate

        errors = super()._errors(context, surrogate)
        if not isinstance(surrogate, HistorySurrogate):
            return errors
        diverges = ~has_value(
            surrogate.predict(statistics.sobol_points(surrogate, context.seed)[:_DIVERGENCE_POINTS])
        )
        return errors | {"history_error": surrogate.history_error, "diverged": float(diverges.mean())}

    def _bounds(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        from uqdist.analyses.propagation.second_level import SecondLevel

        credal = CredalSet(context.inputs)
        ranges = ranges_over(credal, surrogate, of_points=False)
        second = SecondLevel(ranges) if self.second_level == "pce" and credal.free else None
        values = surrogate_box(second or ranges, credal, context.seed).values(self.levels, self.at)
        return values | ({"second_level_error": second.error} if second else {})


class AugmentedPce(_Fitted):
    """Each run gives up to `phantoms` rows."""

    phantoms: Count = 30

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        refuse_interval_correlation(inputs, "method")
        credal = CredalSet(inputs)
        if credal.free or not credal.size:
            cause = f"{credal.free[0]} is free" if credal.free else "this study has none"
            raise StudyError(f'"augmented-pce" is for parametric p-boxes, and {cause}. Use "auto".', "method")

    def run(self, context: Context) -> Result:
        return self._run(context, "augmented-pce")

    def _fitter(self, context: Context, sample: Sample) -> Fitter:
        from uqdist.analyses.propagation.augmented_pce import fit_augmented
        from uqdist.analyses.propagation.response_surrogate import Fitting

        credal, fitting = CredalSet(context.inputs), Fitting("pce", logarithm=False)
        return lambda output: fit_augmented(credal, sample, output, fitting, self.phantoms, context.seed)

    def _bounds(self, context: Context, surrogate: ValidatedSurrogate) -> Values:
        from uqdist.analyses.propagation.augmented_pce import augmented_ranges

        ranges, credal = augmented_ranges(surrogate), CredalSet(context.inputs)
        box = output_box(ranges, credal, context.seed, size=2**15, search_size=_SEARCH_POINTS)
        return box.values(self.levels, self.at)
