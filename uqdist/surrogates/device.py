"""Where Kriging computes."""

import contextlib
from collections.abc import Iterator

import torch

from uqdist.arrays import Floats
from uqdist.errors import StudyError


def choose_device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise StudyError('PyTorch finds no CUDA device here. Use "auto" or "cpu".', "analysis.device")
    return torch.device(("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name)


def tensor(array: Floats, device: torch.device) -> torch.Tensor:
    return torch.as_tensor(
        array if array.flags.writeable else array.copy(), dtype=torch.float64, device=device
    )


def array(values: torch.Tensor) -> Floats:
    return values.detach().cpu().numpy()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For small matrices, where threads spend longer waiting for each other than working."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
