"""Flags, sentinel values, jumps, kinks, vectors and noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.harness import solve
from benchmarks.problems import formula, normals
from benchmarks.solver_problems import SOLVERS
from uqdist.active_learning import fitting
from uqdist.active_learning.regimes import lower_regime
from uqdist.failure_condition import FailureCondition

tail = stats.norm.sf


def assert_holds(result, truth, within=0.06):
    assert result.status == "converged", result.warnings
    assert result.pf == pytest.approx(truth, rel=within)
    assert result.pf_ci[0] <= truth <= result.pf_ci[1]


@pytest.mark.parametrize(
    ("model", "failure"),
    [
        ("x1 > 2", "y > 0.5"),
        ("x1 > 2", "y > 0"),
        ("x1 <= 2", "y == 0"),
        ("floor(10 * x1)", "y >= 20"),
        ("where(x1 > 2, -999, 5 + 0.1 * x2)", "y <= 0"),
        ("where(x1 > 2, 1e300, 5 + 0.1 * x1)", "y >= 10"),
        ("0.3 - 0.1 * x1 + 0.01 * x2 - 3 * (x1 > 2)", "y <= 0"),
    ],
)
def test_a_flag_a_sentinel_or_a_jump_needs_no_setting(model, failure):
    result, evaluator = solve(formula(model), normals(2), failure=failure, batch=6)
    assert_holds(result, tail(2))
    assert evaluator.spent < 100
    assert "scatter" not in result.values


def test_a_flag_that_needs_many_bounded_inputs_is_looked_for():
    def model(**x):
        return {"cracked": 1.0 * (sum(x.values()) > 4.6), "y": x["x1"] + x["x2"] - 0.05}

    inputs = {name: {"distribution": "uniform", "lower": 0, "upper": 1} for name in normals(6)}
    _, evaluator = solve(model, inputs, failure="cracked > 0 or y <= 0", batch=8, max_runs=56)
    assert evaluator.outputs["cracked"].any()


def test_a_branch_that_would_fail_does_not_count_beyond_its_jump():
    result, _ = solve(
        formula("where(x1 < 1, 12 - 5 * x1, 1.5 - 0.5 * x1) + 0.01 * x2"),
        normals(2),
        failure="y <= 0",
        batch=4,
    )
    assert_holds(result, tail(3))


def test_a_surrogate_that_contradicts_its_runs_is_unreliable(monkeypatch):
    def ignoring_some_runs(self, comparison, design, search):
        return fit(self, comparison, design[design.runs.outputs["y"] > -50], search)

    fit = fitting._ComparisonFitter.fit
    monkeypatch.setattr(fitting._ComparisonFitter, "fit", ignoring_some_runs)
    result, _ = solve(formula("where(x2 > 3, -99, 3 - x1)"), normals(2), failure="y <= 0", batch=4)
    assert result.status == "unreliable"
    assert "wrong side" in result.warnings[0]


def test_a_flag_within_a_system():
    result, _ = solve(
        lambda x1, x2: {"cracked": 1.0 * (x1 > 2), "u": x2},
        normals(2),
        failure="cracked > 0 or u > 2.2",
        batch=6,
    )
    assert_holds(result, 1 - tail(-2) * tail(-2.2))


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(8, 80))
def test_a_smooth_response_has_one_regime(seed, dimension, runs):
    rng = np.random.default_rng(seed)
    u, slopes = 2 * rng.standard_normal((runs, dimension)), rng.standard_normal(dimension)
    u[runs // 2 :] -= (
        np.outer((u[runs // 2 :] @ slopes - 3) / (slopes @ slopes), slopes) * 0.99
    )  # as learning does
    assert lower_regime(u, 3 - u @ slopes + 0.01 * u[:, 0] ** 2) is None


@pytest.mark.parametrize(
    ("failure", "count"),
    [
        ("max(abs(u)) >= 1", 6),
        ("c - 2 * max(u) / c <= 0", 3),
        ("min(u) < -c", 3),
        ("min(u) > 1", None),
        ("max(u) - min(u) > 1", None),
        ("max(c) > 1", None),
        ("sqrt(max(abs(u))) > c", 3),
    ],
)
def test_a_condition_on_the_worst_component_is_taken_apart(failure, count):
    values = {"u": np.random.default_rng(0).standard_normal((3, 3)), "c": np.array([1.0, 2.0, 3.0])}
    (comparison,) = FailureCondition(failure).comparisons
    components = comparison.components(values)
    assert (None if components is None else components.shape[1]) == count
    assert count is None or components.min(axis=1) == pytest.approx(np.subtract(*comparison.sides(values)))


def test_a_long_vector_costs_no_more_runs_than_a_plane():
    angles = np.linspace(0, np.pi, 20_000)

    def model(x1, x2):
        return {"u": np.outer(x1, np.cos(angles)) + np.outer(x2, np.sin(angles))}

    result, evaluator = solve(model, normals(2), failure="max(abs(u)) >= 3.5", batch=4)
    assert_holds(result, np.exp(-(3.5**2) / 2), within=0.02)
    assert evaluator.spent < 30


@pytest.mark.parametrize("scatter", ["real", "numerical"])
def test_scatter_is_measured_and_counted_or_not(scatter):
    rng = np.random.default_rng(5)

    def model(x1, x2):
        return 20 - 10 * x1 + 4 * rng.standard_normal(len(x1))

    result, _ = solve(model, normals(2), failure="y <= 0", scatter=scatter, batch=50, tolerance=0.2)
    with_it = tail(20 / 116**0.5)
    assert_holds(result, with_it if scatter == "real" else tail(2), within=0.2)
    assert result.scatter == {
        "std": pytest.approx(4, rel=0.2),
        "counted": scatter == "real",
        "pf_factor": pytest.approx(with_it / tail(2), rel=0.15),
    }
    assert ("not counted as real" in str(result)) == (scatter == "numerical")


@pytest.mark.parametrize("seed", [1, 2])
def test_a_flag_that_is_partly_chance_is_not_taken_for_a_sharp_one(seed):
    rng = np.random.default_rng(seed)

    def model(x1, x2):
        return 1.0 * (x1 + 0.4 * rng.standard_normal(len(x1)) < 2.5)

    result, _ = solve(model, normals(2), failure="y <= 0", batch=3, max_runs=100, seed=seed)
    assert (result.status, result.scatter["std"]) == ("budget-exhausted", None)


def test_scatter_that_decides_pf_is_not_converged_but_its_interval_holds():
    result, _ = solve(
        formula("3.5 - x1 + 1.5 * sin(1e4 * x1 * x2)"), normals(2), failure="y <= 0", batch=40, max_runs=160
    )
    assert result.status == "budget-exhausted"
    assert result.pf_ci[0] < tail(3.5 + 1.5 * np.sin(np.linspace(0, 2 * np.pi, 999))).mean() < result.pf_ci[1]


@pytest.mark.parametrize(
    ("name", "most_runs"),
    [
        ("diverging, batch 8", 170),
        ("snap-through", 130),
        ("mechanisms", 120),
        ("hot spot, vector", 60),
        ("resonance", 200),
        ("four-branch, one output", 55),
    ],
)
def test_problems_of_solvers(name, most_runs):
    problem = SOLVERS[name]
    result, evaluator = solve(problem.model, problem.inputs, seed=1, **problem.analysis)
    assert (result.status, result.pf) == ("converged", pytest.approx(problem.truth, rel=0.1))
    assert evaluator.spent <= most_runs
