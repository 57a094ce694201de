"""One sparse regression for the expansions of all NARX coefficients.

    minimise Σᵢ |Gᵢ θ(ξᵢ) − yᵢ|²,   θⱼ(ξ) = Σₖ aₖⱼ ψₖ(ξ)

Gᵢ holds the NARX terms along run i, and ξᵢ is its inputs. Pairs (k, j) are added greedily. The number that is
kept gives the least error when whole runs are left out, since the steps of one run are not independent.
"""

import numpy as np
from scipy import linalg

from uqdist.arrays import Floats, Ints

# The numbers below are round values, with no tuning on record.
_PAIRS_PER_RUN, _MOST_PAIRS = 4, 400  # They limit overfitting, and the time.
_STRIDE = 8  # Pairs between two evaluations of the error.
_PATIENCE = 4  # Evaluations without improvement.
_WORTH_PAIRS = 0.95  # More pairs must reduce the error by this factor, since they were chosen on these runs.


def fit_expansions(terms: Floats, y: Floats, psi: Floats, favour: Floats, forced: int) -> tuple[Floats, Ints]:
    """Return a, (polynomials, terms), and the polynomial of each pair in the order of selection.

    `terms` is (runs, steps, terms), y is (runs, steps), and `psi` is (runs, polynomials). `favour` weights
    the merit of each polynomial. The first `forced` terms always get a constant coefficient.
    """
    runs, count = len(y), terms.shape[2]
    # A QR factorisation shortens each run to about as many rows as there are terms.
    both = np.asarray(np.linalg.qr(np.concatenate([terms, y[..., None]], axis=2), mode="r"))
    terms, target = np.ascontiguousarray(both[..., :-1]), both[..., -1].ravel()

    def correlations(vector: Floats) -> Floats:
        return np.asarray(psi.T @ (vector.reshape(runs, 1, -1) @ terms)[:, 0])

    lengths = (psi**2).T @ (terms**2).sum(axis=1)
    most = forced + min(_MOST_PAIRS, _PAIRS_PER_RUN * runs)
    directions, upper = np.empty((most, len(target))), np.zeros((most, most))
    left, residual, with_residual = lengths.copy(), target.copy(), correlations(target)
    pairs: list[tuple[int, int]] = []
    unexplained = np.tile(np.eye(both.shape[1]), (runs, 1, 1))
    least, best, judged, waiting = np.inf, 0, 0, list(range(forced))
    while (size := len(pairs)) < most and size <= best + _PATIENCE * _STRIDE + forced:
        if waiting:
            k, j = 0, waiting.pop(0)
        else:
            merits = with_residual**2 * favour[:, None] / np.where(left > 1e-13 * lengths, left, np.inf)
            k, j = divmod(int(merits.argmax()), count)
            if not merits[k, j] > 1e-26 * (target @ target):
                return _solved(upper, directions, target, pairs, lengths.shape)
        column = (terms[..., j] * psi[:, k, None]).ravel()
        for _ in range(2):  # The second pass corrects the rounding error.
            shares = directions[:size] @ column
            column -= shares @ directions[:size]
            upper[:size, size] += shares
        upper[size, size], left[k, j] = np.linalg.norm(column), 0
        if upper[size, size] ** 2 <= 1e-20 * lengths[k, j]:
            upper[:, size] = 0
            continue
        directions[size] = column / upper[size, size]
        share, with_direction = directions[size] @ residual, correlations(directions[size])
        residual -= share * directions[size]
        with_residual -= share * with_direction
        left -= with_direction**2
        pairs.append((k, j))
        if not waiting and (not judged or len(pairs) - judged >= _STRIDE):
            new = directions[judged : len(pairs)].reshape(len(pairs) - judged, runs, -1).transpose(1, 2, 0)
            unexplained -= new @ new.swapaxes(1, 2)
            regular = unexplained + 1e-12 * np.eye(both.shape[1])
            left_out = np.linalg.solve(regular, residual.reshape(runs, -1, 1))
            judged, error = len(pairs), float(np.linalg.norm(left_out, axis=1).mean()) ** 2
            if error < _WORTH_PAIRS * least:
                least, best = error, judged
    return _solved(upper, directions, target, pairs[:best], lengths.shape)


def _solved(
    upper: Floats, directions: Floats, target: Floats, pairs: list[tuple[int, int]], shape: tuple[int, ...]
) -> tuple[Floats, Ints]:
    size, coefficients = len(pairs), np.zeros(shape)
    k, j = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    coefficients[k, j] = linalg.solve_triangular(upper[:size, :size], directions[:size] @ target)
    return coefficients, k
