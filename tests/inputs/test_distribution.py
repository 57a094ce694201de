import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from uqdist import Distribution, StudyError

mpmath.mp.dps = 50
BY_MOMENTS = [
    "normal",
    "lognormal",
    "gumbel",
    "uniform",
    "exponential",
    "weibull",
    "gamma",
    "triangular",
    "logistic",
]


def quadrature_moments(distribution):
    u = np.linspace(-8, 8, 8001)
    x = distribution.from_normal(u)
    mean = integrate.trapezoid(x * stats.norm.pdf(u), u)
    return mean, math.sqrt(integrate.trapezoid((x - mean) ** 2 * stats.norm.pdf(u), u))


@given(st.sampled_from(BY_MOMENTS), st.floats(1e-6, 1e12), st.floats(0.01, 0.8))
def test_moments_are_those_of_the_variable(family, mean, cov):
    assert quadrature_moments(Distribution(family, mean=mean, cov=cov)) == pytest.approx(
        (mean, cov * mean), rel=1e-5
    )


def test_beta_by_moments():
    assert quadrature_moments(Distribution("beta", mean=3, std=0.4, lower=2, upper=6)) == pytest.approx(
        (3, 0.4)
    )


def test_textbook_parameters():
    assert Distribution("lognormal", mean=120, std=12).median == pytest.approx(119.40, abs=0.005)
    u = np.linspace(-3, 3, 7)
    native = Distribution("gumbel", location=1342.5, scale=272.9).from_normal(u)
    assert Distribution("gumbel", mean=1500, std=350).from_normal(u) == pytest.approx(native, rel=1e-4)


# Each with its distribution function, written out and evaluated to 50 digits.
EXACT = [
    (Distribution("normal", mean=3, std=2), lambda x: mpmath.ncdf((x - 3) / 2)),
    (Distribution("lognormal", log_mean=1, log_std=0.5), lambda x: mpmath.ncdf((mpmath.log(x) - 1) / 0.5)),
    (Distribution("gumbel", location=2, scale=3), lambda x: mpmath.exp(-mpmath.exp((2 - x) / 3))),
    (Distribution("exponential", rate=2), lambda x: 1 - mpmath.exp(-2 * x)),
    (Distribution("weibull", shape=2.5, scale=4), lambda x: 1 - mpmath.exp(-((x / 4) ** 2.5))),
    (Distribution("gamma", shape=3, rate=2), lambda x: mpmath.gammainc(3, 0, 2 * x, regularized=True)),
    (Distribution("beta", alpha=2, beta=5), lambda x: mpmath.betainc(2, 5, 0, x, regularized=True)),
    (
        Distribution("triangular", lower=0, mode=1, upper=4),
        lambda x: x**2 / 4 if x < 1 else 1 - (4 - x) ** 2 / 12,
    ),
    (Distribution("logistic", loc=1, scale=2), lambda x: 1 / (1 + mpmath.exp((1 - x) / 2))),
    (Distribution("invweibull", c=3), lambda x: mpmath.exp(-(x**-3))),
    (
        Distribution("f", dfn=4, dfd=9),
        lambda x: mpmath.betainc(2, 4.5, 0, 4 * x / (4 * x + 9), regularized=True),
    ),
    (Distribution("normal", mean=0, std=1, truncate=[-12, 11]), mpmath.ncdf),
]


@pytest.mark.parametrize(("distribution", "cdf"), EXACT, ids=lambda value: getattr(value, "family", ""))
def test_both_tails_are_accurate_at_8_standard_deviations(distribution, cdf):
    u = np.array([-8, -6, -1, 0, 2, 6, 8.0])
    x = distribution.from_normal(u)
    exact = [float(mpmath.sqrt(2) * mpmath.erfinv(2 * cdf(mpmath.mpf(each)) - 1)) for each in x]
    assert exact == pytest.approx(u, abs=1e-7)
    assert distribution.to_normal(x) == pytest.approx(u, abs=1e-7)


def test_a_uniform_input_is_as_accurate_as_floating_point_allows():
    x = Distribution("uniform", lower=0, upper=2).from_normal(np.array([-8.0, 8.0]))
    assert x == pytest.approx([2 * stats.norm.sf(8), 2 - 2 * stats.norm.sf(8)], rel=1e-14, abs=0)


@pytest.mark.parametrize("ends", [(-1, 2), (0, math.inf), (9, 10), (-math.inf, -9)])
def test_truncation_agrees_with_scipy(ends):
    distribution, exact = Distribution("normal", mean=0, std=1, truncate=ends), stats.truncnorm(*ends)
    u = np.linspace(-4, 4, 9)
    assert distribution.from_normal(u) == pytest.approx(exact.ppf(stats.norm.cdf(u)), rel=1e-9)
    assert distribution.to_normal(distribution.from_normal(u)) == pytest.approx(u, abs=1e-7)
    assert distribution.moments == pytest.approx((exact.mean(), exact.std()), rel=1e-6)


def test_the_quick_transform_is_close_to_the_exact_one():
    distribution, u = Distribution("gamma", shape=2, scale=3), np.random.default_rng(0).uniform(-6, 6, 200)
    assert distribution.from_normal_quickly(u) == pytest.approx(distribution.from_normal(u), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "keys", "message"),
    [
        ("lognormal", {"mean": -2.1e11, "cov": 0.1}, "needs a positive mean, got -2.1e11"),
        ("lognormal", {"mean": 1, "log_std": 0.1}, "takes mean, std or cov, .*; or log_mean, log_std"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "not both"),
        ("normal", {"mean": 0, "cov": 1}, "give std"),
        ("normal", {"mean": 0, "std": 0}, "std: must be positive.*constant"),
        ("normal", {"mean": 0, "stdev": 1}, 'stdev: unknown key. Did you mean "std"'),
        ("normal", {"mean": "1", "std": 1}, "mean: should be a number"),
        ("normal", {"mean": math.nan, "std": 1}, "finite"),
        ("normal", {"mean": 0, "std": 1, "lower": 0}, "truncate"),
        ("uniform", {"lower": 2, "upper": 1}, "lower must be below upper"),
        ("uniform", {"lower": 0, "upper": 1, "truncate": [2, 3]}, "holds none"),
        ("beta", {"mean": 0.5, "std": 0.6}, "std below 0.5"),
        ("lognromal", {}, 'Did you mean "lognormal"'),
        ("poisson", {"mean": 2}, "A poisson takes mu"),
        ("t", {"df": -1}, "outside the range"),
        ("cauchy", {"mean": 0, "std": 1}, "no finite variance"),
    ],
)
def test_refuses(family, keys, message):
    with pytest.raises(StudyError, match=message):
        Distribution(family, **keys)
