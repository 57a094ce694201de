import numpy as np
import pytest
from scipy import integrate, stats

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.imprecise_problems import OPTIMA
from benchmarks.problems import distribution, formula
from uqdist.optimization.expected_improvement import log_expected_improvement

UNIT = {"interval": [0, 1]}


@pytest.mark.parametrize("mean", [-3, 0, 2, 19, 25])
def test_expected_improvement_against_quadrature(mean):
    def integrand(improvement):
        return improvement * np.exp(stats.norm.logpdf(-improvement, mean) + mean**2 / 2)

    expected = np.log(integrate.quad(integrand, 0, 12)[0]) - mean**2 / 2
    assert log_expected_improvement(np.array([2.0 * mean]), np.array([2.0])) == pytest.approx(
        expected + np.log(2), abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "batch", "most"), [("Branin", 1, 40), ("Branin", 4, 60), ("constrained tube", 2, 40)]
)
def test_optima(name, batch, most):
    problem = OPTIMA[name]
    result, evaluator = solve(problem.model, problem.inputs, seed=1, batch=batch, **problem.analysis)
    assert result.status == "converged"
    assert problem.truth <= result.optimum <= 1.01 * problem.truth
    assert evaluator.spent <= most
    assert max(evaluator.batches[1:]) == batch
    assert result.outputs.get("stress", 0) <= 200


def test_a_maximum_at_an_end_with_a_random_input_and_runs_without_a_result():
    inputs = {"a": UNIT, "b": UNIT, "r": distribution("normal", mean=2, std=1)}

    def model(a, b, r):
        return np.where(b > 0.8, np.nan, r * a - (b - 0.4) ** 2)

    result, _ = solve(model, inputs, type="optimize", maximize="y")
    assert result.optimum == pytest.approx(2, abs=0.01)
    assert result.argument == pytest.approx({"a": 1, "b": 0.4}, abs=0.06)
    assert ["without a result" in result.warnings[0], "medians: r" in result.warnings[1]] == [True, True]


def test_constraints_that_nothing_meets():
    result, evaluator = solve(
        formula("a**2"), {"a": UNIT}, type="optimize", minimize="a", constraints="y >= 2"
    )
    assert (result.status, result.optimum) == ("unreliable", None)
    assert evaluator.spent < 20


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either minimize or maximize"),
        ({"minimize": "y", "constraints": ["y"]}, "constraints: must be a condition"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Optimize(**keys)
