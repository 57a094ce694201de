"""Runs, errors and honesty of the default method over many seeds.

python -m benchmarks.run_counts [papers] [traps] [generated] [solvers] [generated-solvers] [peers]
[SUITE.json]
    [schoebi] [de-angelis] [optima] [lines] [--seeds N]
"""

import argparse
import functools
import json
import multiprocessing
import os
import re
import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks import imprecise_problems, problems, solver_problems
from benchmarks.harness import solve

GROUPS = {
    "papers": problems.PAPERS,
    "traps": problems.TRAPS,
    "solvers": solver_problems.SOLVERS,
    "generated": {"generated, one for each seed": problems.generated},
    "generated-solvers": {
        kind: functools.partial(solver_problems.generated, kind) for kind in solver_problems.KINDS
    },
    "lines": problems.LINES,
    "schoebi": imprecise_problems.SCHOEBI,
    "de-angelis": imprecise_problems.DE_ANGELIS,
    "optima": imprecise_problems.OPTIMA,
}


def group(name):
    return GROUPS.get(name) or problems.suite(name)


def answers(result):
    """Each number that the result gives, with its interval."""
    if "pf_bounds" in result.values:
        return list(zip(result.pf_bounds, result.pf_bounds_ci, strict=True))
    if "quantiles" in result.values:
        return [(result.quantiles[0]["value"], result.quantiles[0]["ci"])]
    return [(result.optimum, None)] if "optimum" in result.values else [(result.pf, result.pf_ci)]


def error(value, truth, *, is_bound):
    """Relative. For a bound below 1e-9 it is half the error in β, so that 5 % stands for 0.1."""
    return (ndtri(value or 0) - ndtri(truth)) / 2 if is_bound and truth < 1e-9 else (value or 0) / truth - 1


def trial(task):
    group_name, name, seed, keys = task
    problem = group(group_name)[name]
    problem = (problem(seed) if callable(problem) else problem).with_(**keys)
    start = time.perf_counter()
    result, evaluator = solve(problem.model, problem.inputs, seed=seed, **problem.analysis)
    pairs = list(zip(answers(result), np.atleast_1d(problem.truth), strict=True))
    return {
        "seed": seed,
        "runs": evaluator.spent,
        "rounds": len(evaluator.batches),
        "errors": [float(error(value, truth, is_bound=len(pairs) > 1)) for (value, _), truth in pairs],
        "holds": all(bool(ends) and ends[0] <= truth <= ends[1] for (_, ends), truth in pairs),
        "status": result.status,
        "seconds": time.perf_counter() - start,
    }


def uqpy_trials(seeds):
    """UQpy's AK-MCS on four-branch. It stops without an interval."""
    here = Path(__file__).parent
    command = [here / ".peers/bin/python", "uqpy_four_branch.py", *map(str, seeds)]
    trials = json.loads(
        subprocess.run(command, cwd=here, check=True, capture_output=True).stdout.splitlines()[-1]
    )
    truth = problems.FOUR_BRANCH.truth
    return [
        {**each, "errors": [each["pf"] / truth - 1], "holds": False, "status": "converged"} for each in trials
    ]


def misleading(each):
    return each["status"] == "converged" and max(map(abs, each["errors"])) > 0.1


def row(name, trials):
    runs, errors = [each["runs"] for each in trials], np.abs([each["errors"] for each in trials])
    cells = [
        f"{name:28}",
        f"{np.mean(runs):5.1f}",
        f"{max(runs):3}",
        ", ".join(f"{each:.1%}" for each in np.median(errors, axis=0)),
        f"{errors.max():6.1%}",
        *(
            f"{sum(map(test, trials)):2}"
            for test in (lambda t: t["status"] == "converged", misleading, lambda t: t["holds"])
        ),
        f"{np.mean([each['seconds'] for each in trials]):5.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("groups", nargs="*", default=["papers", "traps"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", default="", help="a regular expression for the names")
    parser.add_argument("--set", action="append", default=[], help="an analysis key, with a JSON value")
    parser.add_argument("--each", action="store_true", help="print every trial")
    arguments = parser.parse_args()
    keys = {key: json.loads(value) for key, value in (each.split("=", 1) for each in arguments.set)}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for group_name in arguments.groups:
            if group_name == "peers":  # `make peers` installs them
                print(row("UQpy, four-branch, batch 1", uqpy_trials(seeds)))
                continue
            names = [name for name in group(group_name) if re.search(arguments.only, name)]
            results = pool.imap(trial, [(group_name, name, seed, keys) for name in names for seed in seeds])
            print(
                "| Problem | Mean runs | Most | Median error | Worst | Converged | Misleading | Holds | s |"
            )
            print("|---" * 9 + "|")
            every = []
            for name in names:
                trials = []
                for _ in seeds:
                    trials.append(next(results))
                    if arguments.each:
                        print(trials[-1], flush=True)
                every += trials
                print(row(name, trials), flush=True)
            holds, wrong = sum(each["holds"] for each in every), sum(map(misleading, every))
            print(f"\n{len(every)} trials: {wrong} misleading; {holds} intervals hold the truth.\n")


if __name__ == "__main__":
    main()
