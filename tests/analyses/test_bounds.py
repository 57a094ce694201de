import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqdist as uq
from benchmarks.harness import solve
from benchmarks.imprecise_problems import DE_ANGELIS, SCHOEBI, free
from benchmarks.problems import distribution, formula

tail = stats.norm.sf
NORMAL = distribution("normal", mean=0, std=1)


def run(problem, **keys):
    return solve(problem.model, problem.inputs, seed=1, **{**problem.analysis, **keys})


def assert_bounds(result, truth, within=0.05):
    assert result.status == "converged", result.warnings
    assert result.pf_bounds == pytest.approx(truth, rel=within)
    assert all(low <= each <= high for (low, high), each in zip(result.pf_bounds_ci, truth, strict=True))
    assert result.beta_bounds[0] == pytest.approx(stats.norm.isf(result.pf_bounds[1]))


@pytest.mark.parametrize(("name", "method"), [("toy, free", "two-level"), ("toy, parametric", "ego")])
def test_the_toy(name, method):
    result, evaluator = run(SCHOEBI[name])
    assert_bounds(result, SCHOEBI[name].truth)
    assert (result.method, "parameters" in result.values) == (method, method == "ego")
    assert evaluator.spent <= 24


def test_an_optimum_inside_the_parameter_box():
    result, _ = run(problem := DE_ANGELIS["narrow, parametric"], batch=3)
    assert_bounds(result, problem.truth)
    assert result.parameters["upper"]["x"]["mean"] == pytest.approx(2.084, abs=0.08)
    assert result.parameters["lower"]["z"] == {"mean": -1, "std": 0.5}


def test_every_kind_of_input_with_a_copula():
    inputs = {
        "a": distribution("normal", mean=[0, 0.3], std=1),
        "b": distribution("normal", mean=[0, 0.2], std=1, pbox="free"),
        "c": {"interval": [0, 0.4]},
        "d": {"intervals": [[0, 0.5], [1, 1.2]], "weights": [0.8, 0.2]},
    }
    correlation = uq.Correlation(pairs=[["a", "b", 0.5]])
    result, _ = solve(formula("a + b + c + d"), inputs, correlation=correlation, failure="y >= 6", batch=4)
    truth = [tail((6 - np.array(ends)) / 3**0.5) @ [0.8, 0.2] for ends in ([0, 1], [1.4, 2.1])]
    assert_bounds(result, truth)
    assert (result.method, result.parameters["upper"]) == ("three-level", {"a": {"mean": 0.3}, "c": 0.4})


def test_fuzzy_levels_share_their_runs():
    inputs = {"x": distribution("normal", mean={"fuzzy": [2.5, 3, 4]}, std=1)}
    result, evaluator = solve(formula("x"), inputs, failure="y <= 0", levels=[0.5, 1])
    assert [each["level"] for each in result.levels] == [0, 0.5, 1]
    truth = tail([[4, 2.5], [3.5, 2.75], [3, 3]])
    assert np.array([each["pf_bounds"] for each in result.levels]) == pytest.approx(truth, rel=0.02)
    assert result.pf_bounds == result.levels[0]["pf_bounds"]
    assert evaluator.spent <= 16


def test_a_lower_bound_of_zero():
    inputs = {"x": distribution("uniform", lower=0, upper=1), "c": {"interval": [0.9, 2]}}
    result, _ = solve(formula("c - x"), inputs, failure="y <= 0", verify=20)
    assert_bounds(result, [0, 0.1])
    assert result.verification["runs"] == 20


def test_a_second_mode_at_the_far_end_of_an_interval_is_found():
    inputs = {"x": NORMAL, "c": {"interval": [0, 1]}}
    result, _ = solve(formula("min(3 + c - x, 9 - 7 * c**2 + x)"), inputs, failure="y <= 0")
    c = np.linspace(0, 1, 1001)
    pf = tail(3 + c) + tail(9 - 7 * c**2)
    assert_bounds(result, [pf.min(), pf.max()])


def test_a_small_budget_says_so():
    result, evaluator = run(SCHOEBI["oscillator, parametric"], max_runs=14, batch=4)
    assert (result.status, evaluator.spent) == ("budget-exhausted", 14)
    assert "max_runs" in result.warnings[0]


@pytest.mark.parametrize("name", ["narrow, free", "narrow, parametric"])
@pytest.mark.parametrize("method", ["monte-carlo", "line-sampling"])
def test_without_a_surrogate(name, method):
    result, _ = run(DE_ANGELIS[name], method=method, tolerance=0.1)
    assert_bounds(result, DE_ANGELIS[name].truth, within=0.12)


def test_monte_carlo_does_not_take_an_unseen_lower_bound_for_zero():
    result, _ = run(DE_ANGELIS["linear, as in the table"], method="monte-carlo", max_runs=100_000)
    assert (result.status, result.pf_bounds[0]) == ("budget-exhausted", 0)
    assert result.pf_bounds[1] == pytest.approx(0.33186, rel=0.07)


def test_interval_monte_carlo_allows_for_runs_without_a_result():
    inputs = {"x": distribution("normal", mean=[0, 1], std=1, pbox="free")}
    result, _ = solve(
        lambda x: np.where(x < -1, np.nan, x), inputs, failure="y > 2", method="monte-carlo", size=2000
    )
    assert result.status == "unreliable"
    assert result.pf_bounds_ci[1][1] > tail(1) + 0.9 * tail(1)


@settings(max_examples=4)
@given(
    family=st.sampled_from(["normal", "lognormal", "gumbel"]),
    width=st.floats(0.02, 0.4),
    model=st.sampled_from(["a + b - 9", "2 * (a - 5) ** 2 + b - 6", "a * b - 21"]),
)
def test_free_bounds_enclose_parametric_bounds_which_enclose_the_precise_pf(family, width, model):
    boxes = {
        "a": distribution(family, mean=[5 - width, 5 + width], std=[0.6, 0.6 + width]),
        "b": distribution(family, mean=3, std=0.5),
    }
    precise = {**boxes, "a": distribution(family, mean=5, std=0.6 + width / 2)}
    outer, inner, point = (
        solve(formula(model), inputs, failure="y >= 0", batch=4)[0]
        for inputs in (free(boxes), boxes, precise)
    )
    ordered = np.array(
        [outer.pf_bounds[0], inner.pf_bounds[0], point.pf, inner.pf_bounds[1], outer.pf_bounds[1]]
    )
    assert np.all(ordered[:-1] <= 1.03 * ordered[1:])  # bounds that coincide differ by their sampling error
    assert ordered[1] < ordered[3]


@pytest.mark.parametrize(
    ("inputs", "analysis", "message"),
    [
        ({}, {"method": "form"}, r'analysis.method: .*x is imprecise \(parametric p-box\).*"auto"'),
        ({}, {"method": "two-level"}, "analysis.method: .*x is parametric"),
        ({}, {"levels": [0.5]}, "analysis.levels: is only for fuzzy inputs"),
        ({"x": {"interval": [0, 1]}}, {}, "analysis: .*optimize"),
    ],
)
def test_refuses(inputs, analysis, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(
            inputs={"x": uq.Distribution("normal", mean=[0, 1], std=1), **inputs},
            model={"expression": "x"},
            analysis={"type": "reliability", "failure": "y > 3", **analysis},
        )
