"""A Gaussian process of which some values are known only to lie above or below a bound.

    k(x, x′) = s² [9 + xᵀx′ / d + b² h h′ + a² ρ(|x − x′| / ℓ) + τ² δ]

ρ is the Matérn 5/2 correlation, δ marks one and the same run, and h is an optional guide: a further column of
x that may already say much about the process. Expectation propagation (EP) replaces each bound by a
pseudo-observation ỹ with the variance v. With m and σ the prediction at a run from all other runs:

    z = ±(m − bound) / σ,   r = φ(z) / Φ(z),   ỹ = m ± σ / (r + z),   v = σ² (1 / (r (r + z)) − 1)

The upper sign is for a value above its bound. This is repeated until nothing changes. The process is then an
ordinary Kriging model of the values and the pseudo-observations. GPyTorch trains s, a, ℓ, τ and b on the EP
approximation of the marginal likelihood.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy import special

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.device import array, tensor, threads_for
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.training import posterior_mode

# The numbers below are round values, set while developing on `benchmarks.solver_problems`.
CONSTANT_VARIANCE = 9.0  # A limit state lies about 3 standard deviations from the origin.
# All runs are updated at once, which oscillates unless each update goes only part of the way.
_DAMPING, _MOST_SWEEPS = 0.6, 40
_SETTLED = 0.03  # EP ends when no prediction moves by more than this many standard deviations.
_LEAST_SHRINKAGE = 1e-5  # It keeps v finite at a run that lies far from its bound.
_FAR_FROM_BOUND = 3.5  # Beyond this z, a run changes a variance by under 0.3 %, and prediction leaves it out.
_TILE_VALUES = 2**17  # Covariances that are computed at once, to fit in a CPU cache.

Sites = tuple[Floats, Floats]  # ỹ and v of each run


@dataclass(frozen=True)
class Observations:
    """`sides` is 0 where the process equals `values`, 1 where it is above, and −1 where below."""

    x: Floats  # (runs, dimension), with the guide as a last column if there is one
    values: Floats
    sides: Floats
    has_guide: bool = False
    groups: Ints | None = None  # Runs of different groups belong to independent processes.


class _Covariance(gpytorch.Module):  # type: ignore[misc]
    """The kernel above. Its parameters are the logarithms of s, a, ℓ, τ and b."""

    def __init__(self, observations: Observations, device: torch.device) -> None:
        super().__init__()
        x = tensor(observations.x, device)
        self._x, self._guide = (x[:, :-1], x[:, -1:]) if observations.has_guide else (x, x[:, :0])
        groups = np.zeros(len(x)) if observations.groups is None else observations.groups
        self._same_group = tensor((groups[:, None] == groups).astype(float), device)
        with torch.device(device):
            by_logarithm = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
            self.correlation = KERNELS["matern52"].module(lengthscale_constraint=by_logarithm)
            self.register_parameter("logarithms", torch.nn.Parameter(torch.zeros(5)))
        self.to(x)

    def forward(self) -> torch.Tensor:
        scale, amplitude, length, noise, guide = self.logarithms.exp()
        linear = self._x @ self._x.T / self._x.shape[1] + guide**2 * self._guide @ self._guide.T
        z = self._x / length
        smooth = CONSTANT_VARIANCE + linear + amplitude**2 * self.correlation.forward(z, z)
        matrix: torch.Tensor = scale**2 * (smooth * self._same_group + torch.diag(noise.expand(len(z)) ** 2))
        return matrix


class CensoredProcess:
    """The posterior, for the `hyperparameters` s, a, ℓ, τ and b.

    EP starts from `sites` for the first runs.
    """

    def __init__(
        self,
        observations: Observations,
        hyperparameters: Floats,
        device: torch.device,
        sites: Sites | None = None,
    ) -> None:
        self.observations, self.hyperparameters, self._device = observations, hyperparameters, device
        self._dimension = observations.x.shape[1] - observations.has_guide
        self.noise = float(hyperparameters[0] * hyperparameters[3])
        with threads_for(0):
            self._runs = tensor(observations.x, device)
            prior = self._kernel(self._runs, self._runs)
            if (groups := observations.groups) is not None:
                prior *= tensor((groups[:, None] == groups).astype(float), device)
            prior.diagonal().add_(self.noise**2)
            self._propagate(prior, sites)

    def _kernel(self, first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
        scale, amplitude, length = self.hyperparameters[:3].tolist()
        x, z = first[:, : self._dimension], second[:, : self._dimension]
        product, matern = x @ z.T, KERNELS["matern52"]
        squared = torch.add(x.square().sum(1, keepdim=True), product, alpha=-2).add_(z.square().sum(1))
        matrix = matern.in_place(squared.mul_(matern.factor / length**2), torch.empty_like(squared))
        matrix.mul_(amplitude**2).add_(product, alpha=1 / self._dimension).add_(CONSTANT_VARIANCE)
        guides = first[:, self._dimension :], second[:, self._dimension :].T
        return matrix.addmm_(*guides, beta=scale**2, alpha=(scale * self.hyperparameters[4]) ** 2)

    def _propagate(self, prior: torch.Tensor, sites: Sites | None) -> None:
        bounds, sides = self.observations.values, self.observations.sides
        censored = sides != 0
        y, v = bounds.copy(), censored * array(prior.diagonal())
        if sites is not None:
            y[: len(sites[0])], v[: len(sites[1])] = sites
        before = np.full((2, len(y)), np.inf)
        for sweep in range(_MOST_SWEEPS + 1):
            lower = torch.linalg.cholesky(prior + torch.diag(tensor(v, self._device)))
            self._inverse = torch.cholesky_inverse(lower)
            self._weights = self._inverse @ tensor(y, self._device)
            precision, weights = array(self._inverse.diagonal()), array(self._weights)
            now = mean, std = y - weights / precision, np.sqrt(np.maximum(1 / precision - v, self.noise**2))
            z = np.maximum(sides * (mean - bounds) / std, -30)
            has_settled = (np.abs(now - before) < _SETTLED * std * np.maximum(z, 1))[:, censored].all()
            if has_settled or sweep == _MOST_SWEEPS:
                break
            before = np.array(now)
            ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / math.sqrt(2 * math.pi)
            shrinkage = np.clip(ratio * (ratio + z), _LEAST_SHRINKAGE, 1 - _LEAST_SHRINKAGE)
            old, new = (
                (1 - _DAMPING) / np.where(censored, v, 1),
                _DAMPING * shrinkage / (1 - shrinkage) / std**2,
            )
            y = np.where(censored, (old * y + new * (mean + sides * std / (ratio + z))) / (old + new), y)
            v = censored / (old + new)
        self.sites, self.left_out = (y, v), (mean, std)
        self._prior, self._informs = prior, z <= max(_FAR_FROM_BOUND, z.min())
        log_determinant = float(lower.diagonal().log().sum()) + (~censored).sum() * math.log(2 * math.pi) / 2
        of_sites = special.log_ndtr(z) - np.log(precision) / 2 + weights**2 / precision / 2
        self.misfit = float(y @ weights)  # If the prior is right, it is about the number of runs that inform.
        self.log_likelihood = float(of_sites[censored].sum() - self.misfit / 2 - log_determinant)

    @functools.cached_property
    def _predictor(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The runs that inform a prediction, columns that explain variance (L⁻ᵀ), and last the weights."""
        rows = tensor(self._informs.astype(float), self._device) > 0
        y, v = (tensor(each, self._device)[rows] for each in self.sites)
        lower = torch.linalg.cholesky(self._prior[rows][:, rows] + torch.diag(v))
        whiten = torch.linalg.solve_triangular(lower, torch.diag(torch.ones_like(y)), upper=False).T
        weights, columns = whiten @ (y @ whiten), [whiten]
        if self.observations.sides.all() and not self.observations.values.any():
            # Signs leave the size of the process open. That says nothing about other signs, but it would give
            # each point a tail on the wrong side. So the process is conditioned on its size, Σ weights × f.
            with_size = whiten @ ((v * weights) @ whiten)
            columns.append(
                with_size / (weights @ self._prior[rows][:, rows] @ with_size).clamp(min=1e-12).sqrt()
            )
        return self._runs[rows], torch.column_stack([*columns, weights])

    @property
    def slope(self) -> torch.Tensor:
        """Of `log_likelihood` in the prior covariance of the runs."""
        return (torch.outer(self._weights, self._weights) - self._inverse) / 2

    def _tiles(self, x: Floats) -> Iterator[torch.Tensor]:
        """The covariances of some points with the runs, (points, runs)."""
        runs = self._predictor[0]
        return (self._kernel(tile, runs) for tile in tensor(x, self._device).split(_TILE_VALUES // len(runs)))

    def mean(self, x: Floats) -> Floats:
        with threads_for(0):
            weights = self._predictor[1][:, -1].contiguous()
            return array(torch.cat([tile @ weights for tile in self._tiles(x)]))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        scale, amplitude, _, _, guide = self.hyperparameters
        weights = np.append(np.full(self._dimension, 1 / self._dimension), guide**2)[: x.shape[1]]
        prior = scale**2 * (CONSTANT_VARIANCE + amplitude**2 + x**2 @ weights)
        with threads_for(0):
            products = (tile @ self._predictor[1] for tile in self._tiles(x))
            parts = [torch.stack([each[:, -1], each[:, :-1].square().sum(1)]) for each in products]
        mean, explained = array(torch.cat(parts, dim=1))
        return mean, np.sqrt(np.maximum(prior - explained, self.noise**2 / len(self._runs)))

    def covariance(self, x: Floats) -> Floats:
        with threads_for(0):
            points, (runs, both) = tensor(x, self._device), self._predictor
            white = self._kernel(points, runs) @ both[:, :-1]
            return array(self._kernel(points, points).addmm_(white, white.T, alpha=-1))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Of the runs whose value is known."""
        exact = self.observations.sides == 0
        return (self.observations.values - self.left_out[0])[exact], self.left_out[1][exact]


def equivalent_noise(mean: Floats, variance: Floats, *, bound: Floats | None = None) -> Floats:
    """The noise variance with which a value would tell as much as a censored run is expected to.

    Without `bound`, the run gives only the sign. With it, the run gives the value if that is below the bound.
    """
    z = np.clip((mean if bound is None else bound - mean) / np.sqrt(variance), -6, 6)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    if bound is None:
        explained = density**2 / (special.ndtr(z) * special.ndtr(-z))
    else:
        explained = special.ndtr(z) + density * (density / special.ndtr(-z) - z)
    return np.asarray(variance * np.maximum(1 / explained - 1, 0))


@dataclass(frozen=True)
class Hyperprior:
    """Independent lognormal priors of s, a, ℓ, τ and b. Each stays within 3.5 `widths` of its median."""

    medians: Floats
    widths: Floats  # of the logarithms

    def log_density(self, hyperparameters: Floats) -> float:
        return -float(np.sum((np.log(hyperparameters / self.medians) / self.widths) ** 2)) / 2


def train_process(
    observations: Observations,
    hyperprior: Hyperprior,
    device: torch.device,
    *,
    start: Floats,
    steps: int,
    sites: Sites | None = None,
) -> CensoredProcess:
    """The process at the posterior mode of its hyperparameters, after about `steps` evaluations."""
    model: Any = _Covariance(observations, device)

    def log_likelihood(logarithms: Floats) -> tuple[float, Floats]:
        nonlocal sites
        process = CensoredProcess(observations, np.exp(logarithms), device, sites)
        sites = process.sites
        with torch.no_grad():
            model.logarithms.copy_(tensor(logarithms, device))
        # At a fixed point of EP, the sites need not be differentiated.
        (gradient,) = torch.autograd.grad((process.slope * model.forward()).sum(), [model.logarithms])
        return process.log_likelihood, array(gradient)

    centre, widths = np.log(hyperprior.medians), hyperprior.widths
    if steps:
        with threads_for(0):
            bounds = np.column_stack([centre - 3.5 * widths, centre + 3.5 * widths])
            start = np.exp(
                posterior_mode(
                    log_likelihood, np.log(start), centre, np.diag(widths**2), bounds, widths / 2, steps
                )
            )
    return CensoredProcess(observations, start, device, sites)
