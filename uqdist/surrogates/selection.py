"""The choice of a surrogate configuration during active learning: input space, warp, trend and kernel.

The configuration with the highest leave-one-out log density is chosen:

    Σᵢ [log T′(gᵢ) − log sᵢ − ½ (eᵢ / sᵢ)²] − penalties

gᵢ is the limit-state function at run i and T is the warp. eᵢ is the leave-one-out error of T(gᵢ), and sᵢ is
its predicted standard deviation. The term in T′ makes different warps comparable. The leave-one-out formulas
are those of Schöbi (2019), sections 3.3.5 and 3.4.4. The criterion is not from that source.

Throughout, u holds the standard normal coordinates of the runs, (runs, dimension).
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch

from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import Surrogate
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.training import Hyperparameters
from uqdist.surrogates.kriging.trends import TRENDS, term_count
from uqdist.surrogates.pc_kriging import kriging_of_kind
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.pce.polynomials import Polynomials
from uqdist.surrogates.spaces import Space, admissible_spaces
from uqdist.surrogates.warps import WARPS, Plain, Power, Response, Warp, make_warp

# The numbers below are round values, with no tuning on record.
# To save time, the configuration is chosen anew only when the design has grown by this factor.
_SEARCH_AFTER = 1.25
_TRAIN_AFTER = 1.03  # The same for training the length scales.
_STEPS = 20  # Limits the likelihood evaluations for each configuration in a search.
_POLE_PENALTY = 3.0  # Offsets the advantage of a power warp, whose pole is fitted to the same runs.
# On a response that is not smooth, the Gaussian kernel predicts far too small a variance. It is penalised by
# this much times runs / dimension, since kernels differ less where runs lie far apart.
_SMOOTHNESS_PENALTY = 1.0


@dataclass(frozen=True)
class SurrogateConfiguration:
    space: str
    warp: str
    trend: str
    kernel: str


@dataclass(frozen=True)
class Fit:
    """A surrogate of a warped response, as a function of standard normal `u`."""

    configuration: SurrogateConfiguration
    space: Space
    warp: Warp
    surrogate: Surrogate
    values: Floats  # the warped response, (runs,)
    log_density: float  # leave-one-out log density, comparable between configurations


class Selector:
    """Refits one response as runs arrive. Each choice that is given as "auto" is made from the runs.

    If `kept` names some inputs, the others enter only through the trend.
    """

    def __init__(
        self,
        inputs: Inputs,
        *,
        surrogate: str,
        space: str,
        warp: str,
        trend: str,
        kernel: str,
        device: torch.device,
        kept: list[str] | None = None,
    ) -> None:
        self._inputs, self._kind, self._device = inputs, surrogate, device
        self._fixed = SurrogateConfiguration(space, warp, trend, kernel)
        admissible = admissible_spaces(inputs, independent=surrogate != "kriging") if space == "auto" else {}
        self._spaces = admissible or {space: Space(inputs, space)}
        for each in self._spaces.values() if kept else ():
            each.flatten([name not in (kept or ()) for name in inputs.uncertain])
        self._polynomials: dict[str, Polynomials] = {}
        self._trained: dict[SurrogateConfiguration, Hyperparameters] = {}
        self._configuration: SurrogateConfiguration | None = None
        self._searched_at = self._trained_at = 0

    def fit(self, u: Floats, response: Response, *, search: bool = False) -> Fit:
        """Fit the runs. With `search`, the configuration is chosen anew after fewer new runs."""
        runs = len(u)
        search = runs >= (_TRAIN_AFTER if search else _SEARCH_AFTER) * self._searched_at
        if self._configuration is not None and not search:
            train = runs >= _TRAIN_AFTER * self._trained_at
            self._trained_at = runs if train else self._trained_at
            if fit := self._fit(self._configuration, u, response, steps=10 if train else 0):
                return fit
        self._searched_at = self._trained_at = runs
        best = self._search(u, response)
        self._configuration = best.configuration
        return best

    def rough_fit(self, u: Floats, response: Response) -> Fit | None:
        """Fit an alternative surrogate, with Matérn 3/2 and no asinh warp. Return None if there is none."""
        if self._configuration is None or self._kind != "kriging" or self._fixed.kernel != "auto":
            return None
        warp = "none" if self._configuration.warp == "asinh" else self._configuration.warp
        rough = dataclasses.replace(self._configuration, kernel="matern32", warp=warp)
        return None if rough == self._configuration else self._fit(rough, u, response, steps=_STEPS)

    def _search(self, u: Floats, response: Response) -> Fit:
        """Change one choice at a time and keep the best. Space and warp interact, so they change together."""
        warps = WARPS if self._fixed.warp == "auto" else [self._fixed.warp]
        trends = _affordable_trends(*u.shape) if self._fixed.trend == "auto" else [self._fixed.trend]
        kernels = list(KERNELS) if self._fixed.kernel == "auto" else [self._fixed.kernel]
        if self._kind != "kriging":
            trends, kernels = ["polynomials"], ["none"] if self._kind == "pce" else kernels
        choices = [
            [{"space": space, "warp": warp} for space, warp in itertools.product(self._spaces, warps)],
            [{"trend": trend} for trend in trends],
            [{"kernel": kernel} for kernel in kernels],
        ]
        best = self._configuration or SurrogateConfiguration("", "", trends[:2][-1], kernels[:2][-1])
        tried: set[SurrogateConfiguration] = set()
        winner = self._fit(best, u, response, steps=_STEPS) if self._configuration else None
        tried.add(best)
        for changes in choices * 2:
            for configuration in [
                each for change in changes if (each := dataclasses.replace(best, **change)) not in tried
            ]:
                tried.add(configuration)
                if winner is None or self._is_promising(configuration, winner, u, response):
                    fit = self._fit(configuration, u, response, steps=_STEPS)
                    winner = (
                        fit if winner is None or (fit and fit.log_density > winner.log_density) else winner
                    )
            assert winner is not None  # The identity warp suits every response.
            best = winner.configuration
        assert winner is not None
        return winner

    def _is_promising(
        self, configuration: SurrogateConfiguration, best: Fit, u: Floats, response: Response
    ) -> bool:
        """Test a configuration with the length scales of the best one, to avoid needless training."""
        if self._kind != "kriging" or configuration.kernel != best.configuration.kernel:
            return True
        earlier = self._trained.get(configuration)
        self._trained[configuration] = self._trained[best.configuration]
        untrained = self._fit(configuration, u, response, steps=0)
        self._trained[configuration] = earlier or self._trained[configuration]
        return untrained is not None and untrained.log_density > best.log_density - 8 - 0.1 * len(u)

    def _fit(
        self, configuration: SurrogateConfiguration, u: Floats, response: Response, *, steps: int
    ) -> Fit | None:
        """Fit one configuration. Return None if its warp was not asked for and does not suit the response."""
        space = self._spaces[configuration.space]
        x = space(u)
        warp = make_warp(
            configuration.warp, response, TRENDS[_affordable_trends(len(u) - 4, u.shape[1])[:3][-1]](x)
        )
        if warp is None and self._fixed.warp == "auto":
            return None
        warp = warp or Plain()
        y = warp.apply(response)
        surrogate: Surrogate
        if self._kind == "kriging":
            trend = TRENDS[configuration.trend]
        else:
            if space.name not in self._polynomials:
                self._polynomials[space.name] = polynomials_of(space, u.shape[1])
            surrogate = pce = Pce.adaptive(x, y, self._polynomials[space.name])
            trend, steps = pce.basis, max(steps, 10)
        if self._kind != "pce":
            options = {"kernel": configuration.kernel, "start": self._trained.get(configuration)}
            surrogate = kriging_of_kind(self._kind, x, y, trend, device=self._device, steps=steps, **options)
            self._trained[configuration] = surrogate.hyperparameters
        errors, deviations = surrogate.leave_one_out()
        log_density = float(
            np.sum(warp.log_slope(response) - np.log(deviations) - 0.5 * (errors / deviations) ** 2)
        )
        log_density -= _POLE_PENALTY * isinstance(warp, Power)
        log_density -= _SMOOTHNESS_PENALTY * len(u) / u.shape[1] * (configuration.kernel == "gaussian")
        return Fit(
            configuration, space, warp, surrogate, y, log_density if math.isfinite(log_density) else -math.inf
        )


def _affordable_trends(runs: int, dimension: int) -> list[str]:
    return [name for name in TRENDS if 1.1 * term_count(name, dimension) + 2 <= runs] or ["constant"]
