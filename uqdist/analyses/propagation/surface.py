"""The surrogate of one output, a number or a vector, and how wrong it was on runs that it had not seen."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation.design import Sample
from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.regression import Kind, Regression, choose_scale, folds_of, regress

_FEWEST = 6
_MOST_COMPONENTS, _LEFT_OUT = 20, 1e-5  # of a vector's variance


@dataclass(frozen=True)
class Surface:
    parts: list[Regression]  # of a vector: one for each principal component
    u: Floats  # of the runs that were fitted
    observed: Floats  # of those that were also held out
    held_out: Floats
    offset: Floats | float = 0.0  # of a vector, (length,)
    loadings: Floats | None = None  # (parts, length)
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
        squares = (self.residuals**2).reshape(len(self.observed), -1).sum(axis=1)
        rounding = 1e-20 * float((self.observed**2).sum()) / len(self.observed)
        return np.asarray(squares / (float(self.observed.var(axis=0).sum()) + rounding or 1.0))

    @property
    def error(self) -> float:
        """The share of the variance that it fails to predict."""
        return float(self._squares.mean())

    @property
    def cautious_error(self) -> float:
        """With its standard error added, so that a few lucky runs do not end a study."""
        return self.error + float(self._squares.std()) / math.sqrt(len(self.observed))

    @property
    def kind(self) -> str:
        return " + ".join(dict.fromkeys(name for part in self.parts for name in part.members))


@dataclass(frozen=True)
class Fitting:
    """How to fit. Without `logarithm`, the surrogate is of the output itself."""

    kind: Kind
    device: str = "auto"
    logarithm: bool = True

    def __post_init__(self) -> None:
        choose_device(self.device)  # now, so that a missing GPU costs no run

    def to_rows(self, inputs: Inputs, u: Floats, y: Floats, folds: Ints) -> Surface:
        judged, loadings = folds >= 0, None
        offset: Floats | float = 0.0
        columns = y[None]
        if y.ndim > 1:
            offset = y.mean(axis=0)
            _, sizes, directions = np.linalg.svd(y - offset, full_matrices=False)
            left_out = np.cumsum(sizes[::-1] ** 2)[::-1]
            loadings = directions[: np.clip((left_out > _LEFT_OUT * left_out[0]).sum(), 1, _MOST_COMPONENTS)]
            columns = loadings @ (y - offset).T
        parts = []
        with threadpool_limits(1, "blas"):
            for column in columns:
                scale, chaos = choose_scale(inputs, u, column, logarithm=self.logarithm)
                parts.append(
                    regress(scale, chaos, u, column, folds, kind=self.kind, device=choose_device(self.device))
                )
        held_out = np.column_stack([part.held_out[judged] for part in parts])
        predicted = held_out[:, 0] if loadings is None else offset + held_out @ loadings
        return Surface(parts, u, y[judged], predicted, offset, loadings)

    def to_sample(
        self, inputs: Inputs, sample: Sample, output: str, *, scalar: bool = False
    ) -> Surface | None:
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
