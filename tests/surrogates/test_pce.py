import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.stats import qmc
from sklearn.linear_model import lars_path

from benchmarks import problems
from uqdist import Distribution
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import to_normal
from uqdist.surrogates.kriging.model import Kriging
from uqdist.surrogates.pc_kriging import optimal_pc_kriging, sequential_pc_kriging
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.pce.least_angle_regression import select_terms
from uqdist.surrogates.pce.polynomials import Basis, hyperbolic_degrees
from uqdist.surrogates.spaces import Space

CPU = torch.device("cpu")

ISHIGAMI = Inputs(problems.ISHIGAMI)
SPACE = Space(ISHIGAMI, "physical")


def ishigami(runs, seed=0):
    u = to_normal(qmc.LatinHypercube(3, rng=seed).random(runs))
    return SPACE(u), problems.ishigami(*ISHIGAMI.from_normal(u).T)


def validation_error(surrogate):
    x, y = ishigami(5000, seed=99)
    return np.mean((surrogate.mean(x) - y) ** 2) / y.var()


@pytest.mark.parametrize(
    ("distribution", "classical"),
    [
        (
            Distribution("normal", mean=0, std=1),
            lambda k, x: special.eval_hermitenorm(k, x) / math.sqrt(math.factorial(k)),
        ),
        (
            Distribution("uniform", lower=-1, upper=1),
            lambda k, x: special.eval_legendre(k, x) * math.sqrt(2 * k + 1),
        ),
        (Distribution("exponential", rate=1), lambda k, x: special.eval_laguerre(k, x) * (-1) ** k),
    ],
)
def test_polynomials_are_the_classical_ones(distribution, classical):
    space, u = Space(Inputs({"x": distribution}), "physical"), np.linspace(-2, 2, 9)[:, None]
    values = polynomials_of(space, 1).values(space(u), 8)[:, 0]
    assert values == pytest.approx(
        np.array([classical(k, distribution.from_normal(u[:, 0])) for k in range(9)]), abs=1e-6
    )


@pytest.mark.parametrize("q", [0.5, 0.75, 1.0])
def test_hyperbolic_truncation_is_its_definition(q):
    wanted = [
        alpha for alpha in itertools.product(range(7), repeat=3) if sum(k**q for k in alpha) <= 6**q + 1e-9
    ]
    assert hyperbolic_degrees(3, 6, q, most=1000).tolist() == list(map(list, wanted))
    assert hyperbolic_degrees(3, 6, q, most=len(wanted) - 1) is None


def test_ishigami_from_128_runs():
    fit = Pce.adaptive(*ishigami(128), polynomials_of(SPACE, 3))
    assert validation_error(fit) < 1e-6
    assert (fit.coefficients[0], np.sum(fit.coefficients[1:] ** 2)) == pytest.approx((3.5, 13.8446), abs=1e-3)


def test_the_corrected_leave_one_out_error_equals_refitting():
    x, y = ishigami(60)
    fit = Pce(x, y, Basis(polynomials_of(SPACE, 3), hyperbolic_degrees(3, 5, 1, most=100)))
    matrix = fit.basis(x)
    refits = [
        y[i] - matrix[i] @ np.linalg.lstsq(np.delete(matrix, i, 0), np.delete(y, i))[0] for i in range(60)
    ]
    correction = 60 / (60 - matrix.shape[1]) * (1 + np.trace(np.linalg.inv(matrix.T @ matrix)))
    assert fit.leave_one_out()[0] == pytest.approx(refits)
    assert fit.error == pytest.approx(np.mean(np.square(refits)) / y.var() * correction)


def test_pc_kriging_beats_plain_kriging_on_ishigami():
    x, y = ishigami(90)
    basis = Pce.adaptive(x, y, polynomials_of(SPACE, 3)).basis
    plain = validation_error(Kriging(x, y, device=CPU))
    assert validation_error(sequential_pc_kriging(x, y, basis, device=CPU)) < plain / 10
    assert validation_error(optimal_pc_kriging(x, y, basis, device=CPU)) < plain / 10


def test_nested_trend_errors_equal_separate_fits():
    x, y = ishigami(40)
    basis = Basis(polynomials_of(SPACE, 3), hyperbolic_degrees(3, 2, 1, most=100))
    whole = Kriging(x, y, trend=basis, kernel="matern52", device=CPU)
    part = Kriging(x, y, trend=basis[:4], kernel="matern52", start=whole.hyperparameters, steps=0, device=CPU)
    assert whole.nested_trend_errors()[1][3] == pytest.approx(np.mean(part.leave_one_out()[0] ** 2))


@given(st.integers(0, 10**6))
def test_least_angle_takes_terms_in_the_order_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    matrix = np.column_stack([np.ones(80), rng.standard_normal((80, 40))])
    y = matrix[:, 1:7] @ (1 + rng.random(6)) + 0.1 * rng.standard_normal(80)
    centred = matrix[:, 1:] - matrix[:, 1:].mean(axis=0)
    theirs = lars_path(centred / np.linalg.norm(centred, axis=0), y - y.mean(), method="lar", max_iter=4)[1]
    ours = select_terms(matrix, y, "lars")
    assert (ours[1:5] - 1).tolist() == theirs
    assert set(range(7)) <= set(ours)
