"""Propagation, Sobol' indices and pinching with the default settings, against closed forms and quadrature.

python -m benchmarks.sensitivity [--seeds N] [--only NAMES]
"""

import argparse
import multiprocessing
import os
import resource
import time

import numpy as np

from benchmarks import imprecise_problems as boxes
from benchmarks import problems
from benchmarks import surrogate_problems as functions
from benchmarks.harness import solve
from benchmarks.problems import Problem, distribution


def indices(result):
    return [list(result.first_order.values()), list(result.total.values())]


def found_active(result):
    ranked = sorted(result.total, key=result.total.get, reverse=True)
    return len(set(ranked[:10]) & set(functions.ACTIVE))


def cdf_bounds(result):
    return [result.cdf_bounds["lower"], result.cdf_bounds["upper"]]


def values(result):
    return list(result.value_of_information.values())


def mirrored(half):
    return [*half, *half[-2::-1]]


_SOBOL, _CDF = {"type": "sensitivity"}, {"type": "propagate", "at": [1, 10, 100, 1000]}
_AREA, _INDEX = {"type": "pinching"}, {"type": "pinching", "failure": "y <= 0"}
ROSENBROCK = {name: distribution("normal", mean=[-0.5, 0.5], std=[0.7, 1]) for name in ("x1", "x2")}
_PARAMETRIC = [[0.009096, 0.109946, 0.364495, 0.825913], [0.050336, 0.271782, 0.741601, 0.991211]]
_FREE = [[0, 0, 0.0544, 0.6907], [0.5088, 0.8070, 0.9568, 0.9991]]
_PRODUCT = {name: distribution("normal", mean=[-1, 1], std=[0.5, 1]) for name in ("x1", "x2")}
_LOADS = mirrored([[0.01952, 0.05503], [0.07024, 0.18095], [0.13444, 0.31234], [0.18948, 0.40604]])
_KINDS = {"free": boxes.free(boxes.OSCILLATOR_BOXES), "parametric": boxes.OSCILLATOR_BOXES}

# Each problem, and what to read from its result.
CASES = {
    "Ishigami, indices": (
        Problem(problems.ishigami, problems.ISHIGAMI, functions.ISHIGAMI_INDICES, _SOBOL),
        indices,
    ),
    "Sobol' function, indices": (
        Problem(functions.sobol_function, functions.uniforms(8), functions.sobol_function_indices(), _SOBOL),
        indices,
    ),
    "10 active inputs of 78, how many missed": (
        Problem(functions.sparse, functions.SPARSE, 10, {**_SOBOL, "max_runs": 200}),
        found_active,
    ),
    "Rosenbrock, parametric CDF bounds": (
        Problem(functions.rosenbrock, ROSENBROCK, _PARAMETRIC, _CDF),
        cdf_bounds,
    ),
    "the same by augmented PCE": (
        Problem(
            functions.rosenbrock, ROSENBROCK, _PARAMETRIC, {**_CDF, "method": "augmented-pce", "max_runs": 30}
        ),
        cdf_bounds,
    ),
    "Rosenbrock, free CDF bounds": (
        Problem(functions.rosenbrock, boxes.free(ROSENBROCK), _FREE, _CDF),
        cdf_bounds,
    ),
    "the same with a second-level PCE": (
        Problem(functions.rosenbrock, boxes.free(ROSENBROCK), _FREE, {**_CDF, "second_level": "pce"}),
        cdf_bounds,
    ),
    "product, bounds on indices": (
        Problem(problems.formula("x1 * x2"), _PRODUCT, [[[0, 0.8]] * 2, [[0.2, 1]] * 2], _SOBOL),
        indices,
    ),
    "seven loads, bounds on indices": (
        Problem(boxes.seven_loads, boxes.SEVEN_LOADS, [_LOADS] * 2, _SOBOL),
        indices,
    ),
    "seven loads, pinching by area": (
        Problem(boxes.seven_loads, boxes.SEVEN_LOADS, mirrored([0.0684, 0.1335, 0.1871, 0.2227]), _AREA),
        values,
    ),
    **{
        f"oscillator, {kind}, pinching by {measure}": (
            Problem(problems.oscillator, _KINDS[kind], truth, keys),
            values,
        )
        for kind, measure, keys, truth in [
            ("free", "area", _AREA, [0.1398, 0.7835, 0.0794]),
            ("parametric", "area", _AREA, [0.4886, 0.2437, 0.2782]),
            ("free", "beta", _INDEX, [0.1009, 0.7256, 0.1745]),
            ("parametric", "beta", _INDEX, [0.2308, 0.3607, 0.4037]),
        ]
    },
}


def trial(task):
    (problem, read), start = CASES[task[0]], time.perf_counter()
    result, evaluator = solve(problem.model, problem.inputs, seed=task[1], **problem.analysis)
    error = np.abs(np.subtract(read(result), problem.truth)).max()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return evaluator.spent, error, result.status == "converged", time.perf_counter() - start, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="names, separated by |")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    names = [name for name in CASES if any(part in name for part in arguments.only.split("|"))]
    print("| Problem | Median runs | Most | Median of the largest error | Worst | Converged | s |")
    print("|---" * 7 + "|")
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.imap(trial, [(name, seed + 1) for name in names for seed in range(arguments.seeds)])
        most = 0
        for name in names:
            runs, errors, converged, seconds, megabytes = np.transpose(
                [next(results) for _ in range(arguments.seeds)]
            )
            cells = f"{np.median(runs):.0f} | {runs.max():.0f} | {np.median(errors):.4f} | {errors.max():.4f}"
            print(f"| {name} | {cells} | {converged.sum():.0f} | {seconds.mean():.0f} |", flush=True)
            most = max(most, megabytes.max())
    print(f"No process used more than {most:.0f} MB.")


if __name__ == "__main__":
    main()
