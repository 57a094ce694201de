"""Sobol' indices from a sparse PCE, Y ≈ Σ aₖ ψₖ(X) with orthonormal ψₖ (Schöbi, 2019, section 8.3).

    first-order index of input i = Σ aₖ² over the terms in Xᵢ alone / Σ aₖ² over all terms but the constant
    total index of input i       = Σ aₖ² over the terms that hold Xᵢ / the same sum

The intervals come from resampled residuals. The design grows until they are narrow enough. The method
"auto" takes a low-rank approximation instead, if that predicts the held-out runs clearly better.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import the_output
from uqdist.analyses.propagation import design
from uqdist.analyses.sensitivity import chaos_indices, low_rank_indices
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import NOTHING
from uqdist.analyses.sensitivity.sobol_by_expansion import ByExpansion, Effect
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import Z_95
from uqdist.surrogates.low_rank.cross_validation import CrossValidatedLowRank

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import Fitting, ResponseSurrogate

# For the bootstrap. At least 5 then lie beyond each end of a 95 % interval.
_RESAMPLES = 400
# Terms that were selected by chance give an idle input an index. On the Sobol' function in 20 inputs, that
# stayed below 0.08 of the unexplained variance.
_BY_CHANCE = 0.2
_WORTH_BOUNDS = 4.0  # times the tolerance: with a larger error, bounds wait for the last design


class ByChaos(ByExpansion, design.Growing):
    """`tolerance` is half the width of an index's 95 % interval."""

    takes_imprecise: ClassVar = True

    tolerance: float = Field(default=0.03, ge=1e-6, le=1)

    @property
    def learns(self) -> bool:
        return True

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        if inputs.is_imprecise and inputs.is_dependent:
            raise StudyError('bounds on indices need independent inputs. Use type = "pinching".')
        for name in CredalSet(inputs).free:
            raise StudyError(
                f'{name} is free, and indices need a family of distributions. Use type = "pinching".'
            )
        super().check(inputs, outputs)

    def _fitting(self, inputs: Inputs) -> "Fitting":
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        return Fitting("pce", logarithm=False, or_low_rank=self.method == "auto" and not inputs.is_imprecise)

    def run(self, context: Context) -> Result:
        inputs, fitting = context.inputs, self._fitting(context.inputs)
        sample, surrogate, values, good = None, None, None, False
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            output = the_output(self.output, sample.runs)
            surrogate, values = fitting.to_sample(inputs, sample, output, scalar=True), None
            if surrogate is None:
                continue
            if cause := why_no_indices(output, surrogate.observed):
                return self._result(fitting.kind, "unreliable", NOTHING, [cause])
            if inputs.is_imprecise and _reach(surrogate, 1.0) > _WORTH_BOUNDS * self.tolerance:
                continue
            values, reach = self._indices(context, surrogate)
            context.report(values)
            if good := record.accepts(reach / self.tolerance):
                break
        if surrogate is not None and values is None:
            values = self._indices(context, surrogate)[0]
        status, warnings = design.conclusion(context, sample, surrogate, record, good=good)
        return self._result(
            surrogate.kind if surrogate else fitting.kind, status, values or NOTHING, warnings
        )

    def _indices(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        """The values, and half the widest interval."""
        values, reach = (self._bounds if context.inputs.is_imprecise else self._precise)(context, surrogate)
        return {**values, "error": surrogate.error}, reach

    def _bounds(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        from uqdist.analyses.sensitivity.index_bounds import index_bounds

        singles, sets = self._sets(context.inputs)
        (part,) = surrogate.parts
        assert not isinstance(part, CrossValidatedLowRank)  # It is only fitted to precise inputs.
        first, total, least_variance = index_bounds(part, CredalSet(context.inputs), sets)
        reach = _reach(surrogate, float(surrogate.observed.var()) / max(least_variance, 1e-300))
        return {
            **self._arranged(singles, {"first_order": first, "total": total}),
            "index_error": reach,
        }, reach

    def _precise(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        (part,), (singles, sets) = surrogate.parts, self._sets(context.inputs)
        if isinstance(part, CrossValidatedLowRank):
            indices, ends = low_rank_indices.indices_with_ends(part, sets)
            pairs = low_rank_indices.pair_indices(part.whole, sets[: len(singles)])
            effect: Effect = part.whole.main_effect
            moments = {
                "mean": part.whole.mean,
                "std": math.sqrt(part.whole.variance),
                "rank": part.whole.rank,
            }
        else:
            basis, coefficients = part.chaos.basis, part.chaos.coefficients
            rng, residuals = np.random.default_rng([context.seed, 12]), surrogate.residuals
            noise = rng.choice(residuals - residuals.mean(), (len(surrogate.u), _RESAMPLES))
            errors = np.pad(part.chaos.coefficient_errors(noise, part.space(surrogate.u)), [(0, 0), (1, 0)])
            resampled = np.array(chaos_indices.sobol_indices(basis, coefficients[:, None] + errors, sets))
            indices, (low, high) = resampled[..., 0], np.quantile(resampled, [0.025, 0.975], axis=2)
            ends = np.stack([np.minimum(low, indices), np.maximum(high, indices)], axis=-1)
            pairs = chaos_indices.pair_indices(basis, coefficients, sets[: len(singles)])
            effect = partial(chaos_indices.main_effect, basis, coefficients)
            moments = {"mean": float(coefficients[0]), "std": float(np.linalg.norm(coefficients[1:]))}
        # What the expansion does not explain may belong to any input.
        unexplained = min(1.0, surrogate.conservative_error)
        ends = np.maximum((1 - unexplained) * ends + [-_BY_CHANCE * unexplained, unexplained], 0)
        values = self._of_expansion(context.inputs, part.space, indices, ends, pairs, effect)
        return values | moments, float(np.ptp(ends, axis=2).max()) / 2


def _reach(surrogate: "ResponseSurrogate", narrowing: float) -> float:
    """How far an index may be off, if the variance is this many times less than over the design."""
    error = surrogate.conservative_error * max(1.0, narrowing)
    return min(1.0, error / 2 + Z_95 * math.sqrt(error / len(surrogate.observed)))
