"""A classifier of the runs, kept up to date as they arrive. Its input space is chosen by the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from uqdist.active_learning.refitting import spaces_for
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Mask
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.classification import GaussianProcessClassifier, SupportVectorMachine
from uqdist.surrogates.selection import Fit, SurrogateConfiguration
from uqdist.surrogates.warps import Plain

# The factors by which the design must grow before the space is chosen anew, before that is done when the loop
# may be about to stop, and before a training. They only save time.
_SEARCH_AFTER, _SEARCH_SOON, _TRAIN_AFTER = 1.25, 1.1, 1.06
_STEPS = 10  # Likelihood evaluations in a training.
_LARGEST_GUIDE = 30.0  # In standard deviations. A surrogate may grow without bound far from its runs.


@dataclass(frozen=True)
class Guide:
    """A surrogate of a response that may announce the class, as a function of u."""

    predict: Callable[[Floats], Floats]
    # At each run, as predicted without that run. Its own value would make the guide look better than it is.
    at_runs: Floats


class ClassifierRefitter:
    def __init__(self, inputs: Inputs, settings: Learning, device: torch.device) -> None:
        self._spaces, self._kind, self._device = spaces_for(inputs, settings), settings.classifier, device
        self._space = next(iter(self._spaces))
        self._last: dict[str, GaussianProcessClassifier] = {}
        self._searched_at = self._trained_at = 0

    def fit(self, u: Floats, inside: Mask, guide: Guide | None, *, search: bool) -> Fit:
        """u is (runs, dimension), and `inside` says which runs are in the class."""
        search = len(u) >= (_SEARCH_SOON if search else _SEARCH_AFTER) * self._searched_at
        train = search or len(u) >= _TRAIN_AFTER * self._trained_at
        self._searched_at = len(u) if search else self._searched_at
        self._trained_at = len(u) if train else self._trained_at
        names = list(self._spaces) if search else [self._space]
        for name in names:
            x, start = (
                _with_guide(self._spaces[name](u), guide.at_runs if guide else None),
                self._last.get(name),
            )
            self._last[name] = GaussianProcessClassifier(
                x, inside, has_guide=bool(guide), device=self._device, start=start, steps=_STEPS * train
            )
        if not train and self._last[self._space].is_contradicted:
            self._trained_at = 0
            return self.fit(u, inside, guide, search=False)
        self._space = max(names, key=lambda name: self._last[name].log_posterior)
        space, process = self._spaces[self._space], self._last[self._space]

        def coordinates(u: Floats) -> Floats:
            return _with_guide(space(u), guide.predict(u) if guide else None)

        x = coordinates(u)
        classifier = (
            SupportVectorMachine(x, inside, space.dimension, process) if self._kind == "svm" else process
        )
        return Fit(
            SurrogateConfiguration(self._kind, self._space),
            coordinates,
            Plain(),
            classifier,
            classifier.mean(x),
        )


def _with_guide(x: Floats, guide: Floats | None) -> Floats:
    return x if guide is None else np.column_stack([x, np.clip(guide, -_LARGEST_GUIDE, _LARGEST_GUIDE)])
