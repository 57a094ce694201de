"""The surrogate of one response, kept up to date as runs arrive.

A search for the best configuration costs many trainings, and a training costs many fits. So each waits until
the experimental design has grown enough. u holds the runs' standard normal coordinates, (runs, dimension).
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable

import numpy as np
import torch

from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Mask
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.censored import CensoredProcess
from uqdist.surrogates.classification import SupportVectorMachine, gaussian_process_classifier, hyperprior
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.trends import affordable_trends
from uqdist.surrogates.selection import Fit, Selector, SurrogateConfiguration, log_density
from uqdist.surrogates.spaces import Space, admissible_spaces
from uqdist.surrogates.warps import WARPS, Plain, Response

# The factors by which the design must grow before a search, and before a training.
_SEARCH_AFTER, _TRAIN_AFTER = 1.25, 1.03
# Likelihood evaluations for each configuration in a search, and for a training from the last optimum.
_SEARCH_STEPS, _TRAIN_STEPS = 20, 10
# Runs for each input, below which they cannot tell noise, ridges or kinks from chance.
RUNS_PER_INPUT = 5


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
        if (
            kind == "kriging"
            and self._settings.kernel == "auto"
            and len(u) >= RUNS_PER_INPUT * (u.shape[1] + 1)
        ):
            choices.append([{"start": start} for start in ("typical", "noisy", "short", "ridge")])
        first = SurrogateConfiguration(kind, spaces[0], warps[0], trends[:2][-1], kernels[:2][-1])
        return self._selector.select(
            self._configuration or first, choices * 2, u, response, steps=_SEARCH_STEPS
        )


def spaces_for(inputs: Inputs, settings: Learning) -> dict[str, Space]:
    if settings.space == "auto":
        return admissible_spaces(inputs, for_polynomials=settings.surrogate != "kriging")
    return {settings.space: Space(inputs, settings.space)}


@dataclasses.dataclass(frozen=True)
class _GuidedSpace:
    """The coordinates of a space, and a guide as a further one."""

    space: Space
    guide: Callable[[Floats], Floats]

    def __call__(self, u: Floats) -> Floats:
        return np.column_stack([self.space(u), np.clip(self.guide(u), -1e3, 1e3)])


class ClassifierRefitter:
    """The space is chosen by the marginal likelihood."""

    def __init__(self, inputs: Inputs, settings: Learning, device: torch.device) -> None:
        self._spaces, self._kind, self._device = spaces_for(inputs, settings), settings.classifier, device
        self._best = next(iter(self._spaces))
        self._last: dict[str, CensoredProcess] = {}
        self._searched_at = self._trained_at = 0

    def fit(self, u: Floats, inside: Mask, guide: Callable[[Floats], Floats] | None, *, search: bool) -> Fit:
        if self._kind == "svm":
            space = self._spaces[self._best]
            machine = SupportVectorMachine(space(u), inside)
            return Fit(
                SurrogateConfiguration("svm", self._best), space, Plain(), machine, machine.mean(space(u))
            )
        search = len(u) >= (1.1 if search else _SEARCH_AFTER) * self._searched_at
        train = search or len(u) >= 1.06 * self._trained_at
        self._searched_at, self._trained_at = (
            len(u) if search else self._searched_at,
            len(u) if train else self._trained_at,
        )
        fits = {}
        for name in self._spaces if search else [self._best]:
            guided = _GuidedSpace(self._spaces[name], guide) if guide else self._spaces[name]
            x = guided(u)
            self._last[name] = process = gaussian_process_classifier(
                x,
                inside,
                has_guide=bool(guide),
                device=self._device,
                start=self._last.get(name),
                steps=_TRAIN_STEPS * train,
            )
            score = process.log_likelihood + hyperprior(u.shape[1]).log_density(process.hyperparameters)
            fits[name] = (
                score,
                Fit(SurrogateConfiguration("classifier", name), guided, Plain(), process, process.mean(x)),
            )
        self._best = max(fits, key=lambda name: fits[name][0])
        return fits[self._best][1]
