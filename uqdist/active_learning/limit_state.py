"""The surrogate of the limit-state function, with one fit for each comparison of the failure condition.

Comparisons joined by `or` give g = min gⱼ, and by `and` g = max gⱼ. Each standard deviation is scaled up by a
variance inflation, where the fit's errors were larger than it predicted. Points u have the shape (points,
dimension), and are in standard normal space.
"""

import collections
import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.refitting import Refitter
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Ints
from uqdist.failure_condition import FailureCondition, values_of
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.selection import Fit
from uqdist.surrogates.warps import Response

# How many recent runs judge the fit. One standardised error counts up to this size, so that a single outlier
# cannot inflate the variance for long.
_RECENT, _GREATEST_ERROR = 6, 4.0
# About the 83 % quantile of χ²(6), so that a sound fit is seldom inflated.
_EXPECTED_SQUARES = 9.0
_EXACT = 1e-150  # the deviation of a comparison that involves no output


@dataclass(frozen=True)
class Prediction:
    """g of the comparison that decides each point. Failure is `mean` ≤ 0."""

    mean: Floats
    std: Floats
    noise: Floats
    deciding: Ints

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.mean[rows], self.std[rows], self.noise[rows], self.deciding[rows])


@dataclass(frozen=True)
class Part:
    response: Response
    scale: float  # of the warped g, so that parts can be compared
    fit: Fit | None = None  # None where the comparison involves only inputs
    inflation: float = 1.0  # how much larger the errors near the limit state were than the fit expected


@dataclass(frozen=True)
class LimitState:
    criterion: FailureCondition
    inputs: Inputs
    parts: list[Part]
    shift: float = 0.0  # moves the threshold, in units of the parts' scale

    def _exact(self, index: int, u: Floats) -> Floats:
        values = self.inputs.values(self.inputs.from_normal(u, quickly=True))
        return np.nan_to_num(np.subtract(*self.criterion.comparisons[index].sides(values)), nan=1e100)

    def g(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        """Return μ − kσ of the system, for k = `deviations`."""
        if deviations:
            means, stds = self._each(u)
            return self.criterion.combine(means - deviations * stds)
        means = np.array(
            [
                (part.fit.surrogate.mean(part.fit.space(u)) if part.fit else self._exact(index, u))
                / part.scale
                for index, part in enumerate(self.parts)
            ]
        )
        return self.criterion.combine(means - self.shift)

    def _each(self, u: Floats) -> tuple[Floats, Floats]:
        means, stds = np.full((2, len(self.parts), len(u)), _EXACT)
        for index, part in enumerate(self.parts):
            if part.fit is None:
                means[index] = self._exact(index, u) / part.scale
            else:
                mean, std = part.fit.surrogate.predict(part.fit.space(u))
                means[index], stds[index] = mean / part.scale, std * (part.inflation / part.scale) + _EXACT
        return means - self.shift, stds

    def predict(self, u: Floats) -> Prediction:
        means, stds = self._each(u)
        deciding, points = self.criterion.deciding(means / stds), np.arange(len(u))
        noises = np.array([part.fit.surrogate.noise / part.scale if part.fit else 0.0 for part in self.parts])
        return Prediction(means[deciding, points], stds[deciding, points], noises[deciding], deciding)

    def covariance(self, index: int, u: Floats) -> tuple[Floats, float]:
        """Of one part's prediction errors, and the variance that a run of it adds."""
        part = self.parts[index]
        if part.fit is None:
            return np.zeros((len(u), len(u))), _EXACT
        unit = (part.inflation / part.scale) ** 2
        surrogate = part.fit.surrogate
        return unit * surrogate.covariance(part.fit.space(u)), unit * surrogate.noise**2 + _EXACT

    def validation(self) -> tuple[str, Floats, Floats] | None:
        """Of the comparison nearest to deciding: a label, the runs' values of g, and their predictions."""
        fitted = [
            (part.fit, part, each.text)
            for part, each in zip(self.parts, self.criterion.comparisons, strict=True)
            if part.fit
        ]
        if not fitted:
            return None
        fit, part, text = min(
            fitted, key=lambda each: float(np.median(np.abs(each[0].values))) / each[1].scale
        )
        predicted = fit.values - fit.surrogate.leave_one_out()[0]
        if fit.configuration.warp == "log" and np.ptp(part.response.left) and np.ptp(part.response.right):
            return f"log ratio in {text}", fit.values, predicted
        with np.errstate(all="ignore"):
            g_values = fit.warp.g(predicted, part.response)
        return "g" if len(self.parts) == 1 else f"g of {text}", part.response.g, g_values

    def shifted(self, by: float) -> Self:
        return dataclasses.replace(self, shift=self.shift + by)


class Fitter:
    """Keeps each comparison's refitter from step to step, so that fits start warm."""

    def __init__(self, inputs: Inputs, settings: Learning, kept: list[str] | None = None) -> None:
        self._inputs = inputs
        device = choose_device(settings.device)  # now, so that a missing GPU costs no run
        self._new_refitter = functools.partial(Refitter, inputs, settings, device, kept)
        self._refitters: dict[int, Refitter] = {}
        self._records: dict[int, _PredictionHistory] = collections.defaultdict(_PredictionHistory)

    def fit(self, criterion: FailureCondition, design: ExperimentalDesign, *, search: bool) -> LimitState:
        values = values_of(design.runs, self._inputs)
        parts = []
        for index, comparison in enumerate(criterion.comparisons):
            response = Response(*comparison.sides(values))
            if not comparison.names & design.runs.outputs.keys():
                parts.append(Part(response, float(response.g.std()) or 1.0))
                continue
            if index not in self._refitters:
                self._refitters[index] = self._new_refitter()
            fit = self._refitters[index].fit(design.u, response, search=search)
            inflation = max(_variance_inflation(fit), self._records[index].update(fit, design.u, response))
            parts.append(Part(response, float(fit.values.std()) or 1.0, fit, inflation))
        return LimitState(criterion, self._inputs, parts)


class _PredictionHistory:
    """How well the latest runs were predicted. Unlike the leave-one-out error, training cannot lower this."""

    def __init__(self) -> None:
        self._fit: Fit | None = None
        self._seen: set[bytes] = set()
        self._errors: collections.deque[float] = collections.deque(maxlen=_RECENT)

    def update(self, fit: Fit, u: Floats, response: Response) -> float:
        """The recent errors, as a multiple of those expected."""
        keys = [point.tobytes() for point in u]
        new = np.flatnonzero([key not in self._seen for key in keys])
        if self._fit is not None and len(new):
            surrogate = self._fit.surrogate
            mean, std = surrogate.predict(self._fit.space(u[new]))
            with np.errstate(all="ignore"):  # a new run may lie outside the old warp's range
                error = self._fit.warp.apply(response)[new] - mean
            self._errors.extend(np.fmin(np.abs(error) / np.hypot(std, surrogate.noise), _GREATEST_ERROR))
        self._fit, self._seen = fit, set(keys)
        return float(np.sqrt(np.sum(np.square(self._errors)) / _EXPECTED_SQUARES))


def _variance_inflation(fit: Fit) -> float:
    errors, deviations = fit.surrogate.leave_one_out()
    nearest = np.argsort(np.abs(fit.values))[: max(6, len(errors) // 3)]
    return max(1.0, float(np.sqrt(np.mean((errors / deviations)[nearest] ** 2))))
