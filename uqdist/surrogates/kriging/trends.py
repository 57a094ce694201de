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


def affordable_trends(runs: int, dimension: int) -> list[str]:
    """The trends that leave two runs, and a tenth as many as they have terms, to estimate the process."""
    terms = {name: trend(np.zeros((0, dimension))).shape[1] for name, trend in TRENDS.items()}
    return [name for name, count in terms.items() if 1.1 * count + 2 <= runs] or ["constant"]
