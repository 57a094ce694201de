"""Scales on which to model a response. Each keeps its sign, so the limit state stays where it is."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from uqdist.arrays import Floats

WARPS = ("none", "log", "asinh", "power")
_CLEAR_IMPROVEMENT = 5.0  # in log-likelihood


@dataclass(frozen=True)
class Response:
    """Two sides of a comparison, run by run. The margin is `left` − `right`."""

    left: Floats
    right: Floats

    @property
    def g(self) -> Floats:
        return self.left - self.right


class Warp(Protocol):
    def apply(self, response: Response) -> Floats: ...

    def log_slope(self, response: Response) -> Floats:
        """Of the warped value against the margin, to compare densities across warps."""

    def g(self, warped: float, response: Response) -> float:
        """The margin with this warped value, where one side is a constant."""


class Plain:
    def apply(self, response: Response) -> Floats:
        return response.g

    def log_slope(self, response: Response) -> Floats:
        return np.zeros(len(response.left))

    def g(self, warped: float, response: Response) -> float:
        return warped


class Logarithm:
    """log(left / right): products of loads and stiffnesses become sums."""

    def apply(self, response: Response) -> Floats:
        return np.asarray(np.sign(response.left) * np.log(response.left / response.right))

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.abs(response.left if np.ptp(response.left) else response.right))

    def g(self, warped: float, response: Response) -> float:
        sign = np.sign(response.left[0])
        if np.ptp(response.left):
            return float(response.right[0] * np.expm1(sign * warped))
        return float(-response.left[0] * np.expm1(-sign * warped))


@dataclass(frozen=True)
class Compressed:
    """asinh(margin / scale): huge values far from the limit state no longer swamp those near it."""

    scale: float

    def apply(self, response: Response) -> Floats:
        return np.arcsinh(response.g / self.scale)

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.hypot(self.scale, response.g))

    def g(self, warped: float, response: Response) -> float:
        return float(self.scale * np.sinh(warped))


@dataclass(frozen=True)
class Power:
    """A Box-Cox transform of the distance from `pole`.

    A model that returns capacity − demand hides the demand's own scale. With the pole at the capacity,
    the exponent 0 takes its logarithm, and 2 undoes a root.
    """

    pole: float
    exponent: float

    def apply(self, response: Response) -> Floats:
        return np.asarray(-self.pole * special.boxcox1p(-response.g / self.pole, self.exponent))

    def log_slope(self, response: Response) -> Floats:
        return (self.exponent - 1) * np.log1p(-response.g / self.pole)

    def g(self, warped: float, response: Response) -> float:
        return -self.pole * float(
            np.nan_to_num(special.inv_boxcox1p(-warped / self.pole, self.exponent), nan=-1.0)
        )


def _best_power(response: Response, basis: Floats) -> Power | None:
    """The power under which a regression on `basis` is most likely, if that is a clear gain."""
    orthonormal = np.linalg.qr(basis)[0]
    g, freedom = response.g, len(basis) - basis.shape[1]
    spread = float(np.ptp(g))
    if freedom < 4 or not spread:
        return None

    def cost(warp: Warp) -> float:
        warped = warp.apply(response)
        residual = warped - orthonormal @ (orthonormal.T @ warped)
        squares = residual @ residual + 1e-20 * (warped @ warped)
        return float(freedom * (np.log(squares) / 2 - warp.log_slope(response).mean()))

    def best(side: float, exponent: float) -> Power:
        edge = max(0.0, float((side * g).max()))

        def at(log_gap: float) -> Power:
            return Power(side * (edge + (spread + 1e-6 * edge) * math.exp(log_gap)), exponent)

        return at(
            optimize.minimize_scalar(lambda gap: cost(at(gap)), bounds=(-12, 1), options={"xatol": 1e-3}).x
        )

    power = min((best(side, exponent) for side in (1.0, -1.0) for exponent in (0.0, 2.0)), key=cost)
    return power if cost(power) < cost(Plain()) - _CLEAR_IMPROVEMENT else None


def make_warp(name: str, response: Response, basis: Floats) -> Warp | None:
    """None where the warp does not suit this response. `basis` holds regression terms at its runs."""
    if name == "log":
        signs = np.sign([response.left, response.right])
        return Logarithm() if abs(signs.sum()) == signs.size else None
    if name == "asinh":
        scale = float(np.quantile(np.abs(response.g), 0.75))
        return Compressed(scale) if scale else None
    return _best_power(response, basis) if name == "power" else Plain()
