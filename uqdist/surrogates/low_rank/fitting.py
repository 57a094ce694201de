"""The fit of a canonical low-rank approximation, adaptive in its rank and in the degree of each factor.

Products are added one at a time. Each is fitted to the residual by alternating least squares: with the other
factors fixed, one factor is a linear regression, whose leave-one-out error chooses its degree. All
coefficients are then refined together by the Levenberg-Marquardt method, since alternating converges slowly.

    error = mean((rᵢ / (1 − hᵢ))²) / var(y) · (n + p) / (n − p)

chooses the rank. rᵢ is the residual of run i, hᵢ its leverage in the linearised model, and p the number of
free coefficients.

Throughout, `table` holds the polynomials at the runs, (dimension, runs, degree + 1), and y is (runs,).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.low_rank.canonical import LowRank
from uqdist.surrogates.pce.polynomials import Polynomials

# The numbers below are round values. `benchmarks.surrogates` shows what they reach.
_MOST_RANK, _MOST_DEGREE, _MOST_COEFFICIENTS = 10, 20, 300  # They limit the time of a fit.
_MOST_SHARE = 0.6  # Free coefficients for each run.
_DEGREE_STEP = 4  # A degree rises by at most this in one sweep. An even factor gains nothing from one step.
_SWEEPS, _ROUNDS, _EVALUATIONS = 5, 3, 15  # Of alternating, of both methods in turn, and of the refinement.
_CLEAR_IMPROVEMENT = 0.8  # More coefficients must reduce the error by this factor.
_PATIENCE = 2  # Ranks without improvement.
_EXACT = 1e-20  # A relative error below this is rounding.
# A product with a constant this many standard deviations away is almost a sum of its factors.
_FAR = 20.0


@dataclass(frozen=True)
class _Trial:
    constant: float
    factors: Floats  # (rank, dimension, degree + 1)
    error: float = np.inf


def fit_low_rank(x: Floats, y: Floats, polynomials: Polynomials) -> tuple[LowRank, float]:
    """Return the approximation of y at x, (runs, dimension), and its error as the fit itself estimates it."""
    table = np.ascontiguousarray(polynomials.values(x, _MOST_DEGREE).transpose(1, 2, 0))
    flat = np.zeros((1, x.shape[1], _MOST_DEGREE + 1))
    flat[..., 0] = 1
    if not np.ptp(y):
        return LowRank(polynomials, float(y[0]), 0 * flat[..., :1]), 0.0
    scale = float(y.std())
    y = y / scale
    starts = [_Trial(constant, flat) for constant in (0.0, y.mean(), y.mean() - _FAR)]
    best = _Trial(y.mean(), 0 * flat, _error(y - y.mean(), np.full(len(y), 1 / len(y)), 1))
    with np.errstate(all="ignore"):  # A trial that overflows has no finite error, and is dropped.
        for rank in range(1, _MOST_RANK + 1):
            trials = [_refined(table, y, each) for start in starts for each in _first_fits(table, y, start)]
            trial = _improved(table, y, min(trials, key=lambda each: each.error))
            if trial.error < _CLEAR_IMPROVEMENT * best.error:
                best = trial
            if best.error < _EXACT or rank - len(best.factors) >= _PATIENCE or trial.error == np.inf:
                break
            starts = [_Trial(trial.constant, np.concatenate([trial.factors, flat]))]
    factors = best.factors[..., : _degrees(best.factors).max() + 1].copy()
    factors[:, 0] *= scale
    return LowRank(polynomials, float(scale * best.constant), factors), best.error


def _degrees(factors: Floats) -> Ints:
    return np.asarray(((factors != 0) * np.arange(factors.shape[-1])).max(axis=-1))


def _values(table: Floats, factors: Floats) -> Floats:
    """Return each factor at the runs, (rank, dimension, runs)."""
    return np.asarray((table @ factors.transpose(1, 2, 0)).transpose(2, 0, 1))


def _room(runs: int) -> int:
    return min(_MOST_COEFFICIENTS, int(_MOST_SHARE * runs))


def _first_fits(table: Floats, y: Floats, start: _Trial) -> list[_Trial]:
    """Fit the last product, which is still flat, in several ways. Each may end in another local minimum."""
    free = _room(len(y)) - _degrees(start.factors).sum() - len(start.factors) - 1
    # A product with the mean 0 shows in no single input. Sweeps at a fixed degree let its factors emerge.
    starts = [_alternated(table, y, start, -1, degree) for degree in (1, 2) if degree * len(table) <= free]
    return [_alternated(table, y, each, -1) for each in starts or [start]]


def _improved(table: Floats, y: Floats, best: _Trial) -> _Trial:
    """Choose the degrees of all products again, as long as that helps."""
    for _ in range(_ROUNDS):
        trial = best
        if not _EXACT <= best.error < np.inf:
            break
        for product in range(len(best.factors)):
            trial = _alternated(table, y, trial, product)
        trial, before = _refined(table, y, trial), best.error
        best = min(best, trial, key=lambda each: each.error)
        if not trial.error < _CLEAR_IMPROVEMENT * before:
            break
    return best


def _alternated(table: Floats, y: Floats, trial: _Trial, product: int, degree: int | None = None) -> _Trial:
    """Fit the factors of one product in turn. Without a `degree`, each chooses its own."""
    factors = trial.factors.copy()
    every = _values(table, factors)
    target = y - trial.constant - np.delete(every, product, axis=0).prod(axis=1).sum(axis=0)
    values, degrees, before = every[product], _degrees(factors), np.inf
    for _ in range(_SWEEPS):
        following, earlier = _following(values), np.ones(len(y))
        for column, own in enumerate(table):
            weights = earlier * following[column]
            if not 0 < (size := np.sqrt(weights @ weights / len(y))) < np.inf:
                return trial
            others = int(degrees.sum() - degrees[product, column]) + len(factors)
            most = min(degrees[product, column] + _DEGREE_STEP, _MOST_DEGREE, _room(len(y)) - others - 1)
            matrix = own[:, : (degree or max(most, 0)) + 1] * (weights / size)[:, None]
            z = _regression(matrix, target, others, choose=degree is None) / size
            # The first factor carries the size of the product, so that no factor overflows.
            length = float(np.linalg.norm(z)) if column else 1.0
            factors[product, column] = 0
            factors[product, column, : len(z)], degrees[product, column] = z / length, len(z) - 1
            factors[product, 0] *= length
            values[0] *= length
            values[column] = own @ factors[product, column]
            earlier *= values[column] * length
        squares = float(((target - earlier) ** 2).sum())
        if degree is None and squares > 0.95 * before:
            break
        before = squares
    return _Trial(trial.constant, factors) if np.isfinite(factors).all() else trial


def _following(values: Floats) -> Floats:
    """Return for each factor of (..., dimension, runs) the product of those after it."""
    products = np.ones_like(values)
    products[..., :-1, :] = np.cumprod(values[..., :0:-1, :], axis=-2)[..., ::-1, :]
    return products


def _regression(matrix: Floats, y: Floats, others: int, *, choose: bool) -> Floats:
    """Fit the leading columns with the least corrected leave-one-out error, beside `others` coefficients."""
    orthonormal, upper = np.linalg.qr(matrix)
    inverse, shares = linalg.lapack.dtrtri(upper)[0], y @ orthonormal
    count = len(shares)
    if choose:
        residuals = y[:, None] - np.cumsum(orthonormal * shares, axis=1)
        left_out = residuals / np.maximum(1 - np.cumsum(orthonormal**2, axis=1), 1e-14)
        freedom = np.maximum(len(y) - others - np.arange(1, count + 1), 1)
        squares = (left_out**2).sum(axis=0) + 1e-6 * _EXACT * (y @ y)
        count = 1 + int(np.argmin(squares / freedom * (1 + np.cumsum((inverse**2).sum(axis=0)))))
    return np.asarray(inverse[:count, :count] @ shares[:count])


def _refined(table: Floats, y: Floats, trial: _Trial) -> _Trial:
    """Refine the constant and all coefficients together, at the present degrees."""
    is_free = np.arange(table.shape[2]) <= _degrees(trial.factors)[..., None]
    # A product has one size, so the largest coefficient of each factor but the first stays fixed.
    np.put_along_axis(is_free[:, 1:], np.abs(trial.factors[:, 1:]).argmax(axis=2)[..., None], False, axis=2)
    products, columns, degrees = np.nonzero(is_free)
    runs, count, terms = len(y), len(products) + 1, table[columns, :, degrees]

    def factors_of(free: Floats) -> Floats:
        factors = trial.factors.copy()
        factors[is_free] = free[1:]
        return factors

    def residuals(free: Floats) -> Floats:
        return np.asarray(free[0] + _values(table, factors_of(free)).prod(axis=1).sum(axis=0) - y)

    def jacobian(free: Floats) -> Floats:
        values = _values(table, factors_of(free))
        others = _following(values) * _following(values[:, ::-1])[:, ::-1]
        return np.vstack([np.ones(runs), others[products, columns] * terms]).T

    free = np.append(trial.constant, trial.factors[is_free])
    if count >= runs or not np.isfinite(residuals(free)).all():
        return _Trial(trial.constant, trial.factors)
    found = optimize.least_squares(
        residuals, free, jacobian, method="lm", x_scale="jac", ftol=1e-3, gtol=1e-14, max_nfev=_EVALUATIONS
    )
    leverages = (np.linalg.qr(jacobian(found.x))[0] ** 2).sum(axis=1)
    return _Trial(found.x[0], factors_of(found.x), _error(found.fun, leverages, count))


def _error(residuals: Floats, leverages: Floats, coefficients: int) -> float:
    runs, left_out = len(residuals), residuals / np.maximum(1 - leverages, 1e-14)
    error = float(np.mean(left_out**2)) * (runs + coefficients) / (runs - coefficients)
    return error if np.isfinite(error) else np.inf
