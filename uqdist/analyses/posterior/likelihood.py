"""The likelihood of the observations, from surrogates of what was observed.

For n values of a measurement with the mean ȳ, the sum of squares S about ȳ, and the error σ, let v = σ² / n.
With the surrogate's mean μ(u) and standard deviation s(u), the expected likelihood is

    L(u) = (2πσ²)^(−n/2) exp(−S / 2σ²) √(v / (v + s²)) exp(−(ȳ − μ)² / 2(v + s²)).

It is wide where the surrogate is unsure, so runs go there. An answer uses s = 0. A condition contributes the
probability that it holds. Points u are in standard normal space, (points, dimension).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.fitting import Fitter
from uqdist.active_learning.limit_state import LimitState, Part
from uqdist.active_learning.response_fit import ResponseFit
from uqdist.active_learning.settings import Learning
from uqdist.analyses.posterior.observations import Measurement, Observation, outputs_observed
from uqdist.arrays import Floats
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.joint import Inputs
from uqdist.sampling.cross_entropy import log_indicator
from uqdist.surrogates.prediction_errors import PredictionErrors


def _finite(logarithms: Floats) -> Floats:
    return np.asarray(np.fmax(logarithms, -1e30))


@dataclass(frozen=True)
class Uncertainty:
    """What the errors of one surrogate do at some points, each (points,).

    `effect` is the change of ln L for an error of one standard deviation. `unresolved`, from 0 to 1, says
    how far the likelihood there is still set by the surrogate's error.
    """

    effect: Floats
    unresolved: Floats
    errors: PredictionErrors


class _Measured:
    def __init__(self, measurement: Measurement, inputs: Inputs, settings: Learning) -> None:
        values = np.array(measurement.value)
        self.count, self.mean, self._squares = len(values), float(values.mean()), len(values) * values.var()
        self.response = ResponseFit(measurement.measured, "analysis.given", inputs, settings, self.mean)
        self._std = measurement.std
        if isinstance(measurement.std, str):
            self._of_inputs = ResponseFit(measurement.std, "analysis.given", inputs, settings)

    def variance(self, u: Floats) -> Floats:
        """σ². An error that is not positive is taken as tiny, so that it explains nothing."""
        std = self._of_inputs.mean(u) if isinstance(self._std, str) else np.full(len(u), self._std)
        return np.asarray(np.maximum(std, 1e-100) ** 2)

    def misfit(self, u: Floats) -> Floats:
        """The sum of the squared standardised residuals."""
        return np.asarray(
            (self._squares + self.count * (self.mean - self.response.mean(u)) ** 2) / self.variance(u)
        )

    def log_likelihood(self, u: Floats, deviations: float) -> Floats:
        variance = self.variance(u)
        mean, std = self.response.predict(u) if deviations else (self.response.mean(u), np.zeros(len(u)))
        widened = 1 + self.count * (deviations * std) ** 2 / variance
        misfit = (self._squares + self.count * (self.mean - mean) ** 2 / widened) / variance
        return _finite(-0.5 * (self.count * np.log(2 * math.pi * variance) + np.log(widened) + misfit))

    def uncertainty(self, u: Floats) -> Uncertainty:
        mean, std = self.response.predict(u)
        total = self.variance(u) / self.count + std**2
        return Uncertainty((self.mean - mean) * std / total, std**2 / total, self.response.errors(u))


class Likelihood:
    def __init__(self, given: Sequence[Observation], inputs: Inputs, settings: Learning) -> None:
        self._inputs = inputs
        self.measurements = [_Measured(each, inputs, settings) for each in given if not isinstance(each, str)]
        self.needs_runs = bool(outputs_observed(given, inputs))
        # Its "failure" is that a condition does not hold.
        texts = " or ".join(f"not ({each})" for each in given if isinstance(each, str))
        self._conditions = FailureCondition(texts) if texts else None
        self._fitter, self.conditions_fit = Fitter(inputs, settings), None
        if self._conditions and not self._conditions.outputs(inputs):
            parts = [Part(each, None, 1.0) for each in self._conditions.comparisons]
            self.conditions_fit = LimitState(self._conditions.system, inputs, parts)

    def fit(self, design: ExperimentalDesign, *, search: bool) -> None:
        for each in self.measurements:
            each.response.fit(design, search=search)
        if self._conditions and self._conditions.outputs(self._inputs):
            usable = self._conditions.fails(design.runs, self._inputs)[1]
            self.conditions_fit = self._fitter.fit(self._conditions, design[usable], search=search)

    def __call__(self, u: Floats, deviations: float = 0.0) -> Floats:
        """ln L, with the surrogates' standard deviations times `deviations`."""
        return np.asarray(self.of_measurements(u, deviations) + self.of_conditions(u, deviations))

    def of_measurements(self, u: Floats, deviations: float = 0.0) -> Floats:
        return np.asarray(
            sum((each.log_likelihood(u, deviations) for each in self.measurements), np.zeros(len(u)))
        )

    def of_conditions(self, u: Floats, deviations: float = 0.0) -> Floats:
        if self.conditions_fit is None:
            return np.zeros(len(u))
        if not deviations and not any(part.scatters for part in self.conditions_fit.parts):
            return log_indicator(-self.conditions_fit.g(u))
        at = self.conditions_fit.predict(u)
        std = np.maximum(np.hypot(min(deviations, 1) * at.std, at.noise), 1e-9)
        return _finite(special.log_ndtr(at.mean / std))

    def uncertainties(self, u: Floats) -> Iterator[Uncertainty]:
        yield from (each.uncertainty(u) for each in self.measurements if not each.response.is_exact)
        if self.conditions_fit is None or not any(part.fit for part in self.conditions_fit.parts):
            return
        at = self.conditions_fit.predict(u)
        z, share = at.mean / at.total_std, at.std / at.total_std
        slope = np.exp(-(np.clip(z, -30, 30) ** 2) / 2 - special.log_ndtr(np.clip(z, -30, 30))) / math.sqrt(
            2 * math.pi
        )
        for index, errors in self.conditions_fit.errors_under_runs(
            np.unique(at.deciding).tolist(), u
        ).items():
            own = share * (at.deciding == index)
            yield Uncertainty(own * np.minimum(slope, 4), own * special.ndtr(-z), errors)
