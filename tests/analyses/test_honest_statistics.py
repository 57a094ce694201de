"""Outputs on which an analysis once gave a confident and wrong answer."""

import math

import numpy as np
import pytest
from scipy import stats

import uqdist as uq

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@pytest.fixture
def run(tmp_path):
    def run(inputs, model, analysis, **keys):
        model = {"expression": model} if isinstance(model, str) else model
        keys |= {"cluster": {"kind": "inline"}, "folder": tmp_path}
        return uq.Study(inputs=inputs, model=model, analysis=analysis, **keys).run()

    return run


def holds(interval, value):
    return bool(np.all((np.array(interval[0]) <= value) & (value <= np.array(interval[1]))))


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.parametrize("log_std", [0.3, 2])
def test_the_moments_of_a_lognormal(run, method, log_std):
    inputs = {"x": {"distribution": "lognormal", "log_mean": 0, "log_std": log_std}}
    result, truth = run(inputs, "x", uq.Propagate(method=method)), stats.lognorm(log_std)
    assert holds(result.mean_ci, truth.mean())
    assert holds(result.std_ci, truth.std())
    assert any("tail of y decides" in each for each in result.warnings) == (log_std == 2)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_an_infinite_variance_gets_no_upper_end(run, method):
    result = run({"x": {"distribution": "t", "df": 2}}, "x", uq.Propagate(method=method))
    assert result.to_dict()["std_ci"][1] is None
    assert "may be infinite" in result.warnings[0]


def test_the_small_components_of_a_vector_count_and_its_noise_does_not(run):
    def model(a, b):
        return np.array([1e9 * a, 1e-6 * (b + b**2), 1e-13 * math.sin(1e7 * a), 4.0])

    result = run({"a": NORMAL, "b": NORMAL}, model, uq.Propagate())
    assert (result.status, result.runs["new"] < 100) == ("converged", True)
    assert result.std[:2] == pytest.approx([1e9, 3**0.5 * 1e-6], rel=0.01)
    assert holds(np.array(result.std_ci)[:, 2], 0.5**0.5 * 1e-13)


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "morris"])
@pytest.mark.parametrize(
    "model",
    ["sin(a)**2 + cos(a)**2 + 0 * b", "(a + b) - a - b", "(a + 1e6) - 1e6 - a + b - b + 5", "0 * a + 0 * b"],
)
def test_an_output_that_is_constant_but_for_rounding_has_no_indices(run, method, model):
    result = run({"a": NORMAL, "b": NORMAL}, model, uq.Sensitivity(method=method))
    assert result.status == "unreliable"
    assert "does not vary" in result.warnings[0]


@pytest.mark.parametrize("model", ["1e-18 * (a + 2 * b)", "1e6 + 1e-3 * (a + 2 * b)"])
def test_an_output_that_varies_little_has_indices(run, model):
    result = run({"a": NORMAL, "b": NORMAL}, model, uq.Sensitivity(method="monte-carlo", size=512))
    assert result.total["b"] == pytest.approx(0.8, abs=0.05)


def test_the_sensitivity_of_a_rare_condition_says_what_is_the_matter(run):
    (warning,) = run({"a": NORMAL, "b": NORMAL}, "6 + a + b", uq.Sensitivity(output="y <= 0")).warnings
    assert '"y <= 0" holds in none of the 16 runs' in warning


def test_a_finished_study_makes_the_checks_that_it_is_asked_for_later(run):
    inputs, model = dict.fromkeys("abcd", NORMAL), "min(3.2 - (a + b + c) / sqrt(3), 5 * (3.4 - d))"

    def pf(**keys):
        result = run(inputs, model, uq.Reliability(failure="y <= 0", batch=1, **keys), seed=2)
        return result.pf, result.runs["new"]

    assert pf(explore=False)[0] == pytest.approx(stats.norm.sf(3.2), rel=0.05)
    assert pf()[0] == pytest.approx(stats.norm.sf(3.2) + stats.norm.sf(3.4), rel=0.05)
    assert [pf(explore=False)[1], pf(tolerance=0.1)[1], pf()[1]] == [0, 0, 0]


@pytest.mark.parametrize(
    ("model", "analysis"),
    [("x - x**2", uq.Propagate(max_runs=40)), ("x", uq.Optimize(minimize="y**2 + y", max_runs=40))],
)
def test_a_larger_first_design_is_made_by_a_finished_study(run, model, analysis):
    inputs = {"x": NORMAL if analysis.type == "propagate" else {"interval": [-2, 2]}}
    assert run(inputs, model, analysis).status == "converged"
    assert run(inputs, model, analysis.model_copy(update={"initial": 30})).runs["new"] > 5
