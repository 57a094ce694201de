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


class Refitter:
    """Each setting that is "auto" is chosen from the runs.

    If `kept` names some inputs, the others enter only through the trend.
    """

    def __init__(
        self, inputs: Inputs, settings: Learning, device: torch.device, kept: list[str] | None = None
    ) -> None:
        self._settings = settings
        spaces: dict[str, Space] = {settings.space: Space(inputs, settings.space)}
        if settings.space == "auto":
            spaces = admissible_spaces(inputs, for_polynomials=settings.surrogate != "kriging")
        for each in spaces.values() if kept else ():
            each.flatten([name not in (kept or ()) for name in inputs.uncertain])
        self._selector = Selector(spaces, log_density, device)
        self._configuration: SurrogateConfiguration | None = None
        self._searched_at = self._trained_at = 0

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
        self._configuration = best.configuration
        return best

    def _search(self, u: Floats, response: Response) -> Fit:
        def allowed(key: str, every: Iterable[str]) -> list[str]:
            return list(every) if (given := getattr(self._settings, key)) == "auto" else [given]

        kind, spaces, warps = self._settings.surrogate, list(self._selector.spaces), allowed("warp", WARPS)
        trends = allowed("trend", affordable_trends(*u.shape)) if kind == "kriging" else ["constant"]
        kernels = allowed("kernel", KERNELS) if kind != "pce" else ["matern52"]
        choices = [
            # Space and warp interact, so they change together.
            [{"space": space, "warp": warp} for space, warp in itertools.product(spaces, warps)],
            [{"trend": trend} for trend in trends],
            [{"kernel": kernel} for kernel in kernels],
        ]
        first = SurrogateConfiguration(kind, spaces[0], warps[0], trends[:2][-1], kernels[:2][-1])
        return self._selector.select(
            self._configuration or first, choices * 2, u, response, steps=_SEARCH_STEPS
        )
