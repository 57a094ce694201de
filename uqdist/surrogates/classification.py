"""Classifiers of runs that give only a class, such as "collapsed". A latent function f is ≤ 0 in that class.

- `gaussian-process`: f is the process of `censored`, of which each run gives only the sign. The probability
  of
  the class is Φ(−μ / σ).
- `svm`: f is the decision function of a support vector machine. Its margin, |f| < 1, is taken as μ ± 2σ.

x is (runs, dimension), of about unit scale, and `inside` says which runs are in the class.
"""

import numpy as np
import torch

from uqdist.arrays import Floats, Mask
from uqdist.surrogates.censored import CensoredProcess, Hyperprior, Observations, train_process
from uqdist.surrogates.kriging.training import typical_length


def _hyperprior(observations: Observations) -> Hyperprior:
    """Signs do not show the scale s, which stays at 1.

    The boundary is expected to be sharp and gently curved.
    """
    dimension = observations.x.shape[1] - observations.has_guide
    return Hyperprior(
        np.array([1.0, 1.0, typical_length(dimension), 1e-3, 1.0]), np.array([0.01, 1.0, 0.5, 2.0, 1.5])
    )


def gaussian_process_classifier(
    x: Floats,
    inside: Mask,
    *,
    has_guide: bool,
    device: torch.device,
    start: CensoredProcess | None,
    steps: int,
) -> CensoredProcess:
    """If `has_guide`, the last column of x is a surrogate of a response that may announce the class."""
    observations = Observations(x, np.zeros(len(x)), np.where(inside, -1.0, 1.0), has_guide)
    prior = _hyperprior(observations)
    earlier = start.observations.sides if start else np.empty(0)
    sites = start.sites if start and np.array_equal(earlier, observations.sides[: len(earlier)]) else None
    first = start.hyperparameters if start else prior.medians
    return train_process(observations, prior, device, start=first, steps=steps, sites=sites)


def log_posterior(classifier: CensoredProcess) -> float:
    """It compares classifiers of the same runs."""
    return classifier.log_likelihood + _hyperprior(classifier.observations).log_density(
        classifier.hyperparameters
    )


class SupportVectorMachine:
    """With a Gaussian kernel, and so large a penalty that no run is misclassified."""

    noise = 0.0

    def __init__(self, x: Floats, inside: Mask) -> None:
        from sklearn.svm import SVC  # Its import takes a second, and few studies need it.

        self._gamma = 2 / typical_length(x.shape[1]) ** 2
        self._machine = SVC(C=1e9, gamma=self._gamma, max_iter=10**6).fit(x, ~inside)

    def _kernel(self, first: Floats, second: Floats) -> Floats:
        from sklearn.metrics.pairwise import rbf_kernel

        return np.asarray(rbf_kernel(first, second, gamma=self._gamma))

    def mean(self, x: Floats) -> Floats:
        kernel = self._kernel(x, self._machine.support_vectors_)
        return np.asarray(kernel @ self._machine.dual_coef_[0] + self._machine.intercept_[0])

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        return self.mean(x), np.full(len(x), 0.5)

    def covariance(self, x: Floats) -> Floats:
        return self._kernel(x, x) / 4

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """No run has a known value."""
        return np.empty(0), np.empty(0)
