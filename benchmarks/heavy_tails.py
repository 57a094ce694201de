"""How often the intervals of a lognormal output's mean and std hold the truth, or come with a warning.

python -m benchmarks.heavy_tails
"""

import math

import numpy as np

import uqdist as uq
from benchmarks.harness import MemoryEvaluator
from uqdist.context import Context
from uqdist.inputs.joint import Inputs

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def models(log_std):
    """Each gives a lognormal output with log_mean 0."""
    yield "an input", {"x": {"distribution": "lognormal", "log_mean": 0, "log_std": log_std}}, lambda x: x
    yield (
        "exp of 3 inputs",
        dict.fromkeys("abc", NORMAL),
        lambda a, b, c: np.exp(log_std * (2 * a + 2 * b - c) / 3),
    )


def trial(entries, model, log_std, method, seed):
    """Whether each interval holds, and whether the result warns of the tail."""
    inputs = Inputs(entries)
    result = uq.Propagate(method=method).run(Context(inputs, MemoryEvaluator(model, inputs.names), seed))
    mean = math.exp(log_std**2 / 2)
    pairs = (mean, result.mean_ci), (mean * math.sqrt(math.expm1(log_std**2)), result.std_ci)
    return *(low <= truth <= high for truth, (low, high) in pairs), any(
        "tail" in each for each in result.warnings
    )


if __name__ == "__main__":
    print("Of 20 seeds: mean holds, std holds, warned, both hold or warned")
    for method in ("auto", "monte-carlo"):
        for log_std in (0.5, 1, 2):
            for name, entries, model in models(log_std):
                found = np.array([trial(entries, model, log_std, method, seed) for seed in range(20)])
                sound = (found[:, :2].all(axis=1) | found[:, 2]).sum()
                print(f"{method:12} log_std {log_std:3} {name:16}", *found.sum(axis=0), sound, flush=True)
