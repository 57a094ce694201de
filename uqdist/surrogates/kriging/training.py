"""The length scales and the nugget of a Kriging model, by restricted maximum likelihood with priors.

    maximise  −½ [(n − p) log σ² + log |R| + log |Fᵀ R⁻¹ F|] + log prior
    σ² = (y − F β)ᵀ R⁻¹ (y − F β) / (n − p)

There are n runs and p trend terms. The other symbols are those of `model`. The priors are normal in the
logarithms of the length scales and of the nugget. Schöbi (2019), section 3.4.2, presents the plain likelihood
and cross-validation. The restricted likelihood and the priors are departures from it.
"""

import math
from dataclasses import dataclass
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy import linalg, optimize

from uqdist.arrays import Floats
from uqdist.surrogates.device import array, tensor
from uqdist.surrogates.kriging.kernels import KERNELS

# The numbers below are round values, with no tuning on record.
# As a share of σ². The lower end keeps R invertible, and the upper end keeps the response from being fitted
# as noise.
NUGGET_RANGE = (1e-11, 1e-1)
LEAST_VARIANCE = 1e-20  # Keeps log σ² finite if the trend fits the standardised response exactly.
# As multiples of the typical length. Beyond them, the likelihood is nearly flat.
_LENGTH_RANGE = (0.02, 300.0)
# Prior standard deviations of the log length scales: the part that they share, and that of each alone. They
# keep a small design from giving extreme length scales.
_COMMON_WIDTH, _OWN_WIDTH = 1.2, 0.7
# The longest length scale is at most max(2, runs · √dimension / 14) times the shortest. With few runs, an
# input can seem to have no effect by chance, and active learning would then never vary it.
_LEAST_RATIO, _RUNS_PER_RATIO = 2.0, 14.0
# Mean and standard deviation of the log nugget. It favours interpolation, but allows solver noise.
_NUGGET_PRIOR = (math.log(1e-9), 6.0)


@dataclass(frozen=True)
class Hyperparameters:
    lengths: Floats
    nugget: float


def typical_length(dimension: int) -> float:
    """Return the prior median for inputs of unit scale, whose distances grow as √dimension."""
    return 2.0 * math.sqrt(dimension)


def short_start(dimension: int) -> Hyperparameters:
    """Started from the typical length scales, training can mistake rapid variation for noise."""
    return Hyperparameters(np.full(dimension, typical_length(dimension) / 8), 1e-6)


class CorrelationModel(gpytorch.models.ExactGP):  # type: ignore[misc]
    """The process Z, of zero mean and unit variance. Given its correlation, β and σ² have closed forms."""

    def __init__(self, x: torch.Tensor, y: torch.Tensor, kernel: str) -> None:
        with torch.device(x.device):
            by_logarithm = {"transform": torch.exp, "inv_transform": torch.log}
            # GPyTorch's own noise floor, 1e-4, is far too high for a deterministic solver.
            noise = gpytorch.constraints.Positive(**by_logarithm)
            super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=noise))
            lengths = gpytorch.constraints.Positive(**by_logarithm)
            self.kernel = KERNELS[kernel].module(ard_num_dims=x.shape[1], lengthscale_constraint=lengths)
        self.to(x)

    def forward(self, x: torch.Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))

    def correlation(self) -> torch.Tensor:
        """Return R, (runs, runs), with the nugget."""
        x = self.train_inputs[0]
        matrix: torch.Tensor = self.kernel.forward(x, x)
        return matrix + torch.diag(self.likelihood.noise.expand(len(x)))

    def assign(self, logarithms: Floats) -> None:
        values = tensor(logarithms, self.train_targets.device)
        with torch.no_grad():
            self.kernel.raw_lengthscale.copy_(values[:-1])
            self.likelihood.raw_noise.copy_(values[-1:])


