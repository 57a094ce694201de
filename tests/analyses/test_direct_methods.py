import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.problems import FOUR_BRANCH, TRUSS, formula, normals, truss
from uqdist import Correlation

tail = stats.norm.sf


def test_monte_carlo_runs_until_the_tolerance_is_met():
    result, evaluator = solve(formula("x1"), normals(1), failure="y > 1", method="monte-carlo")
    assert result.status == "converged"
    assert result.pf_ci[0] < tail(1) < result.pf_ci[1]
    assert evaluator.spent == pytest.approx((1.96 / 0.05) ** 2 * (1 - tail(1)) / tail(1), rel=0.2)


@pytest.mark.parametrize(
    ("model", "keys", "status"),
    [
        ("x1", {"size": 500}, "complete"),
        ("x1", {"max_runs": 500}, "budget-exhausted"),
        ("x1 - 9", {"size": 500}, "no-failure-found"),
        ("x1 + 0 * sqrt(x1 + 1)", {"size": 500}, "unreliable"),
    ],
)
def test_monte_carlo_says_how_it_ended(model, keys, status):
    result, evaluator = solve(formula(model), normals(1), failure="y > 1", method="monte-carlo", **keys)
    assert (result.status, evaluator.spent) == (status, 500)
    assert result.pf_ci[1] > (2 * tail(1) if status == "unreliable" else 0)


# The probabilities are OpenTURNS 1.28's SORM (Hohenbichler).
@pytest.mark.parametrize(("limit", "beta", "pf"), [(0.10, 1.9093, 4.467e-2), (0.14, 4.2069, 3.768e-5)])
def test_form_and_sorm_on_the_truss(limit, beta, pf):
    result, evaluator = solve(truss, TRUSS, failure=f"y >= {limit}", method="form")
    assert result.status == "converged"
    assert result.beta_form == pytest.approx(beta, abs=0.003)
    assert result.pf == pytest.approx(pf, rel=0.01)
    assert truss(**result.design_point) == pytest.approx(limit, rel=1e-3)
    assert evaluator.spent < 200
    assert len(evaluator.batches) < 20


@pytest.mark.parametrize("offset", [2.5, -2.5])
def test_form_is_exact_for_a_plane(offset):
    result, _ = solve(formula(f"{offset} - 0.6 * x1 - 0.8 * x2"), normals(2), failure="y <= 0", method="form")
    assert result.pf == pytest.approx(tail(offset), rel=1e-4)
    assert result.importance_factors == pytest.approx({"x1": 0.36, "x2": 0.64})


def test_form_with_correlation_treats_equal_inputs_equally():
    correlation = Correlation(pairs=[["x1", "x2", 0.6]])
    result, _ = solve(formula("x1 + x2"), normals(2), correlation=correlation, failure="y > 5", method="form")
    assert result.beta_form == pytest.approx(5 / 3.2**0.5, abs=1e-3)
    assert result.importance_factors == pytest.approx({"x1": 0.5, "x2": 0.5}, abs=1e-4)


def test_form_copes_with_seven_printed_digits():
    def printed(**inputs):
        return np.array([float(f"{u:.6e}") for u in truss(**inputs)])

    assert solve(printed, TRUSS, failure="y >= 0.12", method="form")[0].beta_form == pytest.approx(
        3.1721, abs=0.003
    )


@pytest.mark.parametrize(
    "model", [FOUR_BRANCH.model, formula("1 + x1**2"), formula("0 * x1 + 1"), formula("9 - x1**2 - x2**2")]
)
def test_form_says_when_it_does_not_apply(model):
    assert solve(model, normals(2), failure="y <= 0", method="form")[0].status == "unreliable"


@pytest.mark.parametrize("method", ["importance", "subset"])
@pytest.mark.parametrize(
    ("model", "inputs", "failure", "truth"),
    [
        (FOUR_BRANCH.model, normals(2), "y <= 0", FOUR_BRANCH.truth),
        (truss, TRUSS, "y >= 0.14", 3.330e-5),
        (formula("x1 + x2"), normals(2), "abs(y) > 7", 2 * tail(7 / 2**0.5)),
    ],
    ids=["four-branch", "truss", "two sides"],
)
def test_sampling_on_the_true_model(method, model, inputs, failure, truth):
    result, evaluator = solve(model, inputs, failure=failure, method=method, seed=1)
    assert result.status == "converged"
    assert result.pf == pytest.approx(truth, rel={"importance": 0.08, "subset": 0.3}[method])
    assert evaluator.spent / len(evaluator.batches) > 30


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_sampling_reports_no_failure_a_spent_budget_and_runs_without_a_result(method):
    def status(model, **keys):
        return solve(formula(model), normals(2), failure="y <= 0", method=method, **keys)[0].status

    assert status("1 + x1**2", max_runs=20_000) == "no-failure-found"
    assert status("4 - x1", max_runs=600) == "budget-exhausted"
    assert status("3 - x1 + 0 * sqrt(2 - x2)") == "unreliable"
