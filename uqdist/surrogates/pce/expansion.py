"""Sparse polynomial chaos expansion (PCE), adaptive in its degree and its hyperbolic truncation.

    y(x) ≈ Σₖ aₖ ψₖ(x),   a = (ΨᵀΨ)⁻¹ Ψᵀ y
    error = mean((rᵢ / (1 − hᵢ))²) / var(y) · n / (n − p) · (1 + trace((ΨᵀΨ)⁻¹))

The ψₖ are p orthonormal polynomials, and Ψ holds their values at the n runs. rᵢ is the residual of run i, and
hᵢ is the diagonal of Ψ (ΨᵀΨ)⁻¹ Ψᵀ. The terms are selected to minimise this corrected leave-one-out error.

The method is that of Blatman and Sudret, as presented in Schöbi (2019), section 3.3, which gives the error
without the last two factors. The second ranking of the terms and the search among neighbours are additions.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from uqdist.arrays import Floats
from uqdist.surrogates.pce.least_angle_regression import EXACT, Rule, select_terms
from uqdist.surrogates.pce.polynomials import MAX_DEGREE, Basis, Polynomials, hyperbolic_degrees

# The numbers below are round values, with no tuning on record.
Q_NORMS = (0.5, 0.75, 1.0)  # From few interactions to all. A small q allows a high degree in many dimensions.
MOST_CANDIDATES = 6000  # Limits the time and the memory of one selection.
_PATIENCE = 3  # Degrees without improvement. An odd or even function improves only at every second degree.
_WORTH_GROWING = 0.85  # A refinement must reduce the error by this factor, so that chance does not decide.
_MOST_GROWTHS = 10  # Limits the time of the refinement.
# Correlations are weighted by degree^−0.7, against terms of high degree that fit by chance.
_LOW_DEGREES = 0.7
# Greedy selection overfits easily. It may take terms for only this share of the runs, and must divide the
# error by this factor.
_GREEDY_SHARE, _GREEDY_IMPROVEMENT = 0.5, 30.0
_TILE = 8192  # Points that are predicted at once, to bound the memory.


def polynomials_of(space: Callable[[Floats], Floats], dimension: int) -> Polynomials:
    """Return the polynomials that are orthonormal for each coordinate of a space of independent inputs."""
    z = np.linspace(-12, 12, 1601)
    return Polynomials.for_distribution(space(z[:, None] * np.ones(dimension)), np.exp(-(z**2) / 2))


class Pce:
    """A least-squares fit to x, (runs, dimension), and y, (runs,), with terms selected from `candidates`.

    `rule` ranks the candidates, and the leading terms with the lowest `error` are kept. With None, all are.
    """

    noise = 0.0

    def __init__(self, x: Floats, y: Floats, candidates: Basis, rule: Rule | None = "lars") -> None:
        self.x, self.y, matrix = x, y, candidates(x)
        if rule is None:
            terms = np.arange(matrix.shape[1])
        elif rule == "greedy":
            terms = select_terms(matrix, y, rule, most=int(_GREEDY_SHARE * len(y)))
        else:  # Least-angle regression also takes useless terms, which a second ranking puts last.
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
        """For each q-norm, raise the degree until the error stops decreasing. Then refine the best fit."""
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
        # The leave-one-out error of a greedy selection is too optimistic.
        return greedy if greedy.error < best.error / _GREEDY_IMPROVEMENT else best

    def _grown(self, x: Floats, y: Floats, rule: Rule) -> "Pce":
        """Select again among the chosen terms and their neighbours, to find small terms that were missed."""
        best = self
        for _ in range(_MOST_GROWTHS):
            fit = Pce(x, y, best.basis.with_neighbours(most=MOST_CANDIDATES), rule)
            if best._is_exact or fit.error > _WORTH_GROWING * best.error:
                break
            best = fit
        return best

    def coefficient_errors(self, noise: Floats, x: Floats) -> Floats:
        """Return the change of a, (terms, columns), if `noise`, (runs, columns), is added to y at x."""
        return np.asarray(self._inverse @ ((self.basis(x) @ self._inverse).T @ noise))

    def mean(self, x: Floats) -> Floats:
        return np.concatenate([self.basis(tile) @ self.coefficients for tile in _tiles(x)])

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The standard deviation includes the uncertainty of the coefficients and the truncation error."""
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