class RestrictedLikelihood(gpytorch.mlls.MarginalLogLikelihood):  # type: ignore[misc]
    """The log-likelihood with β integrated out and σ² at its optimum, by an exact Cholesky factorisation."""

    def __init__(self, model: CorrelationModel, basis: torch.Tensor) -> None:
        super().__init__(model.likelihood, model)
        self._columns = torch.column_stack([basis, model.train_targets])

    def forward(self, correlation: torch.Tensor) -> torch.Tensor:
        with torch.no_grad():
            lower = torch.linalg.cholesky(correlation)
            # With y as the last column, the last entry of `upper` is the whitened residual's length.
            orthonormal, upper = torch.linalg.qr(
                torch.linalg.solve_triangular(lower, self._columns, upper=False)
            )
            freedom = len(lower) - self._columns.shape[1] + 1
            residual = upper[-1, -1] ** 2
            variance = residual / freedom + LEAST_VARIANCE
            value = (
                -freedom / 2 * variance.log()
                - lower.diagonal().log().sum()
                - upper.diagonal()[:-1].abs().log().sum()
            )
            directions = torch.linalg.solve_triangular(lower.T, orthonormal, upper=True)
            directions[:, -1] *= (residual / variance).sqrt()
            slope = torch.addmm(torch.cholesky_inverse(lower), directions, directions.T, beta=-0.5, alpha=0.5)
        # The slope in R has a closed form, so autograd need only pass through the kernel.
        linear = (slope * correlation).sum()
        result: torch.Tensor = value + (linear - linear.detach())
        return result


def train(
    x: torch.Tensor,
    y: torch.Tensor,
    basis: torch.Tensor,
    kernel: str,
    *,
    start: Hyperparameters | None,
    steps: int,
) -> Hyperparameters:
    """Return the posterior mode for x (runs, dimension), y (runs,) and the trend terms `basis` (runs, terms).

    A step at which R cannot be factorised is rejected.
    """
    dimension = x.shape[1]
    model = CorrelationModel(x, y, kernel)
    likelihood = RestrictedLikelihood(model, basis)
    parameters = [model.kernel.raw_lengthscale, model.likelihood.raw_noise]
    typical = math.log(typical_length(dimension))
    centre = np.array([typical] * dimension + [_NUGGET_PRIOR[0]])
    covariance = linalg.block_diag(
        _COMMON_WIDTH**2 + _OWN_WIDTH**2 * np.eye(dimension), _NUGGET_PRIOR[1] ** 2
    )
    precision = np.linalg.inv(covariance)
    bounds = np.vstack([np.tile(typical + np.log(_LENGTH_RANGE), (dimension, 1)), np.log(NUGGET_RANGE)])
    # In these units the posterior is about as wide in every direction, which suits the optimiser.
    units = np.array([1.0] * dimension + [4.0]) / math.sqrt(len(x) / dimension + 1) * 2
    first = (
        np.log([*start.lengths, start.nugget])
        if start
        else np.array([typical] * dimension + [math.log(1e-6)])
    )
    first = np.clip(first, *bounds.T)
    best = [math.inf, first]

    def loss(scaled: Floats) -> tuple[float, Floats]:
        logarithms = scaled * units
        model.assign(logarithms)
        try:
            value = likelihood.forward(model.correlation())
        except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
            return 1e10, np.zeros_like(scaled)
        slopes = torch.autograd.grad(value, parameters)
        *slope, reached = array(torch.cat([each.flatten() for each in (*slopes, value)]))
        prior_slope = precision @ (logarithms - centre)
        total = float(prior_slope @ (logarithms - centre) / 2 - reached)
        if not np.isfinite([total, *slope]).all():
            return 1e10, np.zeros_like(scaled)
        if total < best[0]:
            best[:] = total, logarithms
        return total, (prior_slope - slope) * units

    with torch.enable_grad():
        options = {"maxfun": steps, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
        optimize.minimize(
            loss, first / units, jac=True, method="L-BFGS-B", bounds=bounds / units[:, None], options=options
        )
    found = np.exp(best[1])
    widest_ratio = max(_LEAST_RATIO, len(x) * math.sqrt(dimension) / _RUNS_PER_RATIO)
    return Hyperparameters(np.minimum(found[:-1], widest_ratio * found[:-1].min()), float(found[-1]))
