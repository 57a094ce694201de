"""The device and the threads on which Kriging computes, and all transfers between NumPy and PyTorch."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from uqdist.arrays import Floats
from uqdist.errors import StudyError

# This is a round value, with no tuning on record.
_WORTH_THREADS = 1e9  # Below about this many operations, the overhead of threads outweighs their benefit.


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
def threads_for(operations: float) -> Iterator[None]:
    """Use one thread for a small job, where synchronising several would cost more than it saves."""
    before = torch.get_num_threads()
    torch.set_num_threads(before if operations > _WORTH_THREADS else 1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def in_parts(work: Callable[[Floats], torch.Tensor], x: Floats, operations: float) -> Floats:
    """Apply `work` to parts of x, (points, dimension), and join the results along their last axis.

    Each thread takes whole parts, so its tiles stay in its own cache, and it never waits for a core that
    a solver is using.
    """
    threads = torch.get_num_threads()
    with threads_for(0):
        if operations < _WORTH_THREADS / 10 or threads == 1:
            return array(work(x))
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            parts = np.array_split(x, min(4 * threads, len(x)))
            return array(torch.cat(list(pool.map(work, parts)), dim=-1))
