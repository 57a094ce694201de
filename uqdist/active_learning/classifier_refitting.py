"""A classifier of the runs, kept up to date as they arrive. Its input space is chosen by the likelihood."""

from collections.abc import Callable

import numpy as np
import torch

from uqdist.active_learning.refitting import spaces_for
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Mask
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.censored import CensoredProcess
from uqdist.surrogates.classification import SupportVectorMachine, gaussian_process_classifier, log_posterior
from uqdist.surrogates.selection import Fit, SurrogateConfiguration
from uqdist.surrogates.warps import Plain

# The factors by which the design must grow before the space is chosen anew, before that is done when the loop
# may be about to stop, and before a training. They only save time.
_SEARCH_AFTER, _SEARCH_SOON, _TRAIN_AFTER = 1.25, 1.1, 1.06
_STEPS = 10  # Likelihood evaluations in a training.
_LARGEST_GUIDE = 30.0  # In standard deviations. A surrogate may grow without bound far from its runs.

Guide = Callable[[Floats], Floats]


class ClassifierRefitter:
    def __init__(self, inputs: Inputs, settings: Learning, device: torch.device) -> None:
        self._spaces, self._kind, self._device = spaces_for(inputs, settings), settings.classifier, device
        self._space = next(iter(self._spaces))
        self._last: dict[str, CensoredProcess] = {}
        self._searched_at = self._trained_at = 0

    def fit(self, u: Floats, inside: Mask, guide: Guide | None, *, search: bool) -> Fit:
        """u is (runs, dimension). A `guide` is a function of u that may announce the class."""
        if self._kind == "svm":
            space = self._spaces[self._space]
            machine = SupportVectorMachine(space(u), inside)
            return Fit(
                SurrogateConfiguration("svm", self._space), space, Plain(), machine, machine.mean(space(u))
            )
        search = len(u) >= (_SEARCH_SOON if search else _SEARCH_AFTER) * self._searched_at
        train = search or len(u) >= _TRAIN_AFTER * self._trained_at
        self._searched_at = len(u) if search else self._searched_at
        self._trained_at = len(u) if train else self._trained_at
        names = list(self._spaces) if search else [self._space]
        fits = {name: self._fit(name, u, inside, guide, _STEPS * train) for name in names}
        self._space = max(names, key=lambda name: log_posterior(self._last[name]))
        return fits[self._space]

    def _fit(self, name: str, u: Floats, inside: Mask, guide: Guide | None, steps: int) -> Fit:
        def coordinates(u: Floats) -> Floats:
            guides = [np.clip(guide(u), -_LARGEST_GUIDE, _LARGEST_GUIDE)] if guide else []
            return np.column_stack([self._spaces[name](u), *guides])

        x, start = coordinates(u), self._last.get(name)
        self._last[name] = process = gaussian_process_classifier(
            x, inside, has_guide=bool(guide), device=self._device, start=start, steps=steps
        )
        return Fit(SurrogateConfiguration("classifier", name), coordinates, Plain(), process, process.mean(x))
