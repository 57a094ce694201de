import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.problems import LINES, formula, normals
from uqdist.sampling.line_search import follow, search_line

tail = stats.norm.sf


def lines(model, count=2, seed=1, **keys):
    model = formula(model) if isinstance(model, str) else model
    return solve(model, normals(count), seed=seed, failure="y <= 0", method="line-sampling", **keys)


@pytest.mark.parametrize(
    ("g", "probability"),
    [
        (lambda c: 3.2 - c, tail(3.2)),
        (lambda c: np.exp(-c) - 0.01, tail(np.log(100))),
        (lambda c: -0.7 - c, tail(-0.7)),  # it starts in the failure domain
        (lambda c: 1 + np.exp(-c), 0),
        (lambda c: -1 + 0 * c, 1),
        (lambda c: np.where(c > 2.345, -1.0, 1.0), tail(2.345)),
        (lambda c: 4 - c**2, 2 * tail(2)),
        (lambda c: (c - 1) * (c - 2), tail(1) - tail(2)),
        (lambda c: c + 2, tail(2)),
        (lambda c: np.where(np.abs(c - 2.5) < 0.3, np.nan, 3 - c), tail(3)),
    ],
)
def test_one_line(g, probability):
    search = search_line(2.5, -1.0, 8.0, check_behind=True)
    (line,) = follow(lambda u: g(u[:, 0]), np.zeros((1, 1)), np.ones(1), [search])
    assert [line.probability, line.least, line.most] == pytest.approx([probability] * 3, rel=0.012)


@pytest.mark.parametrize(
    "name", ["circle of radius 16", "sphere in 100 inputs", "centred circle", "wavy circle"]
)
def test_the_problems_of_the_thesis(name):
    problem = LINES[name]
    result, evaluator = solve(problem.model, problem.inputs, seed=1, **problem.analysis)
    assert result.status == "converged"
    assert result.pf_ci[0] <= problem.truth <= result.pf_ci[1]
    assert result.pf == pytest.approx(problem.truth, rel=0.06)
    if name.startswith(("circle", "sphere")):
        assert evaluator.spent - len(problem.inputs) - 1 <= 3.5 * result.lines
        assert np.average(evaluator.batches, weights=evaluator.batches) > 12


def test_a_wrong_direction_is_corrected_without_bias():
    keys = {"lines": 30, "direction": {"x1": 1, "x2": 1}}
    results = [lines("3.5 - x1", 10, seed, **keys)[0] for seed in range(10)]
    assert [each.pf for each in results] == pytest.approx([tail(3.5)] * 10, rel=0.01)
    assert results[0].direction["x1"] == pytest.approx(1, abs=1e-3)
    plain, _ = lines("3.5 - x1", adaptive=False, direction=[1, 0.3], lines=500)
    assert (plain.status, plain.lines) == ("complete", 500)
    assert plain.direction["x2"] == pytest.approx(0.3 / np.hypot(1, 0.3), abs=1e-5)
    assert plain.pf == pytest.approx(tail(3.5), rel=0.1)


def test_a_failure_region_beside_the_lines_is_flagged():
    result, _ = lines(
        "min(3 - x1, 3.2 - sqrt(x2**2 + x3**2 + x4**2 + x5**2) * (x1 < 0.01) * (x1 > -0.01))", 5
    )
    assert result.status == "unreliable"
    assert "to the side" in result.warnings[0]


def test_a_run_without_a_result_at_the_centre_is_passed_by():
    result, _ = lines(lambda x1, x2: np.where((x1 == 0) & (x2 == 0), np.nan, 3 - x1))
    assert result.pf == pytest.approx(tail(3), rel=0.01)


def test_runs_that_fail_near_the_roots_widen_the_interval():
    result, _ = lines(lambda x1, x2: np.where((x1 > 2) & (x2 > 0), np.nan, 3 - x1), lines=60)
    assert result.status == "unreliable"
    assert result.pf_ci[0] < 0.6 * tail(3) < 0.4 * tail(2) < result.pf_ci[1]


@pytest.mark.parametrize(
    ("model", "keys", "status"),
    [
        ("1 + 0 * x1", {}, "unreliable"),
        ("2 - tanh(x1)", {}, "no-failure-found"),
        ("3 - hypot(x1, x2)", {"lines": 20}, "unreliable"),
        ("3 - x1", {"max_runs": 20}, "budget-exhausted"),
    ],
)
def test_it_says_how_it_ended(model, keys, status):
    result, evaluator = lines(model, **keys)
    assert result.status == status
    assert evaluator.spent <= keys.get("max_runs", 1000)
