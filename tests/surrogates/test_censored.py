import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.gaussian_process.kernels import DotProduct, Matern

from uqdist.surrogates import soft_minimum
from uqdist.surrogates.censored import (
    CensoredProcess,
    Hyperprior,
    Observations,
    equivalent_noise,
    train_process,
)
from uqdist.surrogates.local_experts import fit_experts, train_experts

CPU = torch.device("cpu")
HYPERPARAMETERS = np.array([1.3, 0.8, 1.7, 0.05, 1.0])
X, NEW = np.split(np.random.default_rng(0).standard_normal((9, 2)) * 1.5, [6])


def prior_covariance():
    """Of the runs and then the new points, from scikit-learn's kernels."""
    scale, amplitude, length, noise, _ = HYPERPARAMETERS
    kernel = 0.5 * DotProduct(18**0.5) + amplitude**2 * Matern(length, nu=2.5)
    return scale**2 * (kernel(np.vstack([X, NEW])) + noise**2 * np.diag([1] * len(X) + [0] * len(NEW)))


def test_known_values_give_the_usual_posterior():
    y, covariance = np.sin(X.sum(axis=1)), prior_covariance()
    process = CensoredProcess(Observations(X, y, np.zeros(6)), HYPERPARAMETERS, CPU)
    gain = np.linalg.solve(covariance[:6, :6], covariance[:6, 6:]).T
    left = covariance[6:, 6:] - gain @ covariance[:6, 6:]
    assert np.array(process.predict(NEW)) == pytest.approx(np.array([gain @ y, np.sqrt(left.diagonal())]))
    assert process.covariance(NEW) == pytest.approx(left)
    assert process.log_likelihood == pytest.approx(
        stats.multivariate_normal(cov=covariance[:6, :6]).logpdf(y)
    )


def test_signs_give_the_posterior_that_rejection_sampling_finds():
    sides = np.sign(X[:, 0] + 0.3)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(9), prior_covariance(), 10**6)
    kept = draws[(draws[:, :6] * sides > 0).all(axis=1), 6:]
    process = CensoredProcess(Observations(X, np.zeros(6), sides), HYPERPARAMETERS, CPU)
    mean, std = process.predict(NEW)
    assert (mean - kept.mean(axis=0)) / kept.std(axis=0) == pytest.approx(0, abs=0.1)
    assert stats.norm.cdf(mean / std) == pytest.approx((kept > 0).mean(axis=0), abs=0.04)
    assert process.log_likelihood == pytest.approx(np.log(len(kept) / 10**6), abs=0.1)


def test_training_ends_where_no_small_change_helps():
    x = np.random.default_rng(2).standard_normal((40, 3))
    observations = Observations(x, np.zeros(40), np.sign(1 - x[:, 0] ** 2 + x[:, 2]), has_guide=True)
    hyperprior = Hyperprior(HYPERPARAMETERS, np.ones(5))
    best = train_process(observations, hyperprior, CPU, start=HYPERPARAMETERS, steps=60).hyperparameters

    def score(values):
        return CensoredProcess(observations, values, CPU).log_likelihood + hyperprior.log_density(values)

    assert score(best) > score(HYPERPARAMETERS) + 1
    assert all(score(best * np.exp(0.4 * change)) < score(best) for change in [*np.eye(5), *-np.eye(5)])


@pytest.mark.parametrize("bound", [None, np.array(0.2)])
def test_the_equivalent_noise_leaves_the_variance_that_a_censored_run_does(bound):
    values = 0.5 + 2 * np.random.default_rng(0).standard_normal(10**6)
    unseen = [values <= 0, values > 0] if bound is None else [values > bound]
    left = sum(rows.mean() * values[rows].var() for rows in unseen)
    noise = equivalent_noise(np.array(0.5), np.array(4.0), bound=bound)
    assert 4 * noise / (4 + noise) == pytest.approx(left, rel=0.01)


def test_local_experts_find_the_planes_of_a_minimum():
    rng = np.random.default_rng(3)
    x, new = np.split(1.5 * rng.standard_normal((1090, 4)), [90])
    slopes = np.array([[1, 0, 0, 0.3], [-1, 0.5, 0, 0], [0, -1, 1, 0], [0, 0.2, -1, -1]]).T
    y = (x @ slopes).min(axis=1)
    start = soft_minimum.annealed(x, y, soft_minimum.random_planes(x, y, 8, rng), amplitude=soft_minimum.FLAT)
    labels = soft_minimum.improved(x, y, start, rng, rounds=10, most=8).argmin(axis=1)
    fit = fit_experts(x, y, labels, train_experts(x, y, labels, CPU, start=None, steps=20)[0], CPU)
    fit = fit.without_needless(CPU).relabelled(CPU, sweeps=5)
    predicted = np.min([each.process.mean(new) for each in fit.experts], axis=0)
    assert np.std(predicted - (new @ slopes).min(axis=1)) < 0.02
    assert fit.labels_for(np.zeros((1, 4)), np.array([-2.0])) == len(fit.experts)
