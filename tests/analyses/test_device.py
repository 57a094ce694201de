"""No analysis may lose the device on its way to a Kriging fit. No GPU is needed to see that."""

import numpy as np
import pytest
import torch

from benchmarks.harness import solve
from uqdist.surrogates.kriging.model import Kriging

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PRECISE = {"a": NORMAL, "b": NORMAL}
PARAMETRIC = {"a": {**NORMAL, "mean": [-0.2, 0.2]}, "b": NORMAL}
FREE = {"a": {**NORMAL, "mean": [-0.2, 0.2], "pbox": "free"}, "b": NORMAL}
FAILURE = {"failure": "y <= 0"}
SHORT = {"max_runs": 16, "tolerance": 0.5}


@pytest.mark.parametrize("device", ["cuda", "cpu"])
@pytest.mark.parametrize(
    ("inputs", "keys"),
    [
        (PRECISE, FAILURE | SHORT),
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
    seen, fit = set(), Kriging.__init__

    def on_the_processor(self, x, y, **options):
        seen.add(options["device"].type)
        fit(self, x, y, **{**options, "device": torch.device("cpu")})

    monkeypatch.setattr(Kriging, "__init__", on_the_processor)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    solve(lambda a, b: 2 - a - np.abs(b + 0.3) / 2, inputs, device=device, **keys)
    assert seen == {device}
