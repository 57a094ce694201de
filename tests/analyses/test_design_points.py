import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.decision_problems import lognormal
from benchmarks.harness import solve
from benchmarks.problems import formula, normals
from uqdist import Correlation
from uqdist.sampling.failure_regions import failure_regions

R_S = {"R": lognormal(10, 0.1), "S": lognormal(4, 0.3)}


def beta_of_lognormals(r_mean=10, r_std=1, s_mean=4, s_std=1.2):
    r, s = (math.log1p((std / mean) ** 2) for mean, std in ((r_mean, r_std), (s_mean, s_std)))
    return (math.log(r_mean / s_mean) + (s - r) / 2) / math.sqrt(r + s)


def test_the_factors_and_derivatives_of_a_resistance_and_a_load():
    characteristic = {"R": {"quantile": 0.05}, "S": 5}
    result, _ = solve(formula("R - S"), R_S, failure="y <= 0", characteristic=characteristic)
    (found,) = result.design_points
    r, s = np.sqrt(np.log1p([0.1**2, 0.3**2]))
    alpha, beta = np.array([r, -s]) / math.hypot(r, s), beta_of_lognormals()
    assert (found["beta"], found["share"]) == pytest.approx((beta, 1), abs=0.01)
    assert list(found["alpha"].values()) == pytest.approx(alpha, abs=0.005)
    design = 10 * math.exp(-(r**2) / 2 - alpha[0] * beta * r)
    assert list(found["point"].values()) == pytest.approx([design, design], rel=0.003)
    factors = [10 * math.exp(-(r**2) / 2 - 1.645 * r) / design, design / 5]
    assert list(found["partial_factors"].values()) == pytest.approx(factors, rel=0.003)
    for key, value in {"r_mean": 10, "r_std": 1, "s_mean": 4, "s_std": 1.2}.items():
        slope = (beta_of_lognormals(**{key: value + 1e-6}) - beta) / 1e-6
        assert result.beta_derivatives[key[0].upper()][key[2:]] == pytest.approx(slope, rel=0.05)
    assert "driven by high S (alpha -0.95), low R (alpha +0.32)" in result.summary


def test_the_factors_of_correlated_inputs_do_not_depend_on_their_order():
    correlation = Correlation(pairs=[("x1", "x2", 0.7)])
    for names in (["x1", "x2"], ["x2", "x1"]):
        inputs = {name: normals(2)[name] for name in names}
        result, _ = solve(formula("8 - x1 - 2 * x2"), inputs, correlation=correlation, failure="y <= 0")
        assert result.design_points[0]["alpha"] == pytest.approx(
            {"x1": -(0.2**0.5), "x2": -(0.8**0.5)}, abs=0.01
        )


def test_each_state_of_a_discrete_input_has_its_own_design_point():
    inputs = normals(1) | {"D": {"values": [3, 1], "probabilities": [0.99, 0.01]}}
    result, _ = solve(formula("D - x1"), inputs, failure="y <= 0")
    shares = np.array([0.01 * stats.norm.sf(1), 0.99 * stats.norm.sf(3)])
    assert [each["state"] for each in result.design_points] == [{"D": 1}, {"D": 3}]
    assert [each["beta"] for each in result.design_points] == pytest.approx([1, 3], abs=0.02)
    assert [each["share"] for each in result.design_points] == pytest.approx(shares / shares.sum(), abs=0.02)


@pytest.mark.parametrize(
    ("g", "expected"),
    [
        (lambda u: np.minimum(1.5 - u[:, 0], 2 + u[:, 1]), [([1.5, 0], 0.75), ([0, -2], 0.25)]),
        (lambda u: np.maximum(1 - u[:, 0], 1.5 - u[:, 1]), [([1, 1.5], 1)]),
        (lambda u: np.where(u[:, 0] > 2, -1.0, 1.0), [([2, 0], 1)]),
        (lambda u: -1 - u[:, 0], [([-1, 0], 1)]),
    ],
    ids=["two modes", "a corner", "a jump", "the origin fails"],
)
def test_failure_regions(g, expected):
    u = (rng := np.random.default_rng(0)).standard_normal((50_000, 2))
    regions = failure_regions(g, u[g(u) <= 0], np.ones((g(u) <= 0).sum()), rng)
    assert len(regions) == len(expected)
    for region, (point, share) in zip(regions, expected, strict=True):
        assert [*region.u, region.share] == pytest.approx([*point, share], abs=0.04)
