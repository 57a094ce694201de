import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqdist as uq
from benchmarks.problems import distribution
from uqdist.inputs.entries import read_input
from uqdist.inputs.imprecise.credal_set import Boxes, CredalSet
from uqdist.inputs.joint import Inputs

U = np.linspace(-6, 6, 49)
NORMAL = distribution("normal", mean=0, std=1)
EVERY_KIND = {
    "a": distribution("lognormal", mean=[2, 3], cov=[0.1, 0.4]),
    "b": distribution("gumbel", mean=[9, 11], std=2, pbox="free"),
    "c": {"interval": [1, 3]},
    "d": {"intervals": [[1, 3], [2, 2.5], [0, 6]], "weights": [1, 2, 1]},
    "e": {"envelope": [NORMAL, distribution("uniform", lower=-1, upper=2), [[0, 0], [1, 0.8], [4, 1]]]},
    "f": distribution("beta", alpha={"fuzzy": [1, 2, 3]}, beta=2),
    "g": distribution("weibull", mean=5, std=1),
    "h": 4,
}


@pytest.mark.parametrize(
    "family",
    ["normal", "lognormal", "gumbel", "uniform", "exponential", "weibull", "gamma", "triangular", "logistic"],
)
def test_an_envelope_holds_every_member_and_no_more(family):
    box = uq.Distribution(family, mean=[9, 11], std=[0.5, 3], pbox="free")
    members = [
        uq.Distribution(family, mean=mean, std=std).from_normal(U)
        for mean in (9, 10.3, 11)
        for std in np.linspace(0.5, 3, 14)
    ]
    low, high = box.envelope(U)
    assert low == pytest.approx(np.min(members, axis=0), rel=2e-3, abs=2e-3)
    assert high == pytest.approx(np.max(members, axis=0), rel=2e-3, abs=2e-3)


def test_the_envelope_of_a_normal_changes_its_deviation_at_the_median():
    low, high = read_input(distribution("normal", mean=[1, 2], std=[0.5, 3], pbox="free")).envelope(
        np.array([-2.0, 2.0])
    )
    assert [*low, *high] == pytest.approx([1 - 6, 1 + 1, 2 - 1, 2 + 6])


def test_weighted_intervals_keep_their_ends_together():
    u = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    drawn = list(zip(*read_input(EVERY_KIND["d"]).interval(u, [], quickly=False), strict=True))
    assert {each: drawn.count(each) for each in drawn} == {(0, 6): 100, (1, 3): 100, (2, 2.5): 200}
    as_pbox = read_input({**EVERY_KIND["d"], "pbox": "free"}).interval(u, [], quickly=False)
    assert set(zip(*as_pbox, strict=True)) == {(0, 2.5), (1, 2.5), (2, 3), (2, 6)}


def test_fuzzy_numbers_are_cut_linearly():
    inputs = Inputs(
        {
            "x": distribution("normal", mean={"fuzzy": [1, 2, 3, 7]}, std=1),
            "c": {"fuzzy": [[1, 5, 5], [0, 4, 8]]},
        }
    )
    credal = CredalSet(inputs, 0.25)
    assert credal.describe(np.zeros(2)) == {"x": {"mean": 1.25}, "c": 4.25}
    assert credal.describe(np.ones(2)) == {"x": {"mean": 6.0}, "c": 7.25}
    assert CredalSet(inputs, 1).size == 1


MIXED = Inputs(EVERY_KIND, uq.Correlation(pairs=[["a", "b", 0.5], ["d", "g", -0.3]]))


@given(st.integers(0, 10**6))
def test_a_surrogate_and_the_model_get_the_same_points(seed):
    rng, credal = np.random.default_rng(seed), CredalSet(MIXED)
    theta = np.round(rng.random(credal.size) * 2) / 2
    boxes = Boxes(credal, 1.5 * rng.standard_normal((20, credal.dimension)), theta, quickly=False)
    where = np.round(rng.random((20, boxes.dimension)), 1), np.arange(20)
    points = boxes.points(*where)
    assert MIXED.from_normal(boxes.normal(*where)) == pytest.approx(points, rel=1e-8, abs=1e-9)
    assert np.abs(MIXED.correlate(MIXED.to_normal(points))).max() < 9


