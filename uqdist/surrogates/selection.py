"""The choice of a surrogate configuration, for every analysis: input space, warp, trend and kernel.

The configuration with the highest score is chosen. Both scores use the leave-one-out errors:

    `log_density`, near a limit state:   Σᵢ [log T′(gᵢ) − log sᵢ − ½ (eᵢ / sᵢ)²] − penalties
    `accuracy`, over the whole range:    −log(mean((T⁻¹(T(gᵢ) − eᵢ) − gᵢ)²) / var(g))

gᵢ is the response at run i and T is the warp. eᵢ is the leave-one-out error of T(gᵢ), and sᵢ is its predicted
standard deviation. T′ and T⁻¹ make different warps comparable. The leave-one-out formulas are those of Schöbi
(2019), sections 3.3.5 and 3.4.4. The scores are not from that source.

Throughout, u holds the standard normal coordinates of the runs, (runs, dimension).
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from uqdist.arrays import Floats
from uqdist.surrogates.base import Surrogate
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import Hyperparameters, starting_point
from uqdist.surrogates.kriging.trends import TRENDS, affordable_trends
from uqdist.surrogates.pc_kriging import kriging_of_kind
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.pce.polynomials import Polynomials
from uqdist.surrogates.spaces import Space
from uqdist.surrogates.warps import InputRatio, Power, Response, Warp, make_warp

# The numbers below are round values. `benchmarks.ablation` measures the two penalties.
_POLE_PENALTY = 3.0  # Offsets the advantage of a power warp, whose pole is fitted to the same runs.
# On a response that is not smooth, the Gaussian kernel predicts far too small a variance. It is penalised by
# this much times runs / dimension, since kernels differ less where runs lie far apart.
_SMOOTHNESS_PENALTY = 1.0
# Very short length scales predict noise as well as a nugget does, but no number of runs makes them sure. So a
# nugget above the second number gets this bonus. Replicates then test it.
_NOISE_BONUS, _CLEAR_NOISE = 3.0, 1e-3
# To save time, a configuration is not trained if it starts further behind the best than training can make up:
# by the first number plus the second for each run.
_OUT_OF_REACH = (8.0, 0.1)
NEGLIGIBLE = 1e-12  # A relative error below this is rounding, and ends the search.


@dataclass(frozen=True)
class SurrogateConfiguration:
    kind: str
    space: str
    warp: str = "none"
    trend: str = "constant"  # of Kriging. That of PC-Kriging is a PCE.
    kernel: str = "matern52"
    start: str = "typical"  # see `starting_point`


@dataclass(frozen=True)
class Fit:
    """A surrogate of a warped response, as a function of standard normal `u`."""

    configuration: SurrogateConfiguration
    space: Callable[[Floats], Floats]
    warp: Warp
    surrogate: Surrogate
    values: Floats  # the warped response, (runs,)


Score = Callable[[Fit, Response], float]
Choice = Sequence[Mapping[str, Any]]  # alternative changes to a configuration


def log_density(fit: Fit, response: Response) -> float:
    errors, deviations = fit.surrogate.leave_one_out()
    total = float(np.sum(fit.warp.log_slope(response) - np.log(deviations) - (errors / deviations) ** 2 / 2))
    total -= _POLE_PENALTY * isinstance(fit.warp, Power | InputRatio)
    if isinstance(fit.surrogate, Kriging):
        trained, is_gaussian = fit.surrogate.hyperparameters, fit.configuration.kernel == "gaussian"
        total -= _SMOOTHNESS_PENALTY * len(errors) / len(trained.lengths) * is_gaussian
        total += _NOISE_BONUS * (trained.nugget > _CLEAR_NOISE)
        total -= trained.directions.size  # Each entry is fitted to the same runs.
    return total if math.isfinite(total) else -math.inf


def accuracy(fit: Fit, response: Response) -> float:
    errors, correction = fit.surrogate.leave_one_out()[0], 1.0
    if isinstance(fit.surrogate, Pce):  # its own error allows for the number of terms
        correction = fit.surrogate.error * float(fit.values.var()) / (float(np.mean(errors**2)) or 1.0)
    squares = (fit.warp.g(fit.values - errors, response) - response.g) ** 2
    error = correction * float(squares.mean()) / (float(response.g.var()) or 1.0)
    return math.inf if error < NEGLIGIBLE else -math.log(error)


class Selector:
    """Fits and compares configurations. Training starts from the configuration's last hyperparameters."""

    def __init__(self, spaces: Mapping[str, Space], score: Score, device: torch.device) -> None:
        self.spaces, self._score, self._device = spaces, score, device
        self._polynomials: dict[str, Polynomials] = {}
        self._trained: dict[SurrogateConfiguration, Hyperparameters] = {}
        self._last_pce: tuple[bytes, Pce] | None = None

    def select(
        self,
        start: SurrogateConfiguration,
        choices: Sequence[Choice],
        u: Floats,
        response: Response,
        *,
        steps: int,
        margin: float = 0.0,
    ) -> Fit:
        """Make one choice at a time, and keep a change that raises the score by more than `margin`."""
        best = self.fit(start, u, response, steps=steps)
        best = best or self.fit(dataclasses.replace(start, warp="none"), u, response, steps=steps)
        assert best is not None  # The identity warp suits every response.
        tried, best_score = {start, best.configuration}, self._score(best, response)
        for changes in choices:
            for configuration in [dataclasses.replace(best.configuration, **change) for change in changes]:
                if configuration in tried or best_score == math.inf:
                    continue
                tried.add(configuration)
                if configuration.start in {"short", "noisy"} - {best.configuration.start}:
                    self._trained.pop(configuration, None)  # Its last training may have reached another mode.
                if self._is_promising(configuration, best, best_score, u, response):
                    fit = self.fit(configuration, u, response, steps=steps)
                    if fit and (score := self._score(fit, response)) > best_score + margin:
                        best, best_score = fit, score
        return best

    def _is_promising(
        self, configuration: SurrogateConfiguration, best: Fit, score: float, u: Floats, response: Response
    ) -> bool:
        """Test a configuration with the length scales of the best one, if they suit its kernel."""
        if configuration.start == best.configuration.start == "ridge":  # Its directions take long to learn.
            self._trained[configuration] = self._trained[best.configuration]
        space, warp, trend = configuration.space, configuration.warp, configuration.trend
        alike = dataclasses.replace(best.configuration, space=space, warp=warp, trend=trend) == configuration
        if configuration.kind != "kriging" or not alike:
            return True
        earlier = self._trained.get(configuration)
        self._trained[configuration] = self._trained[best.configuration]
        untrained = self.fit(configuration, u, response, steps=0)
        self._trained[configuration] = earlier or self._trained[configuration]
        needed = score - _OUT_OF_REACH[0] - _OUT_OF_REACH[1] * len(u)
        return untrained is not None and self._score(untrained, response) > needed

    def fit(
        self, configuration: SurrogateConfiguration, u: Floats, response: Response, *, steps: int
    ) -> Fit | None:
        """Train for about `steps` evaluations. Return None if the warp does not suit the response."""
        space = self.spaces[configuration.space]
        x = space(u)
        # Four runs are kept free to judge a warp that is fitted beside the trend.
        basis = TRENDS[affordable_trends(len(u) - 4, x.shape[1])[:3][-1]](x)
        if (warp := make_warp(configuration.warp, response, basis)) is None:
            return None
        y = warp.apply(response)
        if configuration.kind == "pce":
            return Fit(configuration, space, warp, self._pce(space, x, y), y)
        is_plain = configuration.kind == "kriging"
        typical = self._trained.get(dataclasses.replace(configuration, start="typical"))
        start = self._trained.get(configuration) or starting_point(configuration.start, x.shape[1], typical)
        surrogate = kriging_of_kind(
            configuration.kind,
            x,
            y,
            TRENDS[configuration.trend] if is_plain else self._pce(space, x, y).basis,
            device=self._device,
            kernel=configuration.kernel,
            start=start,
            steps=steps,
        )
        self._trained[configuration] = surrogate.hyperparameters
        return Fit(configuration, space, warp, surrogate, y)

    def _pce(self, space: Space, x: Floats, y: Floats) -> Pce:
        """The last one is kept, since a PCE and the PC-Kriging of the same runs share it."""
        if space.name not in self._polynomials:
            self._polynomials[space.name] = polynomials_of(space, space.dimension)
        key = x.tobytes() + y.tobytes()
        if self._last_pce is None or self._last_pce[0] != key:
            self._last_pce = key, Pce.adaptive(x, y, self._polynomials[space.name])
        return self._last_pce[1]
