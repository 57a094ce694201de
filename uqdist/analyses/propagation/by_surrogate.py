"""Propagation through a surrogate M̂, whose design grows until its cross-validation error is small enough.

    error = mean((yᵢ − M̂₋ᵢ(xᵢ))²) / var(y)

M̂₋ᵢ is fitted without the fold of run i (Schöbi, 2019, section 3.3.5, gives the leave-one-out form). Moments
and quantiles come from Sobol' points on M̂. For p-boxes, each sample's box is searched on M̂ (section 6.2.4).
"""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Result, refuse_interval_correlation, unused_second_level
from uqdist.analyses.propagation import design, statistics
from uqdist.analyses.propagation.output_box import OutputBox, Ranges, output_box, ranges_over
from uqdist.analyses.propagation.propagate import Propagate
from uqdist.analyses.propagation.sample import Sample
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.settings import Count
from uqdist.surrogates.base import SurrogateKind

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

_ROUGH_SECOND_LEVEL = 0.02  # An error in probability that would show in a plot of the CDF bounds.
# Sobol' points for the statistics, and at each θ of a search. Their error is then below the surrogate's.
_POINTS, _SEARCH_POINTS = 2**17, 2048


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

    def _fit(self, context: Context, sample: Sample, output: str) -> "ResponseSurrogate | None":
        raise NotImplementedError

    def _bounds(self, context: Context, surrogate: "ResponseSurrogate") -> Values:
        raise NotImplementedError

    def _run(self, context: Context, method: str) -> Result:
        inputs, sample, good = context.inputs, None, False
        surrogates: dict[str, ResponseSurrogate] = {}
        errors: dict[str, Values] = {}
        converged: set[str] = set()
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            outputs = self._outputs(sample.runs)
            for output in (each for each in outputs if each not in converged):
                if surrogate := self._fit(context, sample, output):
                    surrogates[output], of_cdf = surrogate, statistics.cdf_error(surrogate, context.seed)
                    errors[output] = {
                        "surrogate": surrogate.kind,
                        "error": surrogate.error,
                        "cdf_error": of_cdf,
                    }
                    excess = statistics.overall_error(surrogate, context.seed) / self.tolerance
                    if record.accepts(excess):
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
        return self._finish(method, status, each, warnings, inputs)

    def _values(self, context: Context, surrogate: "ResponseSurrogate") -> Values:
        if context.inputs.is_imprecise:
            return self._bounds(context, surrogate)
        dimension = context.inputs.dimension
        u = to_normal(
            sobol(min(_POINTS, 2**25 // dimension), dimension, np.random.default_rng([context.seed, 11]))
        )
        return statistics.of_surrogate(surrogate, u, self.levels, self.at)


class BySurrogate(_Fitted):
    surrogate: Literal["auto", SurrogateKind] = "auto"
    device: Device = "auto"
    second_level: Literal["direct", "pce"] = "direct"

    def run(self, context: Context) -> Result:
        from uqdist.surrogates.device import choose_device  # brings PyTorch

        choose_device(self.device)  # now, so that a missing GPU costs no run
        result = self._run(context, "two-level" if context.inputs.is_imprecise else "surrogate")
        result.warnings.extend(unused_second_level(self.second_level, context.inputs))
        return result

    def _fit(self, context: Context, sample: Sample, output: str) -> "ResponseSurrogate | None":
        from uqdist.analyses.propagation.response_surrogate import Fitting

        fitting = Fitting(self.surrogate, self.device)
        return fitting.to_sample(context.inputs, sample, output, scalar=context.inputs.is_imprecise)

    def _bounds(self, context: Context, surrogate: "ResponseSurrogate") -> Values:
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

    def _fit(self, context: Context, sample: Sample, output: str) -> "ResponseSurrogate | None":
        from uqdist.analyses.propagation.augmented_pce import fit_augmented
        from uqdist.analyses.propagation.response_surrogate import Fitting

        credal, fitting = CredalSet(context.inputs), Fitting("pce", logarithm=False)
        return fit_augmented(credal, sample, output, fitting, self.phantoms, context.seed)

    def _bounds(self, context: Context, surrogate: "ResponseSurrogate") -> Values:
        from uqdist.analyses.propagation.augmented_pce import augmented_ranges

        ranges, credal = augmented_ranges(surrogate), CredalSet(context.inputs)
        box = output_box(ranges, credal, context.seed, size=2**15, search_size=_SEARCH_POINTS)
        return box.values(self.levels, self.at)
