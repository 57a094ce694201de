"""Classifiers of runs that give only a class, such as "collapsed". A latent function f is ≤ 0 in that class.

- `gaussian-process`: f is the process of `censored`, of which each run gives only the sign. The probability
  of the class is Φ(−μ / σ).
- `svm`: f is the decision function of a support vector machine. It has no error estimate of its own, so the
  Gaussian process says how likely its sign is wrong.

x is (runs, dimension), of about unit scale, and `inside` says which runs are in the class.
"""

import numpy as np
import torch

from uqdist.arrays import Floats, Mask
from uqdist.surrogates.censored import CensoredProcess, Hyperprior, Observations, train_process
from uqdist.surrogates.kriging.training import typical_length

# The numbers below are round values, set while developing on `benchmarks.solver_problems`.
# From a sharp boundary, training cannot reach a blurred one. So it may also start from a τ that is this share
# of the size of f at the runs.
_BLURRED = 0.08
# EP keeps a normal tail on the wrong side even amid runs of one class, and no further run removes it. So
# beyond
# this |μ| / σ, that ratio is made to grow quadratically. Without this, a rare collapse never converges.
_SURE, _GROWTH = 2.2, 3.0
_CONTRADICTED = 3.0  # in standard deviations


class GaussianProcessClassifier:
    """If `has_guide`, the last column of x is a surrogate of a response that may announce the class."""

    def __init__(
        self,
        x: Floats,
        inside: Mask,
        *,
        has_guide: bool,
        device: torch.device,
        start: "GaussianProcessClassifier | None",
        steps: int,
    ) -> None:
        observations = Observations(x, np.zeros(len(x)), np.where(inside, -1.0, 1.0), has_guide)
        # Signs do not show the scale s, which stays at 1. The boundary is expected to be sharp and gently
        # curved.
        medians = np.array([1.0, 1.0, typical_length(x.shape[1] - has_guide), 0.01, 1.0])
        self._hyperprior = Hyperprior(medians, np.array([0.01, 1.0, 0.5, 1.5, 1.5]))
        first, sites = medians, None
        if start is not None:
            last = start._process
            is_continued = np.array_equal(
                last.observations.sides, observations.sides[: len(last.observations.x)]
            )
            first, sites = last.hyperparameters, last.sites if is_continued else None
            if steps:
                size = float(np.sqrt(np.mean(last.left_out[0] ** 2)))
                starts = [first, np.array([*medians[:3], _BLURRED * size, first[4]])]
                best = max(
                    (CensoredProcess(observations, each, device, sites) for each in starts), key=self._score
                )
                first, sites = best.hyperparameters, best.sites
        self._process: CensoredProcess = train_process(
            observations, self._hyperprior, device, start=first, steps=steps, sites=sites
        )
        self.noise, self.log_posterior = self._process.noise, self._score(self._process)

    @property
    def is_contradicted(self) -> bool:
        """Whether the other runs make the class of some run very unlikely."""
        mean, std = self._process.left_out
        return bool((self._process.observations.sides * mean / std).min() < -_CONTRADICTED)

    def _score(self, process: CensoredProcess) -> float:
        return process.log_likelihood + self._hyperprior.log_density(process.hyperparameters)

    def mean(self, x: Floats) -> Floats:
        return self._process.mean(x)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        mean, std = self._process.predict(x)
        z = np.abs(mean) / np.hypot(std, self.noise)
        return mean, std / (1 + _GROWTH * np.maximum(z - _SURE, 0) ** 2 / np.maximum(z, _SURE))

    def covariance(self, x: Floats) -> Floats:
        return self._process.covariance(x)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """No run has a known value."""
        return np.empty(0), np.empty(0)


class SupportVectorMachine:
    """With a Gaussian kernel and a hard margin. It uses the first `dimension` columns of x, and no guide."""

    noise = 0.0

    def __init__(self, x: Floats, inside: Mask, dimension: int, process: GaussianProcessClassifier) -> None:
        from sklearn.svm import SVC  # Few studies need it.

        self._dimension, self._process = dimension, process
        machine = SVC(C=1e9, gamma=0.5 / typical_length(dimension) ** 2, max_iter=10**6)
        self._machine = machine.fit(x[:, :dimension], ~inside)
        self.leave_one_out = process.leave_one_out

    def mean(self, x: Floats) -> Floats:
        from sklearn.metrics.pairwise import rbf_kernel  # Many times faster than `decision_function`.

        machine = self._machine
        kernel = rbf_kernel(x[:, : self._dimension], machine.support_vectors_, gamma=machine.gamma)
        return np.asarray(kernel @ machine.dual_coef_[0] + machine.intercept_[0])

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Where the two classifiers disagree, σ is so large that either sign is as likely."""
        mean, (other, std) = self.mean(x), self._process.predict(x)
        return mean, np.abs(mean) / np.maximum(np.sign(mean) * other / std, 0.01) + 1e-12

    def covariance(self, x: Floats) -> Floats:
        covariance = self._process.covariance(x)
        ratios = self.predict(x)[1] / np.sqrt(np.abs(covariance.diagonal()) + 1e-300)
        return np.outer(ratios, ratios) * covariance
