"""UQpy's AK-MCS on four-branch, for `benchmarks.speed`. It runs in an environment of its own.

It has the U function, a Gaussian kernel and 20,000 candidates, of which about 90 fail. Like ours, its 12
initial runs reach 4 standard deviations. From a sample of the inputs, it may stop before any run has failed.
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
    first = UQpy.LatinHypercubeSampling(
        distributions=[UQpy.Uniform(-4.0, 8.0)] * 2, nsamples=12, random_state=seed
    )
    model = UQpy.RunModel(model=UQpy.PythonModel("uqpy_four_branch.py", "four_branch"))

    class Tiled(UQpy.GaussianProcessRegression):
        """UQpy forms the covariance matrix of all candidates, which would need 3 GB and more at once."""

        def predict(self, points, return_std=False, hyperparameters=None):
            whole = super().predict
            tiles = np.array_split(points, max(1, len(points) // 250))
            parts = [whole(tile, return_std, hyperparameters) for tile in tiles]
            return (
                tuple(map(np.concatenate, zip(*parts, strict=True))) if return_std else np.concatenate(parts)
            )

    surrogate = Tiled(
        kernel=RBF(),
        hyperparameters=[1.0, 1.0, 1.0],
        regression_model=UQpy.ConstantRegression(),
        optimizer=MinimizeOptimizer(method="l-bfgs-b"),
        bounds=[[1e-2, 1e2]] * 3,
        random_state=seed,
    )
    learner = UQpy.AdaptiveKriging(
        inputs, model, surrogate, UFunction(), learning_nsamples=20_000, random_state=seed
    )
    learner.run(nsamples=200, samples=first.samples)
    seconds = time.perf_counter() - start
    sample = np.random.default_rng(0).standard_normal((400_000, 2))
    pf = np.mean(surrogate.predict(sample) <= 0)
    return {"seconds": seconds, "runs": len(learner.samples), "pf": float(pf)}


if __name__ == "__main__":
    print(json.dumps([study(int(seed)) for seed in sys.argv[1:]]))
