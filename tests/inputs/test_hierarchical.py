import numpy as np
import pytest
from scipy import special, stats

import uqdist as uq
from benchmarks.hierarchical import THIRTY, UPDATED, UPDATED_PF
from benchmarks.problems import distribution
from uqdist.inputs.entries import read_input
from uqdist.inputs.joint import Inputs

Z = np.array([-6, -3, 0.3, 2, 5])
WIDE = {
    "mean": distribution("uniform", lower=-1e4, upper=1e4),
    "std": distribution("loguniform", a=1e-3, b=1e3),
}


@pytest.mark.parametrize("std", [0.8, 0.03])
def test_a_normal_mean_gives_a_wider_normal(std):
    read = uq.Distribution("normal", mean=uq.Distribution("normal", mean=5, std=0.6), std=std)
    assert read.from_normal(Z) == pytest.approx(5 + Z * np.hypot(0.6, std), abs=1e-3)
    assert read.remark == ""


@pytest.mark.parametrize("size", [5, 300])
def test_vague_priors_give_students_distribution(size):
    x = np.random.default_rng(0).normal(100, 2, size)
    read = read_input(distribution("normal", data=x.tolist(), **WIDE))
    t = stats.t(size - 1, x.mean(), x.std(ddof=1) * np.sqrt(1 + 1 / size))
    assert read.to_normal(t.ppf(special.ndtr(Z[1:]))) == pytest.approx(Z[1:], abs=3e-3)


def test_a_gamma_rate_is_updated_to_a_lomax_distribution():
    read = read_input(
        distribution("exponential", rate=distribution("gamma", shape=2, rate=1), data=[0.5, 1.5])
    )
    assert read.to_normal(stats.lomax.ppf(special.ndtr(Z), 4, scale=3)) == pytest.approx(Z, abs=2e-3)
    assert read.parameter_moments["rate"] == pytest.approx((4 / 3, 2 / 3), rel=1e-4)


def test_a_narrow_ridge_of_the_posterior_is_integrated():
    x, prior = np.array(THIRTY), stats.lognorm(1.2)
    priors = {
        key: distribution("lognormal", median=median, log_std=1.2)
        for key, median in (("shape", 20), ("scale", 0.05))
    }
    read = read_input(distribution("gamma", data=THIRTY, **priors))
    shape = np.geomspace(5, 500, 200)[:, None]
    scale = np.geomspace(3.5, 7, 200) / shape  # along the ridge
    log_density = sum(stats.gamma.logpdf(each, shape, scale=scale) for each in x)
    weights = np.exp(log_density) * prior.pdf(shape / 20) * shape * prior.pdf(scale / 0.05) * scale
    found = [
        (weights * special.gammainc(shape, each / scale)).sum() / weights.sum()
        for each in read.from_normal(Z[1:4])
    ]
    assert special.ndtri(found) == pytest.approx(Z[1:4], abs=1e-3)


def test_truncation_and_measurements_that_are_intervals():
    keys = {"mean": distribution("normal", mean=1, std=0.5), "std": 1, "truncate": [0, 4]}
    read = read_input(distribution("normal", data=[[0.2, 0.9], 2.5], **keys))
    means = np.linspace(-3, 5, 2001)
    members = stats.truncnorm(-means, 4 - means, means)
    weights = stats.norm.pdf(means, 1, 0.5) * (members.cdf(0.9) - members.cdf(0.2)) * members.pdf(2.5)
    assert special.ndtr(read.to_normal(np.array([0.01]))) == pytest.approx(
        np.average(members.cdf(0.01), weights=weights), rel=1e-3
    )
    assert read.support == (0, 4)


@pytest.mark.parametrize(
    "mean", [distribution("uniform", lower=0, upper=4), distribution("normal", mean=5e3, std=400)]
)
def test_data_that_contradict_a_prior_are_reported(mean):
    inputs = Inputs({"x": UPDATED | {"mean": mean}})
    assert "inputs.x: The data put mean at the very end" in inputs.warnings[0]


PRIOR = distribution("normal", mean=1, std=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"std": distribution("normal", mean=1, std=0.6)},
            "x: with a probability of about 0.0[4-6], std would be outside",
        ),
        ({"mean": PRIOR, "std": [1, 2]}, "x.std: is not used beside"),
        ({"mean": PRIOR, "data": THIRTY, "confidence": 0.9}, "x.confidence: is not used beside"),
        ({"mean": PRIOR | {"mean": PRIOR}}, "x.mean: the distribution of a parameter needs a number"),
        ({"mean": PRIOR | {"std": -1}}, "x.mean.std: must be positive"),
        (
            {"mean": PRIOR, "distribution": "lognormal", "data": [-1]},
            "x.data: no parameters that the priors allow",
        ),
        ({"mean": PRIOR, "std": PRIOR, "location": PRIOR}, "x: at most 2 parameters"),
        ({"mean": PRIOR, "data": [1] * 5001}, "x.data: needs between 1 and 5,000"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=f"inputs.{message}"):
        Inputs({"x": distribution("normal", mean=1, std=1) | keys})


def test_refuses_a_copula_and_a_needless_key():
    with pytest.raises(uq.StudyError, match=r"correlation\.pairs: x is hierarchical"):
        Inputs(
            {"x": distribution("normal", mean=PRIOR, std=1), "y": PRIOR},
            uq.Correlation(pairs=[["x", "y", 0.3]]),
        )
    with pytest.raises(uq.StudyError, match="credible: needs an input whose parameter"):
        uq.Reliability(failure="y < 0", credible=[0.1, 0.9]).check(Inputs({"y": PRIOR}), None)


def test_the_thirty_values_give_the_predictive_pf_and_its_credible_interval(tmp_path):
    (tmp_path / "tests.csv").write_text("strength\n" + "\n".join(map(str, THIRTY)))
    study = uq.Study(
        inputs={"x": UPDATED | {"data": "tests.csv"}},
        model={"expression": "x - 3"},
        analysis={"type": "reliability", "failure": "y < 0"},
        cluster={"kind": "inline"},
        folder=tmp_path,
    )
    result = study.run()
    assert result.status == "converged"
    assert [result.pf, *result.pf_credible] == pytest.approx(np.delete(UPDATED_PF, 2), rel=0.06)
    assert all(
        each["pf_ci"][0] < pf < each["pf_ci"][1]
        for each, pf in zip(result.pf_quantiles, UPDATED_PF[1:], strict=True)
    )
    assert "90 % credible interval is 1.1" in result.summary
    assert study.run().runs["new"] == 0
