"""The surrogate of one output, a number or a vector, and how wrong it was on runs that it had not seen."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation.principal_components import component_scales, principal_directions
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats, Ints, Mask
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import ResponseKind
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.ensemble import Ensemble, fit_ensemble, folds_of
from uqdist.surrogates.low_rank.cross_validation import CrossValidatedLowRank, fit_in_best_space
from uqdist.surrogates.selection import NEGLIGIBLE

# Runs with a result, below which cross-validation means nothing.
_FEWEST = 6
# A low-rank approximation replaces another surrogate only if it reduces the error by this factor, so that
# chance does not decide. `benchmarks.surrogates` shows the effect.
_CLEAR_IMPROVEMENT = 0.5

Part = Ensemble | CrossValidatedLowRank


@dataclass(frozen=True, kw_only=True)
class ResponseSurrogate(ValidatedSurrogate):
    parts: list[Part]  # of a vector: one for each principal component
    truncation: Floats | float = 0.0  # of a vector, (length,): the variance that the components leave out

    @property
    def kind(self) -> str:
        return " + ".join(dict.fromkeys(name for part in self.parts for name in part.kinds))

    def components(self, u: Floats) -> Floats:
        return np.column_stack([part(u) for part in self.parts])

    def std(self, u: Floats) -> Floats:
        stds = np.column_stack([part.std(u) for part in self.parts])
        if self.loadings is None:
            return stds[:, 0]
        return np.asarray(np.sqrt(stds**2 @ self.loadings**2 + self.truncation))

    @property
    def moments(self) -> tuple[float, float] | None:
        if self.loadings is None and isinstance(part := self.parts[0], CrossValidatedLowRank):
            return part.whole.mean, part.whole.variance
        return None


def rows_and_folds(sample: Sample, has_result: Mask) -> tuple[Ints, Ints] | None:
    """The rows to fit, and their folds. Only those of the design have one. None if they are too few."""
    usable = np.flatnonzero(has_result)
    if (designed := int((usable < sample.designed).sum())) < _FEWEST:
        return None
    return usable, np.concatenate([folds_of(designed), np.full(len(usable) - designed, -1)])


@dataclass(frozen=True)
class Fitting:
    """How to fit. Without `logarithm`, the surrogate is of the output itself.

    With `or_low_rank`, a number gets a low-rank approximation instead, if that is clearly better.
    """

    kind: ResponseKind
    device: str = "auto"
    logarithm: bool = True
    or_low_rank: bool = False

    def __post_init__(self) -> None:
        choose_device(self.device)  # now, so that a missing GPU costs no run

    def _part(self, inputs: Inputs, u: Floats, y: Floats, folds: Ints) -> Part:
        if self.kind == "low-rank":
            return CrossValidatedLowRank.fit(inputs, u, y, folds)
        device = choose_device(self.device)
        return fit_ensemble(inputs, u, y, folds, kind=self.kind, logarithm=self.logarithm, device=device)

    def to_rows(self, inputs: Inputs, u: Floats, y: Floats, folds: Ints) -> ResponseSurrogate:
        judged, loadings = folds >= 0, None
        offset: Floats | float = 0.0
        scales: Floats | float = 1.0
        truncation: Floats | float = 0.0
        columns = y[None]
        if y.ndim > 1:
            offset, scales = y.mean(axis=0), component_scales(u, y)
            directions = principal_directions((y - offset) / scales)
            columns, loadings = directions @ ((y - offset) / scales).T, directions * scales
            # The components were fitted to these runs, and leave more of a new run.
            left = ((y - offset - columns.T @ loadings) ** 2).sum(axis=0)
            truncation = left * len(y) / max(1, len(y) - 1 - len(loadings)) ** 2
        with threadpool_limits(1, "blas"):
            parts = [self._part(inputs, u, column, folds) for column in columns]
        held_out = np.column_stack([part.held_out[judged] for part in parts])
        fit = ResponseSurrogate(
            parts=parts,
            u=u,
            observed=y[judged],
            held_out=held_out[:, 0] if loadings is None else offset + held_out @ loadings,
            offset=offset,
            loadings=loadings,
            scales=scales,
            truncation=truncation,
        )
        if not self.or_low_rank or y.ndim > 1 or fit.error < NEGLIGIBLE:
            return fit
        with threadpool_limits(1, "blas"):
            if fit_in_best_space(inputs, u, y)[1] > fit.error:  # Its folds would only cost time.
                return fit
        other = Fitting("low-rank", self.device).to_rows(inputs, u, y, folds)
        return other if other.conservative_error < _CLEAR_IMPROVEMENT * fit.error else fit

    def to_sample(
        self, inputs: Inputs, sample: Sample, output: str, *, scalar: bool = False
    ) -> ResponseSurrogate | None:
        """With the runs made for other questions, if they help. None if too few runs gave a result."""
        y = response(output, sample.runs, inputs, scalar=scalar)
        if (chosen := rows_and_folds(sample, has_value(y))) is None:
            return None
        usable, folds = chosen
        fits = [
            self.to_rows(inputs, sample.u[usable[:count]], y[usable[:count]], folds[:count])
            for count in {len(usable), int((folds >= 0).sum())}
        ]
        return dataclasses.replace(min(fits, key=lambda fit: fit.error), output=output)
