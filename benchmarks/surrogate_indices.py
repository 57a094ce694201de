"""Sobol' indices from a sparse PCE, a low-rank approximation and a sparse grid, against closed forms.

python -m benchmarks.surrogate_indices [fixed] [converged] [--seeds N]
"""

import argparse

import numpy as np

from benchmarks.harness import solve
from benchmarks.problems import ISHIGAMI, formula, ishigami, normals
from benchmarks.surrogate_problems import (
    BEAM,
    BEAM_INDICES,
    ISHIGAMI_INDICES,
    beam,
    product_indices,
    sobol_function,
    sobol_function_indices,
    uniforms,
)

# The variances of a kink, a sine and a line on the unit interval.
_PARTS = np.array([1 / 3, 1 / 2, 1 / 12, 0, 0])
# The model, its inputs, its first-order and total indices, and the size of a fixed design.
PROBLEMS = {
    "beam": (beam, BEAM, BEAM_INDICES, 50),
    "Sobol', 20 inputs": (sobol_function, uniforms(20), sobol_function_indices(20), 500),
    "Sobol', 8 inputs": (sobol_function, uniforms(8), sobol_function_indices(), None),
    "Ishigami": (ishigami, ISHIGAMI, ISHIGAMI_INDICES, None),
    "exponential": (
        formula("exp(0.5 * x1 + 0.4 * x2 + 0.3 * x3 + 0.1 * x4)"),
        normals(4),
        product_indices(np.expm1(np.square([0.5, 0.4, 0.3, 0.1]))),
        None,
    ),
    "sum with a kink": (
        formula("abs(4 * x1 - 2) + sin(2 * pi * x2) + x3"),
        uniforms(5),
        (_PARTS / _PARTS.sum(),) * 2,
        None,
    ),
}


def row(name, seeds, **keys):
    model, inputs, truth, _ = PROBLEMS[name]
    trials = []
    for seed in seeds:
        result, evaluator = solve(model, inputs, seed=seed, type="sensitivity", **keys)
        found, ends = (
            np.array([list(result.values[key + end].values()) for key in ("first_order", "total")])
            for end in ("", "_ci")
        )
        holds = (ends[..., 0] - 1e-6 <= truth) & (truth <= ends[..., 1] + 1e-6)
        trials.append(
            [result.status == "converged", evaluator.spent, np.abs(found - truth).max(), holds.mean()]
        )
    converged, runs, errors, holds = np.transpose(trials)
    cells = f"{converged.sum():.0f} | {np.median(runs):.0f} | {np.median(errors):.4f} | {errors.max():.4f}"
    print(f"| {name} | {keys['method']} | {cells} | {holds.mean():.0%} |", flush=True)


def fixed(seeds):
    for name, (*_, size) in PROBLEMS.items():
        for method in ("pce", "low-rank") if size else ():
            row(name, seeds, method=method, initial=size, max_runs=size)


def converged(seeds):
    for name in (name for name, (_, inputs, *_) in PROBLEMS.items() if len(inputs) < 10):
        for method in ("pce", "low-rank", "auto", "sparse-grid"):
            row(name, seeds, method=method)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["fixed", "converged"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(
            "| Problem | Method | Converged | Median runs | Median error | Worst | Holds |\n"
            + "|---" * 7
            + "|"
        )
        {"fixed": fixed, "converged": converged}[part](range(1, arguments.seeds + 1))
