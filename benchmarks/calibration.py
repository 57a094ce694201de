"""Calibration on made-up observations: how often the true parameters stay in, and how much is cut off.

python -m benchmarks.calibration [TRIALS]
"""

import multiprocessing
import os
import sys

import numpy as np

from benchmarks.harness import solve
from benchmarks.problems import distribution
from uqdist.inputs.imprecise.credal_set import Boxes, CredalSet
from uqdist.inputs.joint import Inputs

INPUTS = {
    "load": distribution("gumbel", mean=[8, 14], std=[0.5, 3]),
    "stiffness": distribution("lognormal", mean=2, cov=0.05),
    "offset": {"interval": [0, 0.3]},
    "idle": distribution("normal", mean=[0, 1], std=1),
}
OBSERVATIONS = 50


def model(load, stiffness, offset, idle):
    return load / stiffness + offset


def trial(task):
    method, seed = task
    credal, rng = CredalSet(Inputs(INPUTS)), np.random.default_rng(seed)
    theta = rng.random(credal.size)
    boxes = Boxes(credal, rng.standard_normal((OBSERVATIONS, credal.dimension)), theta, quickly=False)
    observed = model(*boxes.points(np.empty((OBSERVATIONS, 0)), np.arange(OBSERVATIONS)).T)
    result, evaluator = solve(
        model, INPUTS, seed=seed, type="calibrate", method=method, observations=observed
    )
    if result.parameters is None:
        return [0] * (2 + credal.size)

    def each(values):
        return np.array([values[name][key] if key else values[name] for name, key in credal.searched])

    truth, (low, high) = each(credal.describe(theta)), each(result.parameters).T
    return [np.all((low <= truth) & (truth <= high)), evaluator.spent, *each(result.reduction)]


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 50
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print("| Method | Truth kept | Runs | Narrower: load's mean | load's std | offset | idle mean |")
    print("|---" * 7 + "|")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for method in ("kolmogorov-smirnov", "bayes"):
            rows = np.array(pool.map(trial, [(method, seed) for seed in range(trials)]))
            cuts = " | ".join(f"{each:.0%}" for each in np.median(rows[:, 2:], axis=0))
            kept, runs = rows[:, 0].sum(), np.median(rows[:, 1])
            print(f"| {method} | {kept:.0f} of {trials} | {runs:.0f} | {cuts} |", flush=True)
