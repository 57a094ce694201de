"""A cross-validated ensemble of surrogates, for one response over the whole range of the inputs.

    ŷ(u) = T⁻¹(Σₖ wₖ mₖ(x(u))),   w ≈ argmin |E w|² subject to w ≥ 0 and Σ wₖ = 1

u is a standard normal point, x(u) its coordinates in the input space, and T the identity or a logarithm. The
mₖ are a polynomial chaos expansion (PCE), Kriging and PC-Kriging, and column k of E holds the
cross-validation errors of mₖ. The members are those of Schöbi (2019), chapters 3 and 4. The weighting is not.

The leave-one-out error is too optimistic for a fit whose terms were selected on the same runs. The selection
is therefore repeated without each fold, and tested on that fold.

Throughout, u and x are (runs, dimension), and y and `folds` are (runs,).
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from scipy import optimize

from uqdist.arrays import Floats, Ints
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.base import Surrogate, SurrogateKind
from uqdist.surrogates.pce.expansion import Pce
from uqdist.surrogates.selection import NEGLIGIBLE, Choice, Fit, Selector, SurrogateConfiguration, accuracy
from uqdist.surrogates.spaces import admissible_spaces
from uqdist.surrogates.warps import Response, Warp

Kind = Literal["auto", SurrogateKind]

# The numbers below are round values, with no tuning on record.
_MOST_FOR_KRIGING = 600  # With more runs, "auto" omits Kriging, whose cost grows with their cube.
# Another space or warp must reduce the error by this factor, so that chance does not decide.
_CLEAR_IMPROVEMENT = 0.7
_LEAST_SHARE = 0.05  # A member with less weight is dropped, since it would cost time and change little.
# If leaving out a fold multiplies the error of the PCE by more than the first number, the members are
# compared on small folds instead, of which the second number limits the cost.
_ERROR_JUMP, _SMALL_FOLDS = 3.0, 10
# Likelihood evaluations for a first training, and for one without a fold.
_STEPS, _FOLD_STEPS = 40, 8
_KERNELS: Choice = [{"kernel": "gaussian"}, {"kernel": "gaussian", "start": "short"}]


@dataclass(frozen=True)
class Ensemble:
    """It maps standard normal points (points, dimension) to responses (points,)."""

    space: Callable[[Floats], Floats]
    warp: Warp
    response: Response
    chaos: Pce
    members: dict[str, tuple[float, Surrogate]]  # by kind, with weights that sum to 1
    held_out: Floats  # each run's value as predicted without it; NaN for a run that is in no fold

    def __call__(self, u: Floats) -> Floats:
        x = self.space(u)
        warped = np.sum([share * each.mean(x) for share, each in self.members.values()], axis=0)
        return self.warp.g(warped, self.response)

    @property
    def kinds(self) -> list[str]:
        return list(self.members)

    def std(self, u: Floats) -> Floats:
        """The members' own standard deviation, scaled up if the held-out runs had larger errors."""
        x, members = self.space(u), self.members.values()
        held_out, predicted = (Response(each, np.zeros(len(each))) for each in (self.held_out, self(u)))
        expected = np.sum([share * each.leave_one_out()[1] for share, each in members], axis=0)
        ratios = (self.warp.apply(held_out) - self.warp.apply(self.response)) / expected
        warped = np.sum([share * each.predict(x)[1] for share, each in members], axis=0)
        inflation = math.sqrt(max(1.0, float(np.nanmean(ratios**2))))
        return np.asarray(inflation * warped * np.exp(-self.warp.log_slope(predicted)))


def folds_of(count: int) -> Ints:
    """Return each run's fold. Folds are consecutive runs, which in a Sobol' sequence are spread evenly."""
    return np.arange(count) * (8 if count <= 64 else 5) // max(count, 1)


def fit_ensemble(
    inputs: Inputs, u: Floats, y: Floats, folds: Ints, *, kind: Kind, logarithm: bool, device: torch.device
) -> Ensemble:
    """All members take the space and the warp that suit the PCE best. A negative fold is never held out."""
    selector = Selector(admissible_spaces(inputs, for_polynomials=True), accuracy, device)
    response, spaces = Response(y, np.zeros(len(y))), sorted(selector.spaces, key="physical".__ne__)
    scales = [
        {"space": space, "warp": warp} for space in spaces for warp in ["none", "magnitude"][: 1 + logarithm]
    ]
    first = SurrogateConfiguration(
        "pce", spaces[0], trend="linear" if len(u) > 3 * u.shape[1] + 3 else "constant"
    )
    fit = selector.select(first, [scales], u, response, steps=0, margin=-math.log(_CLEAR_IMPROVEMENT))
    chaos = fit.surrogate
    assert isinstance(chaos, Pce)
    kinds: list[str] = [kind]
    if kind == "auto":
        needless = chaos.error < NEGLIGIBLE or len(y) > _MOST_FOR_KRIGING
        kinds = ["pce"] if needless else ["pce", "kriging", "pc-kriging"]
    members = [
        fit
        if each == "pce"
        else selector.select(
            dataclasses.replace(fit.configuration, kind=each), [_KERNELS], u, response, steps=_STEPS
        )
        for each in kinds
    ]

    held_out, with_fewer = _cross_validate(selector, members, u, response, folds)
    shares = np.ones(1)
    if len(kinds) > 1:
        compared, tested = held_out, np.flatnonzero(folds >= 0)
        # The error of a sparse PCE drops abruptly once it has enough runs. Large folds can hide that drop.
        if with_fewer > _ERROR_JUMP * chaos.error:
            small = np.full(len(y), -1)
            small[tested] = np.arange(len(tested)) // max(1, len(tested) // 48)
            small[small >= _SMALL_FOLDS] = -1
            compared = _cross_validate(selector, members, u, response, small)[0]
        shares = _blend((compared - fit.values[:, None])[np.isfinite(compared[:, 0])])
    chosen = {
        name: (float(share), member.surrogate)
        for name, share, member in zip(kinds, shares, members, strict=True)
        if share
    }
    return Ensemble(fit.space, fit.warp, response, chaos, chosen, fit.warp.g(held_out @ shares, response))


def _cross_validate(
    selector: Selector, members: list[Fit], u: Floats, response: Response, folds: Ints
) -> tuple[Floats, float]:
    """Return the predictions of the held-out runs, (runs, members), and the median error of the PCEs."""
    predicted, errors = np.full((len(u), len(members)), np.nan), []
    for fold in np.unique(folds[folds >= 0]):
        rest = folds != fold
        for column, member in enumerate(members):
            without = selector.fit(member.configuration, u[rest], response[rest], steps=_FOLD_STEPS)
            assert without is not None  # A warp that suits all runs suits some of them.
            predicted[~rest, column] = without.surrogate.mean(without.space(u[~rest]))
            errors += [without.surrogate.error] if isinstance(without.surrogate, Pce) else []
    return predicted, float(np.median(errors or [0.0]))


def _blend(errors: Floats) -> Floats:
    """Return the weights w, (kinds,), for the errors E, (runs, kinds)."""
    size = math.sqrt(float((errors**2).sum(axis=0).min())) or 1.0
    shares = optimize.nnls(
        np.vstack([errors / size, np.ones(errors.shape[1])]), np.eye(1, len(errors) + 1, len(errors))[0]
    )[0]
    shares *= shares >= _LEAST_SHARE * shares.sum()
    return np.asarray(shares / shares.sum())
