"""No analysis may lose the device on its way to a Gaussian process. No GPU is needed to see that."""

import numpy as np
import pytest
import torch

from benchmarks.harness import solve

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PRECISE = {"a": NORMAL, "b": NORMAL}
PARAMETRIC = {"a": {**NORMAL, "mean": [-0.2, 0.2]}, "b": NORMAL}
FREE = {"a": {**NORMAL, "mean": [-0.2, 0.2], "pbox": "free"}, "b": NORMAL}
FAILURE = {"failure": "y <= 0"}
SHORT = {"max_runs": 16, "tolerance": 0.5}


def kinked(a, b):
    return 2 - a - np.abs(b + 0.3) / 2


def collapsing(a, b):
    return np.where(a < 2, kinked(a, b), np.nan)


@pytest.mark.parametrize("device", ["cuda", "cpu"])
@pytest.mark.parametrize(
    ("inputs", "keys"),
    [
        (PRECISE, FAILURE | SHORT),
        (PRECISE, FAILURE | SHORT | {"no_result": "failure"}),
        (PARAMETRIC, FAILURE | {"max_runs": 9}),
        (FREE, FAILURE | SHORT | {"second_level": "kriging"}),
        (PARAMETRIC, FAILURE | {"method": "line-sampling", "lines": 8}),
        (PARAMETRIC, FAILURE | {"method": "monte-carlo", "size": 1000}),
        (PRECISE, SHORT | {"type": "quantile", "levels": 0.1}),
        (PRECISE, SHORT | {"type": "propagate", "surrogate": "pc-kriging"}),
        ({"a": {"interval": [0, 1]}, "b": 1.0}, {"type": "optimize", "minimize": "y", "max_runs": 9}),
        (PARAMETRIC, SHORT | {"type": "pinching"}),
        (PARAMETRIC, FAILURE | {"type": "pinching", "max_runs": 9}),
        (PARAMETRIC, SHORT | {"type": "calibrate", "observations": [1.0, 2.0, 3.0]}),
    ],
)
def test_every_fit_gets_the_device_that_was_asked_for(monkeypatch, inputs, keys, device):
    """A fit that falls back on "auto" gets cuda here, and one with a fixed device gets cpu."""
    seen = set()

    class TorchWithGpu:
        """The processor stands in for the GPU, under another index."""

        def __getattr__(self, name):
            return getattr(torch, name)

        def device(self, name):
            return torch.device("cpu", 1 if name == "cuda" else 0)

        def as_tensor(self, array, *, dtype, device):
            if device.index is not None:  # otherwise it is the device of a tensor that was made here
                seen.add("cuda" if device.index else "cpu")
            return torch.as_tensor(array, dtype=dtype)

    monkeypatch.setattr("uqdist.surrogates.device.torch", TorchWithGpu())
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    solve(collapsing if "no_result" in keys else kinked, inputs, device=device, **keys)
    assert seen == {device}
