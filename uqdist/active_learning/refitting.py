"""The surrogate of one response, kept up to date as runs arrive.

A search for the best configuration costs many trainings, and a training costs many fits. So each waits until
the experimental design has grown enough. u holds the runs' standard normal coordinates, (runs, dimension).
"""

import itertools
from collections.abc import Iterable

import torch

from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.trends import affordable_trends
from uqdist.surrogates.selection import Fit, Selector, SurrogateConfiguration, log_density
from uqdist.surrogates.spaces import Space, admissible_spaces
from uqdist.surrogates.warps import WARPS, Response

# The factors by which the design must grow before a search, and before a training.
_SEARCH_AFTER, _TRAIN_AFTER = 1.25, 1.03
# Likelihood evaluations for each configuration in a search, and for a training from the last optimum.
_SEARCH_STEPS, _TRAIN_STEPS = 20, 10
# Runs for each input, below which they cannot tell noise, ridges or kinks from chance.
RUNS_PER_INPUT = 5
# Runs for each input, up to which a surrogate that is not in use still gets its searches. On the resonance of
# the benchmarks, a ridge wins after 6 or 7.
_RIDGE_SHOWS = 10
# To save time, a start of training is tried only if the last `relative_error` was at least this.
_STARTS = {"typical": 0.0, "noisy": 0.003, "ridge": 0.01, "short": 0.2}


class Refitter:
    """Each setting that is "auto" is chosen from the runs.

    If `kept` names some inputs, the others enter only through the trend.
    """

    def __init__(
        self, inputs: Inputs, settings: Learning, device: torch.device, kept: list[str] | None = None
    ) -> None:
        self._settings = settings
        spaces = spaces_for(inputs, settings)
        for each in spaces.values() if kept else ():
            each.flatten([name not in (kept or ()) for name in inputs.uncertain])
        self._selector = Selector(spaces, log_density, device)
        self._configuration: SurrogateConfiguration | None = None
        self._searched_at = self._trained_at = 0
        self._relative_error = 1.0

    def fit(self, u: Floats, response: Response, *, search: bool = False) -> Fit:
        """Fit the runs. With `search`, the configuration is chosen anew after fewer new runs."""
        runs = len(u)
        search = runs >= (_TRAIN_AFTER if search else _SEARCH_AFTER) * self._searched_at
        if self._configuration is not None and not search:
            # The terms of PC-Kriging change at every fit, so it is always trained.
            train = runs >= _TRAIN_AFTER * self._trained_at or self._settings.surrogate != "kriging"
            self._trained_at = runs if train else self._trained_at
            if fit := self._selector.fit(self._configuration, u, response, steps=_TRAIN_STEPS * train):
                return fit
        self._searched_at = self._trained_at = runs
        best = self._search(u, response)
        self._configuration, self._relative_error = best.configuration, relative_error(best)
        return best

    def update(self, u: Floats, response: Response) -> Fit:
        """Fit the runs without training, for a surrogate that is not in use."""
        if _SEARCH_AFTER * self._searched_at <= len(u) < _RIDGE_SHOWS * (u.shape[1] + 1):
            return self.fit(u, response)
        fit = self._configuration and self._selector.fit(self._configuration, u, response, steps=0)
        return fit or self.fit(u, response)

    def _search(self, u: Floats, response: Response) -> Fit:
        def allowed(key: str, every: Iterable[str]) -> list[str]:
            return list(every) if (given := getattr(self._settings, key)) == "auto" else [given]

        kind, spaces, warps = self._settings.surrogate, list(self._selector.spaces), allowed("warp", WARPS)
        dimension = self._selector.spaces[spaces[0]].dimension
        trends = allowed("trend", affordable_trends(len(u), dimension)) if kind == "kriging" else ["constant"]
        kernels = allowed("kernel", KERNELS) if kind != "pce" else ["matern52"]
        choices = [
            # Space and warp interact, so they change together.
            [{"space": space, "warp": warp} for space, warp in itertools.product(spaces, warps)],
            [{"trend": trend} for trend in trends],
            [{"kernel": kernel} for kernel in kernels],
        ]
        first = SurrogateConfiguration(kind, spaces[0], warps[0], trends[:2][-1], kernels[:2][-1])
        starts = []
        if (
            kind == "kriging"
            and self._settings.kernel == "auto"
            and len(u) >= RUNS_PER_INPUT * (u.shape[1] + 1)
        ):
            starts = [{"start": name} for name, least in _STARTS.items() if self._relative_error >= least]
        every = [*choices, starts, *choices]
        return self._selector.select(self._configuration or first, every, u, response, steps=_SEARCH_STEPS)


def relative_error(fit: Fit) -> float:
    """The deviation of the leave-one-out errors, over that of the response."""
    return float(fit.surrogate.leave_one_out()[0].std()) / (float(fit.values.std()) or 1.0)


def spaces_for(inputs: Inputs, settings: Learning) -> dict[str, Space]:
    if settings.space == "auto":
        return admissible_spaces(inputs, for_polynomials=settings.surrogate != "kriging")
    return {settings.space: Space(inputs, settings.space)}
