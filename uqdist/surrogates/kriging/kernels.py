"""Correlation functions of the distance d = |(x − x′) / ℓ|, with a length scale ℓ for each input.

    gaussian:  exp(−d² / 2)
    matern52:  (1 + √5 d + 5 d² / 3) exp(−√5 d)
    matern32:  (1 + √3 d) exp(−√3 d)

See Schöbi (2019), appendix C, whose Gaussian kernel has no factor ½. Training uses GPyTorch's kernels.
Prediction uses the same functions computed in place, which avoids allocations for large candidate pools.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gpytorch
import torch


@dataclass(frozen=True)
class Kernel:
    module: Callable[..., Any]
    factor: float  # `in_place` gets this multiple of the squared distance, in length scales
    in_place: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]  # the second tensor is scratch space


def _matern_52(squared: torch.Tensor, scratch: torch.Tensor) -> torch.Tensor:
    distance = torch.sqrt(squared.abs_(), out=scratch)
    torch.add(distance, squared, alpha=1 / 3, out=squared)
    decay = distance.neg_().exp_()
    return torch.addcmul(decay, squared, decay, out=squared)


def _matern_32(squared: torch.Tensor, scratch: torch.Tensor) -> torch.Tensor:
    distance = squared.abs_().sqrt_()
    decay = torch.neg(distance, out=scratch).exp_()
    return torch.addcmul(decay, distance, decay, out=distance)


KERNELS = {
    "gaussian": Kernel(gpytorch.kernels.RBFKernel, -0.5, lambda squared, _: squared.exp_()),
    "matern52": Kernel(lambda **keys: gpytorch.kernels.MaternKernel(2.5, **keys), 5.0, _matern_52),
    "matern32": Kernel(lambda **keys: gpytorch.kernels.MaternKernel(1.5, **keys), 3.0, _matern_32),
}
