"""The surrogate of the limit-state function: a series or parallel system of parts.

A part is the surrogate of a comparison of the failure condition, a local expert, or a classifier. `fitting`
builds the system. Points u have the shape (points, dimension), and are in standard normal space.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.failure_condition import Comparison
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.censored import equivalent_noise
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import typical_length
from uqdist.surrogates.prediction_errors import PredictionErrors
from uqdist.surrogates.selection import Fit
from uqdist.surrogates.warps import Response
from uqdist.system import System

_EXACT = 1e-150  # the deviation of a comparison that involves no output
# Noise counts as scatter from this share of the scale, and for a classifier from the second. Fits of smooth
# responses and of sharp boundaries stay below them.
_NOTABLE_NOISE, _NOTABLE_BLUR = 0.006, 0.04
_SHORT = 0.12  # Fits that mistook noise for variation had length scales below this share of the typical one.
# A run contradicts the surrogate beyond so many deviations, plus this share of the scale to allow for
# rounding.
_CLEAR_DEVIATIONS, _CLEAR_DISTANCE = 5.0, 0.02


@dataclass(frozen=True)
class Prediction:
    """g of the part that decides each point. Failure is `mean` ≤ 0."""

    mean: Floats
    std: Floats
    noise: Floats
    deciding: Ints

    @property
    def total_std(self) -> Floats:
        """Of a run's result."""
        return np.asarray(np.sqrt(self.std**2 + self.noise**2))

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.mean[rows], self.std[rows], self.noise[rows], self.deciding[rows])


@dataclass(frozen=True)
class Part:
    comparison: Comparison | None  # None for the classifier of runs without a result
    response: Response | None  # None for a classifier
    scale: float  # of the warped g, so that parts can be compared. A negative one turns the sign.
    fit: Fit | None = None  # None where the comparison involves only inputs
    inflation: float = 1.0  # how much larger the errors near the limit state were than the fit expected
    rivals: object = None  # the same for all local experts of one response, of which a run shows only one
    least_std: float = 0.0  # in units of the scale, where local experts were recently wrong

    @property
    def noise(self) -> float:
        return self.fit.surrogate.noise / abs(self.scale) if self.fit else 0.0

    @property
    def scatters(self) -> bool:
        return self.noise >= (_NOTABLE_NOISE if self.response else _NOTABLE_BLUR)

    @property
    def varies_rapidly(self) -> bool:
        if self.fit is None or not isinstance(self.fit.surrogate, Kriging):
            return False
        lengths = self.fit.surrogate.hyperparameters.lengths
        return bool(lengths.min() < _SHORT * typical_length(len(lengths)))

    def negated(self) -> Self:
        return dataclasses.replace(self, scale=-self.scale)


