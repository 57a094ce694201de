"""A cross-validated ensemble of surrogates, for one response over the whole range of the inputs.

    ŷ(u) = T⁻¹(Σₖ wₖ mₖ(x(u))),   w ≈ argmin |E w|² subject to w ≥ 0 and Σ wₖ = 1

u is a standard normal point, x(u) its coordinates in the input space, and T the identity or a logarithm. The
mₖ are a polynomial chaos expansion (PCE), Kriging and PC-Kriging, and column k of E holds the
cross-validation errors of mₖ. The members are those of Schöbi (2019), chapters 3 and 4. The weighting is not.

The leave-one-out error is too optimistic for a fit whose terms were selected on the same runs. The selection
is therefore repeated without each fold, and tested on that fold. For a surrogate that needs to be accurate
only near the limit-state surface, see `selection`.

Throughout, u and x are (runs, dimension), and y and `folds` are (runs,).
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

# The numbers below are round values, with no tuning on record.
_MOST_FOR_KRIGING = 600  # With more runs, "auto" omits Kriging, whose cost grows with their cube.
_NEGLIGIBLE = 1e-12  # A relative error below this ends the search for a better surrogate.
# Another scale must reduce the error by this factor, so that chance does not decide.
_CLEAR_IMPROVEMENT = 0.7
_LEAST_SHARE = 0.05  # A member with less weight is dropped, since it would cost time and change little.
# If leaving out a fold multiplies the error of the PCE by more than the first number, the members are
# compared on small folds instead, of which the second number limits the cost.
_ERROR_JUMP, _SMALL_FOLDS = 3.0, 10


@dataclass(frozen=True)
class Scale:
    """The input space and the transformation of the response in which a surrogate is fitted."""

    space: Space
    polynomials: Polynomials
    sign: float = 0.0  # if not 0, the response has this sign throughout, and its logarithm is fitted

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.log(self.sign * y)) if self.sign else y

    def back(self, fitted: Floats) -> Floats:
        return np.asarray(self.sign * np.exp(np.minimum(fitted, 300))) if self.sign else fitted


@dataclass(frozen=True)
class Regression:
    """The fitted ensemble. It maps standard normal points (points, dimension) to responses (points,)."""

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
    """Return each run's fold. Folds are consecutive runs, which in a Sobol' sequence are spread evenly."""
    return np.arange(count) * (8 if count <= 64 else 5) // max(count, 1)


def choose_scale(inputs: Inputs, u: Floats, y: Floats, *, logarithm: bool) -> tuple[Scale, Pce]:
    """Choose the scale whose PCE has the least leave-one-out error in the response's own units."""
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
    """Return the best fit among a few kernels and starts, and a function that refits it to other runs."""
    dimension = x.shape[1]

    def fit(x: Floats, y: Floats, chaos: Pce, **options: object) -> Kriging:
        simple = trends.linear if len(x) > 3 * dimension + 3 else trends.constant
        trend = simple if kind == "kriging" else chaos.basis
        return kriging_of_kind(kind, x, y, trend, device=device, **options)

    # Started from long length scales, training can mistake rapid variation for noise.
    short = Hyperparameters(np.full(dimension, typical_length(dimension) / 8), 1e-6)
    starts = [("matern52", None), ("gaussian", None), ("gaussian", short)]
    fits = [(fit(x, y, chaos, kernel=kernel, start=start), kernel) for kernel, start in starts]
    best, kernel = min(fits, key=lambda each: float(np.mean(each[0].leave_one_out()[0] ** 2)))
    return best, lambda *runs: fit(*runs, kernel=kernel, start=best.hyperparameters, steps=8)


def regress(
    scale: Scale, chaos: Pce, u: Floats, y: Floats, folds: Ints, *, kind: Kind, device: torch.device
) -> Regression:
    """Fit the ensemble, given the PCE of these runs on this scale. A negative fold is never held out."""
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
        """Return the predictions of the held-out runs, (runs, kinds), and the median error of the PCEs."""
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
        compared, tested = held_out, np.flatnonzero(folds >= 0)
        # The error of a sparse PCE drops abruptly once it has enough runs. Large folds can hide that drop.
        if with_fewer > _ERROR_JUMP * chaos.error:
            small = np.full(len(y), -1)
            small[tested] = np.arange(len(tested)) // max(1, len(tested) // 48)
            compared = cross_validated(np.where(small < _SMALL_FOLDS, small, -1))[0]
        shares = _blend((compared - fitted[:, None])[np.isfinite(compared[:, 0])])
    chosen = {
        name: (float(share), members[name][0]) for name, share in zip(kinds, shares, strict=True) if share
    }
    return Regression(scale, chaos, chosen, scale.back(held_out @ shares))


def _blend(errors: Floats) -> Floats:
    """Return the weights w, (kinds,), for the errors E, (runs, kinds)."""
    size = math.sqrt(float((errors**2).sum(axis=0).min())) or 1.0
    shares = optimize.nnls(
        np.vstack([errors / size, np.ones(errors.shape[1])]), np.eye(1, len(errors) + 1, len(errors))[0]
    )[0]
    shares *= shares >= _LEAST_SHARE * shares.sum()
    return np.asarray(shares / shares.sum())
