"""Regression bases for the mean of a Kriging model. Each maps (points, dimension) to (points, terms)."""

from collections.abc import Callable

import numpy as np

from uqdist.arrays import Floats

Trend = Callable[[Floats], Floats]


def constant(x: Floats) -> Floats:
    return np.ones((len(x), 1))


def linear(x: Floats) -> Floats:
    return np.hstack([constant(x), x])


def squares(x: Floats) -> Floats:
    return np.hstack([constant(x), x, x**2])


def quadratic(x: Floats) -> Floats:
    first, second = np.triu_indices(x.shape[1])
    return np.hstack([constant(x), x, x[:, first] * x[:, second]])


TRENDS: dict[str, Trend] = {trend.__name__: trend for trend in (constant, linear, squares, quadratic)}


def term_count(name: str, dimension: int) -> int:
    return 1 + dimension * {"constant": 0, "linear": 2, "squares": 4, "quadratic": dimension + 3}[name] // 2
