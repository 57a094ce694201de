import itertools

import numpy as np
import pytest

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.problems import distribution, formula, normals
from benchmarks.surrogate_problems import BEAM, BEAM_INDICES, beam, rastrigin, uniforms
from uqdist.surrogates.low_rank.canonical import LowRank
from uqdist.surrogates.low_rank.fitting import fit_low_rank
from uqdist.surrogates.pce.expansion import polynomials_of

HERMITE = polynomials_of(lambda u: u, 3)


def test_moments_and_indices_agree_with_gauss_quadrature():
    fit = LowRank(HERMITE, 0.7, np.random.default_rng(0).normal(size=(3, 3, 4)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    weights /= weights.sum()
    y = fit(np.array(list(itertools.product(nodes, repeat=3)))).reshape(5, 5, 5)
    given_two = y @ weights
    given_first = given_two @ weights
    mean = given_first @ weights
    variance = (y - mean) ** 2 @ weights @ weights @ weights
    assert [fit.mean, fit.variance] == pytest.approx([mean, variance])
    first, total = fit.sobol_indices(np.array([[True, False, False], [False, False, True]]))
    assert first[0] == pytest.approx((given_first - mean) ** 2 @ weights / variance)
    assert total[1] == pytest.approx(1 - (given_two - mean) ** 2 @ weights @ weights / variance)
    assert fit.main_effect(nodes[:, None] * np.ones(3), 0) == pytest.approx(given_first - mean)


@pytest.mark.parametrize(
    ("text", "variance"),
    [("1e6 + x1 * x2 * x3", 1), ("x1 * x2 + x2**2 * x3", 4), ("1e-9 * (2 + x1) * (x2**2 + 1)", 14e-18)],
)
def test_products_of_polynomials_are_found(text, variance):
    x = np.random.default_rng(1).normal(size=(80, 3))
    fit, _ = fit_low_rank(x, formula(text)(x1=x[:, 0], x2=x[:, 1], x3=x[:, 2]), HERMITE)
    assert fit.variance == pytest.approx(variance, rel=1e-5, abs=0)


def test_the_indices_of_the_beam_from_50_runs():
    result, _ = solve(beam, BEAM, seed=1, type="sensitivity", method="low-rank", initial=50, max_runs=50)
    assert (result.status, result.method) == ("converged", "low-rank")
    for key, truth in zip(("first_order", "total"), BEAM_INDICES, strict=True):
        assert list(result.values[key].values()) == pytest.approx(truth, abs=0.005)
        low, high = np.transpose(list(result.values[f"{key}_ci"].values()))
        assert ((low <= truth) & (truth <= high)).all()
    # In a product, the share of a pair is that of both its factors.
    pair = BEAM_INDICES[0][3] * 0.2**2
    assert result.second_order["E"]["p"] == pytest.approx(pair, rel=0.02)


def test_correlated_inputs_share_an_index():
    keys = {"type": "sensitivity", "method": "low-rank", "groups": {"both": ["x1", "x2"]}}
    correlation = uq.Correlation(pairs=[["x1", "x2", 0.5]])
    result, _ = solve(formula("x1 + x2 + x3"), normals(3), correlation=correlation, **keys)
    assert [result.groups["both"]["total"], result.total["x3"]] == pytest.approx([0.75, 0.25], abs=0.01)


def test_propagation_gives_the_moments_of_the_beam():
    result, _ = solve(beam, BEAM, seed=1, type="propagate", surrogate="low-rank")
    assert (result.status, result.surrogate) == ("converged", "low-rank")
    assert [result.mean, result.std] == pytest.approx([8.368321e-3, 2.538677e-3], rel=2e-3)


def test_what_has_no_low_rank_does_not_converge():
    result, _ = solve(rastrigin, normals(2), type="sensitivity", method="low-rank", initial=40, max_runs=40)
    assert result.status == "budget-exhausted"
    assert all(low <= 0.5 <= high for low, high in result.total_ci.values())


def test_auto_takes_it_only_where_it_is_clearly_better():
    keys = {"type": "sensitivity", "initial": 40, "max_runs": 40}
    assert solve(beam, BEAM, **keys)[0].method == "low-rank"
    assert solve(beam, BEAM, method="pce", **keys)[0].method == "pce"
    assert solve(formula("x1 * x2 + exp(x3) + x4"), uniforms(4), **keys)[0].method == "pce"


def test_bounds_on_indices_are_refused():
    inputs = {"x": distribution("normal", mean=[0, 1], std=1)}
    with pytest.raises(uq.StudyError, match=r"analysis.method: .*x is imprecise"):
        uq.Study(inputs=inputs, model={"expression": "x"}, analysis=uq.Sensitivity(method="low-rank"))
