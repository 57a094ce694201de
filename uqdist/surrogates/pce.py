"""Sparse polynomial chaos, adaptive in degree and truncation (Blatman and Sudret, 2011)."""

import warnings

import numpy as np
from scipy import linalg
from sklearn.linear_model import lars_path

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.polynomials import MAX_DEGREE, Basis, Polynomials, hyperbolic_degrees
from uqdist.surrogates.spaces import Space

Q_NORMS = (0.5, 0.75, 1.0)
MOST_CANDIDATES = 6000
_PATIENCE = 3  # degrees without gain; an odd or even function gains only at every second one
_SURE = 3.0  # standard errors by which a coefficient differs from 0
_CLEAR_GAIN = 3.0
_EXACT = 1e-24
_TILE = 8192


def polynomials_of(space: Space, dimension: int) -> Polynomials:
    """Orthonormal for each coordinate of a space, if the inputs are independent there."""
    scores = np.linspace(-12, 12, 1601)
    return Polynomials.for_law(space(scores[:, None] * np.ones(dimension)), np.exp(-(scores**2) / 2))


class Pce:
    """A least-squares fit on the terms of `candidates` that least-angle regression ranks first.

    Of the fits along that ranking, it is the one with the lowest corrected leave-one-out error:

        error = mean((residualᵢ / (1 − hᵢ))²) / var(y) · n / (n − p) · (1 + trace((ΨᵀΨ)⁻¹))
    """

    noise = 0.0

    def __init__(self, x: Floats, y: Floats, candidates: Basis, *, leading: int = 1) -> None:
        """The `leading` candidates, the constant first, are ranked as they stand."""
        matrix = candidates(x)
        ranking = _ranked_terms(matrix, y, leading)
        orthonormal, upper = np.linalg.qr(matrix[:, ranking])
        independent = np.abs(upper.diagonal()) > 1e-10 * np.linalg.norm(matrix[:, ranking], axis=0)
        usable = int(np.argmin([*independent, False]))
        orthonormal = orthonormal[:, :usable]
        inverse = linalg.solve_triangular(upper[:usable, :usable], np.eye(usable))
        # One factorisation gives every fit along the ranking.
        projected = orthonormal.T @ y
        residuals = y[:, None] - np.cumsum(orthonormal * projected, axis=1)
        unexplained = np.maximum(1 - np.cumsum(orthonormal**2, axis=1), 1e-14)
        correction = len(y) / (len(y) - np.arange(1, usable + 1)) * (1 + np.cumsum((inverse**2).sum(axis=0)))
        errors = np.mean((residuals / unexplained) ** 2, axis=0) * correction
        last = int(np.argmin(np.maximum(errors, _EXACT * (y @ y) / len(y))))

        self.basis = candidates[ranking[: last + 1]]
        self._inverse = inverse[: last + 1, : last + 1]
        self.coefficients: Floats = self._inverse @ projected[: last + 1]
        self._mean_square = max(float(errors[last]), _EXACT * float(y @ y) / len(y), 1e-300)
        self.error = self._mean_square / (float(y.var()) or 1.0)
        self._left_out = (
            residuals[:, last] / unexplained[:, last],
            np.sqrt(self._mean_square / unexplained[:, last]),
        )

    @classmethod
    def adaptive(cls, x: Floats, y: Floats, polynomials: Polynomials) -> "Pce":
        """Raise the degree, for each hyperbolic truncation, until the error stops falling."""
        dimension = x.shape[1]
        fits: dict[bytes, tuple[Pce, int, float]] = {}
        for q in Q_NORMS:
            errors: list[float] = []
            for degree in range(1, MAX_DEGREE + 1):
                degrees = hyperbolic_degrees(dimension, degree, q, most=max(MOST_CANDIDATES, dimension + 1))
                if degrees is None:
                    break
                if (key := degrees.tobytes()) not in fits:
                    fits[key] = cls(x, y, Basis(polynomials, degrees)), degree, q
                errors.append(fits[key][0].error)
                if errors[-1] < 1e3 * _EXACT:
                    return fits[key][0]
                if len(errors) - np.argmin(errors) > _PATIENCE:
                    break
        best, degree, q = min(fits.values(), key=lambda fit: fit[0].error)
        return best._extended(x, y, degree, max(q, Q_NORMS[1]))

    def _extended(self, x: Floats, y: Floats, degree: int, q: float) -> "Pce":
        """Among many candidates, large terms mask the small ones. So fix the sure terms, and rank again."""
        degree = min(degree + 2, MAX_DEGREE)
        wider = hyperbolic_degrees(x.shape[1], degree, q, most=MOST_CANDIDATES)
        if wider is None:
            return self
        evidence = (
            np.abs(self.coefficients) / np.linalg.norm(self._inverse, axis=1) / np.sqrt(self._mean_square)
        )
        evidence[0] = np.inf
        sure = self.basis.degrees[np.argsort(-evidence)[: np.count_nonzero(evidence > _SURE)]]
        _, firsts = np.unique(every := np.vstack([sure, wider]), axis=0, return_index=True)
        fit = Pce(x, y, Basis(self.basis.polynomials, every[np.sort(firsts)]), leading=len(sure))
        # A second search flatters the leave-one-out error, so only a clear gain counts.
        return fit._extended(x, y, degree, q) if fit.error < self.error / _CLEAR_GAIN else self

    def mean(self, x: Floats) -> Floats:
        return np.concatenate([self.basis(tile) @ self.coefficients for tile in _tiles(x)])

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The deviation holds the coefficients' uncertainty, and the error of the terms left out."""
        means, leverages = [], []
        for terms in map(self.basis, _tiles(x)):
            means.append(terms @ self.coefficients)
            leverages.append(((terms @ self._inverse) ** 2).sum(axis=1))
        return np.concatenate(means), np.sqrt(self._mean_square * (1 + np.concatenate(leverages)))

    def covariance(self, x: Floats) -> Floats:
        white = self.basis(x) @ self._inverse
        return np.asarray(self._mean_square * (np.eye(len(x)) + white @ white.T))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._left_out


def _tiles(x: Floats) -> list[Floats]:
    return np.array_split(x, 1 + len(x) // _TILE)


def _ranked_terms(matrix: Floats, y: Floats, leading: int) -> Ints:
    """The leading terms, then the others in the order in which least-angle regression takes them."""
    most = min(matrix.shape[1], len(y) - 1) - leading
    fixed = np.linalg.qr(matrix[:, :leading])[0]
    residual = y - fixed @ (fixed.T @ y)
    if most < 1 or residual @ residual <= _EXACT * (y @ y):
        return np.arange(min(leading, max(1, len(y) - 1)))
    others = matrix[:, leading:] - fixed @ (fixed.T @ matrix[:, leading:])
    others /= np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    # scikit-learn stops at an absolute correlation of 1e-7, which this scale puts near rounding.
    residual *= 1e8 / residual.std()
    with warnings.catch_warnings(action="ignore"):
        active = lars_path(others, residual, method="lar", max_iter=most, return_path=False, copy_X=False)[1]
    return np.concatenate([np.arange(leading), np.array(active, dtype=np.int64) + leading])
