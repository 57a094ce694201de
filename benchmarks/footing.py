"""The footing example: active learning beside direct sampling of the same finite element model.

python -m benchmarks.footing [--seeds N] [--set KEY=VALUE] [--direct RUNS]
"""

import argparse
import json
import multiprocessing
import os
import runpy
import time
import tomllib
from pathlib import Path

import numpy as np

from benchmarks.harness import solve
from uqdist.study.sources import inputs_with_tables

FOLDER = Path(__file__).parents[1] / "examples/footing"
STUDY = tomllib.loads((FOLDER / "study.toml").read_text())


def trial(task):
    seed, keys = task
    settlement = runpy.run_path(FOLDER / "model.py")["settlement"]

    def model(E, pressure):
        return {
            "settlement": np.array([settlement(*run)["settlement"] for run in zip(E, pressure, strict=True)])
        }

    start, inputs = time.perf_counter(), inputs_with_tables(STUDY["inputs"], FOLDER, [])
    result, evaluator = solve(model, inputs, seed=seed, **{**STUDY["analysis"], **keys})
    kept = f", {len(result.screening['kept'])} inputs kept" if "screening" in result.values else ""
    seconds = time.perf_counter() - start
    return f"{result.summary}: {result.status}, {evaluator.spent:,} runs{kept}, {seconds:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--set", action="append", default=[], help="an analysis key, with a JSON value")
    parser.add_argument("--direct", type=int, default=0, help="so many runs of plain Monte Carlo")
    arguments = parser.parse_args()
    keys = {key: json.loads(value) for key, value in (each.split("=", 1) for each in arguments.set)}
    tasks = [(0, {"method": "monte-carlo", "size": arguments.direct})] * bool(arguments.direct)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for line in pool.imap_unordered(trial, tasks + [(seed + 1, keys) for seed in range(arguments.seeds)]):
            print(line, flush=True)
