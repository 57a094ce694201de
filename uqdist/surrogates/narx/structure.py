"""The choice of a NARX model's structure: its order, its nonlinear terms, and the steps that it skips.

Each structure is fitted to three quarters of the runs, and judged by simulating the others. The shapes are
those of `PcNarx`.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats
from uqdist.surrogates.narx.model import FEWEST_STEPS, PcNarx, refined, relative_errors
from uqdist.surrogates.narx.terms import Terms, select_products
from uqdist.surrogates.pce.polynomials import Polynomials

# The numbers below are round values. `benchmarks.surrogate_histories` shows what they reach.
_ORDERS = (1, 2, 3, 4, 6, 8)  # Each mode of vibration needs two.
_PRODUCTS = (0, 3, 8, 20)  # The numbers of nonlinear terms that are tried.
# The recursion skips steps as long as a spline recovers y and x from the others with these relative errors.
_SPLINE_ERRORS = (1e-6, 1e-4)
# Another structure must reduce the error by the first factor, so that chance does not decide. One of a higher
# order must reduce it by the second, since the poles that the system lacks may become unstable.
_CLEAR_IMPROVEMENT, _WORTH_ORDER = 0.7, 0.3
# With a relative error above the first number, the orders are tried again with up to so many short steps.
# Hysteresis and friction change their law within a long step.
_POOR, _FINE_STEPS = 1e-4, 1500
_GOOD_ENOUGH, _USABLE = 1e-6, 1e-2  # The relative error that ends the search, and the most for a reserve.
_FOR_PRODUCTS, _FOR_SEARCH = 12, 100  # The most runs that rank the products, and that compare structures.


@dataclass(frozen=True)
class Structure:
    terms: Terms
    stride: int
    error: float

    @property
    def complexity(self) -> tuple[int, int]:
        return self.terms.order, len(self.terms.products)


def choose_structures(xi: Floats, y: Floats, x: Floats, polynomials: Polynomials) -> list[Structure]:
    """Return the best structure. A simpler one follows as its reserve, if there is a usable one."""
    search = _Search(xi[:_FOR_SEARCH], y[:_FOR_SEARCH], x[:_FOR_SEARCH], polynomials)
    search.try_orders(stride := _longest_stride(y, x))
    if search.best.error > _POOR and (fine := math.ceil(y.shape[1] / _FINE_STEPS)) < stride / 2:
        search.try_orders(fine)
    while search.best.stride == stride > 1 and search.best.error >= _GOOD_ENOUGH:
        search.try_order(search.best.terms.order, stride := stride // 2)
    best = search.best
    simpler = [each for each in search.tried if each.complexity < best.complexity and each.error < _USABLE]
    simpler.sort(key=lambda each: (each.terms.order == best.terms.order, each.error))
    return [best, *simpler[:1]]


class _Search:
    def __init__(self, xi: Floats, y: Floats, x: Floats, polynomials: Polynomials) -> None:
        self._xi, self._y, self._x, self._polynomials = xi, y, x, polynomials
        self.best = Structure(Terms.candidates(1, y, x), 1, math.inf)
        self.tried: list[Structure] = []

    def try_orders(self, stride: int) -> None:
        for order in _ORDERS:
            self.try_order(order, stride)
            is_past_best = order >= 4 and order > self.best.terms.order + 1 and self.best.error < _USABLE
            if self.best.error < _GOOD_ENOUGH or is_past_best:
                return

    def try_order(self, order: int, stride: int) -> None:
        y, x = self._y[:, ::stride], self._x[..., ::stride]
        candidates, errors = Terms.candidates(order, y, x), list[float]()
        ranked = select_products(candidates, y[:_FOR_PRODUCTS], x[:_FOR_PRODUCTS], _PRODUCTS[-1])
        for count in sorted({min(each, len(ranked)) for each in _PRODUCTS}):
            terms = dataclasses.replace(candidates, products=ranked[:count])
            errors.append(self._error(terms, stride))
            self.tried.append(Structure(terms, stride, errors[-1]))
            factor = _WORTH_ORDER if order > self.best.terms.order else _CLEAR_IMPROVEMENT
            if errors[-1] < factor * self.best.error:
                self.best = self.tried[-1]
            if self.best.error < _GOOD_ENOUGH or len(errors) - np.argmin(errors) > 2:
                return

    def _error(self, terms: Terms, stride: int) -> float:
        xi, y, x = self._xi, self._y, self._x
        split = len(y) - max(2, len(y) // 4)
        model = PcNarx.fit(xi[:split], y[:split], x[:split], self._polynomials, terms, stride)
        misses = relative_errors(y[split:], model(xi[split:], x[split:]))
        return float(np.sqrt(np.fmin(misses, 1)).mean() ** 2)


def _longest_stride(y: Floats, x: Floats) -> int:
    steps, longest = y.shape[1], 1
    histories = [y[:_FOR_PRODUCTS], *x[:_FOR_PRODUCTS].swapaxes(0, 1)]
    limits = [_SPLINE_ERRORS[0], *[_SPLINE_ERRORS[1]] * x.shape[1]]
    for stride in itertools.takewhile(lambda each: steps // each >= 4 * FEWEST_STEPS, itertools.count(2)):
        if stride < 1.25 * longest:
            continue
        for each, limit in zip(histories, limits, strict=True):
            if relative_errors(each, refined(each[:, ::stride], stride, steps)).mean() > limit:
                return longest
        longest = stride
    return longest
