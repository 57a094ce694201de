"""Scales on which to model a response. Each keeps its sign, so the limit state stays where it is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from uqdist.arrays import Floats


@dataclass(frozen=True)
class Response:
    """Two sides of a comparison, run by run. The margin is `left` − `right`."""

    left: Floats
    right: Floats

    @property
    def margin(self) -> Floats:
        return self.left - self.right


class Warp(Protocol):
    def apply(self, response: Response) -> Floats: ...

    def log_slope(self, response: Response) -> Floats:
        """Of the warped value against the margin, to compare densities across warps."""

    def margin(self, warped: float, response: Response) -> float:
        """The margin with this warped value, where one side is a constant."""


class Plain:
    def apply(self, response: Response) -> Floats:
        return response.margin

    def log_slope(self, response: Response) -> Floats:
        return np.zeros(len(response.left))

    def margin(self, warped: float, response: Response) -> float:
        return warped


class Logarithm:
    """log(left / right): products of loads and stiffnesses become sums."""

    def apply(self, response: Response) -> Floats:
        return np.asarray(np.sign(response.left) * np.log(response.left / response.right))

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.abs(response.left if np.ptp(response.left) else response.right))

    def margin(self, warped: float, response: Response) -> float:
        sign = np.sign(response.left[0])
        if np.ptp(response.left):
            return float(response.right[0] * np.expm1(sign * warped))
        return float(-response.left[0] * np.expm1(-sign * warped))


@dataclass(frozen=True)
class Compressed:
    """asinh(margin / scale): huge values far from the limit state no longer swamp those near it."""

    scale: float

    def apply(self, response: Response) -> Floats:
        return np.arcsinh(response.margin / self.scale)

    def log_slope(self, response: Response) -> Floats:
        return -np.log(np.hypot(self.scale, response.margin))

    def margin(self, warped: float, response: Response) -> float:
        return float(self.scale * np.sinh(warped))


def possible_warps(response: Response, wanted: str = "auto") -> dict[str, Warp]:
    warps: dict[str, Warp] = {"none": Plain()}
    signs = np.sign([response.left, response.right])
    if abs(signs.sum()) == signs.size:
        warps["log"] = Logarithm()
    if scale := float(np.quantile(np.abs(response.margin), 0.75)):
        warps["asinh"] = Compressed(scale)
    return warps if wanted == "auto" else {wanted: warps.get(wanted, Plain())}
