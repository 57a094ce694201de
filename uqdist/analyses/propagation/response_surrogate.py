"""The surrogate of one output, a number or a vector, and how wrong it was on runs that it had not seen."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation.sample import Sample
from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.ensemble import Ensemble, Kind, fit_ensemble, folds_of

# Runs with a result, below which cross-validation means nothing.
_FEWEST = 6
# Principal components, each of which costs a fit; and the share of a vector's variance that they may leave
# out, which is a hundredth of the default tolerance.
_MOST_COMPONENTS, _LEFT_OUT = 20, 1e-5
_WORST_COMPONENT = 20  # times the tolerance: so much error may one component of a long vector have
_ROUNDING = 1e-12  # of a component's size
_TINY = 1e-6  # of the largest component's deviation: a solver's zeros are noise of up to this size


@dataclass(frozen=True)
class ResponseSurrogate:
    parts: list[Ensemble]  # of a vector: one for each principal component
    u: Floats  # of the runs that were fitted
    observed: Floats  # of those that were also held out
    held_out: Floats
    offset: Floats | float = 0.0  # of a vector, (length,)
    loadings: Floats | None = None  # (parts, length)
    scales: Floats | float = 1.0  # of a vector, (length,): each component's error counts in these units
    output: str = "the output"

    def components(self, u: Floats) -> Floats:
        return np.column_stack([part(u) for part in self.parts])

    def __call__(self, u: Floats) -> Floats:
        if self.loadings is None:
            return self.parts[0](u)
        return np.asarray(self.offset + self.components(u) @ self.loadings)

    @property
    def residuals(self) -> Floats:
        return self.observed - self.held_out

    @property
    def _squares(self) -> Floats:
        """Of each held-out run's error, over the variance."""
        observed = self.observed / self.scales
        squares = ((self.residuals / self.scales) ** 2).reshape(len(observed), -1)
        rounding = 1e-20 * float((observed**2).sum()) / len(observed) * (self.loadings is None)
        overall = squares.sum(axis=1) / (float(observed.var(axis=0).sum()) + rounding or 1.0)
        worst = squares[:, squares.sum(axis=0).argmax()] / _WORST_COMPONENT * (self.loadings is not None)
        return np.asarray(max(overall, worst, key=np.sum))

    @property
    def error(self) -> float:
        """The share of the variance that it fails to predict."""
        return float(self._squares.mean())

    @property
    def conservative_error(self) -> float:
        """With its standard error added, so that a few lucky runs do not end a study."""
        return self.error + float(self._squares.std()) / math.sqrt(len(self.observed))

    @property
    def kind(self) -> str:
        return " + ".join(dict.fromkeys(name for part in self.parts for name in part.members))


def _component_scales(u: Floats, y: Floats) -> Floats:
    """Each component's deviation, so that small ones count as much as large ones.

    One that is constant, or is tiny and follows no quadratic trend in the inputs, is left without weight.
    """
    deviations = y.std(axis=0)
    terms = np.column_stack([np.ones(len(u)), u, u**2])[:, : max(2, len(u) // 2)]
    hat = terms @ np.linalg.pinv(terms)
    left_out = (y - hat @ y) / np.maximum(1 - np.diag(hat), 1e-9)[:, None]
    is_noise = (deviations < _TINY * deviations.max()) & ((left_out**2).mean(axis=0) > 0.7 * deviations**2)
    is_constant = deviations <= _ROUNDING * np.abs(y).max(axis=0)
    return np.asarray(np.where(is_noise | is_constant, float(np.abs(y).max()) or 1.0, deviations))


@dataclass(frozen=True)
class Fitting:
    """How to fit. Without `logarithm`, the surrogate is of the output itself."""

    kind: Kind
    device: str = "auto"
    logarithm: bool = True

    def __post_init__(self) -> None:
        choose_device(self.device)  # now, so that a missing GPU costs no run

    def to_rows(self, inputs: Inputs, u: Floats, y: Floats, folds: Ints) -> ResponseSurrogate:
        judged, loadings = folds >= 0, None
        offset: Floats | float = 0.0
        scales: Floats | float = 1.0
        columns = y[None]
        if y.ndim > 1:
            offset, scales = y.mean(axis=0), _component_scales(u, y)
            _, sizes, directions = np.linalg.svd((y - offset) / scales, full_matrices=False)
            left_out = np.cumsum(sizes[::-1] ** 2)[::-1]
            loadings = directions[: np.clip((left_out > _LEFT_OUT * left_out[0]).sum(), 1, _MOST_COMPONENTS)]
            columns, loadings = loadings @ ((y - offset) / scales).T, loadings * scales
        device = choose_device(self.device)
        with threadpool_limits(1, "blas"):
            parts = [
                fit_ensemble(
                    inputs, u, column, folds, kind=self.kind, logarithm=self.logarithm, device=device
                )
                for column in columns
            ]
        held_out = np.column_stack([part.held_out[judged] for part in parts])
        predicted = held_out[:, 0] if loadings is None else offset + held_out @ loadings
        return ResponseSurrogate(parts, u, y[judged], predicted, offset, loadings, scales)

    def to_sample(
        self, inputs: Inputs, sample: Sample, output: str, *, scalar: bool = False
    ) -> ResponseSurrogate | None:
        """With the runs made for other questions, if they help. None if too few runs gave a result."""
        y = response(output, sample.runs, inputs, scalar=scalar)
        usable = np.flatnonzero(has_value(y))
        if (designed := int((usable < sample.designed).sum())) < _FEWEST:
            return None
        folds = np.concatenate([folds_of(designed), np.full(len(usable) - designed, -1)])
        fits = [
            self.to_rows(inputs, sample.u[usable[:count]], y[usable[:count]], folds[:count])
            for count in {len(usable), designed}
        ]
        return dataclasses.replace(min(fits, key=lambda fit: fit.error), output=output)
