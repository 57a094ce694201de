"""What each heuristic and empirical constant of active learning is worth: the same trials without it.

python -m benchmarks.ablation [--seeds N] [--only NAMES]
"""

import argparse
import math
import multiprocessing
import os
from contextlib import ExitStack
from unittest import mock

import numpy as np

from benchmarks.run_counts import misleading, trial


def _no_runs(self, step, state, count, chosen):
    return chosen[:0]


# Names within `uqdist.active_learning` or `uqdist.surrogates`, and the values that switch them off.
WITHOUT = {
    "nothing": {},
    "probes": {"heuristics.Heuristics._probes": _no_runs},
    "crossings": {"heuristics.Heuristics._crossings": _no_runs},
    "variance inflation": {"variance_inflation._EXPECTED_SQUARES": math.inf},
    "the limit on one standardised error": {"variance_inflation._GREATEST_ERROR": math.inf},
    "the floors of the error correlation": {
        "enrichment._LEAST_ERROR_CORRELATION": 0,
        "enrichment._FULL_CORRELATION_SIZE": 0,
    },
    "failing points kept from the last pool": {"candidate_pool._ILL_COVERED": math.inf},
    "the wait for a rough Pf before probes": {"heuristics._SIZE_KNOWN": math.inf},
    "the penalty on the Gaussian kernel": {"surrogates.selection._SMOOTHNESS_PENALTY": 0},
    "the penalty on the power warp": {"surrogates.selection._POLE_PENALTY": 0},
    "the threshold for the power warp": {"surrogates.warps._CLEAR_IMPROVEMENT": 0},
}
PROBLEMS = [
    ("papers", "four-branch, batch 1"),
    ("papers", "truss 0.12 m, batch 6"),
    ("traps", "steep hidden mode, rare"),
    ("traps", "hidden mode, 4 inputs"),
    ("traps", "late softening"),
    ("traps", "sharp ridge"),
    ("traps", "waves"),
]


def ablated_trial(task):
    without, group, name, seed = task
    with ExitStack() as stack:
        for target, value in WITHOUT[without].items():
            package = "uqdist" if target.startswith("surrogates") else "uqdist.active_learning"
            stack.enter_context(mock.patch(f"{package}.{target}", value))
        stack.enter_context(np.errstate(all="ignore"))
        return trial((group, name, seed, {}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--only", default="", help="names, separated by |")
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    cases = [(*problem, seed + 1) for problem in PROBLEMS for seed in range(arguments.seeds)]
    names = [
        name for name in WITHOUT if any(part in name for part in ["nothing", *arguments.only.split("|")])
    ]
    print("| Without | Trials that change | Mean runs | Median error | Worst | Misleading | Holds |")
    print("|---" * 7 + "|")
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pool.imap(ablated_trial, [(name, *case) for name in names for case in cases])
        whole = None
        for name in names:
            trials = [next(results) for _ in cases]
            outcomes = [(each["runs"], each["errors"], each["holds"]) for each in trials]
            whole = whole or outcomes
            errors = np.abs([each["errors"] for each in trials])
            cells = [
                name,
                sum(ours != theirs for ours, theirs in zip(outcomes, whole, strict=True)),
                f"{np.mean([each['runs'] for each in trials]):.1f}",
                f"{np.median(errors):.1%}",
                f"{errors.max():.1%}",
                sum(map(misleading, trials)),
                sum(each["holds"] for each in trials),
            ]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
