import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import solve
from benchmarks.problems import normals

AT = np.array([0.4, 0.7, 1, 1.5])
KEYS = {"type": "fragility", "intensity": "im", "at": AT, "batch": 3}


def demand(im, x1):
    return im * np.exp(0.4 * x1)


def test_a_smooth_model_with_collapse_takes_few_runs():
    def model(im, x1):
        return np.where(demand(im, x1) > 1.5, np.nan, demand(im, x1))

    failure = {"slight": "y > 0.6", "collapse": "y > 99"}
    result, evaluator = solve(model, {"im": 1} | normals(1), **KEYS, failure=failure, no_result="failure")
    assert (result.method, result.status, evaluator.spent < 60) == ("ak-mcs", "converged", True)
    for each, median in zip(result.curves.values(), (0.6, 1.5), strict=True):
        exact = stats.norm.cdf(np.log(AT / median) / 0.4)
        assert [point["pf"] for point in each["curve"]] == pytest.approx(exact, abs=0.04)
        assert each["median_ci"][0] < median < each["median_ci"][1]
        assert each["dispersion_ci"][0] < 0.4 < each["dispersion_ci"][1]


def test_p_boxes_give_bounding_curves():
    inputs = {"im": 1, "x1": {"distribution": "normal", "mean": [-0.5, 0.5], "std": 1}}
    result, _ = solve(demand, inputs, **KEYS, failure="y > 1")
    curve = result.curves["failure"]
    exact = stats.norm.cdf(np.log(AT)[:, None] / 0.4 + [-0.5, 0.5])
    assert np.array([each["pf_bounds"] for each in curve["curve"]]) == pytest.approx(exact, abs=0.01)
    assert curve["bounding_fits"]["upper"] == pytest.approx(
        {"median": np.exp(-0.2), "dispersion": 0.4}, rel=0.02
    )
    assert "median im from 0.8" in result.summary
