"""Studies by ask and tell through a table that keeps 8 digits, beside the same studies in one process.

python -m benchmarks.ask_tell [--seeds N] [--batch N] [--problem NAME]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import uqdist as uq
from benchmarks import problems
from benchmarks.harness import solve
from benchmarks.run_counts import GROUPS, answers
from uqdist.inputs.joint import Inputs


def through_a_spreadsheet(points, model, path, rng):
    """The solver gets the rounded inputs, and the rows come back in another order."""
    inputs = {name: np.array([float(f"{x:.8g}") for x in column]) for name, column in points.items()}
    with np.errstate(all="ignore"):
        outputs = model(**inputs)
    columns = inputs | (outputs if isinstance(outputs, dict) else {"y": outputs})
    rows = [
        ",".join([*(f"{x:.8g}" for x in row), "ok" if np.isfinite(row).all() else "failed"])
        for row in rng.permutation(np.column_stack(list(columns.values())))
    ]
    path.write_text("\n".join([",".join([*columns, "status"]), *rows]))


def by_ask_and_tell(problem, seed, folder):
    """The result, and the number of points and the seconds of each ask."""
    analysis = {"type": "reliability", **problem.analysis}
    keys = {"inputs": problem.inputs, "analysis": analysis, "seed": seed, "folder": folder}
    inputs = Inputs(problem.inputs)
    outputs = problem.model(**inputs.columns(inputs.middle[None]))
    names = list(outputs) if isinstance(outputs, dict) else ["y"]
    study = uq.Study(model={"external": True, "outputs": names}, **keys)
    table, rng, sizes, seconds = Path(folder, "table.csv"), np.random.default_rng(seed), [], []
    while True:
        started = time.monotonic()
        points = study.ask()
        seconds.append(time.monotonic() - started)
        if not points:
            return study.run(), sizes, seconds
        through_a_spreadsheet(points, problem.model, table, rng)
        sizes.append(study.tell(table))


def summary(label, trials, truth):
    results, runs = zip(*trials, strict=True)
    values, intervals = zip(*(answers(result)[-1] for result in results), strict=True)
    errors = np.abs(np.array(values, dtype=float) / truth - 1)
    held = [ends[0] <= truth <= ends[1] for ends in intervals if ends]
    return (
        f"{label}: {sum(result.status == 'converged' for result in results)} of {len(results)} converged; "
        f"runs {min(runs)} to {max(runs)}, median {np.median(runs):g}; "
        f"error median {np.median(errors):.1%}, worst {errors.max():.1%}"
    ) + f"; {sum(held)} intervals hold the truth" * bool(held)


if __name__ == "__main__":
    every = {name: each for group in GROUPS.values() for name, each in group.items() if not callable(each)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--batch", type=int, default=6)
    parser.add_argument("--problem", help="A problem of benchmarks.run_counts, with no vector output.")
    options = parser.parse_args()
    problem = (every[options.problem] if options.problem else problems.FOUR_BRANCH).with_(batch=options.batch)
    asked, direct, times = [], [], []
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            result, sizes, seconds = by_ask_and_tell(problem, seed, folder)
        asked.append((result, sum(sizes)))
        times += seconds
        result, evaluator = solve(problem.model, problem.inputs, seed=seed, **problem.analysis)
        direct.append((result, evaluator.spent))
    truth = np.ravel(problem.truth)[-1]  # of two bounds, the upper
    print(summary("By ask and tell", asked, truth))
    print(summary("In one process", direct, truth))
    print(f"One ask, without starting Python: median {np.median(times):.1f} s, longest {max(times):.1f} s")
