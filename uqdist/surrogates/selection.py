"""Choosing a surrogate's input space, response scale, trend and kernel from the runs."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch

from uqdist.arrays import Floats
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import Surrogate
from uqdist.surrogates.kernels import KERNELS
from uqdist.surrogates.kriging import Kriging
from uqdist.surrogates.pc_kriging import optimal_pc_kriging, sequential_pc_kriging
from uqdist.surrogates.pce import Pce, polynomials_of
from uqdist.surrogates.polynomials import Polynomials
from uqdist.surrogates.spaces import Space, distinct_spaces
from uqdist.surrogates.training import Hyperparameters
from uqdist.surrogates.trends import TRENDS, term_count
from uqdist.surrogates.warps import WARPS, Plain, Power, Response, Warp, make_warp

_SEARCH_AFTER = 1.25  # growth of the runs before the recipe is chosen anew
_TRAIN_AFTER = 1.03  # and before the length scales are
_STEPS = 20  # of training, for each recipe in a search
_POLE_PENALTY = 3.0  # a power warp was fitted to the very runs that score it
# Where it is wrong, the Gaussian kernel is far too sure of itself, so it must win by this much for each
# run. In more dimensions runs lie far apart, and the kernels differ less.
_SMOOTHNESS_PENALTY = 1.0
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
        self._fixed = Recipe(space, warp, trend, kernel)
        self._spaces = distinct_spaces(inputs) if space == "auto" else {space: Space(inputs, space)}
        if surrogate != "kriging" and space == "auto" and inputs.normal_correlation is not None:
            self._spaces = {"normal": self._spaces["normal"]}  # only there are the inputs independent
        for each in self._spaces.values() if kept else ():
            each.flatten([name not in (kept or ()) for name in inputs.uncertain])
        self._polynomials: dict[str, Polynomials] = {}
        self._trained: dict[Recipe, Hyperparameters] = {}
        self._recipe: Recipe | None = None
        self._searched_at = self._trained_at = 0

    def fit(self, u: Floats, response: Response, *, search: bool = False) -> Fit:
        runs = len(u)
        search = runs >= (_TRAIN_AFTER if search else _SEARCH_AFTER) * self._searched_at
        if self._recipe is not None and not search:
            train = runs >= _TRAIN_AFTER * self._trained_at
            self._trained_at = runs if train else self._trained_at
            if fit := self._fit(self._recipe, u, response, steps=10 if train else 0):
                return fit
        self._searched_at = self._trained_at = runs
        best = self._search(u, response)
        self._recipe = best.recipe
        return best

    def rough_fit(self, u: Floats, response: Response) -> Fit | None:
        """The chosen recipe with the roughest kernel and nothing compressed. None if it is that already."""
        if self._recipe is None or self._kind != "kriging" or self._fixed.kernel != "auto":
            return None
        warp = "none" if self._recipe.warp == "asinh" else self._recipe.warp
        rough = dataclasses.replace(self._recipe, kernel="matern32", warp=warp)
        return None if rough == self._recipe else self._fit(rough, u, response, steps=_STEPS)

    def _search(self, u: Floats, response: Response) -> Fit:
        """Change one choice at a time, keeping the best. Space and warp go together: log suits log."""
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
        best = self._recipe or Recipe("", "", trends[:2][-1], kernels[:2][-1])
        tried: set[Recipe] = set()
        winner = self._fit(best, u, response, steps=_STEPS) if self._recipe else None
        tried.add(best)
        for changes in choices * 2:
            for recipe in [
                each for change in changes if (each := dataclasses.replace(best, **change)) not in tried
            ]:
                tried.add(recipe)
                if winner is None or self._has_a_chance(recipe, winner, u, response):
                    fit = self._fit(recipe, u, response, steps=_STEPS)
                    winner = fit if winner is None or (fit and fit.score > winner.score) else winner
            assert winner is not None  # the plain warp always suits
            best = winner.recipe
        assert winner is not None
        return winner

    def _has_a_chance(self, recipe: Recipe, leader: Fit, u: Floats, response: Response) -> bool:
        """Training is dear, so first see how a recipe does with the leader's length scales."""
        if self._kind != "kriging" or recipe.kernel != leader.recipe.kernel:
            return True
        earlier = self._trained.get(recipe)
        self._trained[recipe] = self._trained[leader.recipe]
        untrained = self._fit(recipe, u, response, steps=0)
        self._trained[recipe] = earlier or self._trained[recipe]
        return untrained is not None and untrained.score > leader.score - 8 - 0.1 * len(u)

    def _fit(self, recipe: Recipe, u: Floats, response: Response, *, steps: int) -> Fit | None:
        space = self._spaces[recipe.space]
        x = space(u)
        warp = make_warp(recipe.warp, response, TRENDS[_affordable_trends(len(u) - 4, u.shape[1])[:3][-1]](x))
        if warp is None and self._fixed.warp == "auto":
            return None
        warp = warp or Plain()
        y = warp.apply(response)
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
        score -= _POLE_PENALTY * isinstance(warp, Power)
        score -= _SMOOTHNESS_PENALTY * len(u) / u.shape[1] * (recipe.kernel == "gaussian")
        return Fit(recipe, space, warp, surrogate, y, score if math.isfinite(score) else -math.inf)


def _affordable_trends(runs: int, dimension: int) -> list[str]:
    return [name for name in TRENDS if 1.1 * term_count(name, dimension) + 2 <= runs] or ["constant"]
