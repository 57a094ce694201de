import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from uqdist import Correlation, Distribution, StudyError
from uqdist.inputs.joint import Inputs

INPUTS = {
    "a": Distribution("lognormal", mean=2, cov=0.5),
    "L": 4.0,
    "b": Distribution("gumbel", mean=10, std=2),
    "c": Distribution("lognormal", mean=1, cov=0.8),
}


@pytest.mark.parametrize(
    ("measure", "statistic"),
    [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)],
)
def test_a_sample_has_the_stated_correlation(measure, statistic):
    inputs = Inputs(INPUTS, Correlation(measure=measure, pairs=[["b", "a", -0.5]]))
    points = inputs.from_normal(np.random.default_rng(0).standard_normal((200_000, 3)))
    assert statistic(points[:, 0], points[:, 2])[0] == pytest.approx(-0.5, abs=0.005)
    assert (points[:, 1] == 4).all()


def test_nataf_has_the_closed_form_for_lognormals():
    matrix = Inputs(INPUTS, Correlation(pairs=[["a", "c", 0.6]])).dependence.matrix
    assert matrix[0, 2] == pytest.approx(math.log(1 + 0.6 * 0.4) / math.sqrt(math.log(1.25) * math.log(1.64)))


@given(st.lists(st.floats(-5.5, 5.5), min_size=3, max_size=3), st.floats(-0.9, 0.9))
def test_the_transform_has_an_inverse(u, coefficient):
    inputs = Inputs(INPUTS, Correlation(measure="gaussian", pairs=[["a", "b", coefficient]]))
    assert inputs.to_normal(inputs.from_normal(np.array([u])))[0] == pytest.approx(u, abs=1e-8)


def test_runs_of_other_constants_or_outside_the_support_have_no_coordinates():
    u = Inputs(INPUTS).to_normal(np.array([[2, 4, 10, 1], [2, 5, 10, 1], [-1, 4, 10, 1.0]]))
    assert np.isfinite(u).all(axis=1).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([["a", "c", -0.9]], "a and c can only have a linear correlation between"),
        ([["a", "b", 0.8], ["b", "c", 0.8], ["a", "c", -0.5]], "contradict"),
        ([["a", "L", 0.1]], '"L" is not a random input'),
        ([["a", "b", 0.1], ["b", "a", 0.2]], "twice"),
        ([["a", "b", 1]], "strictly between"),
        ([["a", 0.5]], "each pair is"),
    ],
)
def test_refuses(pairs, message):
    with pytest.raises(StudyError, match=f"correlation.pairs: .*{message}"):
        Inputs(INPUTS, Correlation(pairs=pairs))
