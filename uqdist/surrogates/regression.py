"""A surrogate of one response over all of the inputs' range, with an error that can be believed.

A leave-one-out error flatters a fit whose terms were chosen on the same runs. So the whole choice is
repeated without each fold of the runs, and judged on that fold.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from scipy import optimize

from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import Surrogate, SurrogateKind
from uqdist.surrogates.kriging import trends
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.kriging.training import Hyperparameters, typical_length
from uqdist.surrogates.pc_kriging import kriging_of_kind
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.pce.polynomials import Polynomials
from uqdist.surrogates.spaces import Space, admissible_spaces

Kind = Literal["auto", SurrogateKind]
_MOST_FOR_KRIGING = 600  # runs; its cost grows with their cube
_NEGLIGIBLE = 1e-12  # a relative error that no other surrogate need improve on
_CLEAR_IMPROVEMENT = 0.7  # of the error, for leaving the physical scale
_LEAST_SHARE = 0.05
_LEAP, _SMALL_FOLDS = 3.0, 10


@dataclass(frozen=True)
class Scale:
    """How a surrogate sees the inputs and the response."""

    space: Space
    polynomials: Polynomials
    sign: float = 0.0  # if not 0, the response has this sign throughout, and its logarithm is fitted

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.log(self.sign * y)) if self.sign else y

    def back(self, fitted: Floats) -> Floats:
        return np.asarray(self.sign * np.exp(np.minimum(fitted, 300))) if self.sign else fitted


@dataclass(frozen=True)
class Regression:
    scale: Scale
    chaos: Pce
    members: dict[str, tuple[float, Surrogate]]  # by kind, with weights that sum to 1
    held_out: Floats  # each run's value as predicted without it; NaN for a run that is in no fold

    def __call__(self, u: Floats) -> Floats:
        x = self.scale.space(u)
        return self.scale.back(
            np.sum([share * each.mean(x) for share, each in self.members.values()], axis=0)
        )


def folds_of(count: int) -> Ints:
    """Neighbours in a Sobol' sequence lie far apart, so each fold is a stretch of it."""
    return np.arange(count) * (8 if count <= 64 else 5) // max(count, 1)


def choose_scale(inputs: Inputs, u: Floats, y: Floats, *, logarithm: bool) -> tuple[Scale, Pce]:
    """By the leave-one-out error of a chaos expansion, in the response's own units."""
    spaces = admissible_spaces(inputs, independent=not inputs.imprecise)
    sign = float(np.sign(y[0])) * bool(logarithm and (y * y[0] > 0).all())
    best: tuple[float, Scale, Pce] | None = None
    for name in sorted(spaces, key=lambda name: name != "physical"):
        polynomials = polynomials_of(spaces[name], inputs.dimension)
        for scale in [Scale(spaces[name], polynomials, each) for each in dict.fromkeys((0.0, sign))]:
            fitted = scale.forward(y)
            chaos = Pce.adaptive(scale.space(u), fitted, polynomials)
            errors = chaos.leave_one_out()[0]
            correction = chaos.error * float(fitted.var()) / (float(np.mean(errors**2)) or 1.0)
            error = (
                correction * float(np.mean((scale.back(fitted - errors) - y) ** 2)) / (float(y.var()) or 1.0)
            )
            if best is None or error < _CLEAR_IMPROVEMENT * best[0]:
                best = error, scale, chaos
            if best[0] < _NEGLIGIBLE:
                return best[1:]
    assert best is not None
    return best[1:]


_Refit = Callable[[Floats, Floats, Pce], Surrogate]


def _kriging(x: Floats, y: Floats, chaos: Pce, kind: str, device: torch.device) -> tuple[Surrogate, _Refit]:
    """The best of a few kernels and starts, and how to fit the like to other runs."""
    dimension = x.shape[1]

    def fit(x: Floats, y: Floats, chaos: Pce, **options: object) -> Kriging:
        simple = trends.linear if len(x) > 3 * dimension + 3 else trends.constant
        trend = simple if kind == "kriging" else chaos.basis
        return kriging_of_kind(kind, x, y, trend, device=device, **options)

    # From long length scales, training takes a fine pattern for noise.
    short = Hyperparameters(np.full(dimension, typical_length(dimension) / 8), 1e-6)
    starts = [("matern52", None), ("gaussian", None), ("gaussian", short)]
    fits = [(fit(x, y, chaos, kernel=kernel, start=start), kernel) for kernel, start in starts]
    best, kernel = min(fits, key=lambda each: float(np.mean(each[0].leave_one_out()[0] ** 2)))
    return best, lambda *runs: fit(*runs, kernel=kernel, start=best.hyperparameters, steps=8)


def regress(
    scale: Scale, chaos: Pce, u: Floats, y: Floats, folds: Ints, *, kind: Kind, device: torch.device
) -> Regression:
    """`chaos` is the expansion of these runs on this scale. A run whose fold is negative is only fitted."""
    x, fitted = scale.space(u), scale.forward(y)
    kinds: Sequence[str] = [kind]
    if kind == "auto":
        needless = chaos.error < _NEGLIGIBLE or len(y) > _MOST_FOR_KRIGING
        kinds = ["pce"] if needless else ["pce", "kriging", "pc-kriging"]
    members: dict[str, tuple[Surrogate, _Refit]] = {
        each: (chaos, lambda _, __, chaos: chaos)
        if each == "pce"
        else _kriging(x, fitted, chaos, each, device)
        for each in kinds
    }

    def cross_validated(folds: Ints) -> tuple[Floats, float]:
        """Each kind's predictions of the runs held out, and the expansions' typical own error."""
        predicted, errors = np.full((len(y), len(kinds)), np.nan), []
        for fold in np.unique(folds[folds >= 0]):
            rest = folds != fold
            without = (
                chaos if kinds == ["kriging"] else Pce.adaptive(x[rest], fitted[rest], scale.polynomials)
            )
            errors.append(without.error)
            for column, (_, refit) in enumerate(members.values()):
                predicted[~rest, column] = refit(x[rest], fitted[rest], without).mean(x[~rest])
        return predicted, float(np.median(errors or [chaos.error]))

    held_out, with_fewer = cross_validated(folds)
    shares = np.ones(1)
    if len(kinds) > 1:
        compared, judged = held_out, np.flatnonzero(folds >= 0)
        # A sparse fit succeeds all at once when it has enough runs. Large folds would hide that it just has.
        if with_fewer > _LEAP * chaos.error:
            small = np.full(len(y), -1)
            small[judged] = np.arange(len(judged)) // max(1, len(judged) // 48)
            compared = cross_validated(np.where(small < _SMALL_FOLDS, small, -1))[0]
        shares = _blend((compared - fitted[:, None])[np.isfinite(compared[:, 0])])
    chosen = {
        name: (float(share), members[name][0]) for name, share in zip(kinds, shares, strict=True) if share
    }
    return Regression(scale, chaos, chosen, scale.back(held_out @ shares))


def _blend(errors: Floats) -> Floats:
    """The weights, summing to 1, under which these columns of errors are least together."""
    size = math.sqrt(float((errors**2).sum(axis=0).min())) or 1.0
    shares = optimize.nnls(
        np.vstack([errors / size, np.ones(errors.shape[1])]), np.eye(1, len(errors) + 1, len(errors))[0]
    )[0]
    shares *= shares >= _LEAST_SHARE * shares.sum()
    return np.asarray(shares / shares.sum())
