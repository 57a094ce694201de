"""Runs problems over many seeds, and prints a table of their runs, errors and times."""

import argparse
import multiprocessing
import os
import re
import time

import numpy as np


def trial(task):
    problem, seed = task
    began = time.process_time()
    with np.errstate(all="ignore"):
        result, runs, errors = problem(seed)
    return {"status": result.status, "runs": runs, "errors": errors, "seconds": time.process_time() - began}


def table(problems, description):
    """Each problem takes a seed, and returns the result, the number of runs, and its errors by name."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--each", action="store_true", help="print every trial")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    names = [name for name in problems if re.search(options.only, name)]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(
        "| Problem | Converged | Mean runs | Most | Error: median, worst | CPU seconds |\n" + "|---" * 6 + "|"
    )
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.imap(trial, [(problems[name], seed) for name in names for seed in seeds])
        for name in names:
            trials = [next(results) for _ in seeds]
            if options.each:
                print(*trials, sep="\n")
            errors = {key: np.abs([each["errors"][key] for each in trials]) for key in trials[0]["errors"]}
            runs = [each["runs"] for each in trials]
            cells = [
                sum(each["status"] == "converged" for each in trials),
                f"{np.mean(runs):.1f}",
                max(runs),
                "; ".join(f"{key} {np.median(each):.2g}, {each.max():.2g}" for key, each in errors.items()),
                f"{np.median([each['seconds'] for each in trials]):.1f}",
            ]
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
