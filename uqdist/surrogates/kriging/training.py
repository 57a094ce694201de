"""The length scales and the nugget of a Kriging model, by restricted maximum likelihood with priors.

    maximise  −½ [(n − p) log σ² + log |R| + log |Fᵀ R⁻¹ F|] + log prior
    σ² = (y − F β)ᵀ R⁻¹ (y − F β) / (n − p)

There are n runs and p trend terms. The other symbols are those of `model`. The priors are normal in the
logarithms of the length scales and of the nugget. Schöbi (2019), section 3.4.2, presents the plain likelihood
and cross-validation. The restricted likelihood and the priors are departures from it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy import optimize

from uqdist.arrays import Floats
from uqdist.surrogates.device import array, tensor
from uqdist.surrogates.kriging.kernels import KERNELS

# The numbers below are round values, with no tuning on record.
# As a multiple of σ². The lower end keeps R invertible. At the upper end, only the trend and noise are left.
NUGGET_RANGE = (1e-11, 30.0)
LEAST_VARIANCE = 1e-20  # Keeps log σ² finite if the trend fits the standardised response exactly.
# As multiples of the typical length. Beyond them, the likelihood is nearly flat.
_LENGTH_RANGE = (0.02, 300.0)
# Prior standard deviations of the log length scales: the part that they share, and that of each alone. They
# keep a small design from giving extreme length scales.
_COMMON_WIDTH, _OWN_WIDTH = 1.2, 0.7
# Mean and standard deviation of the log nugget. It favours interpolation, but allows solver noise.
_NUGGET_PRIOR = (math.log(1e-9), 6.0)
# How many oblique directions can be learned, and the prior deviation of their entries.
_DIRECTIONS, _DIRECTION_WIDTH = 2, 0.5


@dataclass(frozen=True)
class Hyperparameters:
    lengths: Floats
    nugget: float
    # A, flattened from (dimension, directions). |Aᵀ(x − x′)|² is added to the squared distance.
    directions: Floats = field(default_factory=lambda: np.empty(0))


def typical_length(dimension: int) -> float:
    """Return the prior median for inputs of unit scale, whose distances grow as √dimension."""
    return 2.0 * math.sqrt(dimension)


def starting_point(
    name: str, dimension: int, typical: Hyperparameters | None = None
) -> Hyperparameters | None:
    """Where a training begins, since the posterior has several modes. `typical` is a mode that was found.

    From the typical length scales, training can mistake rapid variation for noise (hence "short"), or noise
    for rapid variation ("noisy"). With "ridge", it also learns oblique directions of rapid variation.
    """
    length = np.full(dimension, typical_length(dimension))
    if name == "ridge":  # Directions of zero would stay there, since the likelihood is even in them.
        directions = np.random.default_rng(0).standard_normal(dimension * min(_DIRECTIONS, dimension - 1))
        lengths = typical.lengths if typical else length
        return Hyperparameters(
            1.5 * lengths, typical.nugget if typical else 1e-6, 0.5 * directions / np.median(lengths)
        )
    return {"short": Hyperparameters(length / 8, 1e-6), "noisy": Hyperparameters(length, 0.1)}.get(name)


class CorrelationModel(gpytorch.models.ExactGP):  # type: ignore[misc]
    """The process Z, of zero mean and unit variance. Given its correlation, β and σ² have closed forms."""

    def __init__(self, x: torch.Tensor, y: torch.Tensor, kernel: str, directions: int = 0) -> None:
        with torch.device(x.device):
            by_logarithm = {"transform": torch.exp, "inv_transform": torch.log}
            # GPyTorch's own noise floor, 1e-4, is far too high for a deterministic solver.
            noise = gpytorch.constraints.Positive(**by_logarithm)
            super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=noise))
            lengths = gpytorch.constraints.Positive(**by_logarithm)
            self.kernel = KERNELS[kernel].module(
                ard_num_dims=x.shape[1] + directions, lengthscale_constraint=lengths
            )
            self.register_parameter("directions", torch.nn.Parameter(torch.zeros(x.shape[1], directions)))
        self.to(x)

    def forward(self, x: torch.Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(self._extended(x)))

    def _extended(self, x: torch.Tensor) -> torch.Tensor:
        return torch.column_stack([x, x @ self.directions])

    def correlation(self) -> torch.Tensor:
        """Return R, (runs, runs), with the nugget."""
        x = self._extended(self.train_inputs[0])
        matrix: torch.Tensor = self.kernel.forward(x, x)
        return matrix + torch.diag(self.likelihood.noise.expand(len(x)))

    def assign(self, vector: Floats) -> None:
        """It holds the logarithms of the length scales and of the nugget, and then the directions."""
        values, dimension = tensor(vector, self.train_targets.device), len(self.directions)
        with torch.no_grad():
            self.kernel.raw_lengthscale[:, :dimension].copy_(values[:dimension])
            self.likelihood.raw_noise.copy_(values[dimension : dimension + 1])
            self.directions.copy_(values[dimension + 1 :].view_as(self.directions))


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
    """The posterior mode for x (runs, dimension), y (runs,) and the trend `basis` (runs, terms)."""
    dimension = x.shape[1]
    typical = math.log(typical_length(dimension))
    start = start or Hyperparameters(np.full(dimension, math.exp(typical)), 1e-6)
    directions = start.directions.reshape(dimension, -1)
    model = CorrelationModel(x, y, kernel, directions.shape[1])
    likelihood = RestrictedLikelihood(model, basis)
    parameters = [model.kernel.raw_lengthscale, model.likelihood.raw_noise, model.directions]

    def log_likelihood(vector: Floats) -> tuple[float, Floats]:
        model.assign(vector)
        value = likelihood.forward(model.correlation())
        of_lengths, *others = torch.autograd.grad(value, parameters)
        *slope, reached = array(
            torch.cat([each.flatten() for each in (of_lengths[:, :dimension], *others, value)])
        )
        return reached, np.array(slope)

    def for_each(length: Any, nugget: Any, direction: Any) -> Floats:
        return np.array([length] * dimension + [nugget] + [direction] * directions.size)

    covariance = np.diag(for_each(_OWN_WIDTH, _NUGGET_PRIOR[1], _DIRECTION_WIDTH) ** 2)
    covariance[:dimension, :dimension] += _COMMON_WIDTH**2
    found = posterior_mode(
        log_likelihood,
        first=np.concatenate([np.log([*start.lengths, start.nugget]), directions.ravel()]),
        centre=for_each(typical, _NUGGET_PRIOR[0], 0.0),
        covariance=covariance,
        bounds=for_each(typical + np.log(_LENGTH_RANGE), np.log(NUGGET_RANGE), [-10.0, 10.0]),
        units=for_each(1.0, 4.0, 0.1) / math.sqrt(len(x) / dimension + 1) * 2,
        steps=steps,
    )
    return Hyperparameters(np.exp(found[:dimension]), math.exp(found[dimension]), found[dimension + 1 :])


def posterior_mode(
    log_likelihood: Callable[[Floats], tuple[float, Floats]],
    first: Floats,
    centre: Floats,
    covariance: Floats,
    bounds: Floats,
    units: Floats,
    steps: int,
) -> Floats:
    """Maximise a log-likelihood, given with its gradient, plus the log density of a normal prior.

    In `units`, the posterior should be about as wide in every direction, which suits the optimiser. A step
    at which a matrix cannot be factorised is rejected.
    """
    precision, first = np.linalg.inv(covariance), np.clip(first, *bounds.T)
    least, best = math.inf, first

    def loss(scaled: Floats) -> tuple[float, Floats]:
        nonlocal least, best
        vector = scaled * units
        try:
            value, slope = log_likelihood(vector)
        except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
            return 1e10, np.zeros_like(scaled)
        prior_slope = precision @ (vector - centre)
        total = float(prior_slope @ (vector - centre) / 2 - value)
        if not np.isfinite([total, *slope]).all():
            return 1e10, np.zeros_like(scaled)
        if total < least:
            least, best = total, vector
        return total, (prior_slope - slope) * units

    with torch.enable_grad():
        options = {"maxfun": steps, "maxls": 6, "gtol": 0.1, "ftol": 1e-4}
        optimize.minimize(
            loss, first / units, jac=True, method="L-BFGS-B", bounds=bounds / units[:, None], options=options
        )
    return best
