import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.imprecise_problems import DE_ANGELIS
from benchmarks.problems import distribution, formula

OBSERVED = stats.norm(3.4, 0.5).ppf((np.arange(40) + 0.5) / 40)
INPUTS = {"a": distribution("normal", mean=[0, 10], std=0.25), "idle": {"interval": [1, 2]}}


def calibrate(inputs=INPUTS, model="2 * a", **keys):
    return solve(formula(model), inputs, seed=1, **{"type": "calibrate", "observations": OBSERVED, **keys})[0]


def test_the_filter_keeps_what_the_test_accepts():
    result = calibrate()
    means = np.linspace(1.3, 2.1, 801)
    accepted = means[[stats.kstest(OBSERVED, stats.norm(2 * mean, 0.5).cdf).pvalue > 0.05 for mean in means]]
    assert result.parameters["a"]["mean"] == pytest.approx([accepted.min(), accepted.max()], abs=0.04)
    assert (result.parameters["idle"], result.reduction["idle"]) == ([1, 2], 0)


def test_bayes_gives_the_conjugate_interval():
    result, reach = calibrate(method="bayes"), 1.96 * 0.25 / 40**0.5
    assert result.parameters["a"]["mean"] == pytest.approx([1.7 - reach, 1.7 + reach], abs=0.04)
    assert result.posterior_mean["a"]["mean"] == pytest.approx(1.7, abs=0.02)


def test_a_ridge_is_kept_to_its_tips():
    result = calibrate({"a": {"interval": [0, 3]}, "b": {"interval": [0, 1]}}, "a + 3 * b", noise=0.5)
    assert result.parameters["a"] == pytest.approx([3.4 - 3 - 0.26, 3], abs=0.06)


@pytest.mark.parametrize("method", ["auto", "bayes"])
def test_observations_that_nothing_explains(method):
    result = calibrate(method=method, observations=1000 * OBSERVED)
    assert (result.status, result.parameters) == ("unreliable", None)


def test_back_propagation_as_in_the_thesis():
    problem = DE_ANGELIS["wide, free"]
    result, _ = solve(problem.model, problem.inputs, seed=1, batch=4, back_propagate=True, **problem.analysis)
    lower, upper = result.back_propagation.values()
    found = [
        [value for each in side["parameters"].values() for value in each.values()] for side in (lower, upper)
    ]
    assert found[0] == pytest.approx([5, 0.25, -0.5, 1.09], abs=0.1)
    assert found[1] == pytest.approx([2.31, 0.6, -2, 1.1], abs=0.2)
    assert (7e-6 < lower["pf"] < 3e-5, upper["pf"]) == (True, pytest.approx(0.48, abs=0.03))
    assert result.pf_bounds[1] == pytest.approx(problem.truth[1], rel=0.05)
    assert result.beta_bounds[1] == pytest.approx(stats.norm.isf(problem.truth[0]), abs=0.1)
