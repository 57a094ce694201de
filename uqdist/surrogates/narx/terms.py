"""The terms of a nonlinear autoregressive model with exogenous input (NARX), and its recursion.

    y(t) = Σⱼ θⱼ gⱼ(t),   gⱼ = a factor × a linear term

A model of order n has the linear terms Δᵏy(t − 1) for k < n, Δᵏx(t) for k ≤ n, and 1. Δ is the backward
difference, and x is an excitation. Differences span the same space as lagged values, and are far less
collinear. The factors are those of `_factors`. Before the first step, y and x are 0. Each of the first n
steps has terms of its own, which represent the initial state.

Throughout, y is (runs, steps), x is (runs, excitations, steps), and θ is (runs, terms).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from uqdist.arrays import Floats, Ints

# A factor stops growing at this multiple of its largest argument in the runs. A power that is followed far
# beyond the data would make the recursion diverge.
_REACH = 1.5


def _factors(y: Floats, v: Floats, x: Floats) -> list[Floats]:
    """Of the last value y, its last change v and the last excitations x, all scaled to about ±1.

    With the linear terms, they give polynomial springs and dampers, drag, friction, hysteresis of the
    Bouc-Wen kind, and excitations that act on a parameter or through a power.
    """
    square = y * y
    of_state = [y, v, np.abs(y), np.abs(v), square, v * v, y * v, square * square, np.sign(v)]
    return [np.ones_like(y), *of_state, *x, *np.abs(x), *(x * x)]


def _differences(count: int) -> Floats:
    """Return the matrix that turns lagged values, the latest first, into their backward differences."""
    k = np.arange(count)
    return np.asarray(special.comb(k[:, None], k) * (-1.0) ** k)


def _lagged(values: Floats, lags: range) -> Floats:
    """Return the values, (..., steps), delayed by each lag: (lags, ..., steps)."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(lags.stop, 0)])
    return np.array([padded[..., lags.stop - lag : padded.shape[-1] - lag] for lag in lags])


@dataclass(frozen=True)
class Terms:
    """Every linear term, then the nonlinear `products`, then the terms of the first steps."""

    order: int
    products: Ints  # (products, 2): the number of a factor, and that of a linear term
    sizes: Floats  # the largest y, v and x of each excitation, in the runs

    @classmethod
    def candidates(cls, order: int, y: Floats, x: Floats) -> "Terms":
        sizes = np.array([np.abs(y).max(), np.abs(np.diff(y)).max(), *np.abs(x).max(axis=(0, 2))])
        linear = cls(order, np.empty((0, 2), dtype=np.int64), np.where(sizes > 0, sizes, 1.0))
        factors = len(_factors(y[0, :1], y[0, :1], x[0, :, :1]))
        products = np.argwhere(np.ones((factors, linear.linear_count)))[linear.linear_count :]
        return cls(order, products, linear.sizes)

    @property
    def linear_count(self) -> int:
        return self.order + (self.order + 1) * (len(self.sizes) - 2) + 1

    @cached_property
    def _of_lags(self) -> Floats:
        return _differences(self.order)

    def _of_excitation(self, x: Floats) -> Floats:
        """Return the linear terms that do not hold y, (terms, runs, steps)."""
        lagged = _lagged(x.swapaxes(0, 1), range(self.order + 1))
        differences = np.tensordot(_differences(self.order + 1), lagged, 1).reshape(-1, *lagged.shape[2:])
        return np.concatenate([differences, np.ones_like(differences[:1])])

    def _of_start(self, x: Floats) -> Floats:
        """Return what each of the first steps is proportional to, (runs, 1 + 2 excitations)."""
        return np.column_stack([np.ones(len(x)), x[:, :, 0], x[:, :, 1] - x[:, :, 0]])

    def _products(self, lags: Floats, linear: Floats, last_x: Floats) -> Floats:
        arguments = np.concatenate([lags[:1], lags[:1] - lags[1:2], last_x])
        scaled = (arguments.T / self.sizes).T.clip(-_REACH, _REACH)
        factors = np.array(_factors(scaled[0], scaled[1], scaled[2:]))
        return np.asarray(factors[self.products[:, 0]] * linear[self.products[:, 1]])

    def __call__(self, y: Floats, x: Floats) -> Floats:
        """Return the terms along known histories, (runs, steps, terms)."""
        lags = _lagged(y, range(1, max(2, self.order) + 1))
        linear = np.concatenate([np.tensordot(self._of_lags, lags[: self.order], 1), self._of_excitation(x)])
        products = self._products(lags, linear, _lagged(x.swapaxes(0, 1), range(1, 2))[0])
        products[..., : self.order] = 0
        start = np.einsum("kt,ri->kirt", np.eye(self.order, y.shape[1]), self._of_start(x))
        return np.concatenate([linear, products, start.reshape(-1, *y.shape)]).transpose(1, 2, 0)

    def simulate(self, theta: Floats, x: Floats) -> Floats:
        """Return y from the recursion alone. Where it diverges, y may hold infinity and NaN."""
        of_linear, of_products, of_start = np.split(
            np.ascontiguousarray(theta.T), np.cumsum([self.linear_count, len(self.products)])
        )
        known = self._of_excitation(x)
        forcing = np.einsum("jr,jrt->tr", of_linear[self.order :], known, order="C")
        forcing[: self.order] += (of_start.reshape(self.order, -1, len(x)) * self._of_start(x).T).sum(axis=1)
        known, x = (np.ascontiguousarray(each) for each in (known.transpose(2, 0, 1), x.T))
        depth = max(2, self.order)
        y = np.zeros((depth + len(x), len(theta)))
        with np.errstate(all="ignore"):
            for t in range(len(x)):
                lags = y[t : t + depth][::-1]
                own = self._of_lags @ lags[: self.order]
                y[t + depth] = forcing[t] + (of_linear[: self.order] * own).sum(axis=0)
                if len(self.products) and t >= self.order:
                    products = self._products(lags, np.concatenate([own, known[t]]), x[t - 1])
                    y[t + depth] += (of_products * products).sum(axis=0)
        return y[depth:].T


def select_products(candidates: Terms, y: Floats, x: Floats, most: int) -> Ints:
    """Rank the products by forward selection, with free coefficients in each run. Return the first `most`.

    Each step takes the product that removes the largest share of the one-step residual, summed over the runs.
    """
    first, count = candidates.linear_count, len(candidates.products)
    both = np.concatenate([candidates(y, x)[..., : first + count], y[..., None]], axis=2)
    both = np.asarray(np.linalg.qr(both[:, candidates.order :], mode="r"))
    rounding = 1e-22 * (both**2).sum(axis=1) + 1e-300
    chosen: list[int] = []
    for step in range(first + most):
        lengths = np.einsum("rtj,rtj->rj", both, both)
        lengths[lengths < rounding] = np.inf
        column = step
        if step >= first:
            shares = (both[:, None, :, -1] @ both)[:, 0] ** 2 / lengths / lengths[:, -1:]
            if not shares[:, first:-1].any():
                break
            chosen.append(int(shares[:, first:-1].sum(axis=0).argmax()))
            column = first + chosen[-1]
        direction = both[:, :, column] / np.sqrt(lengths[:, column, None])
        both -= direction[:, :, None] * (direction[:, None] @ both)
    return candidates.products[chosen]
