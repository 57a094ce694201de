"""Sparse polynomial chaos, adaptive in degree and truncation (Blatman and Sudret, 2011)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from uqdist.arrays import Floats
from uqdist.surrogates.pce.least_angle_regression import EXACT, Rule, select_terms
from uqdist.surrogates.pce.polynomials import MAX_DEGREE, Basis, Polynomials, hyperbolic_degrees

Q_NORMS = (0.5, 0.75, 1.0)
MOST_CANDIDATES = 6000
_PATIENCE = 3  # degrees without gain; an odd or even function gains only at every second one
_WORTH_GROWING = 0.85  # of the error
_MOST_GROWTHS = 10
_LOW_DEGREES = 0.7  # the power by which terms of low degree are favoured
_GREEDY_SHARE, _GREEDY_IMPROVEMENT = 0.5, 30.0
_TILE = 8192


def polynomials_of(space: Callable[[Floats], Floats], dimension: int) -> Polynomials:
    """Orthonormal for each coordinate of a space, if the inputs are independent there."""
    z = np.linspace(-12, 12, 1601)
    return Polynomials.for_distribution(space(z[:, None] * np.ones(dimension)), np.exp(-(z**2) / 2))


class Pce:
    """A least-squares fit on the terms of `candidates` that least-angle regression ranks first.

    Of the fits along that ranking, it is the one with the lowest corrected leave-one-out error:

        error = mean((residualᵢ / (1 − hᵢ))²) / var(y) · n / (n − p) · (1 + trace((ΨᵀΨ)⁻¹))
    """

    noise = 0.0

    def __init__(self, x: Floats, y: Floats, candidates: Basis, rule: Rule = "lars") -> None:
        matrix = candidates(x)
        if rule == "greedy":  # given room, it fits anything
            terms = select_terms(matrix, y, rule, most=int(_GREEDY_SHARE * len(y)))
        else:  # it takes idle terms along the way, which a second ranking of its choice puts last
            terms = select_terms(
                matrix, y, rule, favour=np.maximum(candidates.degrees.sum(axis=1), 1) ** -_LOW_DEGREES
            )
            terms = terms[select_terms(matrix[:, terms], y, "greedy")]
        orthonormal, upper = np.linalg.qr(matrix[:, terms])
        self.basis = candidates[terms]
        self._inverse = linalg.solve_triangular(upper, np.eye(len(terms)))
        self.coefficients: Floats = self._inverse @ (orthonormal.T @ y)
        unexplained = np.maximum(1 - (orthonormal**2).sum(axis=1), 1e-14)
        left_out = (y - orthonormal @ (orthonormal.T @ y)) / unexplained
        error = (
            float(left_out @ left_out) / max(1, len(y) - len(terms)) * (1 + float((self._inverse**2).sum()))
        )
        self._mean_square = max(error, EXACT * float(y @ y) / len(y), 1e-300)
        self.error = self._mean_square / (float(y.var()) or 1.0)
        self._is_exact = error <= 1e3 * EXACT * float(y @ y) / len(y)
        self._left_out = left_out, np.sqrt(self._mean_square / unexplained)

    @classmethod
    def adaptive(cls, x: Floats, y: Floats, polynomials: Polynomials) -> "Pce":
        """Raise the degree, for each hyperbolic truncation, until the error stops falling. Then refine."""
        dimension = x.shape[1]
        fits: dict[bytes, Pce] = {}
        for q in Q_NORMS:
            errors: list[float] = []
            for degree in range(1, MAX_DEGREE + 1):
                degrees = hyperbolic_degrees(dimension, degree, q, most=max(MOST_CANDIDATES, dimension + 1))
                if degrees is None:
                    break
                if (key := degrees.tobytes()) not in fits:
                    fits[key] = cls(x, y, Basis(polynomials, degrees))
                if fits[key]._is_exact:
                    return fits[key]
                errors.append(fits[key].error)
                if len(errors) - np.argmin(errors) > _PATIENCE:
                    break
        best = min(fits.values(), key=lambda fit: fit.error)._grown(x, y, "lars")
        greedy = best._grown(x, y, "greedy")
        # A greedy search flatters its leave-one-out error, so only a clear gain counts.
        return greedy if greedy.error < best.error / _GREEDY_IMPROVEMENT else best

    def _grown(self, x: Floats, y: Floats, rule: Rule) -> "Pce":
        """Among many candidates, large terms mask the small ones. So choose again among these terms' kin."""
        best = self
        for _ in range(_MOST_GROWTHS):
            fit = Pce(x, y, best.basis.with_neighbours(most=MOST_CANDIDATES), rule)
            if best._is_exact or fit.error > _WORTH_GROWING * best.error:
                break
            best = fit
        return best

    def coefficient_errors(self, noise: Floats, x: Floats) -> Floats:
        """How the coefficients move if each column of `noise` is added to the runs at x, (terms, columns)."""
        return np.asarray(self._inverse @ ((self.basis(x) @ self._inverse).T @ noise))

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
