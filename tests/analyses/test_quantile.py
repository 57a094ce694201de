import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.problems import PAPERS, formula, normals


@pytest.mark.parametrize(
    ("name", "within"), [("borehole, 0.999 quantile", 1.98), ("four-branch, 0.001 quantile", 0.03)]
)
def test_the_problems_of_the_papers(name, within):
    problem = PAPERS[name]
    result, _ = solve(problem.model, problem.inputs, seed=1, batch=3, **problem.analysis)
    (quantile,) = result.quantiles
    assert result.status == "converged"
    assert quantile["value"] == pytest.approx(problem.truth, abs=within)
    assert quantile["ci"][0] < problem.truth < quantile["ci"][1]


def test_levels_in_both_tails_and_the_middle():
    levels = [1e-7, 0.5, 0.95]
    result, evaluator = solve(
        formula("exp(0.3 * x1 - 0.4 * x2)"), normals(2), type="quantile", levels=levels, batch=4
    )
    assert result.status == "converged"
    assert [each["level"] for each in result.quantiles] == levels
    assert [each["value"] for each in result.quantiles] == pytest.approx(
        stats.lognorm(0.5).ppf(levels), rel=0.005
    )
    assert evaluator.spent < 50


def test_a_constant_output_is_told_at_once():
    result, evaluator = solve(formula("5 + 0 * x1"), normals(2), type="quantile", levels=0.99)
    assert result.status == "unreliable"
    assert "the same value" in result.warnings[0]
    assert evaluator.spent == 9
