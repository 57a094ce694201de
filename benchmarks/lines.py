"""Line sampling: runs for each line, coverage, bias, and the gain from workers.

python -m benchmarks.lines [cost] [bias] [workers]
"""

import sys
import tempfile
import time

import numpy as np

import uqdist as uq
from benchmarks import problems
from benchmarks.harness import solve


def cost():
    print(
        "| Problem | Lines | Runs a line, beyond the gradient | Most | Median error | Intervals that hold |"
    )
    print("|---" * 6 + "|")
    for name, problem in problems.LINES.items():
        for keys in ({"lines": 30}, {}):
            seeds = range(100 if name.startswith(("circle", "sphere")) else 20)
            trials = [
                solve(problem.model, problem.inputs, seed=seed, **problem.analysis, **keys) for seed in seeds
            ]
            each = [
                (evaluator.spent - len(problem.inputs) - 1) / result.lines for result, evaluator in trials
            ]
            lines = np.mean([result.lines for result, _ in trials])
            error = np.median([abs(result.pf / problem.truth - 1) for result, _ in trials])
            holds = np.mean([result.pf_ci[0] <= problem.truth <= result.pf_ci[1] for result, _ in trials])
            cost = f"{np.mean(each):.1f} | {max(each):.1f}"
            print(f"| {name} | {lines:.0f} | {cost} | {error:.1%} | {holds:.0%} |")


def bias():
    """A plane, and a bowl around it, with 30 lines that start 45 degrees off."""
    for dimension in (2, 10):
        for curvature in (0, 0.05):
            model = problems.formula(f"3.5 - x1 + {curvature} * x2**2")
            truth = problems.integrate.quad(
                lambda x, k=curvature: problems.tail(3.5 + k * x**2) * problems.phi(x), -9, 9
            )[0]
            keys = {
                "failure": "y <= 0",
                "method": "line-sampling",
                "lines": 30,
                "direction": {"x1": 1, "x2": 1},
            }
            pfs = [
                solve(model, problems.normals(dimension), seed=seed, **keys)[0].pf / truth
                for seed in range(500)
            ]
            error = np.std(pfs, ddof=1) / len(pfs) ** 0.5
            print(f"{dimension} inputs, curvature {curvature}: bias {np.mean(pfs) - 1:+.1e} ± {error:.1e}")


def sleeping_circle(x1, x2):
    time.sleep(0.5)
    return 12 - np.hypot(x1, x2)


def workers():
    seconds = {}
    for count in (8, 1):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            result = uq.Study(
                inputs=problems.LINES["circle of radius 12"].inputs,
                model=sleeping_circle,
                analysis=uq.Reliability(failure="y <= 0", method="line-sampling", lines=100),
                cluster={"workers": count},
                folder=folder,
            ).run()
            seconds[count] = time.perf_counter() - start
        print(
            f"{count} workers: {seconds[count]:.1f} s for {result.runs['new']} runs of 0.5 s, start counted"
        )
    print(f"{seconds[1] / seconds[8]:.2f} times faster")


if __name__ == "__main__":
    parts = {"cost": cost, "bias": bias, "workers": workers}
    for name in sys.argv[1:] or parts:
        parts[name]()