@dataclass(frozen=True)
class LimitState:
    system: System[int]
    inputs: Inputs
    parts: list[Part]
    shift: float = 0.0  # moves the threshold of the responses, in units of the parts' scale

    @classmethod
    def of(cls, system: System[Part], inputs: Inputs) -> Self:
        numbered, parts = system.numbered()
        return cls(numbered, inputs, parts)

    def of_only(self, comparisons: Sequence[Comparison]) -> Self:
        """The limit state of one of several conditions that were fitted together."""
        wanted = {id(each) for each in (None, *comparisons)}
        system: System[Part] = self.system.map(self.parts.__getitem__)
        return self.of(system.keeping(lambda part: id(part.comparison) in wanted), self.inputs)

    def mean_of(self, part: Part, u: Floats) -> Floats:
        if part.fit:
            mean = part.fit.surrogate.mean(part.fit.space(u))
        else:
            assert part.comparison is not None
            values = self.inputs.values(self.inputs.from_normal(u, quickly=True))
            mean = np.nan_to_num(np.subtract(*part.comparison.sides(values)), nan=1e100)
        return mean / part.scale - self.shift * (part.response is not None)

    def g(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        """Return μ − kσ of the system, for k = `deviations`. Here σ includes the noise."""
        if deviations:
            means, _, totals = self._each(u)
            return self.system.combine(means - deviations * totals)
        return self.system.combine(np.array([self.mean_of(part, u) for part in self.parts]))

    def g_left_out(self, u: Floats) -> Floats:
        """μ at the runs u, each predicted without itself by the parts that were fitted to all of them."""
        means = np.array([self.mean_of(part, u) for part in self.parts])
        for mean, part in zip(means, self.parts, strict=True):
            if part.fit and len(errors := part.fit.surrogate.leave_one_out()[0]) == len(u):
                mean[:] = (part.fit.values - errors) / part.scale
        return self.system.combine(means)

    def _each(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, and the deviation without and with the noise, each (parts, points)."""
        means, stds = np.full((2, len(self.parts), len(u)), _EXACT)
        for index, part in enumerate(self.parts):
            if part.fit is None:
                means[index] = self.mean_of(part, u)
            else:
                mean, std = part.fit.surrogate.predict(part.fit.space(u))
                means[index] = mean / part.scale - self.shift * (part.response is not None)
                stds[index] += np.hypot(std * part.inflation / part.scale, part.least_std)
        return means, stds, np.sqrt(stds**2 + np.array([[part.noise**2] for part in self.parts]))

    def predict(self, u: Floats) -> Prediction:
        means, stds, totals = self._each(u)
        deciding, points = self.system.deciding(means / totals), np.arange(len(u))
        noises = np.array([part.noise for part in self.parts])
        return Prediction(means[deciding, points], stds[deciding, points], noises[deciding], deciding)

    def contradictions(self, u: Floats, failing: Mask) -> int:
        """How many of the runs u lie clearly on the other side of the limit state than predicted."""
        prediction = self.predict(u)
        wrong_by = np.where(failing, prediction.mean, -prediction.mean)
        return int((wrong_by > _CLEAR_DEVIATIONS * prediction.total_std + _CLEAR_DISTANCE).sum())

    def covariance(self, index: int, u: Floats) -> tuple[Floats, float]:
        """Of one part's prediction errors, and the variance that a run of it adds."""
        part = self.parts[index]
        if part.fit is None:
            return np.zeros((len(u), len(u))), _EXACT
        covariance = part.fit.surrogate.covariance(part.fit.space(u))
        covariance[np.diag_indices(len(u))] += (part.least_std * part.scale / part.inflation) ** 2
        return (part.inflation / part.scale) ** 2 * covariance, (part.inflation * part.noise) ** 2 + _EXACT

    def errors_under_runs(self, indices: Sequence[int], u: Floats) -> dict[int, PredictionErrors]:
        """Of these parts, allowing that a run shows only a classifier's sign, and only one local expert."""
        means = {
            index: self.mean_of(part, u) * np.sign(part.scale)
            for index, part in enumerate(self.parts)
            if part.rivals or part.response is None
        }
        errors = {}
        for index in indices:
            (covariance, noise), rivals = self.covariance(index, u), self.parts[index].rivals
            others = [means[each] for each in means if each != index and self.parts[each].rivals is rivals]
            bound = np.min(others, axis=0) if rivals else None
            variance = np.abs(covariance.diagonal()) + noise
            censoring = equivalent_noise(means[index], variance, bound=bound) if index in means else 0.0
            errors[index] = PredictionErrors(covariance, noise + censoring)
        return errors

    def validation(self) -> tuple[str, Floats, Floats] | None:
        """Of the comparison nearest to deciding: a label, the runs' values of g, and their predictions."""
        fitted = [(part.fit, part.response, part) for part in self.parts if part.fit and part.response]
        if not fitted:
            return None
        fit, response, nearest = min(
            fitted, key=lambda each: float(np.median(np.abs(each[0].values)) / abs(each[2].scale))
        )
        text = nearest.comparison.text if nearest.comparison else ""
        if fit.configuration.warp == "log" and np.ptp(response.left) and np.ptp(response.right):
            return f"log ratio in {text}", fit.values, fit.values - fit.surrogate.leave_one_out()[0]
        with np.errstate(all="ignore"):
            observed, predicted = np.hstack(
                [
                    [response.g, fit.warp.g(fit.values - fit.surrogate.leave_one_out()[0], response)]
                    for fit, response, part in fitted
                    if part.comparison is nearest.comparison
                ]
            )
        is_alone = all(each.comparison in (nearest.comparison, None) for each in self.parts)
        return "g" if is_alone else f"g of {text}", observed, predicted

    def shifted(self, by: float) -> Self:
        return dataclasses.replace(self, shift=self.shift + by)