def test_the_copula_joins_imprecise_inputs():
    credal = CredalSet(MIXED)
    u = np.random.default_rng(0).standard_normal((20_000, credal.dimension))
    boxes = Boxes(credal, u, np.full(credal.size, 0.5), quickly=True)
    points = boxes.points(np.full((len(u), boxes.dimension), 0.5), np.arange(len(u)))
    assert np.corrcoef(points[:, 0], points[:, 1])[0, 1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (distribution("normal", mean=[5.2, 4.8], std=1), r"x.mean: the interval \[5.2, 4.8\] is reversed"),
        (distribution("normal", mean=[4, 8, 5, 2], std=1), "x.mean: .*decimals with a point"),
        (distribution("normal", mean=[4, "5"], std=1), "x.mean: should be a number"),
        (
            distribution("normal", mean=5, std=[0, 1]),
            "x: its intervals allow std = 0, but std: must be positive",
        ),
        (
            distribution("lognormal", mean=[-1, 3], std=1),
            "x: .*mean = -1, but a lognormal needs a positive mean",
        ),
        (
            distribution("uniform", lower=[0, 2], upper=[1, 3]),
            "x: .*lower = 2, upper = 1, but lower must be below",
        ),
        (distribution("beta", mean=[0.5, 0.95], std=0.25), "x: .*needs a std below"),
        (distribution("normal", mean=[-1, 2], cov=0.1), "x.mean: cov needs a mean that cannot be 0"),
        (distribution("normal", mean=[1, 2], sdt=1), 'x.sdt: unknown key. Did you mean "std"'),
        (distribution("normal", mean=1, std=1, pbox="free"), "x.pbox: needs a parameter that is an interval"),
        (distribution("normal", mean=[1, 2], std=1, pbox="fre"), "x.pbox: should be"),
        (distribution("normal", mean={"fuzzy": [1, 3, 2]}, std=1), "x.mean.fuzzy: its values must not fall"),
        ({"fuzzy": [[0, 1, 2], [1, 0, 1]]}, "x.fuzzy: each level's interval must lie within"),
        ({"fuzzy": [[0.2, 1, 2], [1, 1, 1]]}, "x.fuzzy: its levels"),
        ({"interval": [3, 1]}, "x.interval: .* is reversed"),
        ({"interval": [1, float("inf")]}, "x.interval: should be a finite number"),
        ({"intervall": [1, 3]}, 'x.intervall: unknown key. Did you mean "interval'),
        ({"interval": [1, 3], "std": 1}, "x.std: unknown key"),
        ([1, 3], "x: .*interval = "),
        ({"intervals": [[1, 2], [4, 3]]}, "x.intervals: .* is reversed"),
        ({"intervals": [[1, 2]], "weights": [1, 2]}, "x.weights: needs a number for each"),
        ({"intervals": [[1, 2], [2, 3]], "weights": [1, -1]}, "x.weights: must be positive"),
        ({"lower_cdf": NORMAL}, "x.upper_cdf: this key is required"),
        (
            {"lower_cdf": NORMAL, "upper_cdf": distribution("normal", mean=1, std=1)},
            "x: lower_cdf lies above upper_cdf",
        ),
        ({"lower_cdf": distribution("normal", mean=1, std=2), "upper_cdf": NORMAL}, "x: .* cross near -1"),
        ({"lower_cdf": [[1, 0], [2, 1]], "upper_cdf": [[0, 0], [3, 1]]}, "x: .* cross near 1.5"),
        ({"envelope": [NORMAL, [[0, 0], [1, 0.6], [2, 0.5], [3, 1]]]}, "x.envelope.2: a CDF cannot fall"),
        (
            {"envelope": [NORMAL, distribution("normal", mean=[0, 1], std=1)]},
            "x.envelope.2: should be a precise",
        ),
    ],
)
def test_refuses(entry, message):
    with pytest.raises(uq.StudyError, match=f"inputs.{message}"):
        Inputs({"x": entry})


def test_an_interval_cannot_be_correlated():
    with pytest.raises(uq.StudyError, match="c is an interval"):
        Inputs(EVERY_KIND, uq.Correlation(pairs=[["a", "c", 0.5]]))
