import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from uqdist.sampling import designs
from uqdist.sampling.intervals import binomial_interval
from uqdist.sampling.mixture import Mixture
from uqdist.sampling.subset_simulation import subset_levels


@given(st.integers(1, 60), st.integers(2, 4), st.integers(1, 5))
def test_a_latin_hypercube_grows_into_another(size, factor, dimension):
    small, large = (
        designs.latin_hypercube(stages, dimension, 3) for stages in ([size], [size, factor * size])
    )
    assert (large[:size] == small).all()
    for design in (small, large):
        assert (np.arange(len(design)) == np.sort((design * len(design)).astype(int), axis=0).T).all()


@given(st.integers(0, 9000), st.integers(1, 5000))
def test_any_stretch_of_the_random_sample_is_the_same(start, length):
    whole = designs.random_normal(7, 2, 0, start + length)
    assert (designs.random_normal(7, 2, start, start + length) == whole[start:]).all()


def test_the_binomial_interval_is_scipys_exact_one():
    for hits in (0, 3, 50):
        assert binomial_interval(hits, 50) == pytest.approx(tuple(stats.binomtest(hits, 50).proportion_ci()))


def test_mixture_weights_are_the_ratio_of_densities():
    means = np.array([[3.0, 4.0], [0.0, 0.0]])
    mixture = Mixture(np.array([0.7, 0.3]), means, np.array([0.3, 4.0]), np.array([1.5, 4.0]))
    line = means[0] / 5
    first = stats.multivariate_normal(means[0], 1.5 * np.eye(2) - 1.2 * np.outer(line, line))
    u = mixture.draw(2**15, np.random.default_rng(0))
    density = 0.7 * first.pdf(u) + 0.3 * stats.multivariate_normal([0, 0], 4).pdf(u)
    assert mixture.weights(u) == pytest.approx(stats.multivariate_normal([0, 0]).pdf(u) / density)
    assert np.mean(mixture.weights(u) * (u @ line > 5)) == pytest.approx(stats.norm.sf(5), rel=0.02)


def test_subset_simulation_is_nearly_unbiased():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(1500):  # small ones, since a bias grows as they shrink
        first = rng.standard_normal((200, 4))
        *_, last = subset_levels(lambda u: 4 - u.sum(axis=1) / 2, first, rng, smallest=1e-12)
        estimates.append(last.probability * np.mean(last.g <= 0))
    assert np.mean(estimates) == pytest.approx(stats.norm.sf(4), rel=0.07)


def test_subset_simulation_ends_on_a_plateau():
    rng = np.random.default_rng(0)
    levels = list(
        subset_levels(lambda u: np.maximum(1, 3 - u[:, 0]), rng.standard_normal((500, 1)), rng, smallest=0)
    )
    assert levels[-1].threshold == 1
