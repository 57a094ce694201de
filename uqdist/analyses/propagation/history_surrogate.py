"""The surrogate of a time history, or of an expression of histories such as a peak, by PC-NARX.

Each history that the expression names has a PC-NARX model. An excitation that is an output of the model is
not known at new inputs, so it gets a usual surrogate. So does an output that is a number. The held-out errors
include the errors of those.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.outputs import has_value, outputs_in, response
from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.response_surrogate import Fitting, ResponseSurrogate, rows_and_folds
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats, Ints
from uqdist.expressions import Expression
from uqdist.failure_condition import values_of
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.jackknife import jackknife_variance
from uqdist.surrogates.narx.cross_validation import CrossValidatedNarx
from uqdist.surrogates.narx.model import relative_errors
from uqdist.surrogates.pce.expansion import polynomials_of
from uqdist.surrogates.spaces import Space

_TILE_VALUES = 2**22  # Steps times points that are held at once, to bound the memory.
# Each point of the statistics is a simulation, so their number is limited. So are their steps in all, for a
# number and for a whole history, which is held in memory. The intervals allow for the sampling error.
_FEWEST_POINTS, _MOST_POINTS, _STEPS_FOR_NUMBER, _STEPS_FOR_HISTORY = 256, 2**15, 2**26, 2**24


@dataclass(frozen=True)
class Dynamics:
    """The models of the outputs that one expression needs."""

    inputs: Inputs
    space: Space
    excitation: Excitation
    columns: Ints  # the coordinates on which the NARX coefficients depend
    steps: Mapping[str, int]
    histories: Mapping[str, CrossValidatedNarx]
    others: Mapping[str, ResponseSurrogate]

    def __call__(self, text: str, u: Floats, given: Mapping[str, Floats], fold: int | None = None) -> Floats:
        """Return the expression, with NaN where a history diverges. `given` holds outputs that are known."""
        tiles = np.array_split(np.arange(len(u)), 1 + len(u) * max(self.steps.values()) // _TILE_VALUES)
        return np.concatenate(
            [self._tile(text, u[rows], {name: y[rows] for name, y in given.items()}, fold) for rows in tiles]
        )

    def _tile(self, text: str, u: Floats, given: Mapping[str, Floats], fold: int | None) -> Floats:
        values = self.inputs.values(self.inputs.from_normal(u, quickly=True))
        values |= {name: given[name] if name in given else each(u) for name, each in self.others.items()}
        xi = self.space(u)[:, self.columns]
        for name, each in self.histories.items():
            values[name] = each(xi, self.excitation(self.inputs, values, self.steps[name]), fold)
        y = np.array(Expression(text)(values))
        y[np.any([np.isnan(values[name][:, 0]) for name in self.histories], axis=0)] = np.nan
        return y


@dataclass(frozen=True, kw_only=True)
class HistorySurrogate(ValidatedSurrogate):
    """Where a history diverges, a call gives the mean of the runs, and `predict` gives NaN."""

    dynamics: Dynamics
    history_error: float  # the median relative error of the held-out histories

    @property
    def kind(self) -> str:
        return "pc-narx"

    @property
    def affordable_points(self) -> int:
        points = (_STEPS_FOR_NUMBER if self.observed.ndim == 1 else _STEPS_FOR_HISTORY) / max(
            self.dynamics.steps.values()
        )
        return int(np.clip(2 ** math.floor(math.log2(points)), _FEWEST_POINTS, _MOST_POINTS))

    def predict(self, u: Floats, given: Mapping[str, Floats] | None = None) -> Floats:
        return self.dynamics(self.output, u, given or {})

    def __call__(self, u: Floats) -> Floats:
        return _filled(self.predict(u), self.observed)

    def std(self, u: Floats, given: Mapping[str, Floats] | None = None) -> Floats:
        """The held-out error, and more where the fits without each fold disagree."""
        folds = range(len(next(iter(self.dynamics.histories.values())).without_folds))
        fits = [_filled(self.dynamics(self.output, u, given or {}, fold), self.observed) for fold in folds]
        return np.asarray(np.sqrt((self.residuals**2).mean(axis=0) + jackknife_variance(fits)))


def _filled(y: Floats, observed: Floats) -> Floats:
    return np.where(np.isfinite(y), y, observed.mean(axis=0))


class HistoryFitting:
    """Fits to one sample. Expressions of the same history share its model."""

    def __init__(self, inputs: Inputs, sample: Sample, excitation: Excitation, device: str = "auto") -> None:
        self.sample, self._inputs, self._excitation = sample, inputs, excitation
        self._usual, self._space = Fitting("auto", device), Space(inputs, "standard")
        # The terms of a field that is the excitation act through it, and not on the system.
        terms = [
            term for name in excitation.names & inputs.fields.keys() for term in inputs.fields[name].terms
        ]
        of_system = ~np.isin(list(inputs.uncertain), terms)
        self._columns = np.flatnonzero(of_system | (not of_system.any()))
        self._histories: dict[tuple[str, bytes], CrossValidatedNarx] = {}
        self._others: dict[tuple[str, bytes], ResponseSurrogate] = {}

    def to_output(self, output: str) -> ValidatedSurrogate | None:
        """An output without a history gets a usual surrogate. None if too few runs gave a result."""
        inputs, runs = self._inputs, self.sample.runs
        if not (names := self._excitation.histories(output, runs, inputs)):
            return self._usual.to_sample(inputs, self.sample, output)
        others = sorted((outputs_in(output, inputs) | self._excitation.outputs(inputs)) - set(names))
        ys = {name: response(name, runs, inputs) for name in (output, *names, *others)}
        xs = {name: self._excitation(inputs, values_of(runs, inputs), ys[name].shape[1]) for name in names}
        has_result = np.all([has_value(each) for each in (*ys.values(), *xs.values())], axis=0)
        if (chosen := rows_and_folds(self.sample, has_result)) is None:
            return None
        rows, folds = chosen
        dynamics = Dynamics(
            inputs,
            self._space,
            self._excitation,
            self._columns,
            {name: ys[name].shape[1] for name in names},
            {name: self._history(name, ys[name], xs[name], rows, folds) for name in names},
            {name: self._other(name, ys[name], rows, folds) for name in others},
        )
        u, judged = self.sample.u[rows], rows[folds >= 0]
        errors = [relative_errors(ys[name][judged], _held_out(dynamics, name, u, folds)) for name in names]
        return HistorySurrogate(
            dynamics=dynamics,
            history_error=float(np.median(np.nan_to_num(errors, nan=np.inf), axis=1).max()),
            u=u,
            observed=ys[output][judged],
            held_out=_filled(_held_out(dynamics, output, u, folds), ys[output][judged]),
            output=output,
        )

    def _history(self, name: str, y: Floats, x: Floats, rows: Ints, folds: Ints) -> CrossValidatedNarx:
        if (key := (name, rows.tobytes())) not in self._histories:
            every = polynomials_of(self._space, self._space.dimension)
            polynomials = dataclasses.replace(every, a=every.a[:, self._columns], b=every.b[:, self._columns])
            xi = self._space(self.sample.u[rows])[:, self._columns]
            with threadpool_limits(1, "blas"):
                self._histories[key] = CrossValidatedNarx.fit(xi, y[rows], x[rows], polynomials, folds)
        return self._histories[key]

    def _other(self, name: str, y: Floats, rows: Ints, folds: Ints) -> ResponseSurrogate:
        if (key := (name, rows.tobytes())) not in self._others:
            self._others[key] = self._usual.to_rows(self._inputs, self.sample.u[rows], y[rows], folds)
        return self._others[key]


def _held_out(dynamics: Dynamics, text: str, u: Floats, folds: Ints) -> Floats:
    """Predict each run that is in a fold without that fold. Such runs come first, ordered by fold."""
    parts = []
    for number, fold in enumerate(np.unique(folds[folds >= 0])):
        rows = np.flatnonzero(folds == fold)
        given = {name: each.held_out[rows] for name, each in dynamics.others.items()}
        parts.append(dynamics(text, u[rows], given, number))
    return np.concatenate(parts)
