"""UQpy's AK-MCS on four-branch, for `benchmarks.speed`. It runs in an environment of its own.

The settings: U function, 3,000 candidates a step, 12 initial runs, Gaussian kernel.
"""

import json
import sys
import time

import numpy as np


def four_branch(samples):
    x1, x2 = np.atleast_2d(samples).T
    bowl = 3 + 0.1 * (x1 - x2) ** 2
    return np.minimum(bowl - np.abs(x1 + x2) / np.sqrt(2), 6 / np.sqrt(2) - np.abs(x1 - x2))


def study(seed):
    import UQpy
    from UQpy.sampling.adaptive_kriging_functions import UFunction
    from UQpy.utilities.kernels.euclidean_kernels import RBF
    from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

    start = time.perf_counter()
    inputs = [UQpy.Normal(), UQpy.Normal()]
    first = UQpy.LatinHypercubeSampling(distributions=inputs, nsamples=12, random_state=seed)
    model = UQpy.RunModel(model=UQpy.PythonModel("uqpy_four_branch.py", "four_branch"))
    surrogate = UQpy.GaussianProcessRegression(
        kernel=RBF(),
        hyperparameters=[1.0, 1.0, 1.0],
        regression_model=UQpy.ConstantRegression(),
        optimizer=MinimizeOptimizer(method="l-bfgs-b"),
        bounds=[[1e-2, 1e2]] * 3,
        random_state=seed,
    )
    learner = UQpy.AdaptiveKriging(
        inputs, model, surrogate, UFunction(), learning_nsamples=3000, random_state=seed
    )
    learner.run(nsamples=200, samples=first.samples)
    seconds = time.perf_counter() - start
    sample = np.random.default_rng(0).standard_normal((400_000, 2))
    pf = np.mean([np.mean(surrogate.predict(part) <= 0) for part in np.split(sample, 200)])
    return {"seconds": seconds, "runs": len(learner.samples), "pf": float(pf)}


if __name__ == "__main__":
    print(json.dumps([study(int(seed)) for seed in sys.argv[1:]]))
