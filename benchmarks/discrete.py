"""Accuracy and run counts with discrete inputs, over many seeds.

python -m benchmarks.discrete [--seeds 10] [PROBLEM ...]
"""

import argparse
import time

import numpy as np
from scipy import special, stats

from benchmarks.harness import solve
from uqdist.inputs.distributions.discrete import code_of

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def damaged_truss():
    """The 23-bar truss, whose chords keep the share D of their area. The rarest state holds a fifth of Pf."""
    means = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    inputs = {name: {"distribution": "lognormal", "mean": mean, "cov": 0.1} for name, mean in means.items()}
    inputs |= {f"P{i}": {"distribution": "gumbel", "mean": 5e4, "std": 7.5e3} for i in range(1, 7)}
    inputs["D"] = {"values": [1, 0.85, 0.6], "probabilities": [0.969, 0.03, 0.001]}

    def deflection(E1, E2, A1, A2, D, **loads):
        pairs = np.array([loads[f"P{i}"] + loads[f"P{7 - i}"] for i in (1, 2, 3)])
        return [36, 100, 140] @ pairs / (D * E1 * A1) + 2**0.5 * ([2, 6, 10] @ pairs) / (E2 * A2)

    return deflection, inputs, {"failure": "y >= 0.12"}, 2.726e-3


def network(method="subset"):
    """The edges of a dodecahedron, each cut with probability 0.1. It fails if two opposite corners part."""
    ring = range(10)
    edges = [pair for i in ring for pair in ((i, (i + 1) % 10), (i, i + 10), (i + 10, (i + 2) % 10 + 10))]
    inputs = {f"e{a}_{b}": {"values": [0, 1], "probabilities": [0.1, 0.9]} for a, b in edges}

    def joined(**works):
        reached = np.zeros((20, len(works["e0_1"])), dtype=bool)
        reached[0], count = True, 0
        while count < (count := reached.sum()):
            for a, b in edges:
                reached[[a, b]] |= (reached[a] | reached[b]) & (works[f"e{a}_{b}"] == 1)
        return reached[5].astype(float)

    return joined, inputs, {"failure": "y < 0.5", "method": method, "tolerance": 0.2}, 2.879601e-3


def categories(count, seed=0):
    """Each category has its own margin and its own direction of failure. The rare one holds 30 % of Pf."""
    rng = np.random.default_rng([count, seed])
    chances = np.append(0.998 * rng.dirichlet(np.full(count - 1, 4.0)), 0.002)
    betas = rng.uniform(2.8, 4.2, count)
    betas[-1] = -special.ndtri(min(0.9, 3 / 7 * chances[:-1] @ special.ndtr(-betas[:-1]) / chances[-1]))
    angles, names = rng.uniform(-0.4, 0.4, count), [f"kind {seed}.{each}" for each in range(count)]
    inputs = {"a": NORMAL, "b": NORMAL, "kind": {"values": names, "probabilities": chances}}

    def margin(a, b, kind):
        state = (kind[:, None] == [code_of(name) for name in names]).argmax(axis=1)
        return np.expm1(0.2 * (betas[state] - a * np.cos(angles[state]) - b * np.sin(angles[state])))

    return margin, inputs, {"failure": "y <= 0"}, chances @ special.ndtr(-betas)


def counts():
    """A resistance against a Poisson number of equal loads."""
    inputs = {"n": {"distribution": "poisson", "mu": 4}, "R": {**NORMAL, "mean": 14, "std": 1.5}}
    n = np.arange(60)
    pf = stats.poisson.pmf(n, 4) @ special.ndtr((n - 14) / 1.5)
    return (lambda n, R: R**2 - n**2), inputs, {"failure": "y <= 0"}, pf


# Each takes the seed, so that the categories differ from seed to seed.
PROBLEMS = {
    "damaged-truss": lambda seed: damaged_truss(),
    "network-subset": lambda seed: network(),
    "network-monte-carlo": lambda seed: network("monte-carlo"),
    "3-categories": lambda seed: categories(3, seed),
    "5-categories": lambda seed: categories(5, seed),
    "8-categories": lambda seed: categories(8, seed),
    "poisson": lambda seed: counts(),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print("| Problem | Median error | Largest error | Mean runs | Interval holds Pf | Converged | Seconds |")
    for name in arguments.problems:
        rows, started = [], time.perf_counter()
        for seed in range(arguments.seeds):
            model, inputs, analysis, pf = PROBLEMS[name](seed)
            result, evaluator = solve(model, inputs, seed=seed, **analysis)
            holds = result.pf_ci[0] <= pf <= result.pf_ci[1]
            rows.append([abs(result.pf / pf - 1), evaluator.spent, holds, result.status == "converged"])
        errors, runs, holds, converged = np.transpose(rows)
        print(
            f"| {name} | {np.median(errors):.1%} | {errors.max():.1%} | {runs.mean():,.0f} | "
            f"{holds.sum():.0f} of {len(rows)} | {converged.sum():.0f} | "
            f"{(time.perf_counter() - started) / len(rows):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
