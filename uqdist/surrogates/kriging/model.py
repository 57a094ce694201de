"""Universal Kriging, trained through GPyTorch, with a predictor for large candidate pools.

    y(x) = f(x)ᵀβ + σ Z(x)
    β = (Fᵀ R⁻¹ F)⁻¹ Fᵀ R⁻¹ y
    mean(x) = fᵀβ + rᵀ R⁻¹ (y − F β)
    variance(x) = σ² [1 − rᵀ R⁻¹ r + vᵀ (Fᵀ R⁻¹ F)⁻¹ v],   v = Fᵀ R⁻¹ r − f

f holds the trend terms at x, and F those at the runs. Z is a Gaussian process of zero mean and unit variance.
R = L Lᵀ is its correlation matrix at the runs, with the nugget, and r holds the correlations of x with them.

The source is Schöbi (2019), section 3.4. Its equation 3.32 prints R where R⁻¹ is meant.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import torch

from uqdist.arrays import Floats, Ints
from uqdist.surrogates.device import array, in_parts, tensor, threads_for
from uqdist.surrogates.kriging import trends
from uqdist.surrogates.kriging.kernels import KERNELS
from uqdist.surrogates.kriging.training import LEAST_VARIANCE, Hyperparameters, train

# The numbers below are round values, with no tuning on record.
# Correlations in a tile: 1 MiB, to fit in a CPU cache, or 256 MiB, to bound the memory on a GPU.
_TILE_VALUES = {"cpu": 2**17, "cuda": 2**25}
# Coordinates and trend terms that are sent at once: 512 MiB, to bound the memory.
_TRANSFER_VALUES = {"cuda": 2**26}
_BLOCK = 48  # Rows of L⁻¹ in one product. Smaller blocks skip more zeros, but need more calls.


class Kriging:
    """A Kriging model of the responses y, (runs,), at the points x, (runs, dimension), of about unit scale.

    Training starts from `start` and takes about `steps` evaluations. With `steps=0`, `start` is kept.

    >>> x = np.linspace(-2, 2, 12)[:, None]
    >>> Kriging(x, np.sin(x[:, 0]), device=torch.device("cpu")).mean(np.array([[0.5]])).round(4)
    array([0.4794])
    """

    def __init__(
        self,
        x: Floats,
        y: Floats,
        *,
        device: torch.device,
        kernel: str = "gaussian",
        trend: trends.Trend = trends.constant,
        start: Hyperparameters | None = None,
        steps: int = 40,
    ) -> None:
        self.x, self.y, self.kernel, self.trend = x, y, kernel, trend
        self._kernel, self._device = KERNELS[kernel], device
        self._offset, self._scale = float(y.mean()), float(y.std()) or abs(float(y[0])) or 1.0
        self._centre = x.mean(axis=0)
        basis = trend(x)
        self._terms = _independent_columns(basis)
        with threads_for(8 * len(x) ** 3):
            standard, terms = (
                tensor((y - self._offset) / self._scale, device),
                tensor(basis[:, self._terms], device),
            )
            if steps or start is None:
                start = train(
                    tensor(x - self._centre, device), standard, terms, kernel, start=start, steps=steps
                )
            self.hyperparameters = start
            self._runs = self._as_columns(x)
            self._factorise(x, standard, terms)

    def _as_rows(self, x: Floats) -> torch.Tensor:
        """Return rows [z, |z|², 1], z = [x / ℓ, Aᵀx], whose product with `_as_columns` gives squared
        distances.
        """
        centred, directions = x - self._centre, self.hyperparameters.directions.reshape(x.shape[1], -1)
        rows = np.ones((len(x), sum(directions.shape) + 2))
        scaled = rows[:, :-2]
        np.divide(centred, self.hyperparameters.lengths, out=scaled[:, : x.shape[1]])
        scaled[:, x.shape[1] :] = centred @ directions
        np.einsum("ij,ij->i", scaled, scaled, out=rows[:, -2])
        return tensor(rows, self._device)

    def _as_columns(self, x: Floats) -> torch.Tensor:
        rows = self._as_rows(x)
        return (
            self._kernel.factor
            * torch.column_stack([-2 * rows[:, :-2], rows[:, -1], rows[:, -2]]).T.contiguous()
        )

    def _correlation(self, x: Floats, columns: torch.Tensor) -> torch.Tensor:
        squared = self._as_rows(x) @ columns
        return self._kernel.in_place(squared, torch.empty_like(squared))

    def _factorise(self, x: Floats, y: torch.Tensor, basis: torch.Tensor) -> None:
        correlation = self._correlation(x, self._runs)
        identity = torch.eye(len(x), dtype=torch.float64, device=self._device)
        nugget = self.hyperparameters.nugget
        while True:
            lower, info = torch.linalg.cholesky_ex(correlation + nugget * identity)
            if not info or nugget > 1:
                break
            nugget *= 10
        self.hyperparameters = dataclasses.replace(self.hyperparameters, nugget=nugget)
        whiten = torch.linalg.solve_triangular(lower, identity, upper=False)
        orthonormal, upper = torch.linalg.qr(whiten @ basis)
        projected = orthonormal.T @ (whiten @ y)
        residual = whiten @ y - orthonormal @ projected
        self._variance = float(residual @ residual) / (len(x) - basis.shape[1]) + LEAST_VARIANCE
        self._whiten = whiten.T.contiguous()  # upper triangular
        self._weights = self._whiten @ residual
        self._trend_directions = self._whiten @ orthonormal
        self._upper_inverse = torch.linalg.solve_triangular(
            upper, identity[: len(upper), : len(upper)], upper=True
        )
        self._coefficients = self._upper_inverse @ projected
        self._precision = (self._whiten - self._trend_directions @ orthonormal.T).square().sum(dim=1)
        self._white_response = whiten @ y
        self._orthonormal = orthonormal

    @property
    def variance(self) -> float:
        """σ², in the response's own units."""
        return self._variance * self._scale**2

    @property
    def noise(self) -> float:
        return math.sqrt(self.variance * self.hyperparameters.nugget)

    def _basis(self, x: Floats) -> torch.Tensor:
        basis = self.trend(x)
        return tensor(basis if len(self._terms) == basis.shape[1] else basis[:, self._terms], self._device)

    def _tiles(self, x: Floats) -> Iterator[tuple[slice, torch.Tensor, torch.Tensor, torch.Tensor]]:
        """Yield for each tile of x: its rows, f (terms, tile), r (runs, tile), and scratch space.

        A GPU is sent as many tiles at once as `_TRANSFER_VALUES` allows, which is usually all of x. The CPU
        needs no transfer, so it prepares one tile at a time, which then stays in the cache.
        """
        runs, terms = self._trend_directions.shape
        size = max(512, _TILE_VALUES.get(self._device.type, 2**17) // runs)
        buffer = self._runs.new_empty((2 * runs + terms + 1) * min(size, len(x)))
        sent = size * max(1, _TRANSFER_VALUES.get(self._device.type, 0) // (size * (x.shape[1] + 2 + terms)))
        for start in range(0, len(x), size):
            if not (first := start % sent):
                points, basis = self._as_rows(part := x[start : start + sent]), self._basis(part)
            tile = points[rows := slice(first, first + size)]
            both = buffer[: (2 * runs + terms + 1) * len(tile)].view(-1, len(tile))
            squared, scratch = both[:runs], both[runs:]
            correlation = self._kernel.in_place(torch.mm(self._runs.T, tile.T, out=squared), scratch[:runs])
            yield slice(start, start + size), basis[rows].T, correlation, scratch

    def mean(self, x: Floats) -> Floats:
        """Return the mean, (points,), at x, (points, dimension)."""

        def work(part: Floats) -> torch.Tensor:
            mean = self._runs.new_empty(len(part))
            for rows, basis, correlation, _ in self._tiles(part):
                torch.addmv(self._coefficients @ basis, correlation.T, self._weights, out=mean[rows])
            return mean

        return self._offset + self._scale * in_parts(work, x, self._cost(x, per_run=50))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation, each (points,), at x, (points, dimension)."""
        runs = len(self._whiten)
        # One product gives L⁻¹r, the trend's share and the mean. In blocks, it skips the triangle's zeros.
        of_correlation = torch.column_stack(
            [self._whiten, self._trend_directions, self._weights]
        ).T.contiguous()
        of_basis = torch.column_stack([-self._upper_inverse, self._coefficients]).T.contiguous()
        edges = [*range(0, max(1, runs - _BLOCK // 2), _BLOCK), len(of_correlation)]
        signs = torch.ones_like(of_correlation[:-1, 0])
        signs[runs:] = -1

        def work(part: Floats) -> torch.Tensor:
            both = self._runs.new_empty((2, len(part)))
            for rows, basis, correlation, product in self._tiles(part):
                for first, last in itertools.pairwise(edges):
                    torch.mm(of_correlation[first:last, :last], correlation[:last], out=product[first:last])
                product[runs:].addmm_(of_basis, basis)
                both[0, rows] = product[-1]
                torch.mv(product[:-1].square_().T, signs, out=both[1, rows])
            return both

        mean, explained = in_parts(work, x, self._cost(x, per_run=50 + runs))
        # Rounding must not reduce the variance below what the nugget allows.
        left = np.maximum(1 - explained, self.hyperparameters.nugget / runs)
        return self._offset + self._scale * mean, np.sqrt(self.variance * left)

    def _cost(self, x: Floats, *, per_run: int) -> int:
        """Estimate the number of operations on the CPU, which decides whether threads are used."""
        return len(x) * len(self._whiten) * per_run if self._device.type == "cpu" else 0

    def covariance(self, x: Floats) -> Floats:
        with threads_for(len(x) ** 2 * len(self._whiten)):
            correlation = self._correlation(x, self._runs)
            white = correlation @ self._whiten
            of_trend = correlation @ self._trend_directions - self._basis(x) @ self._upper_inverse
            prior = self._correlation(x, self._as_columns(x))
            return self.variance * array(prior.addmm_(white, white.T, alpha=-1).addmm_(of_trend, of_trend.T))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Use Dubrule's closed form, as presented in Schöbi (2019), section 3.4.4. β is estimated anew."""
        precision = np.maximum(array(self._precision), 1e-30)
        return self._scale * array(self._weights) / precision, np.sqrt(self.variance / precision)

    def for_responses(self, y: Floats) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
        """Fit further responses at the same runs, (runs, responses), with the same hyperparameters.

        Return their means as a function, (points, responses), their σ as multiples of this model's σ, and
        their leave-one-out errors, (runs, responses).
        """
        offsets = y.mean(axis=0)
        white = self._whiten.T @ tensor(y - offsets, self._device)
        projected = self._orthonormal.T @ white
        residual = white - self._orthonormal @ projected
        weights, coefficients = self._whiten @ residual, self._upper_inverse @ projected
        variances = (
            array(residual.square().sum(dim=0)) / (len(y) - len(projected)) + LEAST_VARIANCE * self._scale**2
        )

        def means(x: Floats) -> Floats:
            with threads_for(len(x) * y.size):
                of_process = self._correlation(x, self._runs) @ weights
                return np.asarray(offsets + array(self._basis(x) @ coefficients + of_process))

        return (
            means,
            np.sqrt(variances / self.variance),
            array(weights / self._precision.clamp(min=1e-30)[:, None]),
        )

    def nested_trend_errors(self) -> tuple[Ints, Floats]:
        """For each leading part of the trend: its last term, and the mean squared leave-one-out error."""
        directions = self._trend_directions
        precision = self._whiten.square().sum(dim=1, keepdim=True) - directions.square().cumsum(dim=1)
        explained = (directions * (self._orthonormal.T @ self._white_response)).cumsum(dim=1)
        errors = ((self._whiten @ self._white_response)[:, None] - explained) / precision
        return self._terms, self._scale**2 * array(errors.square().mean(dim=0))


def _independent_columns(basis: Floats) -> Ints:
    """Return the linearly independent columns of (runs, terms), leaving a degree of freedom for σ²."""
    basis = basis[:, : max(1, len(basis) - 1)]
    left = np.abs(np.diag(np.linalg.qr(basis, mode="r")))
    return np.flatnonzero(left > 1e-9 * np.linalg.norm(basis, axis=0))
