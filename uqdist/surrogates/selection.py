"""Choosing a surrogate's input space, response scale, trend and kernel from the runs."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import Surrogate
from uqdist.surrogates.device import choose_device
from uqdist.surrogates.kernels import KERNELS
from uqdist.surrogates.kriging import Kriging
from uqdist.surrogates.pc_kriging import optimal_pc_kriging, sequential_pc_kriging
from uqdist.surrogates.pce import Pce, polynomials_of
from uqdist.surrogates.polynomials import Polynomials
from uqdist.surrogates.spaces import Space, distinct_spaces
from uqdist.surrogates.training import Hyperparameters
from uqdist.surrogates.trends import TRENDS, term_count
from uqdist.surrogates.warps import Response, Warp, possible_warps

_SEARCH_AFTER = 1.25  # growth of the runs before the recipe is chosen anew
_TRAIN_AFTER = 1.03  # and before the length scales are
_PC_KRIGING = {"pc-kriging": sequential_pc_kriging, "optimal-pc-kriging": optimal_pc_kriging}


@dataclass(frozen=True)
class Recipe:
    space: str
    warp: str
    trend: str
    kernel: str


@dataclass(frozen=True)
class Fit:
    """A surrogate of a warped response, as a function of standard normal `u`."""

    recipe: Recipe
    space: Space
    warp: Warp
    surrogate: Surrogate
    values: Floats  # the warped response of the runs
    score: float  # leave-one-out log density, comparable between recipes


class Selector:
    """Fits one response again and again as runs arrive. A choice given as "auto" is made from the data."""

    def __init__(
        self, inputs: Inputs, *, surrogate: str, space: str, warp: str, trend: str, kernel: str, device: str
    ) -> None:
        self._inputs, self._kind, self._device = inputs, surrogate, choose_device(device)
        self._fixed = Recipe(space, warp, trend, kernel)
        self._spaces = distinct_spaces(inputs) if space == "auto" else {space: Space(inputs, space)}
        if surrogate != "kriging" and space == "auto" and inputs.normal_correlation is not None:
            self._spaces = {"normal": self._spaces["normal"]}  # only there are the inputs independent
        self._polynomials: dict[str, Polynomials] = {}
        self._trained: dict[Recipe, Hyperparameters] = {}
        self._recipe: Recipe | None = None
        self._searched_at = self._trained_at = 0
        self.rivals: list[Fit] = []  # the other fits of the last call, if it searched

    def fit(self, u: Floats, response: Response, *, search: bool = False) -> Fit:
        warps = possible_warps(response, self._fixed.warp)
        search = (search and len(u) > self._searched_at) or len(u) >= _SEARCH_AFTER * self._searched_at
        if self._recipe is None or self._recipe.warp not in warps or search:
            self._searched_at = self._trained_at = len(u)
            best, *self.rivals = self._search(u, response, warps)
            self._recipe = best.recipe
            return best
        self.rivals = []
        train = len(u) >= _TRAIN_AFTER * self._trained_at
        self._trained_at = len(u) if train else self._trained_at
        return self._fit(self._recipe, u, response, warps[self._recipe.warp], steps=10 if train else 0)

    def _search(self, u: Floats, response: Response, warps: dict[str, Warp]) -> list[Fit]:
        """Change one choice at a time, keeping the best. Space and scale go together: log suits log."""
        runs, dimension = u.shape
        trends = [name for name in TRENDS if 1.1 * term_count(name, dimension) + 2 <= runs] or ["constant"]
        trends = trends if self._fixed.trend == "auto" else [self._fixed.trend]
        kernels = list(KERNELS) if self._fixed.kernel == "auto" else [self._fixed.kernel]
        if self._kind != "kriging":
            trends, kernels = ["polynomials"], ["none"] if self._kind == "pce" else kernels
        choices = [
            [{"space": space, "warp": warp} for space, warp in itertools.product(self._spaces, warps)],
            [{"trend": trend} for trend in trends],
            [{"kernel": kernel} for kernel in kernels],
        ]
        best = self._recipe or Recipe("", "", trends[:2][-1], kernels[:2][-1])
        fits: dict[Recipe, Fit] = {}
        for changes in choices * 2:
            for recipe in (dataclasses.replace(best, **change) for change in changes):
                if recipe not in fits:
                    fits[recipe] = self._fit(recipe, u, response, warps[recipe.warp], steps=25)
            best = max(fits.values(), key=lambda fit: fit.score).recipe
        return sorted(fits.values(), key=lambda fit: -fit.score)

    def _fit(self, recipe: Recipe, u: Floats, response: Response, warp: Warp, *, steps: int) -> Fit:
        space = self._spaces[recipe.space]
        x, y = space(u), warp.apply(response)
        options = {
            "kernel": recipe.kernel,
            "device": self._device,
            "start": self._trained.get(recipe),
            "steps": steps,
        }
        surrogate: Surrogate
        if self._kind == "kriging":
            surrogate = Kriging(x, y, trend=TRENDS[recipe.trend], **options)  # type: ignore[arg-type]
        else:
            if recipe.space not in self._polynomials:
                self._polynomials[recipe.space] = polynomials_of(space, u.shape[1])
            surrogate = chaos = Pce.adaptive(x, y, self._polynomials[recipe.space])
            if self._kind in _PC_KRIGING:
                surrogate = _PC_KRIGING[self._kind](x, y, chaos.basis, **{**options, "steps": max(steps, 10)})
        if isinstance(surrogate, Kriging):
            self._trained[recipe] = surrogate.hyperparameters
        errors, deviations = surrogate.leave_one_out()
        score = float(
            np.sum(warp.log_slope(response) - np.log(deviations) - 0.5 * (errors / deviations) ** 2)
        )
        return Fit(recipe, space, warp, surrogate, y, score if math.isfinite(score) else -math.inf)
