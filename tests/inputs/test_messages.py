"""Forms that engineers write, and hints that keep their meaning."""

import math
import re
import tomllib

import numpy as np
import pytest
from scipy import stats

import uqdist as uq
from uqdist.inputs.entries import read_input
from uqdist.inputs.joint import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def quantile(distribution, level):
    return distribution.from_normal(np.array([stats.norm.ppf(level)]))[0]


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("lognormal", {"location": 15}),
        ("lognormal", {"location": -5}),
        ("frechet", {}),
        ("frechet", {"location": 10}),
        ("gumbel_min", {}),
        ("gev", {"shape": 0.15}),
        ("gev", {"shape": -0.2}),
        ("gev", {"shape": 0}),
    ],
)
def test_moments_by_quadrature_are_the_stated_ones(family, keys):
    u = np.linspace(-8, 8, 4001)
    x = uq.Distribution(family, mean=30, cov=0.2, **keys).from_normal(u)
    mean = np.average(x, weights=stats.norm.pdf(u))
    assert (mean, np.average((x - mean) ** 2, weights=stats.norm.pdf(u))) == pytest.approx((30, 36), rel=1e-4)


def test_the_tails_lie_on_the_right_side():
    shifted = uq.Distribution("lognormal", mean=30_000, std=9000, location=15_000)
    assert stats.norm.sf(shifted.to_normal(np.array([75_000.0]))[0]) == pytest.approx(2.741e-3, rel=1e-3)
    assert quantile(uq.Distribution("gumbel_min", location=0, scale=1), 1e-6) == pytest.approx(math.log(1e-6))
    assert quantile(uq.Distribution("frechet", shape=4, scale=2), 0.99) == pytest.approx(
        2 * (-math.log(0.99)) ** -0.25
    )
    gev = uq.Distribution("gev", shape=0.1, location=0, scale=1)
    assert quantile(gev, 0.99) == pytest.approx(((-math.log(0.99)) ** -0.1 - 1) / 0.1)


@pytest.mark.parametrize(
    "keys", [{"log_std": math.sqrt(math.log(1.09))}, {"cov": 0.3}, {"std": 1.5 * 1.09**0.5}]
)
def test_a_lognormal_by_its_median(keys):
    distribution = uq.Distribution("lognormal", median=5, **keys)
    assert (distribution.median, distribution.moments[1] / distribution.moments[0]) == pytest.approx((5, 0.3))


def test_a_shifted_lognormal_is_fitted_to_the_excess():
    data = (10 + np.exp(stats.norm.ppf(np.arange(0.5, 50) / 50))).tolist()
    assert read_input({"data": data, "distribution": "lognormal", "location": 10}).median == pytest.approx(11)


@pytest.mark.parametrize(
    ("entry", "said", "unsaid"),
    [
        (
            {"distribution": "weibull", "median": 3, "std": 1},
            "A weibull takes mean, std or cov",
            "Did you mean",
        ),
        ({"distribution": "gumbel_minimum", "mean": 3, "std": 1}, 'for minima "gumbel_min"', "Did you mean"),
        ({"distribution": "loggumbel", "mean": 3, "std": 1}, "For maxima", "Did you mean"),
        (
            {"distribution": "lognormal", "log_mean": 1, "cov": 0.1},
            r"log_mean, log_std, \[location\]",
            "log_std/",
        ),
        (
            {"distribution": "lognormal", "log_mean": 500, "log_std": 270},
            "write mean and std",
            "Did you mean",
        ),
    ],
)
def test_a_hint_keeps_the_meaning(entry, said, unsaid):
    with pytest.raises(uq.StudyError, match=f"inputs.x.*{said}") as error:
        Inputs({"x": entry})
    assert unsaid not in str(error.value)


@pytest.mark.parametrize("entry", [[8, 10, 12], [12, 8], {"interval": [8, 10, 12]}, [1, 2, 3, 4]])
def test_a_form_that_is_offered_is_accepted(entry):
    with pytest.raises(uq.StudyError) as error:
        read_input(entry)
    offered = re.search(r"\{.*\}", str(error.value))[0]
    assert read_input(tomllib.loads(f"x = {offered}")["x"]).support[1] in (4, 12)


def test_a_cov_in_percent_and_a_nan_among_measurements_give_warnings(shell):
    shell.write("tests.csv", "strength\n31.5\nNaN\n29.0\n33.5\n")
    shell.write("study.toml", """
        inputs.x = { distribution = "normal", mean = 5, cov = 10 }
        inputs.r = { distribution = "normal", data = "tests.csv" }
        model.expression = "r - x"
        analysis = { type = "campaign", size = 2 }
        cluster.kind = "inline"
    """)  # fmt: skip
    for printed in (shell("check", "study.toml").stdout, shell("run", "study.toml").stdout):
        assert "write cov = 0.1" in printed
        assert 'tests.csv, line 3, column "strength": NaN' in printed
    assert "NaN" in shell("fit", "tests.csv").stdout


def test_valid_rank_correlations_without_a_gaussian_copula_are_not_called_a_contradiction():
    def inputs(factor):
        pairs = [[first, second, -0.495 * factor] for first, second in ("ab", "bc", "ac")]
        return Inputs(dict.fromkeys("abc", NORMAL), uq.Correlation(pairs=pairs, measure="spearman"))

    with pytest.raises(uq.StudyError, match="no Gaussian copula") as error:
        inputs(1)
    assert inputs(float(re.search(r"by ([\d.]+) or less", str(error.value))[1])).dimension == 3
    with pytest.raises(uq.StudyError, match="contradict"):
        inputs(1.2)


@pytest.mark.filterwarnings("error")
def test_the_far_tail_of_a_gumbel_is_finite_and_silent():
    gumbel = uq.Distribution("gumbel", location=0, scale=1)
    assert gumbel.from_normal(np.array([40.0]))[0] == pytest.approx(-stats.norm.logsf(40))
    assert gumbel.to_normal(np.array([-1e3]))[0] == -np.inf


def test_an_own_fault_reaches_the_user_as_a_message(shell):
    shell.write("sitecustomize.py", "import uqdist.study.examples as e\ne.write_example = lambda *_: 1 / 0")
    process = shell.start(
        "init", "a", env={**shell.family.environment, "PYTHONPATH": ".", "TMPDIR": str(shell.folder)}
    )
    stderr = process.communicate()[1]
    assert (process.returncode, "Traceback" in stderr, "fault in uqdist" in stderr) == (1, False, True)
    assert "Traceback" in next(shell.folder.glob("uqdist-fault-*")).read_text()
