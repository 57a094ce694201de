"""Sobol' indices and main effects from the coefficients of an orthonormal expansion.

Throughout, `sets` is (sets, dimension), and marks the inputs that each index is of.
"""

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.surrogates.pce.polynomials import Basis


def _shares(coefficients: Floats) -> Floats:
    squares = coefficients[1:] ** 2
    return np.asarray(squares / np.maximum(squares.sum(axis=0), 1e-300))


def sobol_indices(basis: Basis, coefficients: Floats, sets: Mask) -> tuple[Floats, Floats]:
    """Return the first-order and the total indices, (sets, ...), from the coefficients, (terms, ...)."""
    active, shares = basis.degrees[1:] > 0, _shares(coefficients)
    inside = sets.astype(float) @ active.T
    return (inside == active.sum(axis=1)) @ shares, (inside > 0) @ shares


def pair_indices(basis: Basis, coefficients: Floats, sets: Mask) -> Floats:
    """Return the second-order indices, (sets, sets), of sets that do not overlap."""
    active = basis.degrees[1:] > 0
    touched = active @ sets.T.astype(float)
    is_pair = ((touched > 0).sum(axis=1) == 2) & (touched.sum(axis=1) == active.sum(axis=1))
    pairs = (touched > 0) * is_pair[:, None]
    return np.asarray(pairs.T @ (pairs * _shares(coefficients)[:, None]))


def main_effect(basis: Basis, coefficients: Floats, x: Floats, column: int) -> Floats:
    """Return E[y | one input] − mean, (points,), at that column of x, (points, dimension)."""
    active = basis.degrees > 0
    own = np.flatnonzero(active[:, column] & (active.sum(axis=1) == 1))
    return np.asarray(basis(x)[:, own] @ coefficients[own])
