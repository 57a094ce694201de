"""Warps: increasing transformations T of the limit-state function g, to which a surrogate is fitted.

    none:   T = g
    log:    T = sign(left) · log(left / right),  where g = left − right
    asinh:  T = asinh(g / s)
    power:  T = −c ((1 − g/c)^λ − 1) / λ,  or −c log(1 − g/c) for λ = 0
    ratio:  T = ± log(c / (c − g)),  where c is an input R and g = R − demand, or −S and g = capacity − S

s is a scale, c a pole and λ an exponent. T has the sign of g, so the limit-state surface does not move. For a
response of one sign, which has no limit state, there is also T = log |g|.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import optimize, special

from uqdist.arrays import Floats, Mask

WARPS = ("none", "log", "asinh", "power", "ratio")

# This is a round value, with no tuning on record.
# A power warp must raise the log-likelihood by this much, so that chance does not decide.
_CLEAR_IMPROVEMENT = 5.0


@dataclass(frozen=True)
class Response:
    """The two sides of a comparison, each (runs,). The limit-state function is g = `left` − `right`."""

    left: Floats
    right: Floats
    inputs: Floats | None = None  # physical, (runs, dimension), if a warp may use them

    @property
    def g(self) -> Floats:
        return self.left - self.right

    def __getitem__(self, rows: Mask) -> Self:
        return type(self)(
            self.left[rows], self.right[rows], None if self.inputs is None else self.inputs[rows]
        )


class Warp(Protocol):
    def apply(self, response: Response) -> Floats: ...

    def log_slope(self, response: Response) -> Floats:
        """Return log |dT/dg|, (runs,), which makes densities comparable between warps."""

    def g(self, warped: Floats, response: Response) -> Floats:
        """Return the values of g with these warped values, if one side of the comparison is constant."""


class Plain:
    def apply(self, response: Response) -> Floats:
        return response.g

    def log_slope(self, response: Response) -> Floats:
        return np.zeros(len(response.left))

    def g(self, warped: Floats, response: Response) -> Floats:
        return warped


class Logarithm:
    """The log warp, which turns products of loads and stiffnesses into sums."""

    def apply(self, response: Response) -> Floats:
        return np.asarray(np.sign(response.left) * np.log(response.left / response.right))

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.abs(response.left if np.ptp(response.left) else response.right))

    def g(self, warped: Floats, response: Response) -> Floats:
        sign = np.sign(response.left[0])
        if np.ptp(response.left):
            return np.asarray(response.right[0] * np.expm1(sign * warped))
        return np.asarray(-response.left[0] * np.expm1(-sign * warped))


class Magnitude:
    def apply(self, response: Response) -> Floats:
        return np.log(np.abs(response.g))

    def log_slope(self, response: Response) -> Floats:
        return -self.apply(response)

    def g(self, warped: Floats, response: Response) -> Floats:
        return np.asarray(
            np.sign(response.g[0]) * np.exp(np.minimum(warped, 300))
        )  # squares must not overflow


@dataclass(frozen=True)
class Compressed:
    """The asinh warp, which keeps large values of |g| from dominating the fit near g = 0."""

    scale: float

    def apply(self, response: Response) -> Floats:
        return np.arcsinh(response.g / self.scale)

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.hypot(self.scale, response.g))

    def g(self, warped: Floats, response: Response) -> Floats:
        return self.scale * np.sinh(warped)


@dataclass(frozen=True)
class Power:
    """The power warp: a Box-Cox transformation of the distance from `pole`.

    If a model returns capacity − demand and the pole is the capacity, the exponent 0 gives the logarithm of
    the demand, and the exponent 2 gives its square.
    """

    pole: float
    exponent: float

    def apply(self, response: Response) -> Floats:
        return np.asarray(-self.pole * special.boxcox1p(-response.g / self.pole, self.exponent))

    def log_slope(self, response: Response) -> Floats:
        return (self.exponent - 1) * np.log1p(-response.g / self.pole)

    def g(self, warped: Floats, response: Response) -> Floats:
        return np.asarray(
            -self.pole * np.nan_to_num(special.inv_boxcox1p(-warped / self.pole, self.exponent), nan=-1.0)
        )


@dataclass(frozen=True)
class InputRatio:
    """The logarithm of capacity over demand, if g is their difference and one is an input."""

    column: int
    side: float  # 1 if the input is the capacity, and −1 if it is the demand

    def pole(self, response: Response) -> Floats:
        assert response.inputs is not None
        return self.side * response.inputs[:, self.column]

    def apply(self, response: Response) -> Floats:
        return np.asarray(-self.side * np.log1p(-response.g / self.pole(response)))

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.abs(self.pole(response) - response.g))

    def g(self, warped: Floats, response: Response) -> Floats:
        return np.asarray(-self.pole(response) * np.expm1(-self.side * warped))


@dataclass(frozen=True)
class Negated:
    """For a surrogate of −T."""

    warp: Warp

    def apply(self, response: Response) -> Floats:
        return -self.warp.apply(response)

    def log_slope(self, response: Response) -> Floats:
        return self.warp.log_slope(response)

    def g(self, warped: Floats, response: Response) -> Floats:
        return self.warp.g(-warped, response)


def _regression_cost(response: Response, basis: Floats) -> Callable[[Warp], float]:
    """The negative log-likelihood of a regression of the warped response on `basis`."""
    orthonormal, freedom = np.linalg.qr(basis)[0], len(basis) - basis.shape[1]

    def cost(warp: Warp) -> float:
        warped = warp.apply(response)
        residual = warped - orthonormal @ (orthonormal.T @ warped)
        squares = residual @ residual + 1e-20 * (warped @ warped)
        return float(freedom * (np.log(squares) / 2 - warp.log_slope(response).mean()))

    return cost


def _best_ratio(response: Response, basis: Floats) -> InputRatio | None:
    """Return the ratio to an input that makes a regression on `basis` most likely, if it clearly helps."""
    inputs, g = response.inputs, response.g[:, None]
    if inputs is None or len(basis) < basis.shape[1] + 4 or not np.ptp(g):
        return None
    cost = _regression_cost(response, basis)
    ratios = [
        InputRatio(int(column), side)
        for side in (1.0, -1.0)
        for column in np.flatnonzero((inputs > np.maximum(side * g, 0)).all(axis=0))
    ]
    best = min(ratios, key=cost, default=None)
    return best if best and cost(best) < cost(Plain()) - _CLEAR_IMPROVEMENT else None


def _best_power(response: Response, basis: Floats) -> Power | None:
    """Return the power warp that makes a regression on `basis` most likely, if it clearly helps."""
    g, freedom = response.g, len(basis) - basis.shape[1]
    spread = float(np.ptp(g))
    if freedom < 4 or not spread:
        return None
    cost = _regression_cost(response, basis)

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
    """Return the named warp, or None if it does not suit. `basis` holds regression terms, (runs, terms)."""
    if name == "log":
        signs = np.sign([response.left, response.right])
        return Logarithm() if abs(signs.sum()) == signs.size else None
    if name == "ratio":
        return _best_ratio(response, basis)
    if name == "magnitude":
        return Magnitude() if (response.g * response.g[0] > 0).all() else None
    if name == "asinh":
        scale = float(np.quantile(np.abs(response.g), 0.75))
        return Compressed(scale) if scale else None
    return _best_power(response, basis) if name == "power" else Plain()
