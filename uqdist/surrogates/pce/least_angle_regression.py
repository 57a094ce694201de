"""The selection of the terms of a sparse regression, by least-angle regression (LARS) or greedily.

LARS moves the fit so that the active columns ψ keep equal correlations |ψᵀr| with the residual r. A column
becomes active when its correlation reaches theirs. After each addition, the corrected leave-one-out error of
the least-squares fit is computed (see `expansion`), and the fit with the lowest error is kept. This use of
LARS is that of Blatman and Sudret, as presented in Schöbi (2019), section 3.3.4.

scikit-learn's paths cannot stop on a leave-one-out error, which makes them several times slower here.
"""

import math
from typing import Literal

import numpy as np

from uqdist.arrays import Floats, Ints

Rule = Literal["lars", "greedy"]

# The numbers below are round values, with no tuning on record.
EXACT = 1e-24  # A relative mean squared error below this is only rounding.
_MOST_TERMS = 400  # Limits the time and the memory of one path.
# The error is not monotonic, so a path goes on past its best size by a quarter and this many terms.
_PATIENCE = 12


class _Path:
    """A QR factorisation that grows by a column at a time, with each fit's corrected leave-one-out error."""

    def __init__(self, matrix: Floats, y: Floats, most: int) -> None:
        self._matrix, self._runs = matrix, len(y)
        self.most = min(matrix.shape[1], max(1, most))
        self.directions = np.empty((self.most, len(y)))
        self._inverse = np.zeros((self.most, self.most))
        self.residual, self._unexplained, self._trace = y.copy(), np.ones(len(y)), 0.0
        self._floor = EXACT * float(y @ y) / len(y)
        self.terms: list[int] = []
        self.least_error, self.best = math.inf, 0

    def add(self, term: int) -> bool:
        """Add a column. Return False, and add nothing, if it depends linearly on the earlier ones."""
        taken, column = len(self.terms), self._matrix[:, term]
        earlier = self.directions[:taken]
        shares = earlier @ column
        new = column - shares @ earlier
        new -= (again := earlier @ new) @ earlier  # A second pass corrects the rounding error.
        if (length := math.sqrt(new @ new)) <= 1e-9 * math.sqrt(column @ column):
            return False
        direction = np.divide(new, length, out=self.directions[taken])
        inverse = self._inverse[taken, : taken + 1]
        inverse[:-1], inverse[-1] = (shares + again) @ self._inverse[:taken, :taken] / -length, 1 / length
        self.terms.append(term)
        self.residual -= (direction @ self.residual) * direction
        self._unexplained -= direction * direction
        self._trace += float(inverse @ inverse)
        left_out = self.residual / np.maximum(self._unexplained, 1e-14)
        error = float(left_out @ left_out) / max(1, self._runs - taken - 1) * (1 + self._trace)
        if error < self.least_error:
            self.least_error, self.best = error, taken + 1
        return True

    @property
    def done(self) -> bool:
        taken = len(self.terms)
        return taken == self.most or self.least_error <= self._floor or taken > 1.25 * self.best + _PATIENCE


def select_terms(
    matrix: Floats, y: Floats, rule: Rule, *, most: int | None = None, favour: Floats | None = None
) -> Ints:
    """Return the columns of `matrix`, (runs, terms), that fit y, (runs,), best, in the order of selection.

    Column 0 always comes first. The rule `greedy` takes the column that most reduces the residual. `favour`,
    (terms,), weights the correlation of each column in `lars`.
    """
    path = _Path(matrix, y, min(_MOST_TERMS, len(y) - 1 if most is None else most))
    path.add(0)
    fixed = path.directions[: len(path.terms)]
    lengths = np.einsum("ij,ij->j", matrix, matrix)
    left = lengths - ((fixed @ matrix) ** 2).sum(axis=0)
    scales = np.where(left > 1e-12 * lengths, 1 / np.sqrt(np.maximum(left, 1e-300)), 0.0)
    if not path.done:
        (_least_angle if rule == "lars" else _greedy)(
            path, matrix, scales if favour is None else scales * favour
        )
    return np.array(path.terms[: max(1, path.best)])


def _greedy(path: _Path, matrix: Floats, scales: Floats) -> None:
    left = (scales > 0).astype(float)  # each column's share that is orthogonal to the selected ones
    while not path.done:
        reductions = (path.residual @ matrix * scales) ** 2 * (left > 1e-10) / np.maximum(left, 0.01)
        if not reductions[term := int(reductions.argmax())]:
            return
        if path.add(term):
            left -= (path.directions[len(path.terms) - 1] @ matrix * scales) ** 2
        left[term] = 0


def _least_angle(path: _Path, matrix: Floats, scales: Floats) -> None:
    """Reduce the correlations of the active columns together, until another column reaches them."""
    is_open = scales > 0
    current = path.residual @ matrix * scales
    term = int(np.abs(current).argmax())
    level = abs(current[term])
    with np.errstate(all="ignore"):
        while not path.done and level > 0:
            is_open[term] = False
            path.add(term)
            final = path.residual @ matrix * scales
            change = current - final
            # With the share s of the way to go, a correlation is final + s × change, the level s × level.
            ties = np.abs(final) / (level - np.sign(final) * change) * is_open
            term = int(np.nanargmax(ties)) if is_open.any() else term
            if not (share := min(1.0, ties[term])) > 0:
                return
            current, level = final + share * change, share * level
