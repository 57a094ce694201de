"""Test functions for surrogates and sensitivity, with closed forms where they exist."""

from pathlib import Path

import numpy as np

from benchmarks.problems import BOREHOLE, ISHIGAMI, TRUSS, borehole, distribution, ishigami, normals, truss


def uniforms(count, lower=0.0, upper=1.0):
    return {f"x{i + 1}": distribution("uniform", lower=lower, upper=upper) for i in range(count)}


def _columns(x):
    return np.column_stack([x[f"x{i + 1}"] for i in range(len(x))])


_OFFSETS = np.array([1, 2, 5, 10, 20, 50, 100, *[500] * 13])


def sobol_function(**x):
    offsets = _OFFSETS[: len(x)]
    return np.prod((np.abs(4 * _columns(x) - 2) + offsets) / (1 + offsets), axis=1)


def product_indices(parts):
    """The first-order and total indices of a product of independent factors with these squared CoVs."""
    whole = np.prod(1 + parts)
    return parts / (whole - 1), parts * whole / (1 + parts) / (whole - 1)


def sobol_function_indices(dimension=8):
    return product_indices(1 / (3 * (1 + _OFFSETS[:dimension]) ** 2))


def beam(b, h, L, E, p):
    """The deflection of a simply supported beam under a uniform load."""
    return 5 * p * L**4 / (32 * E * b * h**3)


_BEAM = {"b": (0.15, 0.05), "h": (0.3, 0.05), "L": (5, 0.01), "E": (3e10, 0.15), "p": (1e4, 0.2)}
BEAM = {name: distribution("lognormal", mean=mean, cov=cov) for name, (mean, cov) in _BEAM.items()}
# The k-th power of a lognormal variable has 1 + CoV² raised to k².
BEAM_INDICES = product_indices(
    np.array([1 + cov**2 for _, cov in _BEAM.values()]) ** np.square([1, 3, 4, 1, 1]) - 1
)


ISHIGAMI_INDICES = np.array([0.313905, 0.442411, 0]), np.array([0.557589, 0.442411, 0.243684])


def rosenbrock(x1, x2):
    return 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2


def morris(**x):
    x = _columns(x)
    w, number = 2 * x - 1, np.arange(1, 21)
    w[:, [2, 4, 6]] = 2.2 * x[:, [2, 4, 6]] / (x[:, [2, 4, 6]] + 0.1) - 1
    linear = np.where(number <= 10, 20.0, (-1.0) ** number)
    pairs = np.where(np.maximum.outer(number, number) <= 6, -15.0, (-1.0) ** np.add.outer(number, number))
    triples = sum(w[:, i] * w[:, j] * w[:, k] for k in range(5) for j in range(k) for i in range(j))
    return w @ linear + ((w @ np.triu(pairs, 1)) * w).sum(axis=1) - 10 * triples + 5 * w[:, :4].prod(axis=1)


def rastrigin(x1, x2):
    return 10 - sum(x**2 - 5 * np.cos(2 * np.pi * x) for x in (x1, x2))


_A, _Q = np.split(np.loadtxt(Path(__file__).with_name("o_hagan.txt")), [3])


def o_hagan(**x):
    x = _columns(x)
    return x @ _A[0] + np.sin(x) @ _A[1] + np.cos(x) @ _A[2] + ((x @ _Q) * x).sum(axis=1)


def sparse(**x):
    """Ten of 78 inputs act, some only together or through a curve."""
    a, b, c, d, e, f, g, h, i, j = (2 * x[name] - 1 for name in ACTIVE)
    return 2 * a + 1.5 * b + np.exp(c) + d**2 + 2 * e * f + np.sin(2 * g) + h * (1 + a) + 0.6 * i + j**3


ACTIVE = [f"x{i}" for i in (3, 11, 17, 24, 38, 41, 55, 62, 70, 78)]
SPARSE = uniforms(78)

# The model, its inputs, and the sizes of the designs to fit.
FUNCTIONS = {
    "Ishigami": (ishigami, ISHIGAMI, (32, 64, 128)),
    "Sobol'": (sobol_function, uniforms(8), (64, 128, 256)),
    "Rosenbrock": (rosenbrock, uniforms(2, -2, 2), (12, 20)),
    "Morris": (morris, uniforms(20), (128, 256)),
    "Rastrigin": (rastrigin, normals(2), (64, 128, 256)),
    "O'Hagan": (o_hagan, normals(15), (128, 256)),
}
# The same for functions of rank 1.
PRODUCTS = {"beam": (beam, BEAM, (50,)), "Sobol', 20 inputs": (sobol_function, uniforms(20), (200, 500))}
# The same, with one size and the degree of the candidate basis.
SPARSE_FITS = {
    "Ishigami": (ishigami, ISHIGAMI, 100, 12),
    "borehole": (borehole, BOREHOLE, 150, 4),
    "23-bar truss": (truss, TRUSS, 150, 4),
}
