"""The surrogate of an expression whose value is needed, and not only its side of a threshold."""

import numpy as np

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.refitting import Refitter
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.variance_inflation import PredictionHistory, leave_one_out_inflation
from uqdist.arrays import Floats
from uqdist.errors import StudyError
from uqdist.expressions import CONSTANTS, Expression
from uqdist.failure_condition import values_of
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.prediction_errors import PredictionErrors
from uqdist.surrogates.warps import Response

_LARGEST = 1e100  # A warp may overflow far from the runs.


class ResponseFit:
    """An expression of inputs alone is computed exactly. Another is fitted best near the value `around`.

    Points u are in standard normal space, (points, dimension). `key` is the expression's place in the study.
    """

    def __init__(
        self, text: str, key: str, inputs: Inputs, settings: Learning, around: float | None = None
    ) -> None:
        self.text, self._key, self._inputs, self._around = text, key, inputs, around
        self._expression = Expression(text)
        self.is_exact = self._expression.names <= {*inputs.known, *CONSTANTS}
        self._refitter = Refitter(inputs, settings, choose_device(settings.device))
        self._history = PredictionHistory()

    def fit(self, design: ExperimentalDesign, *, search: bool) -> None:
        if self.is_exact:
            return
        y = self._expression(values_of(design.runs, self._inputs))
        if y.ndim > 1:
            raise StudyError(
                f'"{self.text}" is a vector. Reduce it with max(), min() or an index.', self._key
            )
        known = design.runs.ok & np.isfinite(y)
        u, y = design.u[known], y[known]
        self._around = float(np.median(y)) if self._around is None else self._around
        self._response = Response(y, np.full(len(y), self._around))
        self._fit = self._refitter.fit(u, self._response, search=search)
        self._history.update([self._fit], u, self._response)
        self._inflation = max(self._history.inflation, leave_one_out_inflation(self._fit))

    def _unwarped(self, warped: Floats) -> Floats:
        assert self._around is not None
        return np.asarray(
            np.clip(self._around + self._fit.warp.g(warped, self._response), -_LARGEST, _LARGEST)
        )

    def mean(self, u: Floats) -> Floats:
        if self.is_exact:
            values = self._inputs.values(self._inputs.from_normal(u, quickly=True))
            return np.nan_to_num(self._expression(values), nan=_LARGEST, posinf=_LARGEST, neginf=-_LARGEST)
        return self._unwarped(self._fit.surrogate.mean(self._fit.space(u)))

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, which includes the scatter of the runs."""
        if self.is_exact:
            return self.mean(u), np.zeros(len(u))
        mean, std = self._fit.surrogate.predict(self._fit.space(u))
        std = np.hypot(std * self._inflation, self._fit.surrogate.noise)
        centre = self._unwarped(mean)
        # A warp is not symmetric. The side towards the value of interest counts.
        return centre, np.abs(self._unwarped(mean - np.copysign(std, mean)) - centre)

    def errors(self, u: Floats) -> PredictionErrors:
        """In the units of the warped response."""
        surrogate = self._fit.surrogate
        return PredictionErrors(surrogate.covariance(self._fit.space(u)), surrogate.noise**2 + 1e-150)

    def validation(self) -> tuple[str, Floats, Floats]:
        predicted = self._unwarped(self._fit.values - self._fit.surrogate.leave_one_out()[0])
        return self.text, self._response.left, predicted
