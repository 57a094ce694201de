"""Sobol' indices from a sparse PCE, Y ≈ Σ aₖ ψₖ(X) with orthonormal ψₖ (Schöbi, 2019, section 8.3).

    first-order index of input i = Σ aₖ² over the terms in Xᵢ alone / Σ aₖ² over all terms but the constant
    total index of input i       = Σ aₖ² over the terms that hold Xᵢ / the same sum

The intervals come from resampled residuals. The design grows until they are narrow enough.
"""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field
from scipy import special

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import the_output
from uqdist.analyses.propagation import design
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import NOTHING, Sobol, by_pair
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import Z_95

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

# For the bootstrap. At least 5 then lie beyond each end of a 95 % interval.
_RESAMPLES = 400
_EFFECT_Z = special.ndtri(np.linspace(0.01, 0.99, 25))
_WORTH_BOUNDS = 4.0  # times the tolerance: with a larger error, bounds wait for the last design


class ByChaos(Sobol, design.Growing):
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

    def run(self, context: Context) -> Result:
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        inputs, fitting = context.inputs, Fitting("pce", logarithm=False)
        sample, surrogate, values, good = None, None, None, False
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            output = the_output(self.output, sample.runs)
            surrogate, values = fitting.to_sample(inputs, sample, output, scalar=True), None
            if surrogate is None:
                continue
            if cause := why_no_indices(output, surrogate.observed):
                return self._result("pce", "unreliable", NOTHING, [cause])
            if inputs.is_imprecise and _reach(surrogate, 1.0) > _WORTH_BOUNDS * self.tolerance:
                continue
            values, reach = self._indices(context, surrogate)
            context.report(values)
            if good := record.accepts(reach / self.tolerance):
                break
        if surrogate is not None and values is None:
            values = self._indices(context, surrogate)[0]
        status, warnings = design.conclusion(context, sample, surrogate, record, good=good)
        return self._result("pce", status, values or NOTHING, warnings)

    def _indices(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        """The values, and half the widest interval."""
        values, reach = (self._bounds if context.inputs.is_imprecise else self._precise)(context, surrogate)
        return {**values, "error": surrogate.error}, reach

    def _bounds(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        from uqdist.analyses.sensitivity.index_bounds import index_bounds

        singles, sets = self._sets(context.inputs)
        first, total, least_variance = index_bounds(surrogate.parts[0], CredalSet(context.inputs), sets)
        reach = _reach(surrogate, float(surrogate.observed.var()) / max(least_variance, 1e-300))
        return {
            **self._arranged(singles, {"first_order": first, "total": total}),
            "index_error": reach,
        }, reach

    def _precise(self, context: Context, surrogate: "ResponseSurrogate") -> tuple[Values, float]:
        inputs, (part,) = context.inputs, surrogate.parts
        chaos, (singles, sets) = part.chaos, self._sets(context.inputs)
        rng = np.random.default_rng([context.seed, 12])
        noise = rng.choice(surrogate.residuals - surrogate.residuals.mean(), (len(surrogate.u), _RESAMPLES))
        errors = chaos.coefficient_errors(noise, part.space(surrogate.u))
        shares = (chaos.coefficients[:, None] + np.pad(errors, [(0, 0), (1, 0)]))[1:] ** 2
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        active = chaos.basis.degrees[1:] > 0
        inside = sets.astype(float) @ active.T
        unexplained, rows = min(1.0, surrogate.conservative_error), dict[str, Floats]()
        for key, terms in (("first_order", inside == active.sum(axis=1)), ("total", inside > 0)):
            indices = terms @ shares
            low, high = np.quantile(indices, [0.025, 0.975], axis=1)
            # What the expansion does not explain may belong to any input.
            low, high = np.minimum(low, indices[:, 0]), np.maximum(high, indices[:, 0])
            ends = (1 - unexplained) * np.array([low, high])
            rows |= {key: indices[:, 0], f"{key}_ci": (ends + np.array([[0], [unexplained]])).T}
        touched = inside[: len(singles)].T
        is_pair = ((touched > 0).sum(axis=1) == 2) & (touched.sum(axis=1) == active.sum(axis=1))
        pairs = (touched > 0) * is_pair[:, None]
        effects = {}
        for name, column in zip(singles, sets.argmax(axis=1), strict=False):
            if name in inputs.term_groups:
                continue
            u = np.outer(_EFFECT_Z, np.eye(1, inputs.dimension, column))
            own = 1 + np.flatnonzero(active[:, column] & (active.sum(axis=1) == 1))
            effect = chaos.basis(part.space(u))[:, own] @ chaos.coefficients[own]
            effects[name] = {
                "value": inputs.random[name].from_normal(_EFFECT_Z).tolist(),
                "effect": effect.tolist(),
            }
        values = {
            **self._arranged(singles, rows),
            "second_order": by_pair(singles, pairs.T @ (pairs * shares[:, :1])),
            "effects": effects,
            "mean": float(chaos.coefficients[0]),
            "std": float(np.linalg.norm(chaos.coefficients[1:])),
        }
        widest = max(float(np.ptp(rows[key], axis=1).max()) for key in ("first_order_ci", "total_ci"))
        return values, widest / 2


def _reach(surrogate: "ResponseSurrogate", narrowing: float) -> float:
    """How far an index may be off, if the variance is this many times less than over the design."""
    error = surrogate.conservative_error * max(1.0, narrowing)
    return min(1.0, error / 2 + Z_95 * math.sqrt(error / len(surrogate.observed)))
