import numpy as np
import pytest
from scipy import optimize, stats

import uqdist as uq
from benchmarks.hierarchical import THIRTY
from uqdist.inputs.data.measurements import entry_from_data
from uqdist.inputs.entries import read_input


def entry(**keys):
    return entry_from_data({"data": THIRTY, **keys})


def test_the_thirty_values_of_the_thesis():
    box = entry(distribution="normal", confidence=0.95)
    assert np.round([box["mean"], box["std"]], 2).tolist() == [[4.74, 5.15], [0.44, 0.75]]
    assert entry(distribution="normal")["std"] == pytest.approx(0.547, abs=5e-4)
    assert entry(distribution="normal", fit="moments")["std"] == pytest.approx(0.556, abs=5e-4)


@pytest.mark.parametrize(
    ("family", "distribution", "fixed"),
    [
        ("gumbel", stats.gumbel_r, {}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
        ("logistic", stats.logistic, {}),
    ],
)
def test_likelihood_agrees_with_scipy(family, distribution, fixed):
    theirs = distribution(*distribution.fit(THIRTY, **fixed))
    assert uq.Distribution(**entry(distribution=family)).moments == pytest.approx(
        [theirs.mean(), theirs.std()], rel=1e-3
    )


def test_profile_bounds_of_a_family_that_is_nearly_normal_are_nearly_the_exact_ones():
    exact, profiled = (
        entry(distribution="normal", confidence=0.9),
        entry(distribution="t", df=500, confidence=0.9),
    )
    assert profiled["mean"] == pytest.approx(exact["mean"], abs=2e-3)
    assert profiled["std"] == pytest.approx(exact["std"], rel=0.03)


@pytest.mark.parametrize(
    ("family", "distribution", "truth"),
    [
        ("uniform", stats.uniform(2, 3), {"lower": 2, "upper": 5}),
        ("exponential", stats.expon(0, 4), {"scale": 4}),
    ],
)
def test_exact_bounds_hold_as_often_as_they_say(family, distribution, truth):
    boxes = [
        entry(data=x.tolist(), distribution=family, confidence=0.8)
        for x in distribution.rvs((300, 8), random_state=1)
    ]
    for key, value in truth.items():
        assert np.mean([box[key][0] <= value <= box[key][1] for box in boxes]) == pytest.approx(0.8, abs=0.06)


def test_a_range_of_confidence_is_fuzzy():
    rows = entry(distribution="normal", confidence=[0.5, 0.95])["mean"]["fuzzy"]
    assert rows[0] == [0, *entry(distribution="normal", confidence=0.95)["mean"]]
    assert rows[-1] == [1, *entry(distribution="normal", confidence=0.5)["mean"]]


def test_the_kolmogorov_smirnov_band():
    box = read_input({"data": THIRTY, "band": "kolmogorov-smirnov", "confidence": 0.9, "support": [0, 10]})
    low, high = box.envelope(stats.norm.ppf([0.2, 0.5, 0.8]))  # the band is 0.2176 high
    assert (low.tolist(), high.tolist()) == ([0, THIRTY[8], THIRTY[17]], [THIRTY[12], THIRTY[21], 10])


@pytest.mark.parametrize("x", [3.0, 4.9, 4.95, 5.0, 6.5])
def test_chebyshev_bounds_are_those_of_a_linear_programme(x):
    band, grid = entry(band="chebyshev", support=[2, 9]), np.linspace(2, 9, 2801)
    moments = [1, np.mean(THIRTY), np.mean(THIRTY) ** 2 + np.var(THIRTY, ddof=1)]
    for key, sign in (("lower_cdf", 1), ("upper_cdf", -1)):
        best = optimize.linprog(sign * (grid <= x), A_eq=grid ** np.arange(3)[:, None], b_eq=moments)
        assert np.interp(x, *np.transpose(band[key])) == pytest.approx(sign * best.fun, abs=0.005)
    assert read_input(band).support == (2, 9)


def test_robust_bayes_is_the_envelope_of_the_modes():
    priors = {
        "mean": [
            {"distribution": "normal", "mean": 4, "std": 0.1},
            {"distribution": "uniform", "lower": 0, "upper": 10},
        ]
    }
    members = entry(distribution=["normal", "weibull"], fit="bayes", priors=priors)["envelope"]
    pulled, flat = members[:2]
    weight = 30 / pulled["std"] ** 2
    assert pulled["mean"] == pytest.approx((weight * np.mean(THIRTY) + 400) / (weight + 100), abs=1e-3)
    assert (len(members), flat["mean"]) == (4, pytest.approx(np.mean(THIRTY), abs=1e-4))


def test_measurements_that_are_intervals():
    data = [[0, 1], [2, 4], [5, 6]]
    assert entry(data=data) == {"intervals": data}
    box = entry(data=data, distribution="normal", fit="moments")
    grid = np.stack(np.meshgrid(*(np.linspace(*ends, 21) for ends in data))).reshape(3, -1)
    assert box["mean"] == pytest.approx([7 / 3, 11 / 3], abs=1e-4)
    assert box["std"] == pytest.approx(
        [grid.std(axis=0, ddof=1).min(), grid.std(axis=0, ddof=1).max()], abs=1e-4
    )
    assert entry(error=0.5)["intervals"][0] == pytest.approx([3.52, 4.52])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"band": "kolmogorov-smirnov"}, r"support: .*support = \[low, high\]"),
        ({"band": "chebyshev", "support": [5, 9]}, "support: must hold the data"),
        ({}, 'needs a "distribution"'),
        ({"distribution": "normal", "mean": 5}, "mean: comes from the data"),
        ({"distribution": "normal", "confidence": 95}, "confidence: should be less than 1"),
        ({"distribution": "normal", "confidnce": 0.9}, 'confidnce: unknown key. Did you mean "confidence"'),
        ({"distribution": "normal", "support": [0, 9]}, "support: is not used"),
        ({"distribution": "lognormal", "data": [1, 2, -3]}, "needs values above 0, and one is -3"),
        ({"distribution": "normal", "data": [1, 1, 1]}, "data: all values are the same"),
        ({"distribution": "normal", "data": [1, 2]}, "data: needs between 3"),
    ],
)
def test_refuses(keys, message):
    with pytest.raises(uq.StudyError, match=message):
        entry(**keys)
